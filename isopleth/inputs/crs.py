"""Coordinate reference systems: which one applies, and the way from it to WGS84 degrees."""

import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from isopleth.arrays import Flags, Floats
from isopleth.errors import InvalidInputError, invalid
from isopleth.inputs.reading import Reading
from isopleth.text.phrases import counted, quoted
from schemas.base import Remedy

# Raises a fault for each flagged coordinate pair, with the detail for its position.
Refuse = Callable[[Flags, Callable[[int], str]], None]

_EPSG_NAME = re.compile(r"(?:(?:urn:ogc:def:crs:)?EPSG:(?:[\d.]*:)?\s*|.*/def/crs/EPSG/[\d.]+/)?(\d{4,6})", re.I | re.A)
_WGS84_NAME = re.compile(r".*CRS:?84h?|WGS ?84", re.I)
# The parts of WKT through which PROJ would open a file.
_NAMES_A_FILE = re.compile(
    r"PARAMETERFILE|_GRIDS|GEOIDMODEL|\"PROJ[ -]|\b(init|file|model)\s*=|grids\s*=(?!@null\s)", re.I
)
_EXTENSION = re.compile(r',\s*EXTENSION\["[^"]*",\s*"[^"]*"\]')
# Rounding may leave a coordinate just past the edge of the world.
_SLACK_DEGREES = 1e-6
_AREA_MARGIN_DEGREES = 10
_EARTH_RADIUS_M = 6_378_137
_PLACES_TRIED = 3


def named_crs(name: str, where: str) -> CRS:
    """Only codes are accepted, since PROJ's other notations can name files."""
    match = _EPSG_NAME.fullmatch(name.strip())
    if not match and not _WGS84_NAME.fullmatch(name.strip()):
        raise invalid(where, f"{quoted(name)} is not an EPSG code such as 'EPSG:28992'.")
    try:
        return _horizontal(CRS.from_epsg(int(match[1]) if match else 4326), where)
    except CRSError:
        raise invalid(where, f"There is no coordinate system {quoted(name)}.") from None


@lru_cache(maxsize=32)
def wkt_crs(text: str, where: str) -> CRS:
    # Old writers add PROJ's own notation, which only repeats the WKT and lists that machine's grids.
    text = _EXTENSION.sub(lambda found: "" if _NAMES_A_FILE.search(found[0]) else found[0], text)
    if _NAMES_A_FILE.search(text):
        raise invalid(where, "The file's coordinate system refers to other files. Save the layer in an EPSG system.")
    try:
        return _horizontal(CRS.from_wkt(text), where)
    except CRSError, ValueError:
        raise invalid(where, "The file's coordinate system cannot be read. Save the layer in an EPSG system.") from None


def _horizontal(crs: CRS, where: str) -> CRS:
    if not (crs.is_geographic or crs.is_projected):
        raise invalid(where, f"{quoted(crs.name)} is not a system of map coordinates.")
    return crs.to_2d()


def choose_crs(reading: Reading, coordinates: Floats, title: str, stated: CRS | None = None) -> CRS | None:
    """The system of some coordinates: their file's own, else the request's. None is WGS84."""
    asked = named_crs(reading.options.crs, "/crs") if reading.options.crs else None
    if stated is not None and asked is not None and not _same(stated, asked):
        reading.crs_passed_over.append(f"the {title} state their own system, {quoted(stated.name)}")
    elif stated is None and asked is not None and asked.is_projected and _could_be_degrees(coordinates).all():
        reading.crs_passed_over.append(f"the coordinates of the {title} look like degrees")
        return None
    elif asked is not None:
        reading.crs_applied = True
    crs = stated or asked
    if crs is None or crs.equals("EPSG:4326", ignore_axis_order=True):
        return None
    reading.warn("reprojected", f"The {title} were converted from {quoted(crs.name)} to WGS84.")
    return crs


def settle_crs(reading: Reading) -> None:
    """A `crs` may be meant for only one of a request's files; one that fits none is a mistake."""
    if reading.options.crs:
        named_crs(reading.options.crs, "/crs")
    if reading.crs_passed_over and not reading.crs_applied:
        detail = f"'crs' does not fit: {reading.crs_passed_over[0]}. Leave it out, or name other 'columns'."
        raise invalid("/crs", detail, [Remedy.to_remove("/crs"), Remedy.to_choose("/columns")])
    for reason in reading.crs_passed_over:
        reading.warn("crs_not_applied", f"'crs' was not applied to everything: {reason}.", [Remedy.to_choose("/crs")])


def to_degrees(reading: Reading, coordinates: Floats, crs: CRS | None, refuse: Refuse) -> Floats:
    """WGS84 degrees, with longitudes from -180 to 360 as they came, for pairs of x and y. NaN stays NaN."""
    if crs is None or crs.is_geographic:
        _check_degrees(coordinates, refuse)
    if crs is None:
        return np.clip(coordinates, [-360, -90], [360, 90])
    try:
        degrees = np.column_stack(_transformer(crs).transform(*coordinates.T))
    except ProjError:
        raise invalid("/crs", f"There is no known way from {quoted(crs.name)} to WGS84.") from None
    present = ~np.isnan(coordinates).any(axis=1)
    degrees[~present] = np.nan
    lost = present & ~(np.abs(degrees) <= [360, 90]).all(axis=1)
    refuse(lost, lambda at: f"{_pair(coordinates[at])} is not a place in {quoted(crs.name)}.")
    warn_of_unknown_datum(reading, crs, coordinates[present])
    if area := crs.area_of_use:
        east_of_west = (degrees[:, 0] - area.west + _AREA_MARGIN_DEGREES) % 360
        beyond = east_of_west > ((area.east - area.west) % 360 or 360) + 2 * _AREA_MARGIN_DEGREES
        beyond |= np.abs(degrees[:, 1] - np.clip(degrees[:, 1], area.south, area.north)) > _AREA_MARGIN_DEGREES
        if beyond.any():
            detail = (
                f"{counted(int(beyond.sum()), 'coordinate')} lie far outside the area that {quoted(crs.name)} is for."
            )
            reading.warn(
                "outside_crs_area", f"{detail} Check the code, and that eastings and northings are not swapped."
            )
    return degrees


def warn_of_unknown_datum(reading: Reading, crs: CRS, coordinates: Floats) -> None:
    if len(coordinates) and _has_no_datum_shift(crs, coordinates):
        reading.warn(
            "datum_unknown",
            f"No shift is known from the datum of {quoted(crs.name)} to WGS84 for these places, so none was made, and "
            "they may be hundreds of metres off. Save the file in an EPSG system, or in WGS84.",
        )


@lru_cache(maxsize=32)
def _transformer(crs: CRS) -> Transformer:
    return Transformer.from_crs(crs, "EPSG:4326", always_xy=True)


def _has_no_datum_shift(crs: CRS, coordinates: Floats) -> bool:
    """PROJ then takes a "ballpark" step. It chooses its steps place by place, so a few places are tried."""
    ellipsoid = crs.ellipsoid
    # Datums on the ellipsoids of WGS84 and GRS80, and the web maps' sphere, are within a few metres of WGS84.
    if ellipsoid is None or ellipsoid.semi_major_metre == _EARTH_RADIUS_M:
        return False
    transformer = _transformer(crs)
    for x, y in coordinates[:: -(-len(coordinates) // _PLACES_TRIED)]:
        transformer.transform(x, y)
        has_choices = transformer.name == "unknown"
        if "ballpark" in (transformer.get_last_used_operation() if has_choices else transformer).description.lower():
            return True
    return False


def _same(first: CRS, second: CRS) -> bool:
    return first.equals(second, ignore_axis_order=True) or first.to_epsg() == second.to_epsg()


def _could_be_degrees(coordinates: Floats) -> Flags:
    x, y = np.abs(coordinates).T
    return ~((x > 360 + _SLACK_DEGREES) | (y > 90 + _SLACK_DEGREES))


def _check_degrees(coordinates: Floats, refuse: Refuse) -> None:
    wrong = ~_could_be_degrees(coordinates)
    if not wrong.any():
        return
    would_swap = _could_be_degrees(coordinates[:, ::-1])

    def detail(at: int) -> str:
        pair = _pair(coordinates[at])
        if would_swap[at]:
            return f"{pair} has a latitude beyond 90°. Longitude and latitude look swapped: longitude comes first."
        if np.abs(coordinates[at]).max() > 1_000 or wrong.mean() > 0.5:
            return f"{pair} is not in degrees: it looks projected. Name its system in 'crs', such as 'EPSG:27700'."
        return f"{pair} is not a place: longitudes run from -180 to 360, and latitudes from -90 to 90."

    try:
        refuse(wrong, detail)
    except InvalidInputError as error:
        raise error.with_remedies([Remedy.to_choose("/crs"), Remedy.to_choose("/columns")]) from None


def _pair(coordinates: Floats) -> str:
    return "[{:.10g}, {:.10g}]".format(*coordinates)


def wrap_longitudes(degrees: Floats) -> Floats:
    """Longitudes from -180 to 180."""
    lon = degrees[:, 0]
    # Rounded, so that 266.6 is the same place as -93.4.
    wrapped = np.where(np.abs(lon) > 180, np.round((lon + 180) % 360 - 180, 11), lon)
    return np.column_stack([wrapped, degrees[:, 1]])
