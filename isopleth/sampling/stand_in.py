"""The Gaussian stand-in for the likelihood, under which the effects can be integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from isopleth.arrays import Array
from isopleth.sampling.rows import Rows


class Anchor(NamedTuple):
    """Where the stand-in is fitted: the posterior mean and sd of each row's predictor, less its offset."""

    mean: Array
    sd: Array


class StandIn(NamedTuple):
    """Each row's log-likelihood is replaced by −½ weight × (value − predictor)².

    The design's columns and then the values form one matrix, which is split into the sites' weighted means
    (``site_columns``) and the weighted sums of squares about them (``within``).
    """

    weights: Array
    values: Array
    site_weights: Array
    site_columns: Array
    within: Array


def fit_stand_in(rows: Rows, anchor: Anchor, parameter: Array, num_sites: int) -> StandIn:
    """Match the likelihood's slope at one sd on each side of the mean."""
    if rows.family == "gaussian":
        weights, values = rows.copies / (rows.size * parameter) ** 2, rows.response - rows.offset
    else:
        slope_at = jax.vmap(jax.grad(rows.log_likelihood), in_axes=(0, None))
        left, right = slope_at(jnp.stack([anchor.mean - anchor.sd, anchor.mean + anchor.sd]), parameter)
        slope = (left + right) / 2
        # Some likelihoods are not concave everywhere, and a weight must be positive.
        weights = jnp.maximum((left - right) / (2 * anchor.sd), 1e-3 * jnp.abs(slope) + 1e-12)
        values = anchor.mean + slope / weights
    columns = jnp.vstack([rows.design, values])
    site_weights = jax.ops.segment_sum(weights, rows.site, num_sites)
    shares = weights / jnp.where(site_weights > 0, site_weights, 1)[rows.site]
    site_columns = jax.ops.segment_sum((shares * columns).T, rows.site, num_sites).T
    deviations = columns - site_columns[:, rows.site]
    return StandIn(weights, values, site_weights, site_columns, (weights * deviations) @ deviations.T)
