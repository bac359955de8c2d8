"""The Gaussian stand-in for the likelihood, under which the effects can be integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from isopleth.arrays import Array
from isopleth.model.parameters import Values
from isopleth.sampling.rows import PooledLikelihood, Rows


class Expansion(NamedTuple):
    """Where the stand-in is fitted: the posterior mean and sd of each row's predictor, less its offset.

    Where the effects' conditional mean has to be searched for, the search starts from their posterior mean,
    ``effects``, which goes with the parameters at ``position``. Where the predictor is not linear in the effects,
    ``tangent`` is the line that stands in for it.
    """

    mean: Array
    sd: Array
    effects: Array | None = None
    position: Array | None = None
    tangent: Array | None = None


class StandIn(NamedTuple):
    """Each row's log-likelihood is replaced by −½ weight × (value − predictor)².

    The design's columns and then the values form one matrix, with ``num_coefficients + 1`` columns.

    Attributes:
        weights, values: Shape ``(num_rows,)``. A value is on the link scale, less the row's offset.
        site_weights: The sum of the weights at each site, shape ``(num_sites,)``.
        site_means: Each column's weighted mean at each site, shape ``(num_columns, num_sites)``.
        within: The weighted sums of squares and products about those means, shape ``(num_columns, num_columns)``.
    """

    weights: Array
    values: Array
    site_weights: Array
    site_means: Array
    within: Array


def weights_and_values(rows: PooledLikelihood, expansion: Expansion, own: Values) -> tuple[Array, Array]:
    """Match the log-likelihood's slopes g₋ and g₊, one sd s below and above the mean m of each row's predictor.

    The weight is w = (g₋ − g₊) / 2s, and the value is m + (g₋ + g₊) / 2w.
    """
    if rows.is_normal:
        return rows.copies / (rows.size * own.get("noise_sd", 1.0)) ** 2, rows.response - rows.offset
    slope_at = jax.vmap(jax.grad(rows.log_kernel), in_axes=(0, None))
    left, right = slope_at(jnp.stack([expansion.mean - expansion.sd, expansion.mean + expansion.sd]), own)
    slope = (left + right) / 2
    # Some likelihoods are not concave everywhere, and a weight must be positive.
    weights = jnp.maximum((left - right) / (2 * expansion.sd), 1e-3 * jnp.abs(slope) + 1e-12)
    return weights, expansion.mean + slope / weights


def fit_stand_in(rows: Rows, expansion: Expansion, own: Values, num_sites: int) -> StandIn:
    weights, values = weights_and_values(rows.likelihood, expansion, own)
    columns = jnp.vstack([rows.design, values])
    site_weights = jax.ops.segment_sum(weights, rows.site, num_sites)
    shares = weights / jnp.where(site_weights > 0, site_weights, 1)[rows.site]
    site_means = jax.ops.segment_sum((shares * columns).T, rows.site, num_sites).T
    deviations = columns - site_means[:, rows.site]
    return StandIn(weights, values, site_weights, site_means, (weights * deviations) @ deviations.T)
