"""The observations as the tuned sampler holds them: pooled where that loses nothing, and padded."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from isopleth.arrays import Array, Floats, Integers
from isopleth.dataset import Dataset
from isopleth.model.defaults import filled_response
from isopleth.model.families import FAMILIES
from isopleth.sampling.basis import Basis, full_design
from isopleth.sampling.padding import capacity, pad
from isopleth.sampling.solvers.base import STATIC
from schemas.model import ModelSpec


class Pools(NamedTuple):
    """Rows that share a predictor, merged.

    Attributes:
        first: The first row of each pool.
        copies: How many times the pool's likelihood counts.
        scatter: For a Gaussian response, the sum of squared standardised deviations within the pools.
    """

    first: Integers
    response: Floats
    size: Floats
    copies: Floats
    scatter: float = 0.0


def pool_rows(model: ModelSpec, dataset: Dataset) -> Pools:
    response, size = filled_response(model, dataset), dataset.size
    is_gaussian = model.family == "gaussian"
    adds_up = (is_gaussian or FAMILIES[model.family].adds_up) & ~dataset.censored
    # Rows that do not add up can still be merged with identical ones.
    keys = [*dataset.covariate_values.T, dataset.censored, np.where(adds_up, -1, response), np.where(adds_up, -1, size)]
    pool = pd.factorize(dataset.site)[0]
    for key in keys:
        if (key != key[0]).any():
            codes, values = pd.factorize(key)
            pool = pd.factorize(pool * len(values) + codes)[0]
    first = np.empty(pool.max() + 1, dtype=np.int64)
    first[pool[::-1]] = np.arange(len(pool))[::-1]
    if is_gaussian:
        precision = np.bincount(pool, size**-2.0)
        mean = response[first] + np.bincount(pool, (response - response[first][pool]) / size**2) / precision
        scatter = float((((response - mean[pool]) / size) ** 2).sum())
        return Pools(first, mean, 1 / np.sqrt(precision), np.ones(len(first)), scatter)
    copies = np.where(adds_up[first], 1.0, np.bincount(pool))
    response, size = (np.where(adds_up[first], np.bincount(pool, each), each[first]) for each in (response, size))
    return Pools(first, response, size, copies)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """Pools, padded with ones that count no times. A row's predictor is ``offset + b @ design + effects[site]``.

    Attributes:
        design: Shape ``(num_coefficients, num_rows)``, in the `Basis`.
        censored: The censored rows, whose `copies` are 0 and are given in `censored_copies`.
    """

    family: str = field(metadata=STATIC)
    censored_below: int | None = field(metadata=STATIC)
    response: Array
    size: Array
    copies: Array
    site: Array
    offset: Array
    design: Array
    censored: Array
    censored_copies: Array
    scatter: Array
    num_observations: Array

    @classmethod
    def build(cls, model: ModelSpec, dataset: Dataset, basis: Basis, position: Integers, num_sites: int) -> "Rows":
        """``position`` is each site's place among the solver's ``num_sites``."""
        pools = pool_rows(model, dataset)
        length = capacity(len(pools.first), least=num_sites)
        design = full_design(dataset)[pools.first]
        is_censored = dataset.censored[pools.first]
        censored = np.flatnonzero(is_censored)
        num_censored = min(capacity(len(censored), least=128), length) if model.censored_below else 0

        def repeat_first(values: Array) -> Array:
            return pad(values, length, values[0])

        return cls(
            family=model.family,
            censored_below=model.censored_below,
            response=repeat_first(pools.response),
            size=repeat_first(pools.size),
            copies=pad(pools.copies * ~is_censored, length),
            site=repeat_first(position[dataset.site[pools.first]]).astype(np.uint32),
            offset=repeat_first(design @ basis.origin),
            design=pad(pad(design @ basis.axes, length).T, padded_width(len(basis.origin))),
            censored=pad(censored, num_censored).astype(np.uint32),
            censored_copies=pad(pools.copies[censored], num_censored),
            scatter=np.float64(pools.scatter),
            num_observations=np.float64(len(dataset.response)),
        )

    def log_likelihood(self, deviation: Array, parameter: Array) -> Array:
        """Less a constant, where each row's predictor is its offset plus ``deviation``."""
        family, eta = FAMILIES[self.family], self.offset + deviation
        total = jnp.sum(self.copies * family.log_kernel(self.response, eta, self.size, parameter))
        if self.censored_below is None:
            return total
        below = family.log_probability_below(
            self.censored_below, eta[self.censored], self.size[self.censored], parameter
        )
        return total + self.censored_copies @ below


def padded_width(num_coefficients: int) -> int:
    """Each column costs a solve, so only many are padded: those come from categories, whose number varies."""
    return num_coefficients if num_coefficients <= 6 else capacity(num_coefficients, least=8, steps_per_doubling=2)
