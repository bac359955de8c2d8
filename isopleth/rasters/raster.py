"""A raster as the service keeps it: a tiled GeoTIFF of plain values, with NaN for no data, read a block at a time."""

import re
import threading
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.axis import Axis
from isopleth.errors import Fault, InvalidInputError, invalid
from isopleth.limits import Limits
from isopleth.rasters.georeference import Georeference
from isopleth.text.phrases import listed, quoted
from isopleth.text.times import for_a_stack, steps_on
from schemas.base import Notice, Remedy
from schemas.rasters import RasterFacts

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

BLOCK = 256
# By itself, GDAL would keep blocks up to a twentieth of the machine's memory.
CACHE_BYTES = 32 * 2**20
# A place on the edge between two cells is in the later one, whatever rounding has done to it.
EDGE = 1e-7
NO_BAND = 0

_YEAR_OR_MONTH = re.compile(r"(\d{4})(?:-(0[1-9]|1[0-2]))?", re.ASCII)


@cache
def load_rasterio() -> ModuleType:
    import rasterio

    rasterio.env.set_gdal_config("GDAL_CACHEMAX", CACHE_BYTES)
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    return rasterio


class Raster:
    """Threads may share one. ``content`` gives its file in pieces, and is called when a cell is first read."""

    def __init__(self, facts: RasterFacts, content: Callable[[], Iterable[bytes]]) -> None:
        self.facts, self.content = facts, content
        self._lock = threading.Lock()
        self._file: DatasetReader | None = None

    @cached_property
    def georeference(self) -> Georeference:
        return Georeference(self.facts.crs, self.facts.transform, self.facts.columns, self.facts.rows)

    def window(self, column: int, row: int, width: int, height: int, band: int = 1) -> Floats:
        with self._lock:
            self._file = self._file or self._open()
            return self._file.read(band, window=((row, row + height), (column, column + width)))

    def at(self, coordinates: Floats, band: Integers | int = 1) -> Floats:
        """The value of the cell under each WGS84 place; NaN off the raster, or with `NO_BAND`."""
        facts, bands = self.facts, np.broadcast_to(band, len(coordinates))
        values, position = np.full(len(coordinates), np.nan), self.georeference.positions(coordinates) + EDGE
        size = np.array([facts.columns, facts.rows])
        inside = np.flatnonzero(((position >= 0) & (position <= size + 2 * EDGE)).all(axis=1) & (bands != NO_BAND))
        column, row = np.minimum(position[inside].astype(np.int64), size - 1).T
        block = (bands[inside] * facts.rows + row // BLOCK) * facts.columns + column // BLOCK
        order = np.argsort(block)
        for some in np.split(order, np.flatnonzero(np.diff(block[order])) + 1) if len(order) else ():
            x, y = column[some], row[some]
            left, top = int(x.min()), int(y.min())
            cells = self.window(left, top, int(x.max()) - left + 1, int(y.max()) - top + 1, int(bands[inside[some[0]]]))
            values[inside[some]] = cells[y - top, x - left]
        return values

    def bands_by_step(self, axis: Axis | None, where: str) -> dict[int, int] | None:
        """The band of each step that has one, past the axis too; None if one band serves for all times."""
        times = self.facts.times
        if not times:
            return None
        if axis is None:
            timing, editing = Remedy.to_choose("/model/time", phrase="Set model.time"), Remedy.to_edit(where)
            detail = "This raster has a band for each time, and the model has no time."
            raise invalid(where, f"{detail} {timing.phrase}, or give a raster of one band.", [timing, editing])
        axis = for_a_stack(axis, times)
        found: dict[int, int] = {}
        for band, time in enumerate(times, 1):
            step = None
            with suppress(InvalidInputError):
                step = int(steps_on(axis, [_dated(time, axis)], lambda _, detail: Fault(where, detail), Limits())[0])
            if step is not None and (first := found.setdefault(step, band)) != band:
                both = f"{quoted(times[first - 1])} and {quoted(time)}"
                detail = f"The raster's times {both} fall in one step of the fit, whose times run {axis}."
                raise invalid(where, detail, [Remedy.to_edit(where), Remedy.to_choose("/model/time_step")])
        if not found:
            detail = f"None of the raster's times ({listed(times, 5)}) is the fit's, which run {axis}."
            raise invalid(where, detail, [Remedy.to_edit(where)])
        return found

    def warnings_at(self, where: str, prefix: str = "") -> list[Notice]:
        """Its own, for a request that names it at ``where``. Such a request lacks the options that would mend them."""
        edit = [Remedy.to_edit(where)]
        return [
            notice.model_copy(update={"detail": prefix + notice.detail, "remedies": edit if notice.remedies else []})
            for notice in self.facts.warnings
        ]

    def _open(self) -> DatasetReader:
        # An open file outlives its name, so nothing is left behind however the process ends.
        with TemporaryDirectory(prefix="isopleth-", ignore_cleanup_errors=True) as folder:
            path = Path(folder, "raster.tif")
            with path.open("wb") as file:
                file.writelines(self.content())
            return load_rasterio().open(path, driver="GTiff", sharing=False)


def _dated(time: int | str, axis: Axis) -> int | str:
    """A year on a yearly axis of dates, or a month on an axis of months, as the date that the axis has for it."""
    period = _YEAR_OR_MONTH.fullmatch(str(time))
    if period is None or axis.unit != "month" or not (period[2] or axis.step % 12 == 0):
        return time
    month = int(period[2]) - 1 if period[2] else axis.first % 12
    step, miss = divmod(12 * (int(period[1]) - 1970) + month - axis.first, axis.step)
    return time if miss else axis.label(step)


class NewRaster(NamedTuple):
    """A raster that has been read and not yet stored, with the size of its file."""

    name: str | None
    raster: Raster
    size: int
