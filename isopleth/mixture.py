"""The posterior of the linear predictor at some places: one normal a draw, and a short mixture that stands in."""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from isopleth.arrays import Floats, Integers

# Draws are cut into strata at these shares of their order by variance: finely among the widest, which make the tails.
STRATUM_EDGES = (0.0, 0.15, 0.45, 0.73, 0.9, 0.975)
# Each stratum is cut into bins by mean, at normal scores that span this far either way.
BINS_A_STRATUM, BIN_SPAN = 10, 2.7
# Shifted by these shares of a bin, so that the ripples of one stratum's bins cancel those of another.
BIN_SHIFTS = (0.375, -0.375, 0.125, -0.125, 0.0, 0.0)
# Newton's method squares the error, so a last step of this many sds leaves next to none.
LAST_STEP = 1e-3
MAX_STEPS = 60
TINY = 1e-150
INDEX_BITS = 2**32 - 1


@dataclass(frozen=True)
class Normals:
    """A mixture of normals a place.

    Attributes:
        weights: Shape ``(num_components,)``.
        means, sds: Shape ``(num_places, num_components)``.
    """

    weights: Floats
    means: Floats
    sds: Floats

    def exceedance(self, threshold: float) -> Floats:
        """P(value > threshold) = Σ weight × Φ((mean − threshold) / sd), at each place."""
        with np.errstate(over="ignore"):
            return np.minimum(ndtr((self.means - threshold) / self.sds) @ self.weights, 1.0)

    def quantiles(self, probabilities: Floats, near: Floats | None = None) -> Floats:
        """Shape ``(num_places, len(probabilities))``, as is any guess ``near`` them. Each is solved for alone."""
        place = np.repeat(np.arange(len(self.means)), len(probabilities))
        goal = np.tile(ndtri(probabilities), len(self.means))
        centre = self.means @ self.weights
        spread = np.sqrt(((self.means - centre[:, None]) ** 2 + self.sds**2) @ self.weights)[place]
        means, sds = self.means[place], self.sds[place]
        own = means + goal[:, None] * sds
        low, high = own.min(axis=1), own.max(axis=1)
        x = np.clip(centre[place] + goal * spread if near is None else near.ravel(), low, high)
        found, active = x.copy(), np.arange(len(x))
        with np.errstate(all="ignore"):
            for _ in range(MAX_STEPS):
                # On the probit scale the distribution function is nearly a straight line.
                z = (x[:, None] - means) / sds
                score = ndtri(ndtr(z) @ self.weights)
                slope = (np.exp(-0.5 * z * z) / sds) @ self.weights * np.exp(0.5 * score**2)
                low, high = np.where(score < goal, x, low), np.where(score < goal, high, x)
                step = (goal - score) / slope
                inside = (x + step >= low) & (x + step <= high)
                x = np.where(inside, x + step, (low + high) / 2)
                found[active] = x
                settled = inside & (np.abs(step) < LAST_STEP * spread) & (np.abs(goal - score) < 10 * LAST_STEP)
                going = ~settled & (high - low > LAST_STEP**2 * spread)
                if not going.any():
                    break
                if not going.all():
                    active, x, goal, spread, low, high, means, sds = (
                        array[going] for array in (active, x, goal, spread, low, high, means, sds)
                    )
        return found.reshape(-1, len(probabilities))


@dataclass(frozen=True)
class Mixture:
    """Given each posterior draw, the value at a place is normal; the draws weigh the same.

    Attributes:
        means: Shape ``(num_places, num_draws)``.
        variances: The same shape; None where the draws are the values themselves, as in an areal field.
    """

    means: Floats
    variances: Floats | None = None

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each place."""
        count = self.means.shape[1]
        within = 0.0 if self.variances is None else self.variances.sum(axis=1) / count
        mean = self.means.sum(axis=1) / count
        apart = self.means - mean[:, None]
        return mean, np.sqrt(np.einsum("pd,pd->p", apart, apart) / count + within)

    def __add__(self, other: Mixture) -> Mixture:
        """The sum of two values that are independent given the draw."""
        if self.variances is None or other.variances is None:
            return Mixture(self.means + other.means, other.variances if self.variances is None else self.variances)
        return Mixture(self.means + other.means, self.variances + other.variances)

    def times(self, factors: Floats) -> Mixture:
        """``factors`` has a value a place."""
        column = factors[:, None]
        return Mixture(self.means * column, None if self.variances is None else self.variances * column**2)

    def __getitem__(self, draws: Integers) -> Mixture:
        return Mixture(self.means.take(draws, 1), None if self.variances is None else self.variances.take(draws, 1))

    def compress(self, fineness: int = 1) -> Normals:
        """Merge draws of like variance and like mean into the normal that has their first two moments.

        ``fineness`` multiplies the number of strata, and of bins in each.
        """
        places, size = self.means.shape
        strata, starts, counts, stratum_of_bin, stratum_size = _bins(size, self.variances is not None, fineness)
        if self.variances is None:
            ordered, within = self.means.copy(), np.zeros((places, 1))
        else:
            order = _flat_order(self.variances)
            ordered = self.means.take(order)
            within = np.add.reduceat(self.variances.take(order), strata[:-1], axis=1)[:, stratum_of_bin] / stratum_size
        for start, end in pairwise(strata):
            ordered[:, start:end].sort(axis=1)
        centre = self.means[:, :1]
        ordered -= centre
        means = np.add.reduceat(ordered, starts, axis=1) / counts
        between = np.add.reduceat(np.square(ordered, out=ordered), starts, axis=1) / counts - means**2
        return Normals(counts / size, means + centre, np.sqrt(np.maximum(between + within, TINY**2)))


@cache
def _bins(size: int, is_stratified: bool, fineness: int) -> tuple[Integers, ...]:
    """The bounds of the strata, and for each bin its start, its size, its stratum and the size of that."""
    edges, shifts = (STRATUM_EDGES, BIN_SHIFTS) if is_stratified else ((0.0,), (0.0,))
    count, steps = fineness * BINS_A_STRATUM * len(STRATUM_EDGES) // len(edges), np.arange(len(edges) + 1)
    parts = fineness if is_stratified else 1
    bounds = (np.interp(np.arange(parts * len(edges) + 1) / parts, steps, [*edges, 1]) * size).astype(np.int64)
    shares = ndtr(((np.arange(1, count) + np.tile(shifts, parts)[:, None]) / count * 2 - 1) * BIN_SPAN)
    starts = np.union1d(bounds[:-1], (bounds[:-1, None] + np.diff(bounds)[:, None] * shares).astype(np.int64))
    strata = np.unique(bounds)
    stratum = np.searchsorted(strata, starts, side="right") - 1
    return strata, starts, np.diff(starts, append=size), stratum, np.diff(strata)[stratum]


def _flat_order(values: Floats) -> Integers:
    """`argsort` of each row of positive values, to five digits, as indices of the flattened array.

    Positive doubles sort as their bits do, and sorting with the index in the low bits is three times faster.
    """
    keys = np.ascontiguousarray(values).view(np.int64) & ~INDEX_BITS
    keys |= _positions(values.shape)
    keys.sort(axis=1)
    keys &= INDEX_BITS
    return keys


@lru_cache(maxsize=2)
def _positions(shape: tuple[int, int]) -> Integers:
    return np.arange(shape[0] * shape[1]).reshape(shape)
