"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others, 2021), for thousands of sites at once.

NumPyro's are not rank-normalised and have no tail ESS. ArviZ's take one series at a time, and only the tests need it.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from isopleth.arrays import Array, Floats

# Series are diagnosed in blocks of about this many numbers, which stay in the processor's cache.
BLOCK_VALUES = 200_000
# Stands for the R-hat of chains that never moved, since JSON has no infinity.
STUCK_RHAT = 1e6


class Mixing(NamedTuple):
    """One value of each for every series."""

    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats


def diagnose(draws: Array, map_blocks: Callable[..., Iterable[Floats]] = map) -> Mixing:
    """Diagnose ``draws`` of shape ``(chains, draws, series)``. A series that is constant gets NaN."""
    width = max(BLOCK_VALUES // (draws.shape[0] * draws.shape[1]), 1)
    blocks = [draws[:, :, start : start + width] for start in range(0, draws.shape[2], width)]
    return Mixing(*np.concatenate([np.empty((3, 0)), *map_blocks(_diagnose_block, blocks)], axis=1))


def _diagnose_block(draws: Array) -> Floats:
    series = np.ascontiguousarray(draws.transpose(2, 0, 1))
    count, _, length = series.shape
    half = length // 2
    split = np.concatenate([series[:, :, :half], series[:, :, -half:]], axis=1)
    ordered = np.sort(series.reshape(count, -1), axis=1)
    low, median, high = (_quantile(ordered, share)[:, None, None] for share in (0.05, 0.5, 0.95))
    scores = _normal_scores(split)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.fmax(_rhat(scores), _rhat(_normal_scores(np.abs(split - median).astype(split.dtype))))
        tail = np.fmin(_ess((split <= low).astype(np.float32)), _ess((split <= high).astype(np.float32)))
        found = np.array([np.fmin(rhat, STUCK_RHAT), np.nan_to_num(_ess(scores)), np.nan_to_num(tail)])
    return np.where(ordered[:, 0] < ordered[:, -1], found, np.nan)


def _quantile(ordered: Array, share: float) -> Floats:
    place = share * (ordered.shape[1] - 1)
    below, above = ordered[:, int(place)].astype(float), ordered[:, int(place) + 1]
    return below + (place % 1) * (above - below)


@lru_cache(maxsize=4)
def _score_table(size: int) -> Array:
    """The normal score of every whole and half rank."""
    return ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4)).astype(np.float32)


def _normal_scores(values: Array) -> Array:
    """Ties, which rejected steps make, share their mean rank."""
    size = values[0].size
    order = (values.reshape(-1, size).argsort(axis=1) + size * np.arange(len(values))[:, None]).ravel()
    ordered = values.ravel()[order]
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    is_new[::size] = True
    starts = np.flatnonzero(is_new)
    lengths = np.diff(starts, append=len(order))
    scores = np.empty(len(order), dtype=np.float32)
    scores[order] = np.repeat(_score_table(size)[2 * (starts % size) + lengths - 1], lengths)
    return scores.reshape(values.shape)


def _rhat(chains: Array) -> Floats:
    """√((n − 1)/n + B/W), where B is the variance of the chains' means and W the mean of their variances.

    ``chains`` has shape ``(series, chains, n)``.
    """
    length = chains.shape[2]
    within = chains.var(axis=2, ddof=1).mean(axis=1, dtype=float)
    return np.sqrt((length - 1) / length + chains.mean(axis=2).var(axis=1, ddof=1) / within)


def _ess(chains: Array) -> Floats:
    """The draws over τ = −1 + 2 Σ (ρ₂ₖ + ρ₂ₖ₊₁), for the autocorrelations ρ: Geyer's initial monotone sequence.

    No pair counts for more than the one before, and the sum stops at the first that is not positive. Most series stop
    after a few lags, so sums beat a Fourier transform.
    """
    count, num_chains, length = chains.shape
    means = chains.mean(axis=2, keepdims=True)
    centred = chains - means

    def autocovariance(series: Array, lag: int) -> Floats:
        return np.vecdot(series[:, :, lag:], series[:, :, : length - lag]).mean(axis=1, dtype=float) / length

    variance = autocovariance(centred, 0)
    within, pooled = variance * length / (length - 1), variance + means[:, :, 0].var(axis=1, ddof=1)
    time, least_pair, active = np.full(count, -1.0), np.full(count, np.inf), np.arange(count)
    for lag in range(0, length - 1, 2):
        even, odd = (1 - (within[active] - autocovariance(centred, k)) / pooled[active] for k in (lag, lag + 1))
        even = even if lag else np.ones(count)
        goes_on = (even + odd > 0) & (lag + 4 < length)
        least_pair[active] = np.minimum(least_pair[active], even + odd)
        time[active] += np.where(goes_on, 2 * least_pair[active], np.where(even + odd >= 0, even, np.maximum(even, 0)))
        if not goes_on.all():
            active, centred = active[goes_on], centred[goes_on]
        if not len(active):
            break
    total = num_chains * length
    return total / np.maximum(time, 1 / np.log10(total))
