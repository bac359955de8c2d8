"""Correlation functions of a `gp`. The formulas work on NumPy and JAX arrays alike."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Array, Floats, namespace
from isopleth.model.parameters import Values
from schemas.model import KernelName

# Added to each site's variance, as a share of the field's, so that close sites and smooth kernels can be factored.
JITTER = 1e-8

# The Matérn is tabulated at these values of log r, and interpolated with an error below 1e-10 of 1 − k.
_TABLE_START, _TABLE_STEP, _TABLE_LENGTH = -15.0, 0.02, 950
# The log variances of the squared exponentials that it is a mixture of. The trapezoid rule is all but exact here.
_LOG_SCALES = np.arange(-44, 4.6, 0.35)


def exponential(r: Array) -> Array:
    return namespace(r).exp(-r)


def matern32(r: Array) -> Array:
    scaled = 3**0.5 * r
    return (1 + scaled) * namespace(r).exp(-scaled)


def matern52(r: Array) -> Array:
    scaled = 5**0.5 * r
    return (1 + scaled + scaled**2 / 3) * namespace(r).exp(-scaled)


def squared_exponential(r: Array) -> Array:
    return namespace(r).exp(-(r**2) / 2)


def matern(r: Array, smoothness: Array) -> Array:
    """2¹⁻ᵛ/Γ(ν) xᵛ Kᵥ(x) at x = √(2ν) r, for a ``smoothness`` ν that broadcasts against ``r``.

    JAX has no Bessel function of real order. But this is also the mean of exp(−r²/2s) over s ~ Gamma(ν, rate ν), in
    which only the weights depend on ν. That gives a table of values and slopes, and a cubic goes through those.
    """
    xp = namespace(r, smoothness)
    nu = xp.reshape(xp.asarray(smoothness), (-1, 1))
    weights = xp.exp(nu * (_LOG_SCALES - np.exp(_LOG_SCALES)))
    values, slopes = ((weights / weights.sum(axis=1, keepdims=True) @ table).ravel() for table in _matern_tables())
    place = xp.clip((xp.log(xp.maximum(r, 1e-300)) - _TABLE_START) / _TABLE_STEP, 0, _TABLE_LENGTH - 1.000001)
    cell = xp.nan_to_num(place).astype(int)
    t, cell = place - cell, cell + _TABLE_LENGTH * np.arange(len(nu)).reshape(np.shape(smoothness))
    start, rise, first, second = values[cell], values[cell + 1] - values[cell], slopes[cell], slopes[cell + 1]
    shortfall = start + t * (first + t * (3 * rise - 2 * first - second + t * (first + second - 2 * rise)))
    return 1 - xp.where(r > 0, shortfall, 0)


@cache
def _matern_tables() -> tuple[Floats, Floats]:
    """For each scale, 1 − exp(−r²/2s) along the table, and its rise over one step."""
    exponent = np.exp(2 * (_TABLE_START + _TABLE_STEP * np.arange(_TABLE_LENGTH)) - _LOG_SCALES[:, None]) / 2
    return -np.expm1(-exponent), 2 * _TABLE_STEP * exponent * np.exp(-np.minimum(exponent, 600))


# Each takes distance over lengthscale, and `matern` its smoothness too.
KERNELS: dict[KernelName, Callable[..., Array]] = {
    "exponential": exponential,
    "matern32": matern32,
    "matern52": matern52,
    "squared_exponential": squared_exponential,
    "matern": matern,
}


class Separations(NamedTuple):
    """How far apart pairs of points lie, in km: their chord and, for anisotropy, its parts to the east and north."""

    distance: Array
    east: Array | None = None
    north: Array | None = None


def correlation(kernel: KernelName, values: Values, apart: Separations) -> Array:
    """The kernel at r = d / lengthscale, both in km. A `gp`'s parameters broadcast against the separations.

    d is the chord. With an anisotropy of ratio R, d² gains (1/R − 1)a² + (R − 1)b², where a and b are the chord's
    parts along and across the bearing, which is in degrees clockwise from north.
    """
    distance = apart.distance
    if apart.east is not None and apart.north is not None:
        xp, ratio = namespace(distance, values["anisotropy_ratio"]), values["anisotropy_ratio"]
        sine, cosine = (turn(xp.radians(values["anisotropy_bearing"])) for turn in (xp.sin, xp.cos))
        along, across = apart.east * sine + apart.north * cosine, apart.east * cosine - apart.north * sine
        square = distance**2 + (1 / ratio - 1) * along**2 + (ratio - 1) * across**2
        # The root has no slope at zero, so a site's distance from itself stays out of it.
        distance = xp.where(square > 0, xp.sqrt(xp.where(square > 0, square, 1)), 0)
    r = distance * (1 / values["lengthscale"])
    return KERNELS[kernel](r, values["smoothness"]) if kernel == "matern" else KERNELS[kernel](r)
