"""The posterior of a lone field, rewritten so that the parameters θ and the effects are nearly independent.

Under the stand-in, coefficients and site effects are Gaussian given θ, with a known normalising constant Z(θ). Written
as a function of standard normal noise z, the true posterior is

    p(θ) · Z(θ) · N(z; 0, I) · exp R(θ, z),

where the remainder R is the true log-likelihood less the stand-in's. A poor stand-in slows mixing and biases nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from isopleth.arrays import Array
from isopleth.model.parameters import own_values
from isopleth.sampling.basis import Basis
from isopleth.sampling.rows import Rows, padded_width
from isopleth.sampling.scale import ParameterScale
from isopleth.sampling.solvers.base import Factor, SiteDraw, Solver
from isopleth.sampling.stand_in import Expansion, StandIn, fit_stand_in
from schemas.model import FIELD


class Factored(NamedTuple):
    """All that depends on θ alone.

    Attributes:
        log_weight: log p(θ) Z(θ), less a constant.
        own: The family's parameters.
        row_weights, row_values: The stand-in's, shape ``(num_rows,)``; None if it is the likelihood itself.
        coefficient_mean, coefficient_root: With the effects integrated out, the coefficients are mean + root @ noise.
        factor: The solver's.
    """

    position: Array
    log_weight: Array
    own: dict[str, Array]
    row_weights: Array | None
    row_values: Array | None
    coefficient_mean: Array
    coefficient_root: Array
    factor: Factor


class Draw(NamedTuple):
    coefficients: Array
    effects: SiteDraw
    remainder: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WhitenedPosterior:
    """``coefficient_prior`` is the prior's quadratic form in the contrast (−b, 1)."""

    scale: ParameterScale
    rows: Rows
    solver: Solver
    coefficient_prior: Array

    @property
    def is_normal(self) -> bool:
        return self.rows.likelihood.is_normal

    @property
    def has_remainder(self) -> bool:
        return not (self.is_normal and self.solver.is_exact)

    @property
    def noise_size(self) -> int:
        return len(self.rows.design) + self.solver.noise_size

    def conditioner(self, expansion: Expansion) -> Callable[[Array], Factored]:
        """The function from θ to its `Factored`; whatever θ does not change is computed here, once."""
        likelihood, size = self.rows.likelihood, self.solver.size
        follows_parameters = not self.is_normal and any(
            x.name in self.scale.names for x in likelihood.family.parameters
        )
        constant = {} if self.is_normal else likelihood.own_values(self.scale.fixed)
        base = None if follows_parameters else fit_stand_in(self.rows, expansion, constant, size)

        def condition(position: Array) -> Factored:
            parameters = own_values(FIELD, self.scale.parameters(position))
            own = likelihood.own_values(parameters)
            return self._condition(position, parameters, own, base or fit_stand_in(self.rows, expansion, own, size))

        return condition

    def _condition(
        self, position: Array, parameters: dict[str, Array], own: dict[str, Array], rows: StandIn
    ) -> Factored:
        """Integrate out the effects, and then the coefficients b.

        Without the effects, the log density of b is −cᵀAc/2 in the contrast c = (−b, 1). A is the sum of the rows'
        squares within sites, the solver's gram and the prior. Let its Cholesky factor be [[L, 0], [lᵀ, s]]. Then

            b ~ Normal(L⁻ᵀl, (LLᵀ)⁻¹),    log Z = −(log|I + CW| + s²)/2 − log|L|.
        """
        log_weight, precision = self.scale.log_prior(position) + self.rows.likelihood.log_normaliser(own), 1.0
        if self.is_normal and own:
            precision = own["noise_sd"] ** -2
            log_weight -= self.rows.likelihood.copies.sum() * jnp.log(own["noise_sd"])
        factor, evidence = self.solver.factor(parameters, precision * rows.site_weights, rows.site_means)
        root = jnp.linalg.cholesky(precision * rows.within + evidence.gram + self.coefficient_prior)
        log_weight -= (evidence.log_determinant + root[-1, -1] ** 2) / 2 + jnp.log(jnp.diagonal(root)[:-1]).sum()
        inverse = solve_triangular(root[:-1, :-1], jnp.eye(len(root) - 1), lower=True).T
        weights, values = (None, None) if self.is_normal else (rows.weights, rows.values)
        return Factored(position, log_weight, own, weights, values, inverse @ root[-1, :-1], inverse, factor)

    def draw(self, given: Factored, noise: Array) -> Draw:
        count = len(given.coefficient_mean)
        coefficients = given.coefficient_mean + given.coefficient_root @ noise[:count]
        effects = self.solver.colour(given.factor, jnp.append(-coefficients, 1.0), noise[count:])
        remainder = jnp.asarray(effects.remainder, dtype=float)
        if not self.is_normal:
            deviation = coefficients @ self.rows.design + effects.whole[self.rows.site]
            stand_in = -jnp.sum(given.row_weights * (given.row_values - deviation) ** 2) / 2
            remainder += self.rows.likelihood.log_kernel(deviation, given.own) - stand_in
        return Draw(coefficients, effects._replace(remainder=None), remainder)


def coefficient_prior(basis: Basis) -> Array:
    """The `WhitenedPosterior`'s form of the prior. Padding coefficients are standard normal."""
    count = len(basis.origin)
    root = np.eye(padded_width(count) + 1)
    root[:count, :count], root[:count, -1] = basis.prior_root, basis.prior_shift
    # The 1 left in the corner only adds a constant, and keeps a perfect fit factorable.
    return root.T @ root
