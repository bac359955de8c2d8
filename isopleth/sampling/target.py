"""The posterior, rewritten so that the parameters θ and the effects are nearly independent.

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
from isopleth.model.families import FAMILIES
from isopleth.sampling.basis import Basis
from isopleth.sampling.coordinates import Coordinates
from isopleth.sampling.rows import Rows, padded_width
from isopleth.sampling.solvers.base import Effects, Factor, Solver
from isopleth.sampling.stand_in import Anchor, StandIn, fit_stand_in


class Conditional(NamedTuple):
    """All that depends on θ alone. ``log_weight`` is log p(θ) Z(θ)."""

    position: Array
    log_weight: Array
    parameter: Array
    row_weights: Array | None
    row_values: Array | None
    coefficient_mean: Array
    coefficient_root: Array
    factor: Factor


class Draw(NamedTuple):
    coefficients: Array
    effects: Effects
    remainder: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """``coefficient_prior`` is the prior's quadratic form in the contrast (−b, 1)."""

    coordinates: Coordinates
    rows: Rows
    solver: Solver
    coefficient_prior: Array

    @property
    def is_gaussian(self) -> bool:
        return self.rows.family == "gaussian"

    @property
    def has_remainder(self) -> bool:
        return not (self.is_gaussian and self.solver.is_exact)

    @property
    def noise_size(self) -> int:
        return len(self.rows.design) + self.solver.noise_size

    def conditioner(self, anchor: Anchor) -> Callable[[Array], Conditional]:
        """The function from θ to its `Conditional`; whatever θ does not change is computed here, once."""
        own = FAMILIES[self.rows.family].parameter_name or ""
        follows_parameter = own in self.coordinates.names and not self.is_gaussian
        constant = 1.0 if self.is_gaussian else self.coordinates.fixed.get(own, 1.0)
        base = None if follows_parameter else fit_stand_in(self.rows, anchor, constant, self.solver.size)

        def condition(position: Array) -> Conditional:
            parameters = self.coordinates.parameters(position)
            parameter = parameters.get(own, jnp.ones(()))
            stand_in = base or fit_stand_in(self.rows, anchor, parameter, self.solver.size)
            return self._condition(position, parameters, parameter, stand_in)

        return condition

    def _condition(self, position: Array, parameters: dict[str, Array], parameter: Array, rows: StandIn) -> Conditional:
        log_weight = self.coordinates.log_prior(position)
        precision = parameter**-2 if self.is_gaussian else 1.0
        if self.is_gaussian:
            log_weight -= self.rows.num_observations * jnp.log(parameter) + precision * self.rows.scatter / 2
        factor, evidence = self.solver.factor(parameters, precision * rows.site_weights, rows.site_columns)
        # Factoring the whole quadratic form gives the coefficients' precision, their mean and the misfit at it.
        root = jnp.linalg.cholesky(precision * rows.within + evidence.gram + self.coefficient_prior)
        log_weight -= (evidence.log_determinant + root[-1, -1] ** 2) / 2 + jnp.log(jnp.diagonal(root)[:-1]).sum()
        inverse = solve_triangular(root[:-1, :-1], jnp.eye(len(root) - 1), lower=True).T
        weights, values = (None, None) if self.is_gaussian else (rows.weights, rows.values)
        return Conditional(position, log_weight, parameter, weights, values, inverse @ root[-1, :-1], inverse, factor)

    def draw(self, given: Conditional, noise: Array) -> Draw:
        count = len(given.coefficient_mean)
        coefficients = given.coefficient_mean + given.coefficient_root @ noise[:count]
        effects = self.solver.colour(given.factor, jnp.append(-coefficients, 1.0), noise[count:])
        remainder = jnp.asarray(effects.remainder, dtype=float)
        if not self.is_gaussian:
            deviation = coefficients @ self.rows.design + effects.whole[self.rows.site]
            stand_in = -jnp.sum(given.row_weights * (given.row_values - deviation) ** 2) / 2
            remainder += self.rows.log_likelihood(deviation, given.parameter) - stand_in
        return Draw(coefficients, effects._replace(remainder=None), remainder)


def coefficient_prior(basis: Basis) -> Array:
    """The `Target`'s form of the prior. Padding coefficients are standard normal."""
    count = len(basis.origin)
    root = np.eye(padded_width(count) + 1)
    root[:count, :count], root[:count, -1] = basis.prior_root, basis.prior_shift
    # The 1 left in the corner only adds a constant, and keeps a perfect fit factorable.
    return root.T @ root
