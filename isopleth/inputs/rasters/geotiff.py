"""The bands of a GeoTIFF, with all that its masks and tags say of them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from isopleth.errors import invalid
from isopleth.inputs.crs import wkt_crs
from isopleth.inputs.rasters.bands import Bands, Window, kept_bands, settled_system
from isopleth.inputs.rasters.coding import Coding, Tags, numbers_of, stated_coding
from isopleth.inputs.reading import Reading
from isopleth.rasters.raster import BLOCK, load_rasterio
from isopleth.text.phrases import counted
from schemas.base import Remedy
from schemas.rasters import RasterCreate

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# What GDAL writes to an alpha band, by its type, for a cell that is shown in full.
OPAQUE = (255, 32767, 65535)

# GDAL is to look at the upload alone, and for no file beside it.
_ALONE = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "GDAL_GEOREF_SOURCES": "INTERNAL"}
_AXES = {"nc_global", "crs", "spatial_ref", "time", "x", "y", "lon", "lat", "longitude", "latitude"}
_COLUMNS_AT_ONCE = 32 * BLOCK


@contextmanager
def open_geotiff(content: bytes, reading: Reading, request: RasterCreate, where: str) -> Iterator[Bands]:
    rasterio = load_rasterio()
    with rasterio.Env(**_ALONE), rasterio.MemoryFile(content) as memory:
        try:
            file = rasterio.open(memory.name, driver="GTiff", sharing=False)
        except rasterio.errors.RasterioError, ValueError:
            raise invalid(where, "The file begins as a TIFF, but is damaged or cut short.") from None
        with file:
            _check(file, reading, where)
            yield _bands(file, reading, request, where)


def _check(file: DatasetReader, reading: Reading, where: str) -> None:
    if "complex" in file.dtypes[0]:
        raise invalid(where, "The raster holds complex numbers.")
    (height, width), limits = file.block_shapes[0], reading.limits
    together = file.count if file.profile.get("interleave") == "pixel" else 1
    limits.check("max_raster_cells", file.width * file.height, "cells in a raster")
    size = height * width * together * np.dtype(file.dtypes[0]).itemsize
    limits.check("max_inflated_bytes", size, "bytes in one block of a raster")
    limits.check("max_raster_cells", file.width * file.height * together, "cells in a raster's interleaved bands")
    if file.transform.is_identity:
        raise invalid(where, "The TIFF does not say where its cells lie. Save it as a GeoTIFF, warped to a grid.")


def _bands(file: DatasetReader, reading: Reading, request: RasterCreate, where: str) -> Bands:
    descriptions = _texts(file, "descriptions")
    names = [description or str(band) for band, description in enumerate(descriptions, 1)]
    alpha = _alpha_band(file, names, reading, request, where)
    offered = [band for band in file.indexes if band != alpha]
    kept = [offered[at] for at in kept_bands([names[band - 1] for band in offered], reading, request, where)]
    reading.limits.check("max_raster_cells", file.width * file.height * len(kept), "cells in a raster")
    # GDAL applies one mask alone: a stored one, or else the no-data value, or else the alpha band of some types.
    is_masked = not any(flag.name == "alpha" for flag in file.mask_flag_enums[kept[0] - 1])

    def read(bands: range, window: Window) -> np.ma.MaskedArray:
        cells = _read(file, [kept[at] for at in bands], window, where, is_masked)
        if alpha is not None:
            cells.mask = np.ma.getmaskarray(cells) | (_read(file, [alpha], window, where).data == 0)
        return cells

    shared, units, dtype = _tags(file, 0), _texts(file, "units"), np.dtype(file.dtypes[0])
    tags = [_band_tags(shared, _tags(file, band), descriptions[band - 1], units[band - 1]) for band in kept]
    scales, offsets, no_data = file.scales, file.offsets, () if file.nodata is None else (file.nodata,)
    stated = [stated_coding(own, dtype, scales[at - 1], offsets[at - 1]) for at, own in zip(kept, tags, strict=True)]
    codings = [coding._replace(no_data=coding.no_data + no_data) for coding in stated]
    _warn_of_scale(tags[0], codings[0], dtype, reading)
    colours = file.colormap(kept[0]) if file.colorinterp[kept[0] - 1].name == "palette" and _has_colours(file) else None
    crs = settled_system(wkt_crs(file.crs.to_wkt(), where) if file.crs else None, request, where)
    transform = tuple(file.transform)[:6]
    return Bands(crs, transform, file.width, file.height, dtype, read, codings, request.times, tags[0], colours)


def _read(file: DatasetReader, bands: list[int], window: Window, where: str, masked: bool = False) -> np.ma.MaskedArray:
    try:
        return np.ma.asarray(file.read(bands, window=window, masked=masked))
    except load_rasterio().errors.RasterioError:
        detail = f"The cells from row {window[0][0]:,} cannot be read: the file is damaged or cut short."
        raise invalid(where, detail) from None


def _alpha_band(
    file: DatasetReader, names: list[str], reading: Reading, request: RasterCreate, where: str
) -> int | None:
    """The band that hides cells. GDAL calls the last of any four bands of bytes alpha, so the name is no proof."""
    uses = [use.name for use in file.colorinterp]
    if "alpha" not in uses[1:] or len(request.times) == file.count:
        return None
    band = uses.index("alpha", 1) + 1
    if request.band in (band, names[band - 1]):
        return None
    hidden, least, most = 0, np.inf, 0.0
    for top in range(0, file.height, BLOCK):
        for left in range(0, file.width, _COLUMNS_AT_ONCE):
            window = (top, min(top + BLOCK, file.height)), (left, min(left + _COLUMNS_AT_ONCE, file.width))
            cells = _read(file, [band], window, where).data
            hidden += int((cells == 0).sum())
            if len(shown := cells[cells != 0]):
                least, most = min(least, float(shown.min())), max(most, float(shown.max()))
    is_plain, is_opaque = least >= most, most in OPAQUE
    if not ((is_plain and is_opaque) if uses == ["red", "green", "blue", "alpha"] else (is_plain or is_opaque)):
        return None
    if hidden:
        reading.warn(
            "alpha_mask",
            f"Band {band} is marked as alpha, and was read as a mask that hides {counted(hidden, 'cell')}. "
            "If it holds data, save the raster without that mark.",
            [Remedy.to_edit(where)],
        )
    return band


def _texts(file: DatasetReader, kind: str) -> list[str]:
    with suppress(UnicodeError):
        return [text or "" for text in getattr(file, kind)]
    return [""] * file.count


def _has_colours(file: DatasetReader) -> bool:
    with suppress(ValueError):
        return bool(file.colormap(1))
    return False


def _tags(file: DatasetReader, band: int) -> dict[str, str]:
    with suppress(UnicodeError):
        return {name.lower().replace(" ", "_"): text for name, text in file.tags(band).items()}
    return {}


def _band_tags(shared: dict[str, str], own: dict[str, str], description: str, unit: str) -> Tags:
    """A file that was made from NetCDF has the attributes of every variable, as `lat#units`."""
    variables = {name.partition("#")[0] for name in shared if "#" in name} - _AXES
    prefix = (own.get("netcdf_varname", "").lower() or (variables.pop() if len(variables) == 1 else "")) + "#"
    tags = {name.removeprefix(prefix): text for name, text in shared.items() if "#" not in name.removeprefix(prefix)}
    return tags | own | {name: text for name, text in (("description", description), ("units", unit)) if text}


def _warn_of_scale(tags: Tags, coding: Coding, dtype: np.dtype, reading: Reading) -> None:
    """Such a tag cannot be followed: some makers multiply by it, and others divide."""
    scale = [*numbers_of(tags, "scale_factor"), 1][0]
    if scale != 1 and dtype.kind in "iu" and not coding.is_scaled:
        reading.warn(
            "scale_not_applied",
            f"A tag gives the scale_factor {scale:g}, but the band itself has no scale, so its whole numbers were kept "
            "as they are. To have values in their unit, save the raster with its scale set or applied.",
            [Remedy.to_edit("/raster")],
        )
