"""A raster as a covariate: the band for each time, and the code for each value."""

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.expressions import Covariate
from isopleth.rasters.raster import NO_BAND


def bands_at(steps: dict[int, int] | None, time: Integers) -> Integers:
    """The band of each time, for what `Raster.bands_by_step` gave."""
    if steps is None:
        return np.ones(len(time), dtype=np.int64)
    times, position = np.unique(time, return_inverse=True)
    return np.array([steps.get(step, NO_BAND) for step in times.tolist()], dtype=np.int64)[position]


def level_name(value: float) -> str:
    return repr(value).removesuffix(".0")


def coded(values: Floats, covariate: Covariate, takes_new_levels: bool = False) -> Floats:
    """A raster's values as the dataset has them. A level that it lacks is NaN, or gets a code past its last."""
    if covariate.levels is None:
        return values
    kinds, kind = np.unique(values, return_inverse=True)
    known = {level: float(code) for code, level in enumerate(covariate.levels)}
    # Apart from the codes of any new levels that places name themselves.
    new = 2e12 + np.round(kinds % 1e9) if takes_new_levels else np.full(len(kinds), np.nan)
    codes = [known.get(level_name(value), other) for value, other in zip(kinds.tolist(), new, strict=True)]
    return np.array(codes)[kind].reshape(values.shape)
