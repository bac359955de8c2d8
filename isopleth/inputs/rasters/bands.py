"""What any uploaded raster comes to, and which of its bands a request keeps."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from isopleth.errors import invalid
from isopleth.inputs.crs import named_crs
from isopleth.inputs.rasters.band_names import order_for_times
from isopleth.inputs.rasters.coding import Coding, Tags
from isopleth.inputs.reading import Reading
from isopleth.text.phrases import counted, listed, quoted
from schemas.base import Remedy
from schemas.rasters import RasterCreate

# The rows, and then the columns, from the first to one past the last.
Window = tuple[tuple[int, int], tuple[int, int]]


class Bands(NamedTuple):
    """The bands that are kept.

    Attributes:
        dtype: Of the numbers as the file has them.
        read: Gives those numbers, for some of the bands, counted from 0.
        codings: How each band's numbers become values.
        times: Of each band; empty if there is one band for all times.
        tags: What the file says of the first band.
        colours: Its colour table, if it has one.
    """

    crs: CRS
    transform: tuple[float, ...]
    columns: int
    rows: int
    dtype: np.dtype
    read: Callable[[range, Window], np.ma.MaskedArray]
    codings: Sequence[Coding]
    times: Sequence[int | str]
    tags: Tags
    colours: Mapping[int, Sequence[int]] | None = None


def kept_bands(names: Sequence[str], reading: Reading, request: RasterCreate, where: str) -> list[int]:
    """Their positions among ``names``, in the order of any `times`."""
    if request.times:
        if len(request.times) != len(names):
            detail = f"There are {len(request.times):,} times, and the raster has {counted(len(names), 'band')}."
            raise invalid("/times", detail, [Remedy.to_choose("/times")])
        return order_for_times(names, request.times, reading)
    if request.band is None and len(names) == 1:
        return [0]
    if isinstance(request.band, int) and request.band <= len(names):
        return [request.band - 1]
    if names.count(wanted := str(request.band or request.name)) == 1:
        return [names.index(wanted)]
    has = f"The raster has {counted(len(names), 'band')}: {listed(names, 20)}."
    choose = Remedy.to_choose("/band", names)
    if request.band is not None:
        raise invalid("/band", f"No one band is {quoted(request.band)}. {has}", [choose])
    detail = f"{has} Store it with 'band' to keep one, or with 'times' if they are a series."
    raise invalid(where, detail, [choose, Remedy.to_choose("/times")])


def settled_system(stated: CRS | None, request: RasterCreate, where: str) -> CRS:
    """The file's own, which the request may repeat; or else the request's."""
    asked = None if request.crs is None else named_crs(request.crs, "/crs")
    if stated is None:
        if asked is None:
            detail = "The raster states no coordinate system. Store it with 'crs', such as EPSG:4326."
            raise invalid(where, detail, [Remedy.to_choose("/crs")])
        return asked
    if asked is not None and not asked.equals(stated, ignore_axis_order=True):
        detail = f"The raster states its own system, {quoted(stated.name)}. Leave 'crs' out."
        raise invalid("/crs", detail, [Remedy.to_remove("/crs", phrase="Leave 'crs' out")])
    return stated
