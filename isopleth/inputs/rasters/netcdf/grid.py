"""Where the cells of a NetCDF variable lie: its two axes in space, and their coordinate system."""

import re
from typing import NamedTuple

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from isopleth.arrays import Floats
from isopleth.errors import InvalidInputError, invalid
from isopleth.inputs.crs import wkt_crs
from isopleth.inputs.rasters.bands import settled_system
from isopleth.inputs.rasters.coding import numbers_of
from isopleth.inputs.rasters.netcdf.variable import Variable
from isopleth.text.phrases import quoted
from schemas.base import Remedy
from schemas.rasters import RasterCreate

# Of a cell. The latitudes of a climate model's Gaussian grid are uneven by about a fifth of this.
MOST_UNEVEN = 0.05
LONGEST_AXIS = 500_000

# The units, standard names and usual names of each kind of axis.
_AXES = {
    "lon": re.compile(r"degrees?[_ ]?e(ast)?|lon|long|longitude"),
    "lat": re.compile(r"degrees?[_ ]?n(orth)?|lat|latitude"),
    "x": re.compile(r"x|easting|projection_x_coordinate|grid_longitude|rlon"),
    "y": re.compile(r"y|northing|projection_y_coordinate|grid_latitude|rlat"),
}
_METRES = {"km": 1000, "kilometer": 1000, "kilometre": 1000, "m": 1, "meter": 1, "metre": 1}


class Grid(NamedTuple):
    """With north up and east to the right. ``directions`` are -1 where the file's rows or columns run the other way."""

    crs: CRS
    transform: tuple[float, ...]
    columns: int
    rows: int
    directions: tuple[int, int]


def not_regular(where: str, reason: str) -> InvalidInputError:
    detail = f"{reason} Regrid it to even steps of longitude and latitude, or save it as a GeoTIFF."
    return invalid(where, detail, [Remedy.to_edit(where)])


def axis_kind(axis: Variable) -> str | None:
    said = axis.text("units"), axis.text("standard_name"), axis.name.rpartition("/")[2], axis.text("axis")
    return next((kind for text in said for kind, words in _AXES.items() if words.fullmatch(text.lower())), None)


def grid_of(x: Variable, y: Variable, mapping: Variable | None, request: RasterCreate, where: str) -> Grid:
    projection = mapping.text("grid_mapping_name") if mapping else ""
    if "rotated" in projection or x.text("standard_name") == "grid_longitude" or x.name == "rlon":
        raise not_regular(where, "The NetCDF grid has a rotated pole.")
    metres = _METRES.get(x.text("units").lower().removesuffix("s"))
    is_in_degrees = axis_kind(x) == "lon"
    stated = mapping and _stated_system(mapping, metres or 1, where)
    # The sphere of a climate model, and a projection that the data have since left, do not move its degrees.
    if is_in_degrees and not (stated and stated.is_geographic):
        stated = None if request.crs else CRS(4326)
    crs = settled_system(stated, request, where)
    factor = metres / crs.axis_info[0].unit_conversion_factor if metres and crs.is_projected else 1
    across, down = (_centres(axis, where) * factor for axis in (x, y))
    if crs.is_geographic:
        across = np.unwrap(across, period=360)
    width, height = _step(across, x, where), _step(down, y, where)
    # A map of the world may repeat its first column at its end.
    columns = min(len(across), max(round(360 / abs(width)), 1)) if crs.is_geographic else len(across)
    transform = abs(width), 0, across.min() - abs(width) / 2, 0, -abs(height), down.max() + abs(height) / 2
    return Grid(crs, tuple(map(float, transform)), columns, len(down), (-int(np.sign(height)), int(np.sign(width))))


def _stated_system(mapping: Variable, metres: float, where: str) -> CRS | None:
    if text := next((one for name in ("crs_wkt", "spatial_ref") if (one := mapping.tags.get(name))), None):
        return wkt_crs(str(text), where)
    if (projection := mapping.text("grid_mapping_name")) in ("", "latitude_longitude"):
        return None
    # Only numbers reach PROJ, which would take some texts for the names of files.
    numbers = {name: own for name, own in mapping.tags.items() if own and not isinstance(own, str)}
    parameters = {name: own[0] if len(own) == 1 else own for name, own in numbers.items()}
    # These are in the unit of the axes, though many files give metres for axes in km.
    for name in ("false_easting", "false_northing"):
        shift = [*numbers_of(mapping.tags, name), 0][0]
        parameters[name] = shift * metres if abs(shift) < 20_000 else shift
    try:
        return wkt_crs(CRS.from_cf(parameters | {"grid_mapping_name": projection}).to_wkt(), where)
    except CRSError, LookupError, TypeError, ValueError, AttributeError:
        raise not_regular(where, f"The NetCDF file's projection, {quoted(projection)}, cannot be read.") from None


def _centres(axis: Variable, where: str) -> Floats:
    if not 2 <= axis.shape[0] <= LONGEST_AXIS:
        detail = f"The axis {quoted(axis.name)} has a length of {axis.shape[0]:,}, and may have 2 to {LONGEST_AXIS:,}."
        raise invalid(where, detail)
    scale, offset = (
        [*numbers_of(axis.tags, name), usual][0] for name, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    # By way of text, single precision's 10.05 is 10.05 and not 10.0500002.
    return axis.whole().astype(str).astype(float) * scale + offset


def _step(centres: Floats, axis: Variable, where: str) -> float:
    even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
    if not np.abs(centres - even).max() < MOST_UNEVEN * abs(step):
        raise not_regular(where, f"The steps of {quoted(axis.name)} in the NetCDF file are uneven.")
    return float(step)
