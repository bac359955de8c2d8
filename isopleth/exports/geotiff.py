"""GeoTIFF with a named band a statistic, written as its cells arrive.

rasterio would have to write the whole file before its first byte could be sent.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from tempfile import TemporaryFile
from xml.etree import ElementTree

import numpy as np
import tifffile

from isopleth.arrays import Floats, Integers
from isopleth.geometry.lattice import Lattice
from isopleth.geometry.sphere import WGS84
from isopleth.rasters.regular import RegularGrid

PIXEL_SCALE, TIE_POINT, GEO_KEYS, GDAL_METADATA, GDAL_NODATA = 33550, 33922, 34735, 42112, 42113
MODEL_TYPE, RASTER_TYPE, GEOGRAPHIC_CRS, PROJECTED_CRS = 1024, 1025, 2048, 3072
ROWS_A_STRIP = 16


def geotiff_chunks(
    lattice: Lattice,
    bands: Sequence[str],
    cells: Iterable[Floats],
    tags: Mapping[str, str],
    projected_epsg: int | None = None,
) -> Iterator[bytes]:
    """The file in pieces, for successive cells of shape ``(num_cells, len(bands))`` with NaN for no data."""
    # The library lays out an empty, sparse file; the cells are sent in place of its hole.
    with TemporaryFile() as file:
        located = tifffile.imwrite(
            tifffile.FileHandle(file, mode="wb", name="grid.tif"),
            shape=(lattice.rows, lattice.columns, len(bands)),
            dtype="<f4",
            byteorder="<",
            photometric="minisblack",
            planarconfig="contig",
            rowsperstrip=ROWS_A_STRIP,
            metadata=None,
            software="isopleth",
            extratags=_geo_tags(lattice, bands, tags, projected_epsg),
            returnoffset=True,
        )
        assert located is not None
        offset, length = located
        file.seek(0)
        head = file.read(offset)
        file.seek(offset + length)
        tail = file.read()
    yield head
    largest = np.finfo(np.float32).max
    for chunk in cells:
        yield chunk.clip(-largest, largest).astype("<f4").tobytes()
    yield tail


def _geo_tags(
    lattice: Lattice, bands: Sequence[str], tags: Mapping[str, str], projected_epsg: int | None
) -> list[tuple[int, str, int, tuple[float, ...] | bytes, bool]]:
    metadata = ElementTree.Element("GDALMetadata")
    for name, text in tags.items():
        ElementTree.SubElement(metadata, "Item", name=name).text = text
    for number, band in enumerate(bands):
        ElementTree.SubElement(metadata, "Item", name="DESCRIPTION", sample=str(number), role="description").text = band
    model, crs = (
        (2, (GEOGRAPHIC_CRS, 0, 1, WGS84)) if projected_epsg is None else (1, (PROJECTED_CRS, 0, 1, projected_epsg))
    )
    keys = (1, 1, 0, 3, MODEL_TYPE, 0, 1, model, RASTER_TYPE, 0, 1, 1, *crs)
    return [
        (PIXEL_SCALE, "d", 3, (lattice.width, lattice.height, 0.0), True),
        (TIE_POINT, "d", 6, (0.0, 0.0, 0.0, lattice.west, lattice.north, 0.0), True),
        (GEO_KEYS, "H", len(keys), keys, True),
        (GDAL_METADATA, "s", 0, ElementTree.tostring(metadata), True),
        (GDAL_NODATA, "s", 0, b"nan", True),
    ]


def geotiff_of_places(
    grid: RegularGrid,
    bands: Sequence[str],
    predict: Callable[[Integers], Mapping[str, Floats]],
    tags: Mapping[str, str],
) -> Iterator[bytes]:
    """The same for places on a grid, which need not fill it; ``predict`` gives the bands of some of the places."""
    order = np.argsort(grid.cell)
    in_order = grid.cell[order]

    def fill(cells: Integers) -> Floats:
        places = order[slice(*np.searchsorted(in_order, [cells[0], cells[-1] + 1]))]
        chunk, found = np.full((len(cells), len(bands)), np.nan), predict(places)
        chunk[grid.cell[places] - cells[0]] = np.column_stack([found[band] for band in bands])
        return chunk

    return geotiff_chunks(grid.lattice, bands, map(fill, grid.lattice.chunks()), tags, grid.epsg)
