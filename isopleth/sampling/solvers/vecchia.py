"""A `gp` under the Vecchia approximation, at a cost that grows in step with the number of sites.

The exact factor of the posterior precision U Uᵀ + W would fill in. An incomplete one, on U's own pattern, is close to
it (Schäfer, Katzfuss and Owhadi, 2021), and what it misses goes into the sampler's remainder, so the draws are still
exact for the Vecchia model. With L that factor, m the conditional mean as far as it was found, v the sites' values and
z the noise, a draw and its remainder are

    x = m + L⁻ᵀz,    R = (‖z‖² + E(m) − E(x)) / 2,    where E(x) = ‖Uᵀx‖² + Σ w (v − x)².

A nugget is kept out of the approximation, and integrated out site by site. Within it, near neighbours would no longer
screen off far ones, and a long lengthscale's sd would be a quarter too large.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from isopleth.arrays import Array
from isopleth.model.parameters import Values
from isopleth.model.structures.areal import nugget_variance
from isopleth.sampling.native import NativeLoop, answers_query, floats, indices, result
from isopleth.sampling.solvers.base import STATIC, Evidence, SiteDraw
from isopleth.sampling.solvers.nearest import Neighbourhoods
from isopleth.sampling.solvers.triangular import (
    Pattern,
    Triangle,
    multiply,
    multiply_transposed,
    solve,
    solve_transposed,
)

# Conjugate-gradient steps towards the conditional mean. Their number is fixed, so the mean is a function of θ alone.
REFINEMENTS = 4


class VecchiaFactor(NamedTuple):
    prior_root: Triangle
    root: Triangle
    weights: Array
    columns: Array
    fitted: Array
    gram: Array
    retained: Array  # the share of the smooth field that a site's own data leave as it is
    nugget_sd: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VecchiaSolver:
    neighbourhoods: Neighbourhoods
    has_nugget: bool = field(metadata=STATIC)

    is_exact = False

    @property
    def pattern(self) -> Pattern:
        return self.neighbourhoods.pattern

    @property
    def size(self) -> int:
        return self.neighbourhoods.size

    @property
    def noise_size(self) -> int:
        return self.size * (1 + self.has_nugget)

    def factor(self, parameters: Values, weights: Array, columns: Array) -> tuple[VecchiaFactor, Evidence]:
        prior_root = self.neighbourhoods.precision_root({**parameters, "nugget_sd": 0.0}, 0.0)
        retained = 1 / (1 + weights * nugget_variance(parameters))
        weights, nugget_sd = weights * retained, jnp.sqrt(nugget_variance(parameters) * retained)
        shapes = [prior_root.below.shape, weights.shape, weights.shape]
        root = Triangle(*_incomplete_cholesky(shapes, *self.pattern, *prior_root, weights)[:2])
        fitted = self._conditional_means(prior_root, root, weights, columns)
        misfit, whitened = columns - fitted, multiply_transposed(self.pattern, prior_root, fitted)
        gram = (weights * misfit) @ misfit.T + whitened @ whitened.T
        evidence = Evidence(jnp.log((root.diagonal / prior_root.diagonal) ** 2 / retained).sum(), gram)
        return VecchiaFactor(prior_root, root, weights, columns, fitted, gram, retained, nugget_sd), evidence

    def colour(self, factor: VecchiaFactor, contrast: Array, noise: Array) -> SiteDraw:
        noise, nugget_noise = noise[: self.size], noise[self.size :]
        effects = contrast @ factor.fitted + solve_transposed(self.pattern, factor.root, noise)
        whitened = multiply_transposed(self.pattern, factor.prior_root, effects)
        misfit = factor.weights * (contrast @ factor.columns - effects) ** 2
        remainder = (contrast @ factor.gram @ contrast + jnp.sum(noise**2 - whitened**2 - misfit)) / 2
        if self.has_nugget:
            effects += (1 - factor.retained) * (contrast @ factor.columns - effects) + factor.nugget_sd * nugget_noise
        return SiteDraw(effects, remainder=remainder)

    def _conditional_means(self, prior_root: Triangle, root: Triangle, weights: Array, columns: Array) -> Array:
        def ratio(top: Array, bottom: Array) -> Array:
            return jnp.where(bottom > 0, top / bottom, 0)

        def refine(_: Array, carried: tuple[Array, ...]) -> tuple[Array, ...]:
            means, residuals, directions, last_size = carried
            guesses = solve_transposed(self.pattern, root, solve(self.pattern, root, residuals))
            size = (guesses * residuals).sum(axis=1, keepdims=True)
            directions = guesses + ratio(size, last_size) * directions
            whitened = multiply_transposed(self.pattern, prior_root, directions)
            images = multiply(self.pattern, prior_root, whitened) + weights * directions
            step = ratio(size, (directions * images).sum(axis=1, keepdims=True))
            return means + step * directions, residuals - step * images, directions, size

        zeros = jnp.zeros_like(columns)
        return jax.lax.fori_loop(0, REFINEMENTS, refine, (zeros, weights * columns, zeros, zeros[:, :1]))[0]


@NativeLoop
def _incomplete_cholesky(frame: int) -> int:
    """L with L Lᵀ = U Uᵀ + W wherever U has an entry."""
    if answers_query(frame):
        return 0
    starts, rows, row_starts = indices(frame, 0), indices(frame, 1), indices(frame, 2)
    row_entries, row_columns = indices(frame, 3), indices(frame, 4)
    prior_below, prior_diagonal, weights = floats(frame, 5), floats(frame, 6), floats(frame, 7)
    below, diagonal, work = result(frame, 0), result(frame, 1), result(frame, 2)
    for column in range(len(diagonal)):
        start, end = np.uint64(starts[column]), np.uint64(starts[column + 1])
        for entry in range(start, end):
            work[rows[entry]] = prior_below[entry] * prior_diagonal[column]
        added = weights[column]
        for at in range(np.uint64(row_starts[column]), np.uint64(row_starts[column + 1])):
            first = np.uint64(row_entries[at])
            by_prior, by_root = prior_below[first], below[first]
            added += by_prior * by_prior - by_root * by_root
            for entry in range(first + np.uint64(1), np.uint64(starts[row_columns[at] + 1])):
                work[rows[entry]] += by_prior * prior_below[entry] - by_root * below[entry]
        # In the exact factor, other sites' data only ever add to a pivot. Holding to that averts a breakdown.
        root = diagonal[column] = np.sqrt(prior_diagonal[column] ** 2 + max(added, weights[column]))
        for entry in range(start, end):
            below[entry] = work[rows[entry]] / root
    return 0
