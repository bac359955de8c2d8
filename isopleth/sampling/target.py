"""The posterior, rewritten so that the parameters θ and the effects are nearly independent.

The effects are u = m(θ) + C(θ) z, where m and C Cᵀ are near the mean and covariance under the stand-in. Whatever they
are, the true posterior of θ and the noise z is exactly

    p(θ) · |C(θ)| · N(z; 0, I) · exp R(θ, z),

where the remainder R is log p(u | θ) + log p(y | u, θ) less the log density of z's share in u.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from isopleth.algebra.lanes import LANES
from isopleth.algebra.products import SharedMatrix, dot, half_squares
from isopleth.arrays import Floats
from isopleth.model.parameters import Values
from isopleth.model.terms import Term
from isopleth.sampling.chains import Conditioned, Conditioner, Draw, Expansion, Target
from isopleth.sampling.choice import USUAL_PASSES, Choice
from isopleth.sampling.effects import Effects
from isopleth.sampling.job import Job
from isopleth.sampling.likelihood import Likelihood
from isopleth.sampling.rows import pool_rows

# Conjugate-gradient steps towards the mean, if the factor is inexact. Their number is fixed, so m is a function of θ.
REFINEMENTS = 2


class LatentGaussian(Target):
    """For any terms, where each row's predictor is linear in the effects."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        pools = pool_rows(job.model.block, job.basis)
        self.likelihood = likelihood = Likelihood(job.model.block, pools)
        likelihood.compile(job.threads)
        self.effects = Effects(job, pools)
        self._follows_parameters = not set(likelihood.names).isdisjoint(job.scale.names)
        self._lay_out()
        rough = likelihood.rough_predictors()
        start = job.scale.typical_position(job.model)
        self.first_expansion = Expansion(
            rough, np.full(len(rough), self.least_sd), np.zeros(self.effects.size), start[None]
        )
        self._choose(self.first_expansion, 1)

    def adapt(self, expansion: Expansion, draws: list[Draw], shortfall: float) -> bool:
        before = self.factoring
        self._choose(expansion, shortfall)
        return self.factoring is not before

    def conditioner(self, expansion: Expansion) -> Conditioner:
        effects, factoring, likelihood = self.effects, self.factoring, self.likelihood
        values = self._values_at(expansion)

        def weigh(own: Floats) -> tuple[Floats, Floats, Floats, Floats | float]:
            weights, pulls = self._stand_in(expansion, own)
            pull = self._transposed @ pulls + effects.pull
            return weights, factoring.system.data_entries(weights), pull, likelihood.log_normaliser(own)

        constant = None if self._follows_parameters else weigh(likelihood.own(values))
        mean_of = None if factoring.is_exact else self._mean_finder(expansion.effects, effects.prior(values)[0])

        def condition(values: Values) -> Conditioned:
            own = likelihood.own(values)
            weights, data_entries, pull, log_normaliser = constant or weigh(own)
            prior, log_prior_constant = effects.prior(values)
            factor = factoring.factor(data_entries, prior)
            mean = factoring.solve(factor, pull) if mean_of is None else mean_of(factor, prior, weights, pull)
            log_weight = log_normaliser + log_prior_constant + self.triangle.log_determinant(factor)
            return Conditioned(log_weight[None], mean, factor, prior, self._for_predictors(own, weights, prior))

        return condition

    def draw(self, given: Conditioned, noise: Floats) -> Draw:
        u, predictors, _ = self._predict(given, noise)
        log_prior = dot(u, self.effects.pull) - dot(u, self.effects.precision_times(given.prior, u)) / 2
        remainder = log_prior + self.likelihood.total(predictors) + half_squares(noise, self.triangle.signs)
        return Draw(remainder[None], noise, u, predictors)

    def slope(self, given: Conditioned, noise: Floats) -> Floats:
        u, predictors, pull_back = self._predict(given, noise)
        of_prior = self.effects.pull - self.effects.precision_times(given.prior, u)
        return self.factoring.pull_back(
            given.factor, given.prior, pull_back(self.likelihood.slopes(predictors), of_prior)
        )

    def stored(self, draw: Draw) -> Floats:
        return self._stored @ draw.effects

    def _lay_out(self) -> None:
        effects = self.effects
        of_term: dict[Term, list[sparse.dia_array]] = {}
        for one in effects.components:
            of_term.setdefault(one.term, []).append(sparse.eye_array(one.part.size, effects.size, k=one.span.start))
        wholes = [sum(parts) for parts in of_term.values()]
        structured = [parts[0] for term, parts in of_term.items() if term.stores_structured]
        coefficients = sparse.eye_array(effects.num_coefficients, effects.size)
        self._stored = SharedMatrix(sparse.vstack([coefficients, *wholes, *structured]))
        self._use_design(effects.with_designs([one.term.design(effects.points) for one in effects.components]))

    def _use_design(self, design: sparse.csr_array) -> None:
        self.effects.design, padded = design, design.copy()
        padded.resize(self.likelihood.length, design.shape[1])
        self._design, self._transposed = SharedMatrix(padded), SharedMatrix(design.T)
        self._choice = Choice(self.effects, self.likelihood.kernel_work)

    def _choose(self, expansion: Expansion, shortfall: float) -> None:
        positions = expansion.positions
        values = self.scale.parameters(positions[np.arange(LANES) % len(positions)])
        with np.errstate(all="ignore"):
            weights = self._stand_in(expansion, self.likelihood.own(values))[0]
            self.factoring = self._choice.best(weights, values, shortfall)
        self.triangle, self.is_exact = self.factoring.triangle, self.factoring.is_exact
        self.is_gaussian = self.likelihood.is_normal and self.is_exact
        self.factor_work = self.factoring.work + sum(one.space.work for one in self.effects.components)
        self.factor_work += self._follows_parameters * (
            2 * self.likelihood.kernel_work + self.likelihood.normaliser_work
        )
        # Kicks take passes, and so does a stand-in that follows the family's parameters.
        passes = 2 if self.is_gaussian else USUAL_PASSES + 3 * self._follows_parameters
        self.step_work = self._choice.step_work(self.factor_work, self.triangle.num_entries, passes)

    def _values_at(self, expansion: Expansion) -> Values:
        return self.scale.parameters(np.tile(expansion.positions[0], (LANES, 1)))

    def _stand_in(self, expansion: Expansion, own: Floats) -> tuple[Floats, Floats]:
        return self.likelihood.stand_in(expansion.mean, expansion.sd, own)

    def _for_predictors(self, own: Floats, weights: Floats, prior: Floats) -> Floats:
        return own

    def _predict(self, given: Conditioned, noise: Floats) -> tuple[Floats, Floats, Callable[[Floats, Floats], Floats]]:
        """The effects and the predictors, and the means to make one gradient in the deviation from one in each."""
        u = self.factoring.colour(given.factor, given.prior, noise)
        u += given.mean
        predictors = self._design @ u
        predictors[len(predictors) - len(given.own) :] = given.own
        return u, predictors, lambda slopes, of_effects: self._transposed @ slopes + of_effects

    def _mean_finder(self, usual: Floats, usual_prior: Floats) -> Callable[[Floats, Floats, Floats, Floats], Floats]:
        """It starts from the ``usual`` effects, with each component shrunk if its variance is less than it was."""
        effects, factoring, start = self.effects, self.factoring, np.repeat(usual[:, None], LANES, axis=1)

        def mean_of(factor: Floats, prior: Floats, weights: Floats, pull: Floats) -> Floats:
            def precision_times(x: Floats) -> Floats:
                return effects.precision_times(prior, x) + self._transposed @ (
                    weights * (self._design @ x)[: len(weights)]
                )

            u, size, direction = start.copy(), np.ones(LANES), np.zeros(start.shape)
            for one in effects.components:
                u[one.span] *= np.minimum(prior[one.rows.variance] / usual_prior[one.rows.variance], 1)
            residual = pull - precision_times(u)
            for _ in range(REFINEMENTS):
                guess = factoring.solve(factor, residual)
                size, last_size = dot(guess, residual), size
                direction = guess + size / np.maximum(last_size, 1e-300) * direction
                image = precision_times(direction)
                step = size / np.maximum(dot(direction, image), 1e-300)
                u += step * direction
                residual -= step * image
            return u

        return mean_of
