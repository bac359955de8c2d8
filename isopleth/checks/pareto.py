"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry, 2024), for many rows at once.

ArviZ's takes one row at a time, and only the tests need it. NumPyro's gives the shape alone, and loads JAX.
"""

import numpy as np
from scipy.special import exprel, log_softmax, softmax

from isopleth.arrays import Floats

FEWEST_TAIL_DRAWS = 5
MOST_RELIABLE_SHAPE = 0.7
# Unsmoothed weights have failed where one draw has this share of them.
RULING_WEIGHT = 0.9


def reliable_shape(num_draws: int) -> float:
    """The largest Pareto shape at which this many draws give a usable estimate."""
    return min(1 - 1 / np.log10(num_draws), MOST_RELIABLE_SHAPE)


def plain_log_weights(log_ratios: Floats) -> tuple[Floats, Floats]:
    """For draws too few to fit a tail to: the shape is NaN, or 1 in a row whose weights have failed."""
    log_weights = log_softmax(log_ratios, axis=1)
    return log_weights, np.where(log_weights.max(axis=1) > np.log(RULING_WEIGHT), 1.0, np.nan)


def smooth_log_weights(log_ratios: Floats) -> tuple[Floats, Floats]:
    """Replace each row's largest ratios by the quantiles of a generalised Pareto distribution fitted to them.

    Args:
        log_ratios: Shape ``(num_rows, num_draws)``.

    Returns:
        Log weights that sum to one along each row, and each row's Pareto shape k (NaN with too few draws).
    """
    num_rows, num_draws = log_ratios.shape
    length = int(np.ceil(min(0.2 * num_draws, 3 * np.sqrt(num_draws))))
    logs = log_ratios - log_ratios.max(axis=1, keepdims=True)
    if length < FEWEST_TAIL_DRAWS:
        return log_softmax(logs, axis=1), np.full(num_rows, np.nan)

    largest = np.argsort(logs, axis=1)[:, -length - 1 :]
    ratios = np.exp(np.take_along_axis(logs, largest, axis=1))
    cutoff, excess = ratios[:, :1], ratios[:, 1:] - ratios[:, :1]
    # Ratios that are all but equal have no tail to fit.
    rows = np.flatnonzero(excess[:, -1] > 1e-9)
    shape = np.zeros(num_rows)
    shape[rows], scale = _fit_pareto(excess[rows])
    depth = -np.log1p(-(np.arange(length) + 0.5) / length)
    quantiles = scale[:, None] * depth * exprel(np.minimum(shape[rows, None] * depth, 600))
    logs[rows[:, None], largest[rows, 1:]] = np.log(np.minimum(cutoff[rows] + quantiles, 1))
    # Where the rest of the tail underflows beside one draw, there is no shape to fit and no hope either.
    return log_softmax(logs, axis=1), np.where(ratios[:, -2] < 1e-12, np.maximum(shape, 1), shape)


def _fit_pareto(excess: Floats) -> tuple[Floats, Floats]:
    """The shape and scale for each sorted row, by the profile posterior of Zhang and Stephens (2009)."""
    length = excess.shape[1]
    num_candidates = 30 + int(np.sqrt(length))
    # Repeated draws can tie with the cutoff, and ratios far below the largest underflow.
    quartile = np.maximum(excess[:, [int(length / 4 + 0.5) - 1]], 1e-12 * excess[:, -1:])
    offsets = 1 - np.sqrt(num_candidates / (np.arange(num_candidates) + 0.5))
    candidates = 1 / excess[:, -1:] + offsets / (3 * quartile)
    shapes = np.log1p(-candidates[:, :, None] * excess[:, None, :]).mean(axis=2)
    with np.errstate(invalid="ignore"):
        profile = np.nan_to_num(length * (np.log(-candidates / shapes) - shapes - 1), nan=-np.inf)
    best = (softmax(profile, axis=1) * candidates).sum(axis=1)
    shape = np.log1p(-best[:, None] * excess).mean(axis=1)
    # The paper's weak prior, worth ten draws at 0.5, steadies the estimate from a short tail.
    return (length * shape + 5) / (length + 10), -shape / best
