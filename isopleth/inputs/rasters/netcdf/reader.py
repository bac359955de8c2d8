"""The bands of a NetCDF file: one variable on a grid, at each of its times."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from isopleth.errors import invalid
from isopleth.inputs.rasters.bands import Bands, Window, kept_bands
from isopleth.inputs.rasters.coding import Coding, numbers_of, stated_coding
from isopleth.inputs.rasters.netcdf.calendar import UnreadTimesError, is_time, times_of
from isopleth.inputs.rasters.netcdf.classic import CLASSIC_MARKS, classic_variables
from isopleth.inputs.rasters.netcdf.grid import axis_kind, grid_of, not_regular
from isopleth.inputs.rasters.netcdf.hdf5 import HDF5_MARK, hdf5_variables
from isopleth.inputs.rasters.netcdf.variable import DAMAGED, Variable
from isopleth.inputs.reading import Reading
from isopleth.text.phrases import listed, quoted
from schemas.base import Remedy
from schemas.rasters import RasterCreate

NETCDF_MARKS = (*CLASSIC_MARKS, HDF5_MARK)
MOST_BANDS = 100_000

# What NetCDF leaves in cells that were never written, unless `_FillValue` says otherwise.
_DEFAULT_FILL = {"i2": -32767, "u2": 65535, "i4": 1 - 2**31, "u4": 2**32 - 1, "i8": 2 - 2**63, "u8": 2**64 - 2}
_DEFAULT_FLOAT_FILL = 9.969209968386869e36


@contextmanager
def open_netcdf(content: bytes, reading: Reading, request: RasterCreate, where: str) -> Iterator[Bands]:
    with TemporaryDirectory(prefix="isopleth-", ignore_cleanup_errors=True) as folder:
        if content.startswith(HDF5_MARK):
            variables = hdf5_variables(content, Path(folder), reading.limits, where)
        else:
            variables = classic_variables(content, where)
        yield _File(variables, where).bands(reading, request)


class _File:
    def __init__(self, variables: list[Variable], where: str) -> None:
        self._variables, self._where = {one.name: one for one in variables}, where
        # By their dimension. One that has the dimension's name comes before any other that could place it.
        lines = [one for one in variables if len(one.shape) == 1]
        self._axes = {one.dimensions[0]: one for one in lines if axis_kind(one) in ("lon", "lat")}
        self._axes |= {one.name: one for one in lines if one.dimensions == (one.name,)}

    def bands(self, reading: Reading, request: RasterCreate) -> Bands:
        variable, request = self._chosen(request)
        y, x = self._in_space(variable)
        axes = [self._axes[variable.dimensions[at]] for at in (x, y)]
        if 0 in variable.shape:
            raise invalid(self._where, f"No cell of {quoted(variable.name)} has data.")
        if [axis.shape[0] for axis in axes] != [variable.shape[x], variable.shape[y]]:
            raise invalid(self._where, DAMAGED)
        grid = grid_of(axes[0], axes[1], variable.beside("grid_mapping", self._variables), request, self._where)
        series = self._series(variable, (y, x))
        kept, times = self._kept(variable, series, reading, request)
        reading.limits.check("max_raster_cells", grid.columns * grid.rows * len(kept), "cells in a raster")
        dtype, first = _own_type(variable), min(kept)

        @cache
        def cells() -> np.ndarray:
            extent = [(first, max(kept) + 1) if at == series else (0, size) for at, size in enumerate(variable.shape)]
            others = [at for at in range(len(extent)) if at not in (series, y, x)]
            ordered = variable.read(extent).transpose(*others, *([] if series is None else [series]), y, x)
            stack = ordered[(0,) * len(others)][None] if series is None else ordered[(0,) * len(others)]
            return stack[:, :: grid.directions[0], :: grid.directions[1]]

        def read(bands: range, window: Window) -> np.ma.MaskedArray:
            chosen = [kept[at] - first for at in bands]
            return np.ma.asarray(np.array(cells()[chosen, slice(*window[0]), slice(*window[1])]).astype(dtype))

        codings, tags = [_coding(variable, dtype)] * len(kept), {"description": variable.name, **variable.tags}
        return Bands(grid.crs, grid.transform, grid.columns, grid.rows, dtype, read, codings, times, tags)

    def _in_space(self, variable: Variable) -> tuple[int, ...]:
        """The positions of its dimensions that run north and east; none unless it has one of each."""
        kinds = [axis_kind(self._axes[name]) if name in self._axes else None for name in variable.dimensions]
        pair = [[at for at, kind in enumerate(kinds) if kind in way] for way in (("lat", "y"), ("lon", "x"))]
        return (pair[0][0], pair[1][0]) if len(pair[0]) == len(pair[1]) == 1 else ()

    def _chosen(self, request: RasterCreate) -> tuple[Variable, RasterCreate]:
        """The variable, and the request less a `band` that only names it."""
        on_grid = {name: one for name, one in self._variables.items() if self._in_space(one)}
        # A projected grid often comes with the longitude and latitude of each cell.
        offered = {name: one for name, one in on_grid.items() if axis_kind(one) not in ("lon", "lat")}
        if not offered:
            raise not_regular(self._where, "No variable of the NetCDF file has an axis for east and one for north.")
        if request.variable is None and request.band in offered:
            return offered[str(request.band)], request.model_copy(update={"band": None})
        if request.variable is None and len(offered) == 1:
            return next(iter(offered.values())), request
        if (wanted := request.variable or request.name) in offered:
            return offered[str(wanted)], request
        has = f"The NetCDF file has the variables {listed(list(offered), 20)}."
        remedies = [Remedy.to_choose("/variable", offered)]
        if request.variable is not None:
            raise invalid("/variable", f"No variable on a grid is {quoted(request.variable)}. {has}", remedies)
        raise invalid(self._where, f"{has} Store it with 'variable' to keep one, or name it after one.", remedies)

    def _series(self, variable: Variable, in_space: tuple[int, int]) -> int | None:
        """The position of the dimension that makes the bands."""
        longer = [at for at, size in enumerate(variable.shape) if size > 1 and at not in in_space]
        if len(longer) > 1:
            names = listed([variable.dimensions[at] for at in longer])
            detail = f"{quoted(variable.name)} varies over {names} besides its grid, and a raster has one such axis."
            remedies = [Remedy.to_edit(self._where)]
            raise invalid(self._where, f"{detail} Save one level or member alone.", remedies)
        if longer and variable.shape[longer[0]] > MOST_BANDS:
            raise invalid(self._where, f"{quoted(variable.name)} has over {MOST_BANDS:,} bands. Save fewer of them.")
        return longer[0] if longer else None

    def _kept(
        self, variable: Variable, series: int | None, reading: Reading, request: RasterCreate
    ) -> tuple[list[int], list[int | str]]:
        """The positions of the bands, and their times. A time axis gives both, unless the request does."""
        count = 1 if series is None else variable.shape[series]
        axis = None if series is None else self._axes.get(variable.dimensions[series])
        names = [str(number) for number in range(1, count + 1)]
        if axis is not None and axis.shape != (count,):
            raise invalid(self._where, DAMAGED)
        if axis is not None and is_time(axis):
            is_asked = bool(request.times) or request.band is not None
            try:
                times = times_of(axis, axis.beside("bounds", self._variables))
            except UnreadTimesError as error:
                if not is_asked:
                    advice = "Save it by day, month or year; or store it with 'times', or with 'band' to keep one."
                    remedies = [Remedy.to_edit(self._where)]
                    remedies += [Remedy.to_choose(key) for key in ("/times", "/band")]
                    raise invalid(self._where, f"The axis {quoted(axis.name)} {error}. {advice}", remedies) from None
            else:
                if not is_asked:
                    return list(range(count)), times
                names = list(map(str, times))
        elif axis is not None and not request.times:
            names = [f"{level:g}" for level in axis.whole().tolist()]
        return kept_bands(names, reading, request, self._where), request.times


def _own_type(variable: Variable) -> np.dtype:
    is_unsigned = variable.dtype.kind == "i" and variable.text("_unsigned").lower() == "true"
    return np.dtype(f"u{variable.dtype.itemsize}") if is_unsigned else variable.dtype.newbyteorder("=")


def _coding(variable: Variable, dtype: np.dtype) -> Coding:
    scale, offset = [*numbers_of(variable.tags, "scale_factor"), 1], [*numbers_of(variable.tags, "add_offset"), 0]
    fill = _DEFAULT_FLOAT_FILL if dtype.kind == "f" else _DEFAULT_FILL.get(dtype.str[1:])
    tags = variable.tags if fill is None else {"_fillvalue": [fill], **variable.tags}
    return stated_coding(tags, dtype, float(scale[0]), float(offset[0]))
