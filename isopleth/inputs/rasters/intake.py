"""From an upload to a raster. Every cell is read once here, so that a damaged file is refused now and not later."""

import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pyproj.exceptions import ProjError

from isopleth.errors import InvalidInputError, invalid
from isopleth.inputs.crs import warn_of_unknown_datum
from isopleth.inputs.files.compressed import GZIP_MARK, ZIP_MARK, gunzip, unzip
from isopleth.inputs.rasters.bands import Bands, Window
from isopleth.inputs.rasters.coding import ANY_NUMBER, Coding, Decoder
from isopleth.inputs.rasters.geotiff import TIFF_MARKS, open_geotiff
from isopleth.inputs.rasters.grid_points import table_bands
from isopleth.inputs.rasters.meaning import Meaning
from isopleth.inputs.rasters.netcdf.reader import NETCDF_MARKS, open_netcdf
from isopleth.inputs.reading import Reading, choose_layer
from isopleth.limits import Limits
from isopleth.rasters.georeference import Georeference
from isopleth.rasters.raster import BLOCK, NewRaster, Raster, load_rasterio
from isopleth.text.phrases import quoted
from schemas.base import Remedy
from schemas.geojson import UploadedFile
from schemas.rasters import RasterCreate, RasterFacts

CELLS_AT_ONCE, BANDS_AT_ONCE = 2**21, 32
PIECE_BYTES = 8 * 2**20

_OWN_PART = "/raster"
_UNREAD = {b"GRIB\0": "GRIB", b"\x0e\x03\x13\x01": "HDF4"}
# Overviews and masks, which are TIFFs too.
_SIDE_FILES = (".ovr", ".msk")


def read_raster(request: RasterCreate, limits: Limits, where: str = _OWN_PART, bytes_stored: int = 0) -> NewRaster:
    """``bytes_stored`` is what the owner's other rasters take."""
    reading = Reading(request, limits)
    try:
        with np.errstate(all="ignore"), _opened(reading, request, where) as bands:
            return _store(bands, reading, request, where, bytes_stored)
    except InvalidInputError as error:
        if where == _OWN_PART:
            raise
        # A file that comes with another request has no options, so only the file can change.
        edit = [Remedy.to_edit(where)]
        raise InvalidInputError([fault._replace(remedies=edit) for fault in error.faults]) from None


def _opened(reading: Reading, request: RasterCreate, where: str) -> AbstractContextManager[Bands]:
    source = request.raster
    content = _unpacked(source.content, reading, request, where) if isinstance(source, UploadedFile) else b""
    for mark, kind in _UNREAD.items():
        if content.startswith(mark):
            detail = f"This is {kind}, which is not read. Save it as a GeoTIFF or as NetCDF."
            raise invalid(where, detail, [Remedy.to_edit(where)])
    if request.variable is not None and not content.startswith(NETCDF_MARKS):
        detail = "'variable' is for NetCDF. Choose a GeoTIFF's 'band', or a table's 'column'."
        raise invalid("/variable", detail, [Remedy.to_remove("/variable")])
    if not content.startswith(TIFF_MARKS + NETCDF_MARKS):
        return nullcontext(table_bands(reading, request, where))
    if request.column is not None:
        detail = "'column' is for a table. Choose a GeoTIFF's band with 'band', or a NetCDF file's 'variable'."
        raise invalid("/column", detail, [Remedy.to_remove("/column")])
    return (open_geotiff if content.startswith(TIFF_MARKS) else open_netcdf)(content, reading, request, where)


def _unpacked(content: bytes, reading: Reading, request: RasterCreate, where: str) -> bytes:
    """Less any gzip, and any zip around a GeoTIFF or NetCDF file."""
    if content.startswith(GZIP_MARK):
        content = gunzip(content, where, reading.limits)
    if content.startswith(ZIP_MARK) and request.column is None:
        members = unzip(content, where, reading.limits)
        names = [name for name, member in members.items() if member.startswith(TIFF_MARKS + NETCDF_MARKS)]
        if names := [name for name in names if not name.lower().endswith(_SIDE_FILES)]:
            return members[choose_layer(reading, names)]
    return content


def _store(bands: Bands, reading: Reading, request: RasterCreate, where: str, bytes_stored: int) -> NewRaster:
    crs, georeference = _checked_georeference(bands, reading, where)
    # Blocks are padded to their full size, which a raster of one row would make 256 times the work.
    padded = len(bands.codings) * -(-bands.columns // BLOCK) * -(-bands.rows // BLOCK) * BLOCK**2
    reading.limits.check("max_raster_cells", padded * (padded > 64 * BLOCK**2), "cells in a raster's blocks")
    with TemporaryDirectory(prefix="isopleth-") as folder:
        path = Path(folder, "raster.tif")

        def write(valid: tuple[float, float] | None) -> tuple[Decoder, Meaning]:
            decoder = Decoder(bands.dtype, [_as_asked(coding, request.no_data, valid) for coding in bands.codings])
            meaning = Meaning(bands, request.unit)
            _write(path, bands, decoder, meaning, reading.limits, bytes_stored)
            return decoder, meaning

        decoder, meaning = write(request.valid_range)
        if decoder.range_is_stale and request.valid_range is None:
            decoder, meaning = write(ANY_NUMBER)
            reading.warn(
                "valid_range_ignored",
                "Most cells lie outside the valid range that the file states, {:g} to {:g}, so it was not applied. "
                "To apply one, store the raster with 'valid_range'.".format(*bands.codings[0].valid),
                [Remedy.to_choose("/valid_range")],
            )
        if not decoder.known:
            raise invalid(where, "No cell of the raster has data.")
        size, written = path.stat().st_size, path.open("rb")
    decoder.warn(reading)
    facts = RasterFacts(
        crs=crs,
        transform=bands.transform,
        columns=bands.columns,
        rows=bands.rows,
        bbox=georeference.box,
        times=bands.times,
        cells_with_data=decoder.known,
        minimum=decoder.least,
        maximum=decoder.most,
        sum=decoder.total,
        warnings=reading.warnings,
        **meaning.facts(),
    )

    def content() -> Iterator[bytes]:
        written.seek(0)
        return iter(partial(written.read, PIECE_BYTES), b"")

    weakref.finalize(content, written.close)
    return NewRaster(request.name, Raster(facts, content), size)


def _as_asked(coding: Coding, no_data: float | None, valid: tuple[float, float] | None) -> Coding:
    return coding._replace(
        no_data=coding.no_data + (() if no_data is None else (no_data,)), valid=valid or coding.valid
    )


def _write(path: Path, bands: Bands, decoder: Decoder, meaning: Meaning, limits: Limits, bytes_stored: int) -> None:
    rasterio, count = load_rasterio(), len(bands.codings)
    options = {"tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK, "interleave": "band", "bigtiff": "if_safer"}
    options |= {"compress": "zstd", "zstd_level": 1, "width": bands.columns, "height": bands.rows, "count": count}
    transform = rasterio.Affine(*bands.transform)
    with rasterio.open(path, "w", driver="GTiff", dtype=decoder.dtype, transform=transform, **options) as file:
        for some, window in _windows(bands, count):
            values = np.stack([decoder.decode(*pair) for pair in zip(bands.read(some, window), some, strict=True)])
            meaning.see(values)
            file.write(values, [band + 1 for band in some], window=window)
            limits.check("max_raster_bytes", bytes_stored + path.stat().st_size, "bytes of rasters or more")


def _checked_georeference(bands: Bands, reading: Reading, where: str) -> tuple[str, Georeference]:
    a, b, _, d, e, _ = bands.transform
    if not (np.abs(bands.transform).max() < 1e12 and abs(a * e - b * d) > 1e-20):
        raise invalid(where, "The raster's cells have no size, or no finite place.")
    epsg = bands.crs.to_epsg(min_confidence=100)
    crs = bands.crs.to_wkt() if epsg is None else f"EPSG:{epsg}"
    try:
        georeference = Georeference(crs, bands.transform, bands.columns, bands.rows)
    except ProjError:
        raise invalid(where, f"The raster's system, {quoted(bands.crs.name)}, cannot be converted to WGS84.") from None
    x, y = np.reshape(bands.transform, (2, 3)) @ [bands.columns / 2, bands.rows / 2, 1]
    is_off = not georeference.areas(np.array([[bands.columns / 2, bands.rows / 2]]))[0] > 0
    if is_off or (bands.crs.is_geographic and (abs(x) > 400 or abs(y) > 100)):
        detail = f"The raster's middle, [{x:.8g}, {y:.8g}], is no place in {quoted(bands.crs.name)}."
        raise invalid(where, f"{detail} Is that its coordinate system?")
    # The spheres of MODIS and of weather models are meant to take WGS84's degrees as they are.
    if (ellipsoid := bands.crs.ellipsoid) and ellipsoid.semi_minor_metre != ellipsoid.semi_major_metre:
        warn_of_unknown_datum(reading, bands.crs, np.array([[x, y]]))
    return crs, georeference


def _windows(bands: Bands, count: int) -> Iterator[tuple[range, Window]]:
    width = CELLS_AT_ONCE // (BLOCK**2 * min(count, BANDS_AT_ONCE)) * BLOCK
    for top in range(0, bands.rows, BLOCK):
        for left in range(0, bands.columns, width):
            window = (top, min(top + BLOCK, bands.rows)), (left, min(left + width, bands.columns))
            for first in range(0, count, BANDS_AT_ONCE):
                yield range(first, min(first + BANDS_AT_ONCE, count)), window
