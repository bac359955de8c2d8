"""The posterior of a sum of terms, rewritten so that the parameters θ and the effects are nearly independent.

The effects are u = m(θ) + C(θ) z, where m and C Cᵀ are near the mean and covariance under the stand-in. Whatever they
are, the true posterior of θ and the noise z is exactly

    p(θ) · |C(θ)| · N(z; 0, I) · exp R(θ, z),

where the remainder R is log p(u | θ) + log p(y | u, θ) less the log density of z's share in u.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from isopleth.arrays import Array, Floats
from isopleth.lanes import LANES
from isopleth.model.parameters import Values
from isopleth.sampling.job import Job
from isopleth.sampling.joint import loops
from isopleth.sampling.joint.effects import BlockPrior, Effects, SharedMatrix
from isopleth.sampling.joint.factoring import Factoring, JointFactor, TooCostlyError
from isopleth.sampling.joint.incomplete import IncompleteFactoring
from isopleth.sampling.joint.layouts import Layout, TimeModes, direct_layout
from isopleth.sampling.joint.system import System
from isopleth.sampling.padding import capacity, pad
from isopleth.sampling.rows import PooledLikelihood, pool_rows
from isopleth.sampling.stand_in import Expansion, weights_and_values

# Conjugate-gradient steps towards the mean, if the factor is inexact. Their number is fixed, so m is a function of θ.
REFINEMENTS = 2


class JointFactored(NamedTuple):
    """All that depends on θ alone; every array ends with the chains. ``log_weight`` is the log of p(θ) |C(θ)|, and
    of the normalising constants of the prior and the likelihood."""

    position: Floats
    log_weight: Floats
    own: dict[str, Floats]
    priors: list[BlockPrior]
    factor: JointFactor
    mean: Floats


class JointDraw(NamedTuple):
    effects: Floats
    remainder: Floats


class JointPosterior:
    def __init__(self, job: Job) -> None:
        self.scale, pools = job.scale, pool_rows(job.model)
        self.effects = effects = Effects(job, job.plan.dataset.points[pools.first])
        length = capacity(len(pools.first), least=256, steps_per_doubling=4)
        self.likelihood = PooledLikelihood.build(job.model, pools, effects.offset, length)
        self._on_device, self.design = jax.device_put(self.likelihood), effects.design.copy()
        self.design.resize(length, effects.size)
        self._design, self._transposed = SharedMatrix(self.design), SharedMatrix(self.design.T)
        self._pull = np.repeat(pad(effects.coefficient_pull, effects.size)[:, None], LANES, axis=1)
        self._modes: TimeModes | None = None
        self.factoring: Factoring

    def arrange(self, expansion: Expansion, position: Floats) -> None:
        """Choose the layout on the first call, and fit it and the factor's pattern to these values on each."""
        effects, values = self.effects, self.scale.parameters(np.tile(position, (LANES, 1)))
        weights, priors = self._stand_in(expansion, values)[0], effects.prior(values)[0]
        if self._modes is None:
            follows_time = any(block.time is not None and block.space.size > 1 for block in effects.blocks)
            modes = TimeModes(effects) if follows_time else None
            most_work = np.inf if modes is None else modes.most_direct_work
            try:
                if most_work:
                    self._factor_in(direct_layout(effects), weights, priors, most_work)
                    return
            except TooCostlyError:
                pass
            assert modes is not None
            self._modes = modes
        layout = self._modes.layout(weights[: len(effects.points), 0], {name: x[0] for name, x in values.items()})
        self._factor_in(layout, weights, priors, np.inf)

    def _factor_in(self, layout: Layout, weights: Floats, priors: list[BlockPrior], most_work: float) -> None:
        system = System(self.effects, layout)
        factoring = (IncompleteFactoring if system.num_incomplete else Factoring)(system, most_work)
        factoring.arrange(weights, priors)
        self.factoring = factoring

    def conditioner(self, expansion: Expansion) -> Callable[[Floats], JointFactored]:
        """The function from positions, a column a chain, to their `JointFactored`."""
        factoring, fixed = self.factoring, self.scale.parameters(np.zeros((LANES, len(self.scale.names))))
        follows_parameters = any(one.name in self.scale.names for one in self.likelihood.family.parameters)
        starts = self._starts(expansion)

        def weigh(values: Values) -> tuple[Floats, Floats, Floats, Floats]:
            weights, pulls, log_normaliser = self._stand_in(expansion, values)
            return (
                weights,
                factoring.system.data_entries(weights),
                self._transposed @ pulls + self._pull,
                log_normaliser,
            )

        constant = None if follows_parameters else weigh(fixed)

        def condition(position: Floats) -> JointFactored:
            values = self.scale.parameters(position.T)
            weights, data_entries, pull, log_normaliser = constant or weigh(values)
            priors, log_prior_constant = self.effects.prior(values)
            factor = factoring.factor(data_entries, priors)
            mean = self._conditional_mean(factor, priors, weights, pull, starts(priors))
            log_weight = self.scale.log_prior(position.T) + log_normaliser + log_prior_constant + factor.log_determinant
            own = {name: value.copy() for name, value in self.likelihood.own_values(values).items()}
            return JointFactored(position, log_weight, own, priors, factor, mean)

        return condition

    def draw(self, given: JointFactored, noise: Floats) -> JointDraw:
        u, signed = self.factoring.colour(given.factor, given.priors, noise)
        u += given.mean
        log_prior = loops.dot(u, self._pull - self.effects.precision_times(given.priors, u) / 2)
        log_likelihood = np.asarray(_log_kernel(self._on_device, self._design @ u, given.own))
        return JointDraw(u, log_prior + log_likelihood + loops.dot(signed, signed * self.factoring.signs) / 2)

    def force(self, given: JointFactored, noise: Floats) -> Floats:
        """The remainder's gradient in the noise."""
        u, signed = self.factoring.colour(given.factor, given.priors, noise)
        u += given.mean
        gradient = self._transposed @ np.asarray(_slopes(self._on_device, self._design @ u, given.own))
        gradient += self._pull - self.effects.precision_times(given.priors, u)
        return self.factoring.pull_back(given.factor, given.priors, gradient, signed)

    def _stand_in(self, expansion: Expansion, values: Values) -> tuple[Floats, ...]:
        rows = Expansion(expansion.mean, expansion.sd)
        return tuple(
            map(np.asarray, _stand_in(self._on_device, rows, self.likelihood.own_values(values), np.zeros(LANES)))
        )

    def _starts(self, expansion: Expansion) -> Callable[[list[BlockPrior]], Floats]:
        """The posterior mean, with each block shrunk if its variance is less than it was there."""
        assert expansion.effects is not None and expansion.position is not None
        usual = self.effects.prior(self.scale.parameters(np.tile(expansion.position, (LANES, 1))))[0]
        mean = np.repeat(expansion.effects[:, None], LANES, axis=1)

        def start(priors: list[BlockPrior]) -> Floats:
            u = mean.copy()
            for block, prior, before in zip(self.effects.blocks, priors, usual, strict=True):
                u[block.span] *= np.minimum(prior.variance / before.variance, 1)
            return u

        return start

    def _conditional_mean(
        self, factor: JointFactor, priors: list[BlockPrior], weights: Floats, pull: Floats, u: Floats
    ) -> Floats:
        def precision_times(x: Floats) -> Floats:
            return self.effects.precision_times(priors, x) + self._transposed @ (weights * (self._design @ x))

        residual = pull - precision_times(u)
        direction = self.factoring.solve(factor, residual)
        if self.factoring.is_exact:
            return u + direction
        size = loops.dot(direction, residual)
        for refinement in range(REFINEMENTS):
            image = precision_times(direction)
            step = size / np.maximum(loops.dot(direction, image), 1e-300)
            u += step * direction
            if refinement + 1 < REFINEMENTS:
                residual -= step * image
                guess = self.factoring.solve(factor, residual)
                size, last_size = loops.dot(guess, residual), size
                direction = guess + size / np.maximum(last_size, 1e-300) * direction
        return u


@jax.jit
def _stand_in(rows: PooledLikelihood, expansion: Expansion, own: Values, chains: Array) -> tuple[Array, Array, Array]:
    """Each row's weight and its weight times its value, and the likelihood's `log_normaliser`, for each chain."""

    def of_chain(own: Values, _: Array) -> tuple[Array, Array, Array]:
        weights, values = weights_and_values(rows, expansion, own)
        return weights, weights * values, rows.log_normaliser(own)

    return jax.vmap(of_chain, out_axes=-1)(own, chains)


@jax.jit
def _log_kernel(rows: PooledLikelihood, deviations: Array, own: Values) -> Array:
    return jax.vmap(rows.log_kernel, in_axes=(1, 0))(deviations, own)


@jax.jit
def _slopes(rows: PooledLikelihood, deviations: Array, own: Values) -> Array:
    return jax.grad(lambda deviations: _log_kernel(rows, deviations, own).sum())(deviations)
