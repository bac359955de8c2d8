"""From an upload to a raster. Every cell is read once here, so that a damaged file is refused now and not later."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError

from isopleth.arrays import Floats, Integers
from isopleth.errors import InvalidInputError, invalid
from isopleth.inputs.covariates import read_covariate
from isopleth.inputs.crs import named_crs, settle_crs, wkt_crs
from isopleth.inputs.place_columns import coordinate_columns, read_coordinates, refuse_unplaced
from isopleth.inputs.reading import Reading
from isopleth.inputs.sources import read_table
from isopleth.inputs.table import Table
from isopleth.limits import Limits
from isopleth.rasters.georeference import Georeference
from isopleth.rasters.raster import BLOCK, NewRaster, Raster, load_rasterio
from isopleth.rasters.regular import RegularGrid, find_grid
from isopleth.text.cells import plain_name
from isopleth.text.phrases import listed, quoted
from schemas.geojson import UploadedFile
from schemas.rasters import RasterCreate, RasterFacts

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
CELLS_AT_ONCE, BANDS_AT_ONCE = 2**21, 32
PIECE_BYTES = 8 * 2**20
# No measurement is this large, and the ends of a float's range are a common mark for no data.
LARGEST_VALUE = 1e30
USUAL_NO_DATA = (-999, -9999, -99999, -32767, -32768, -(2**31), 32767, 65535)

# GDAL is to look at the upload alone, and for no file beside it.
_ALONE = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "GDAL_GEOREF_SOURCES": "INTERNAL"}

Window = tuple[tuple[int, int], tuple[int, int]]


class _Bands(NamedTuple):
    """What any upload comes to. ``read`` gives some bands, counted from 1, over the rows and columns of a window."""

    crs: CRS
    transform: tuple[float, ...]
    columns: int
    rows: int
    dtype: str
    read: Callable[[Sequence[int], Window], Floats]


def read_raster(request: RasterCreate, limits: Limits, where: str = "/raster", bytes_stored: int = 0) -> NewRaster:
    """``bytes_stored`` is what the owner's other rasters take."""
    source, reading = request.raster, Reading(request, limits)
    if not (isinstance(source, UploadedFile) and source.content.startswith(TIFF_MARKS)):
        return _write(_from_table(reading, request, where), reading, request, where, bytes_stored)
    if request.column is not None:
        raise invalid("/column", "'column' is for a table. Choose a GeoTIFF's band with 'band'.")
    rasterio = load_rasterio()
    with rasterio.Env(**_ALONE), rasterio.MemoryFile(source.content) as memory:
        try:
            file = rasterio.open(memory.name, driver="GTiff", sharing=False)
        except rasterio.errors.RasterioError, ValueError:
            raise invalid(where, "The file begins as a TIFF, but is damaged or cut short.") from None
        with file:
            return _write(_from_geotiff(file, reading, request, where), reading, request, where, bytes_stored)


def _from_geotiff(file: DatasetReader, reading: Reading, request: RasterCreate, where: str) -> _Bands:
    kept, limits = _kept_bands(file, request, where), reading.limits
    limits.check("max_raster_cells", file.width * file.height * len(kept), "cells in a raster")
    if "complex" in file.dtypes[0]:
        raise invalid(where, "The raster holds complex numbers.")
    dtype, (height, width) = np.dtype(file.dtypes[0]), file.block_shapes[0]
    together = file.count if file.profile.get("interleave") == "pixel" else 1
    limits.check("max_inflated_bytes", height * width * together * dtype.itemsize, "bytes in one block of a raster")
    limits.check("max_raster_cells", file.width * file.height * together, "cells in a raster's interleaved bands")
    if file.transform.is_identity:
        raise invalid(where, "The TIFF does not say where its cells lie. Save it as a GeoTIFF, warped to a grid.")
    scales, offsets = np.array([file.scales, file.offsets])[:, :, None, None]
    is_exact = np.can_cast(dtype, np.float32) and (scales == 1).all() and not offsets.any()

    def read(bands: Sequence[int], window: Window) -> Floats:
        chosen = kept[np.array(bands) - 1]
        try:
            raw = file.read(chosen.tolist(), window=window, masked=True)
        except load_rasterio().errors.RasterioError:
            detail = f"The cells from row {window[0][0]:,} cannot be read: the file is damaged or cut short."
            raise invalid(where, detail) from None
        values = raw.data.astype(np.float32) if is_exact else raw.data * scales[chosen - 1] + offsets[chosen - 1]
        values[np.ma.getmaskarray(raw) | (raw.data == request.no_data)] = np.nan
        return values

    crs = _system(file, reading, request, where)
    return _Bands(crs, tuple(file.transform)[:6], file.width, file.height, "float32" if is_exact else "float64", read)


def _kept_bands(file: DatasetReader, request: RasterCreate, where: str) -> Integers:
    try:
        names = [name or str(number) for number, name in enumerate(file.descriptions, 1)]
    except UnicodeError:
        names = list(map(str, file.indexes))
    bands = [band for band, use in zip(file.indexes, file.colorinterp, strict=True) if use.name != "alpha"]
    if request.times:
        if len(request.times) != len(bands):
            raise invalid("/times", f"There are {len(request.times):,} times, and the raster has {len(bands):,} bands.")
        return np.array(bands)
    if request.band is None and len(bands) == 1:
        return np.array(bands)
    if isinstance(request.band, int) and request.band <= file.count:
        return np.array([request.band])
    if names.count(wanted := str(request.band or request.name)) == 1:
        return np.array([names.index(wanted) + 1])
    has = f"The raster has {len(names):,} bands: {listed(names, 20)}."
    if request.band is not None:
        raise invalid("/band", f"No one band is {quoted(request.band)}. {has}")
    raise invalid(where, f"{has} Store it with 'band' to keep one, or with 'times' if they are a series.")


def _system(file: DatasetReader, reading: Reading, request: RasterCreate, where: str) -> CRS:
    if not file.crs:
        if request.crs is None:
            raise invalid(where, "The GeoTIFF states no coordinate system. Store it with 'crs', such as EPSG:4326.")
        return named_crs(request.crs, "/crs")
    crs = wkt_crs(file.crs.to_wkt(), where)
    if request.crs is not None and not named_crs(request.crs, "/crs").equals(crs, ignore_axis_order=True):
        raise invalid("/crs", f"The GeoTIFF states its own system, {quoted(crs.name)}. Leave 'crs' out.")
    return crs


def _from_table(reading: Reading, request: RasterCreate, where: str) -> _Bands:
    table = read_table(reading, request.raster, where, "max_rows", [request.column] if request.column else [])
    if request.band is not None or request.times:
        raise invalid("/times" if request.times else "/band", "A table has no bands. Choose its values with 'column'.")
    coordinates = read_coordinates(table)
    if not table.num_rows or np.isnan(coordinates).all():
        raise invalid(where, "A raster is a GeoTIFF, or a table of points on a grid with 'lon' and 'lat'.")
    refuse_unplaced(table, np.isnan(coordinates[:, 0]), "'lon' and 'lat'")
    settle_crs(reading)
    name = _column_of_values(table, request)
    covariate, values = read_covariate(table, name, name, is_categorical=False)
    if covariate.levels is not None:
        raise invalid(where, f"{quoted(name)} holds text. A raster holds numbers, so give each category one.")
    stated = (table.features and table.features.crs) or (named_crs(request.crs, "/crs") if request.crs else None)
    lattice, cell, epsg = _grid_of(coordinates, stated, reading.limits, where)
    cells = np.full((1, lattice.rows, lattice.columns), np.nan)
    cells.flat[cell] = np.where(values == request.no_data, np.nan, values)

    def read(_: Sequence[int], window: Window) -> Floats:
        return cells[:, slice(*window[0]), slice(*window[1])]

    transform = lattice.width, 0, lattice.west, 0, -lattice.height, lattice.north
    return _Bands(CRS(epsg or 4326), transform, lattice.columns, lattice.rows, "float64", read)


def _grid_of(coordinates: Floats, stated: CRS | None, limits: Limits, where: str) -> RegularGrid:
    lon, lat = np.median(coordinates, axis=0)
    # Degrees that are not evenly spaced were most often converted from a grid in their own zone of UTM.
    for crs in (stated, CRS(32601 + int(lon + 180) // 6 % 60 + 100 * int(lat < 0))):
        with suppress(InvalidInputError, ValueError):
            return find_grid(coordinates, crs, limits)
    advice = "If it was laid out in a projection, send the projected coordinates and their 'crs'."
    raise invalid(where, f"The points do not lie on a regular grid, with at most one in each cell. {advice}")


def _column_of_values(table: Table, request: RasterCreate) -> str:
    if request.column is not None:
        return table.require(request.column, "/column")
    if request.name is not None and table.has(request.name):
        return table.require(request.name, table.where)
    placing = set(map(plain_name, coordinate_columns(table) or ()))
    others = [name for name in table.names if name and plain_name(name) not in placing]
    if len(others) != 1:
        has = f"Besides its coordinates, the table has {listed(others, 30) or 'no column'}."
        raise invalid(table.where, f"{has} Store it with 'column' to name the one that holds the values.")
    return others[0]


def _write(cells: _Bands, reading: Reading, request: RasterCreate, where: str, bytes_stored: int) -> NewRaster:
    crs, georeference = _checked_georeference(cells, where)
    folder, count = TemporaryDirectory(prefix="isopleth-"), len(request.times) or 1
    path = Path(folder.name, "raster.tif")
    options = {"tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK, "interleave": "band", "bigtiff": "if_safer"}
    options |= {"compress": "zstd", "zstd_level": 1, "width": cells.columns, "height": cells.rows, "count": count}
    # Blocks are padded to their full size, which a raster of one row would make 256 times the work.
    padded = count * -(-cells.columns // BLOCK) * -(-cells.rows // BLOCK) * BLOCK**2
    reading.limits.check("max_raster_cells", padded * (padded > 64 * BLOCK**2), "cells in a raster's blocks")
    known, absurd, total, least, most = 0, 0, 0.0, np.inf, -np.inf
    with folder, np.errstate(all="ignore"):
        with load_rasterio().open(
            path, "w", driver="GTiff", dtype=cells.dtype, transform=load_rasterio().Affine(*cells.transform), **options
        ) as file:
            for bands, window in _windows(cells, count):
                values = cells.read(bands, window)
                absurd += int((is_absurd := np.abs(values) > LARGEST_VALUE).sum())
                values[is_absurd] = np.nan
                if len(real := values[~np.isnan(values)]):
                    known, total = known + len(real), total + float(real.sum(dtype=float))
                    least, most = min(least, float(real.min())), max(most, float(real.max()))
                file.write(values, list(bands), window=window)
                reading.limits.check("max_raster_bytes", bytes_stored + path.stat().st_size, "bytes of rasters or more")
        if not known:
            raise invalid(where, "No cell of the raster has data.")
        size, written = path.stat().st_size, path.open("rb")
    if absurd:
        reading.warn("no_data_assumed", f"{absurd:,} cells hold values past ±{LARGEST_VALUE:g}, taken as no data.")
    for value in {least, most}.intersection(USUAL_NO_DATA):
        detail = f"Some cells hold {value:.0f}, which often stands for no data, and were kept as they are."
        reading.warn("no_data_suspected", f"{detail} If it does here, store the raster with 'no_data'.")
    facts = RasterFacts.model_validate(
        {
            "crs": crs,
            "transform": cells.transform,
            "columns": cells.columns,
            "rows": cells.rows,
            "bbox": georeference.box,
        }
        | {"times": request.times, "cells_with_data": known, "minimum": least, "maximum": most, "sum": total}
        | {"warnings": reading.warnings}
    )

    def content() -> Iterator[bytes]:
        written.seek(0)
        return iter(partial(written.read, PIECE_BYTES), b"")

    weakref.finalize(content, written.close)
    return NewRaster(request.name, Raster(facts, content), size)


def _checked_georeference(cells: _Bands, where: str) -> tuple[str, Georeference]:
    a, b, _, d, e, _ = cells.transform
    if not (np.abs(cells.transform).max() < 1e12 and abs(a * e - b * d) > 1e-20):
        raise invalid(where, "The raster's cells have no size, or no finite place.")
    epsg = cells.crs.to_epsg(min_confidence=100)
    crs = cells.crs.to_wkt() if epsg is None else f"EPSG:{epsg}"
    try:
        georeference = Georeference(crs, cells.transform, cells.columns, cells.rows)
    except ProjError:
        raise invalid(where, f"The raster's system, {quoted(cells.crs.name)}, cannot be converted to WGS84.") from None
    x, y = np.reshape(cells.transform, (2, 3)) @ [cells.columns / 2, cells.rows / 2, 1]
    is_off = not georeference.areas(np.array([[cells.columns / 2, cells.rows / 2]]))[0] > 0
    if is_off or (cells.crs.is_geographic and (abs(x) > 400 or abs(y) > 100)):
        detail = f"The raster's middle, [{x:.8g}, {y:.8g}], is no place in {quoted(cells.crs.name)}."
        raise invalid(where, f"{detail} Is that its coordinate system?")
    return crs, georeference


def _windows(cells: _Bands, count: int) -> Iterator[tuple[range, Window]]:
    width = CELLS_AT_ONCE // (BLOCK**2 * min(count, BANDS_AT_ONCE)) * BLOCK
    for top in range(0, cells.rows, BLOCK):
        for left in range(0, cells.columns, width):
            window = (top, min(top + BLOCK, cells.rows)), (left, min(left + width, cells.columns))
            for first in range(0, count, BANDS_AT_ONCE):
                yield range(first + 1, min(first + BANDS_AT_ONCE, count) + 1), window
