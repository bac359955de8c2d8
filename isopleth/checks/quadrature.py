"""Many one-dimensional integrals against a standard normal, by adaptive Gauss-Hermite quadrature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats

LogFactor = Callable[[Floats], Floats]

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
MOST_NEWTON_STEPS = 60


class Integral(NamedTuple):
    """The log of ∫ N(z; 0, 1) f(z) dz, and the mean and sd of z under that integrand."""

    log_value: Floats
    mean: Floats
    sd: Floats


def integrate(log_factor: LogFactor, start: Floats) -> Integral:
    """Integrate each element's factor, with the nodes placed on its own peak.

    Args:
        log_factor: log f, element by element, for an array of the shape of ``start``.
        start: Where the search for each peak begins.
    """
    with np.errstate(all="ignore"):
        centre, width = _find_peak(log_factor, start)
        points = centre + np.multiply.outer(NODES, width)
        logs = np.stack([log_factor(z) - z**2 / 2 for z in points])
    # A factor that overflowed is so far out that it counts for nothing.
    logs = np.fmax(logs, -1e100)
    top = logs.max(axis=0)
    masses = np.exp(logs - top)
    weights = WEIGHTS * np.exp(NODES**2 / 2) / np.sqrt(2 * np.pi)
    total, first, second = np.tensordot(weights * NODES ** np.arange(3)[:, None], masses, axes=1)
    shift = first / total
    spread = np.sqrt(np.maximum(second / total - shift**2, 0))
    return Integral(top + np.log(total * width), centre + width * shift, width * spread)


def slope_and_curvature(log_factor: LogFactor, at: Floats, step: Floats | float) -> tuple[Floats, Floats, Floats]:
    """The value, the slope and minus the second derivative (floored at zero), by central differences."""
    below, here, above = log_factor(at - step), log_factor(at), log_factor(at + step)
    return here, (above - below) / (2 * step), np.fmax((2 * here - below - above) / step**2, 0)


def _find_peak(log_factor: LogFactor, start: Floats) -> tuple[Floats, Floats]:
    """Newton's method, which halves any step that went downhill."""
    best, height = start, np.full(start.shape, -np.inf)
    step, width = np.zeros(start.shape), np.ones(start.shape)
    for _ in range(MOST_NEWTON_STEPS):
        trial = best + step
        value, slope, curvature = slope_and_curvature(log_factor, trial, 0.01 * width)
        value = value - trial**2 / 2
        rose = (value >= height) & np.isfinite(slope + curvature)
        best, height = np.where(rose, trial, best), np.where(rose, value, height)
        width = np.where(rose, 1 / np.sqrt(1 + curvature), width)
        step = np.where(rose, (slope - trial) / (1 + curvature), step / 2)
        # The nodes need only straddle the peak.
        if (np.abs(step) < 0.3 * width).all():
            break
    return best + step, width
