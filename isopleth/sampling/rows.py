"""The observations as the tuned sampler holds them: pooled, where that loses nothing."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from isopleth.arrays import Array, Floats, Integers
from isopleth.model.block import Block
from isopleth.sampling.basis import Basis


class Pools(NamedTuple):
    """Rows that share a predictor, merged. A normal response is pooled on the link scale, and less its offset.

    Normal rows are pooled even if their covariates differ. What they then say of the coefficients and the noise is in a
    few last pools, which have no place.

    Attributes:
        first: The first row of each pool that has a place.
        copies: How many times the pool's likelihood counts.
        offset, linear: The regression at the origin of the `Basis`, and its design along the axes.
    """

    first: Integers
    response: Floats
    size: Floats
    copies: Floats
    offset: Floats
    linear: Floats


def pool_rows(block: Block, basis: Basis) -> Pools:
    dataset, terms, points = block.dataset, block.terms.values(), block.dataset.points
    keys: list[Array] = [dataset.site, points.time, dataset.region * any(term.reads_region for term in terms)]
    if block.is_normal:
        keys += [dataset.covariate_values[:, column] for term in terms for column in term.columns]
        keys += [multiplier for term in terms if (multiplier := term.multiplier(points)) is not None]
        return _normal_pools(block, basis, *_grouped(keys))
    response, size, adds_up = block.filled_response, dataset.size, block.family.adds_up & ~dataset.censored
    # Rows that do not add up can still be merged with identical ones.
    keys += [*dataset.covariate_values.T, dataset.censored, np.nan_to_num(dataset.limits)]
    pool, first = _grouped([*keys, np.where(adds_up, -1, response), np.where(adds_up, -1, size)])
    copies, linear = np.where(adds_up[first], 1.0, np.bincount(pool)), block.linear_design(points[first])
    response, size = (np.where(adds_up[first], np.bincount(pool, each), each[first]) for each in (response, size))
    return Pools(first, response, size, copies, linear @ basis.origin, linear @ basis.axes)


def _grouped(keys: list[Array]) -> tuple[Integers, Integers]:
    """Each row's pool, and each pool's first row."""
    pool = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        if (key != key[0]).any():
            codes, values = pd.factorize(key, use_na_sentinel=False)
            pool = pd.factorize(pool * len(values) + codes)[0]
    return pool, np.unique(pool, return_index=True)[1]


def _normal_pools(block: Block, basis: Basis, pool: Integers, first: Integers) -> Pools:
    linear, weights = block.linear_design(block.dataset.points), block.dataset.size**-2.0
    response = block.family.on_link_scale(block.filled_response) - linear @ basis.origin
    columns, precision = np.column_stack([linear @ basis.axes, response]), np.bincount(pool, weights)
    apart = columns - columns[first][pool]
    shifts = np.column_stack([np.bincount(pool, weights * column) / precision for column in apart.T])
    within: Array = np.linalg.qr(weights[:, None] ** 0.5 * (apart - shifts[pool]), mode="r")
    pooled = np.vstack([columns[first] + shifts, within[within.any(axis=1)]])
    size = np.append(precision**-0.5, np.ones(len(pooled) - len(first)))
    return Pools(first, pooled[:, -1], size, np.ones(len(size)), np.zeros(len(size)), pooled[:, :-1])
