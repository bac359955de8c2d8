"""The likelihood of the pooled rows and its Gaussian stand-in. It is all of the tuned sampler that JAX compiles.

Arrays are padded to a few sizes, so that data of a similar size reuse the compiled code.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from isopleth.algebra.lanes import LANES, Lanes, Numbers, ReadOnlyLanes, compiled
from isopleth.arrays import Array, Floats
from isopleth.model.block import Block
from isopleth.model.families import FAMILIES, Family
from isopleth.model.parameters import Values
from isopleth.sampling.rows import Pools

LEAST_POOLS, LEAST_OTHERS, SIZES_A_DOUBLING = 128, 32, 4


class _Functions(NamedTuple):
    total: Callable[[Array, Array], Array]
    slopes: Callable[[Array, Array], Array]
    normaliser: Callable[[Array, Array], Array]


class Likelihood:
    """Its ``predictors`` have a row a pool, less its offset, then padding, and last the family's `own` parameters.

    JAX takes longer to be handed an array than to work on a small one, which is why those share one.

    Attributes:
        kernel_work, normaliser_work: About how many multiplications `total` and `log_normaliser` take as long as.
    """

    def __init__(self, block: Block, pools: Pools) -> None:
        dataset, self.is_normal, self._pools = block.dataset, block.is_normal, pools
        self._family = family = FAMILIES["gaussian"] if self.is_normal else block.family
        self.names = tuple(one.name for one in block.parameters)
        self.num_pools, self.length = len(pools.size), _padded_length(len(pools.size), LEAST_POOLS) + len(self.names)
        self._num_merged = len(dataset.response) - self.num_pools
        censored, copies = np.flatnonzero(dataset.censored[pools.first]), pools.copies.copy()
        copies[censored] = 0
        data = [_padded(copies, pools.response, pools.size, pools.offset, least=LEAST_POOLS)]
        if len(censored):
            data.append(_padded(pools.copies[censored], dataset.limits[pools.first[censored]], censored))
        # The normaliser is costly, and the same for rows that are alike.
        sizes = pools.size if family.size_column == "trials" else np.ones(self.num_pools)
        alike, kind = np.unique(np.column_stack([pools.response, sizes]), axis=0, return_inverse=True)
        self._data, self._alike = jax.device_put((tuple(data), _padded(np.bincount(kind, copies), *alike.T)))
        self._functions = _functions(family, self.names, block.longest_censored_sum)
        self._has_normaliser = bool(self.names) and np.any(
            family.log_normaliser(1.0, 1.0, dict.fromkeys(self.names, 1.5))
        )
        self.kernel_work = family.kernel_work * (self.num_pools + 4 * block.longest_censored_sum * len(censored))
        self.normaliser_work = family.normaliser_work * len(alike)

    def compile(self, threads: Executor) -> None:
        """Begin on it in other threads. Whoever needs a function first waits for it."""
        if not self.is_normal:
            threads.submit(self.total, np.ones((self.length, LANES)))
            threads.submit(self.slopes, np.ones((self.length, LANES)))
            threads.submit(self.log_normaliser, np.ones((len(self.names), LANES)))

    def own(self, values: Values) -> Floats:
        return np.array([values[name] for name in self.names]).reshape(-1, LANES)

    def rough_predictors(self) -> Floats:
        """A guess for each pool from that pool alone."""
        return self._family.rough_predictor(self._pools.response, self._pools.size) - self._pools.offset

    def total(self, predictors: Floats) -> Floats:
        """The part of the log-likelihood that the predictors change."""
        if self.is_normal:  # NumPy is the sooner done, and needs no compiling.
            own = dict(zip(self.names, predictors[self.length - len(self.names) :], strict=True))
            response, size = self._pools.response[:, None], self._pools.size[:, None]
            return self._pools.copies @ self._family.log_kernel(response, predictors[: self.num_pools], size, own)
        return np.asarray(self._functions.total(self._data, predictors))

    def slopes(self, predictors: Floats) -> Floats:
        return np.asarray(self._functions.slopes(self._data, predictors))

    def log_normaliser(self, own: Floats) -> Floats | float:
        """The rest of it, less a constant."""
        if self.is_normal and self.names:
            return -self._num_merged * np.log(own[0])
        return np.asarray(self._functions.normaliser(self._alike, own)) if self._has_normaliser else 0.0

    def stand_in(self, mean: Floats, sd: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Each pool's weight w and pull h, for which hη − ½wη² stands in for its log-likelihood.

        They match its slopes one ``sd`` below and above the ``mean`` of its predictor.
        """
        weights, pulls = np.empty((2, self.num_pools, LANES))
        if self.is_normal:
            weights[:] = (self._pools.size[:, None] * (own[0] if self.names else 1)) ** -2.0
            return weights, weights * self._pools.response[:, None]
        ends = np.zeros((2, self.length, LANES))
        ends[:, : self.num_pools, :] = np.array([mean - sd, mean + sd])[:, :, None]
        ends[:, self.length - len(own) :] = own
        _match_slopes(self.slopes(ends[0]), self.slopes(ends[1]), mean, sd, weights, pulls)
        return weights, pulls


@compiled
def _match_slopes(
    left: ReadOnlyLanes, right: ReadOnlyLanes, mean: Numbers, sd: Numbers, weights: Lanes, pulls: Lanes
) -> None:
    for row in range(len(mean)):
        for lane in range(LANES):
            slope = (left[row, lane] + right[row, lane]) / 2
            # Some likelihoods are not concave everywhere, and a weight must be positive.
            weight = max((left[row, lane] - right[row, lane]) / (2 * sd[row]), 1e-3 * abs(slope) + 1e-12)
            weights[row, lane], pulls[row, lane] = weight, slope + weight * mean[row]


@cache
def _functions(family: Family, names: tuple[str, ...], longest_censored_sum: int) -> _Functions:
    def total(data: Array, predictors: Array) -> Array:
        (copies, response, size, offset), *censored = (columns[..., None] for columns in data)
        eta, own = offset + predictors[: len(offset)], dict(zip(names, predictors[len(offset) :], strict=True))
        found = (copies * family.log_kernel(response, eta, size, own)).sum(axis=0)
        for copies, limits, rows in censored:
            at = rows[:, 0].astype(int)
            below = family.log_probability_below(limits, eta[at], size[at], own, longest_censored_sum)
            found += (copies * below).sum(axis=0)
        return found

    def slopes(data: Array, predictors: Array) -> Array:
        eta, own = jnp.split(predictors, [len(predictors) - len(names)])
        return jax.grad(lambda eta: total(data, jnp.vstack([eta, own])).sum())(eta)

    def normaliser(alike: Array, own: Array) -> Array:
        copies, response, size = alike[..., None]
        return (copies * family.log_normaliser(response, size, dict(zip(names, own, strict=True)))).sum(axis=0)

    return _Functions(jax.jit(total), jax.jit(slopes), jax.jit(normaliser))


def _padded_length(length: int, least: int) -> int:
    step = 2 ** (length.bit_length() - 1) // SIZES_A_DOUBLING or 1
    return max(-(-length // step) * step, least)


def _padded(copies: Array, *columns: Array, least: int = LEAST_OTHERS) -> Floats:
    """One above another, filled up with the first row, which then counts no times."""
    spare = 0, _padded_length(len(copies), least) - len(copies)
    return np.array([np.pad(copies, spare), *(np.pad(one, spare, constant_values=one[0]) for one in columns)])
