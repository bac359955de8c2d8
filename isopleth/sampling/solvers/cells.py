"""A `gp` over cells, seen only through each region's log rate g = log Σ share · exp(contrast · β + S).

The stand-in takes g as linear in the coefficients and in the field at the knots. Regions are far fewer than knots, so
the field is a draw from its prior, moved by Matheron's rule. Large counts fix g far more closely than any line could
follow it. But its bend comes mostly from the part of the field that the line does not see, so the part that it does
see is shifted to make up for that: a shear, whose determinant is 1. The nugget is then drawn given the true g.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular

from isopleth.arrays import Array
from isopleth.model.parameters import Values
from isopleth.model.structures.areal import nugget_variance
from isopleth.sampling.solvers.base import Evidence, SiteDraw
from isopleth.sampling.solvers.nearest import Neighbourhoods
from isopleth.sampling.solvers.triangular import Triangle, solve, solve_transposed

# Each round leaves about a sixth of the bend that the last one left.
SHEAR_ROUNDS = 2
# Regions that share their knots make B Bᵀ singular. So much of its diagonal is added, which changes no result.
RIDGE = 1e-10


class Tangent(NamedTuple):
    """g ≈ level + b @ by_coefficient + by_knot @ S, with a value a region."""

    level: Array
    by_coefficient: Array
    by_knot: Array


class CellFactor(NamedTuple):
    prior_root: Triangle
    loadings: Array  # B: what each region's weighted g takes of the field's white noise
    balanced_root: Array  # of I + B Bᵀ
    projection_root: Array  # of B Bᵀ
    weights: Array
    retained: Array
    columns: Array
    linear_columns: Array
    nugget_sd: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CellSolver:
    """Its sites are the regions. A draw's ``structured`` effects are their nuggets and then the field at the knots.

    Cells lie in bundles that share a region and four knots, so that the work on them is dense.

    Attributes:
        region, corners: Of each bundle, along the last axis.
        log_share: Shape ``(bundle_size, num_bundles)``, with the regression at the `Basis`'s origin; padding has −∞.
        contrasts, corner_weights: One such array for each coefficient, in that basis, and for each corner.
        is_padding: For each region, 1 if it has no cells.
    """

    neighbourhoods: Neighbourhoods
    region: Array
    log_share: Array
    contrasts: Array
    corners: Array
    corner_weights: Array
    is_padding: Array
    tangent: Tangent

    is_exact = False

    @property
    def size(self) -> int:
        return len(self.is_padding)

    @property
    def noise_size(self) -> int:
        return self.neighbourhoods.size + 2 * self.size

    def factor(self, parameters: Values, weights: Array, columns: Array) -> tuple[CellFactor, Evidence]:
        prior_root = self.neighbourhoods.precision_root({**parameters, "nugget_sd": 0.0}, 0.0)
        retained = 1 / (1 + weights * nugget_variance(parameters))
        weights = weights * retained
        loadings = weights[:, None] ** 0.5 * solve(self.neighbourhoods.pattern, prior_root, self.tangent.by_knot)
        gram = loadings @ loadings.T
        root = jnp.linalg.cholesky(gram + jnp.eye(self.size))
        projection_root = jnp.linalg.cholesky(gram + jnp.diag(RIDGE * jnp.diagonal(gram) + 1e-200))
        linear_columns = columns + jnp.vstack([self.tangent.by_coefficient, -self.tangent.level])
        whitened = solve_triangular(root, (weights**0.5 * linear_columns).T, lower=True)
        nugget_sd = jnp.sqrt(nugget_variance(parameters) * retained)
        factor = CellFactor(
            prior_root, loadings, root, projection_root, weights, retained, columns, linear_columns, nugget_sd
        )
        return factor, Evidence(jnp.log(jnp.diagonal(root) ** 2 / retained).sum(), whitened.T @ whitened)

    def colour(self, factor: CellFactor, contrast: Array, noise: Array) -> SiteDraw:
        white, data_noise, nugget_noise = jnp.split(noise, [len(noise) - 2 * self.size, len(noise) - self.size])
        loadings, root_weights, coefficients = factor.loadings, factor.weights**0.5, -contrast[:-1]
        linear_value, value = root_weights * (contrast @ factor.linear_columns), contrast @ factor.columns
        in_cells = self.log_share + (coefficients[:, None, None] * self.contrasts).sum(axis=0)

        def at(white: Array) -> tuple[Array, Array]:
            field = solve_transposed(self.neighbourhoods.pattern, factor.prior_root, white)
            rates = jnp.exp(in_cells + sum(self.corner_weights[k] * field[self.corners[k]] for k in range(4)))
            sums = jax.ops.segment_sum(rates.sum(axis=0), self.region, self.size, indices_are_sorted=True)
            return field, jnp.log(sums + self.is_padding)

        def fitted(gaps: Array) -> Array:
            return cho_solve((factor.balanced_root, True), gaps)

        seen = loadings @ white
        unseen = white - cho_solve((factor.projection_root, True), seen) @ loadings
        # The mean of the seen part is Bᵀ pull, where the pull is the weighted misfit that it leaves.
        linear_pull = pull = fitted(linear_value)
        for _ in range(SHEAR_ROUNDS):
            pull += fitted(root_weights * (value - at(unseen + pull @ loadings)[1]) - pull)
        scatter = fitted(seen + data_noise)
        linear_white, white = white + jnp.stack([linear_pull - scatter, pull - scatter]) @ loadings
        field, log_rate = at(white)
        nugget = (1 - factor.retained) * (value - log_rate) + factor.nugget_sd * nugget_noise
        linear_misfit = linear_pull + data_noise - scatter
        energy = white @ white + factor.weights @ (value - log_rate) ** 2
        remainder = (linear_white @ linear_white + linear_misfit @ linear_misfit - energy) / 2
        return SiteDraw(log_rate + nugget, jnp.concatenate([nugget, field]), remainder)
