"""The observations as the tuned sampler holds them: pooled where that loses nothing, and padded."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from isopleth.arrays import Array, Floats, Integers
from isopleth.model.families import FAMILIES, Family
from isopleth.model.model import Model
from isopleth.model.parameters import Values
from isopleth.sampling.basis import Basis
from isopleth.sampling.padding import capacity, pad
from isopleth.sampling.solvers.base import STATIC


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


def pool_rows(model: Model) -> Pools:
    """A normal response is pooled on the link scale."""
    dataset, is_normal = model.dataset, model.is_normal
    response, size = model.filled_response, dataset.size
    response = model.family.on_link_scale(response) if is_normal else response
    adds_up = (is_normal or model.family.adds_up) & ~dataset.censored
    # Rows that do not add up can still be merged with identical ones.
    keys = [*dataset.covariate_values.T, dataset.points.time, dataset.region * (not model.has_lone_field)]
    keys += [
        dataset.censored,
        np.nan_to_num(dataset.limits),
        np.where(adds_up, -1, response),
        np.where(adds_up, -1, size),
    ]
    pool = pd.factorize(dataset.site)[0]
    for key in keys:
        if (key != key[0]).any():
            codes, values = pd.factorize(key)
            pool = pd.factorize(pool * len(values) + codes)[0]
    first = np.empty(pool.max() + 1, dtype=np.int64)
    first[pool[::-1]] = np.arange(len(pool))[::-1]
    if is_normal:
        precision = np.bincount(pool, size**-2.0)
        mean = response[first] + np.bincount(pool, (response - response[first][pool]) / size**2) / precision
        scatter = float((((response - mean[pool]) / size) ** 2).sum())
        return Pools(first, mean, 1 / np.sqrt(precision), np.ones(len(first)), scatter)
    copies = np.where(adds_up[first], 1.0, np.bincount(pool))
    response, size = (np.where(adds_up[first], np.bincount(pool, each), each[first]) for each in (response, size))
    return Pools(first, response, size, copies)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PooledLikelihood:
    """The likelihood of pools, padded with ones that count no times, in their predictors less their ``offset``.

    Attributes:
        is_normal: Whether it is exactly normal; ``family`` is then `gaussian`, on the link scale.
        censored: The censored rows, whose `copies` are 0 and are given in `censored_copies`.
        num_merged: For a normal response, how many rows there were beyond one a pool.
    """

    family: Family = field(metadata=STATIC)
    is_normal: bool = field(metadata=STATIC)
    longest_censored_sum: int = field(metadata=STATIC)
    response: Array
    size: Array
    copies: Array
    offset: Array
    censored: Array
    censored_copies: Array
    limits: Array
    scatter: Array
    num_merged: Array

    @classmethod
    def build(cls, model: Model, pools: Pools, offset: Floats, length: int) -> "PooledLikelihood":
        dataset = model.dataset
        is_censored = dataset.censored[pools.first]
        censored = np.flatnonzero(is_censored)
        num_censored = min(capacity(len(censored), least=128), length) if len(censored) else 0
        return cls(
            family=FAMILIES["gaussian"] if model.is_normal else model.family,
            is_normal=model.is_normal,
            longest_censored_sum=model.longest_censored_sum,
            response=repeat_first(pools.response, length),
            size=repeat_first(pools.size, length),
            copies=pad(pools.copies * ~is_censored, length),
            offset=repeat_first(offset, length),
            censored=repeat_first(censored, num_censored).astype(np.uint32),
            censored_copies=pad(pools.copies[censored], num_censored),
            limits=repeat_first(dataset.limits[pools.first[censored]], num_censored),
            scatter=np.float64(pools.scatter),
            num_merged=np.float64(len(dataset.response) - len(pools.first)),
        )

    def own_values(self, values: Values) -> dict[str, Array]:
        return {one.name: values[one.name] for one in self.family.parameters if one.name in values}

    def rough_deviation(self) -> Floats:
        """A guess at each row's predictor from that row alone, less its offset."""
        return self.family.rough_predictor(self.response, self.size) - self.offset

    def log_kernel(self, deviation: Array, own: Values) -> Array:
        """The part of the log-likelihood that the predictors change."""
        family, eta, rows = self.family, self.offset + deviation, self.censored
        total = jnp.sum(self.copies * family.log_kernel(self.response, eta, self.size, own))
        if not len(rows):
            return total
        below = family.log_probability_below(self.limits, eta[rows], self.size[rows], own, self.longest_censored_sum)
        return total + self.censored_copies @ below

    def log_normaliser(self, own: Values) -> Array:
        """The rest of it, less a constant."""
        if self.is_normal:
            sd = own.get("noise_sd", 1.0)
            return -self.num_merged * jnp.log(sd) - self.scatter / (2 * sd**2)
        return jnp.sum(self.copies * self.family.log_normaliser(self.response, self.size, own))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """The pools of a lone field. A row's predictor is its offset plus ``b @ design + effects[site]``.

    Attributes:
        design: Shape ``(num_coefficients, num_rows)``, in the `Basis`.
    """

    likelihood: PooledLikelihood
    site: Array
    design: Array

    @classmethod
    def build(cls, model: Model, basis: Basis, slots: Integers, num_sites: int) -> "Rows":
        """``slots`` has each site's index among the solver's ``num_sites``."""
        pools = pool_rows(model)
        length, design = (
            capacity(len(pools.first), least=num_sites),
            model.linear_design(model.dataset.points[pools.first]),
        )
        return cls(
            likelihood=PooledLikelihood.build(model, pools, design @ basis.origin, length),
            site=repeat_first(slots[model.dataset.site[pools.first]], length).astype(np.uint32),
            design=pad(pad(design @ basis.axes, length).T, padded_width(len(basis.origin))),
        )


def repeat_first(values: Array, length: int) -> Array:
    return pad(values, length, values[0] if len(values) else 0)


def padded_width(num_coefficients: int) -> int:
    """Each column costs a solve, so only many are padded: those come from categories, whose number varies."""
    return num_coefficients if num_coefficients <= 6 else capacity(num_coefficients, least=8, steps_per_doubling=2)
