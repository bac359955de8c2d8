"""Tuning the sampler: from the Laplace approximation at the mode, through rounds of pooled chains."""

from typing import NamedTuple

import numpy as np

from isopleth.algebra.lanes import LANES
from isopleth.arrays import Floats
from isopleth.errors import SamplingError
from isopleth.sampling.chains import Chains, Draw, Expansion, Target, Tuning, at_conditional_means
from isopleth.sampling.job import Job
from isopleth.sampling.mode import find_mode
from isopleth.sampling.proposal import Proposal, effective_count

# Short rounds let the proposal follow the chains while they are still on their way from the mode.
ROUNDS, LEAST_ROUNDS = (12, 16, 24, 36, 52, 75, 100, 130, 170, 220, 280), 5
SECOND_ROUNDS = (250, 500)
# The algebra is fitted again after these rounds, and after the last.
ALGEBRA_ROUNDS = (1, 3, 6)
# The proposal is fitted to the last rounds. It needs so many effective draws, and so many more for each parameter; and
# the last round's mean must lie within so many sds of the others'.
ROUNDS_REMEMBERED, DRAWS_NEEDED, DRAWS_A_PARAMETER, SETTLED_SDS = 3, 120, 25, 0.45
# Steps under the final tuning that are thrown away, since a new stand-in gives the noise a slightly new meaning.
SETTLING_STEPS = 10
USUAL_STEPS = sum(ROUNDS[: LEAST_ROUNDS + 1]) + SETTLING_STEPS

USUAL_KICKS, MOST_KICKS, MOST_MOVES = 4, 48, 4
# The shares of candidates that are accepted in the first rounds if all is well, and if something is badly wrong.
USUAL_ACCEPTANCE, FAILING_ACCEPTANCE = 0.25, 0.1
# The noise is dragged along if fewer candidates than this are accepted, and it adds this variance to their log ratio.
DRAGGING_ACCEPTANCE, DRAGGING_VARIANCE = 0.3, 3.0
# Enough to place the stand-in, whose error costs mixing only in the second order.
MOST_STEPS_FOR_EXPANSION, STEPS_KEPT = 60, 6


class Round(NamedTuple):
    """What some steps of all chains showed. ``positions`` have a row for each step of each."""

    positions: Floats
    expansion: Expansion
    draws: list[Draw]
    position_acceptance: float
    noise_acceptance: float
    walk_acceptance: float


class WarmUp:
    """Finds the mode, and scatters chains more widely than the posterior so that R-hat means something.

    Attributes:
        tuning: The best so far.
    """

    _vetoes: list[float]

    def __init__(self, job: Job, target: Target) -> None:
        self._job, self.target, self._expansion = job, target, target.first_expansion
        self._draws: list[Draw] = []
        self._begin()

    def _begin(self) -> None:
        job, target = self._job, self.target
        mode, covariance = find_mode(self._log_density, self._expansion.positions[0], self._move_expansion)
        spread = mode + job.rng.standard_normal((LANES - 1, len(mode))) @ np.linalg.cholesky(covariance).T
        if target.adapt(self._expansion._replace(positions=np.vstack([mode, spread])), self._draws, 1):
            mode, covariance = find_mode(self._log_density, mode, self._move_expansion)
        scatter = job.rng.standard_normal((job.num_groups * LANES, len(mode)))
        starts = mode + 1.5 * scatter @ np.linalg.cholesky(covariance).T
        levels = self._log_density(np.vstack([starts, mode]))
        if not np.isfinite(levels[-1]):
            raise SamplingError(
                "The posterior cannot be computed near the priors: they, or the fixed values, are on a scale far from "
                "the data's. Check their units, or leave them out to get the defaults."
            )
        starts[~(levels[:-1] > levels[-1] - 100)] = mode
        self.mode, self.covariance, self.starts = mode, covariance, starts
        self._first = Tuning(
            self._expansion, Proposal.around(mode, 1.5 * covariance), num_kicks=USUAL_KICKS, walk_share=0.3
        )
        self.restart(target)

    def restart(self, target: Target) -> None:
        """From the first positions and tuning, on a target that has much the same posterior."""
        job, self.target, self.tuning, self._vetoes = self._job, target, self._first, [0.0] * 3
        starts = np.split(self.starts, job.num_groups)
        self.groups = [Chains(job, some.T, rng) for some, rng in zip(starts, job.rng.spawn(len(starts)), strict=True)]

    def run(self) -> None:
        history: list[Floats] = []
        for number, num_steps in enumerate(ROUNDS):
            found = self.round(num_steps)
            history = [*history, found.positions][-min(ROUNDS_REMEMBERED, 1 + (number + 1) // 2) :]
            is_last = number + 1 >= LEAST_ROUNDS and _is_enough(history)
            proposal = self.tuning.proposal.refitted(np.concatenate(history))
            was_exact = self.target.is_exact
            self._adapt(found, proposal, with_algebra=is_last or number in ALGEBRA_ROUNDS)
            if self.target.is_exact > was_exact and found.position_acceptance < FAILING_ACCEPTANCE:
                # Nothing that was learnt under a factor that failed can be trusted, not even the mode.
                self._begin()
                return self.run()
            if is_last:
                break
        self.round(SETTLING_STEPS)
        return None

    def run_again(self, positions: Floats) -> None:
        """After a run that mixed badly, and went to these ``positions``."""
        self.improve_proposal(positions)
        for num_steps in SECOND_ROUNDS:
            found = self.round(num_steps)
            self._adapt(found, self.tuning.proposal, with_algebra=True)
            self.improve_proposal(positions := np.concatenate([positions, found.positions]))
        self.round(SETTLING_STEPS)

    def improve_proposal(self, positions: Floats) -> None:
        """Any proposal leaves the posterior as it is, so a run may go on with this one."""
        self.tuning = self.tuning._replace(proposal=self.tuning.proposal.refitted(positions, self._log_density))

    def _adapt(self, found: Round, proposal: Proposal, *, with_algebra: bool) -> None:
        tuning, self._expansion = self.tuning, found.expansion
        is_slow = found.position_acceptance < DRAGGING_ACCEPTANCE and not self.target.is_gaussian
        # One round's figure is rough, and dragging makes a step three times as dear.
        self._vetoes = [*self._vetoes[1:], self._veto(found) if is_slow or tuning.drags else 0.0]
        drags = bool(
            np.median(self._vetoes) > DRAGGING_VARIANCE or (tuning.drags and min(self._vetoes) > DRAGGING_VARIANCE / 2)
        )
        self.tuning = Tuning(
            expansion=found.expansion,
            proposal=proposal,
            num_kicks=_adjusted_kicks(tuning.num_kicks, found.noise_acceptance, 0.07 if drags else 0.15),
            walk_share=0.5 if drags or found.position_acceptance < 0.15 else 0.1,
            num_moves=1 if drags else self._num_moves(found),
            drags=drags,
            # The veto is strongest in the tails, from which only short walks get a chain back.
            walk_scale=min(tuning.walk_scale * (0.5 if found.walk_acceptance < 0.1 else 1), 0.5 if drags else 1),
        )
        if with_algebra:
            shortfall = max(tuning.num_kicks / USUAL_KICKS, 1) * max(
                USUAL_ACCEPTANCE / (found.position_acceptance + 1e-3), 1
            )
            self.target.adapt(found.expansion, found.draws, shortfall)

    def _veto(self, found: Round) -> float:
        """The variance that the noise adds to the log ratio of a move between two typical positions."""
        target, condition = self.target, self.target.conditioner(self.tuning.expansion)
        ends = [
            condition(target.scale.parameters(found.positions[-LANES:][lanes]))
            for lanes in ([0, 1, 2, 3], [1, 2, 3, 0])
        ]
        remainders = [
            [target.draw(end, target.triangle.constrain(end.factor, draw.noise.copy())).remainder[0] for end in ends]
            for draw in found.draws
        ]
        return float(np.median(np.diff(remainders, axis=1).var(axis=0, ddof=1)))

    def _num_moves(self, found: Round) -> int:
        """Until one is likely to be accepted, but at no more than the cost of the rest of the step."""
        target, affordable = self.target, 1 + self.tuning.num_kicks / 2
        affordable *= 1 - target.factor_work / target.step_work
        return int(np.clip(min(0.8 / max(found.position_acceptance, 0.1), affordable), 1, MOST_MOVES))

    def round(self, num_steps: int) -> Round:
        positions, moves, chances, draws, count = [], [], [], [], len(self._expansion.mean)
        stride = -(-num_steps * len(self.groups) // MOST_STEPS_FOR_EXPANSION)
        # Measured from the last expansion, so that nothing cancels.
        (sums, squares), effects, num_used = np.zeros((2, count, LANES)), np.zeros((1, LANES)), 0
        for group in self.groups:
            for number, step in enumerate(group.advance(self.target, self.tuning, num_steps, is_retuned=True)):
                positions += [move.position.T for move in step.moves]
                moves += step.moves
                chances.append(step.noise_acceptance)
                if number % stride == 0:
                    apart = step.draw.predictors[:count] - self._expansion.mean[:, None]
                    sums, squares, effects = sums + apart, squares + apart**2, effects + step.draw.effects
                    num_used += 1
                if (num_steps - 1 - number) % -(-num_steps // STEPS_KEPT) == 0:
                    draws.append(Draw(*(one.copy() for one in step.draw)))
        shift, square, mean_effects = (np.mean(one, axis=1) / num_used for one in (sums, squares, effects))
        sd, everywhere = np.sqrt(np.maximum(square - shift**2, self.target.least_sd**2)), np.concatenate(positions)
        expansion = Expansion(
            self._expansion.mean + shift, sd, mean_effects, np.vstack([everywhere.mean(axis=0), *positions[-1:]])
        )
        drawn, walked = (
            [one.acceptance for one in moves if one.is_walk == kind] or [np.ones(1)] for kind in (False, True)
        )
        return Round(everywhere, expansion, draws, *(float(np.mean(one)) for one in (drawn, chances, walked)))

    def _log_density(self, positions: Floats) -> Floats:
        found = at_conditional_means(self._job, self.target, self._expansion, positions)
        return np.concatenate([levels for levels, _ in found])

    def _move_expansion(self, position: Floats) -> None:
        """To the conditional mode, by damped Newton steps: each moves the stand-in to the mean under the last."""
        target, before = self.target, self._expansion
        for _ in range(30):
            [(_, draw)] = at_conditional_means(self._job, target, before, position[None])
            self._draws, change = [draw], draw.predictors[: len(before.mean), 0] - before.mean
            if not np.isfinite(change).all():
                break
            mean = before.mean + np.clip(change, -target.longest_step, target.longest_step)
            self._expansion = before = Expansion(mean, before.sd, draw.effects[:, 0].copy(), position[None])
            if target.is_gaussian or np.abs(change).max(initial=0) < target.longest_step / 15:
                break


def _is_enough(history: list[Floats]) -> bool:
    before, last = np.concatenate(history[:-1]), history[-1]
    if not (np.abs(last.mean(axis=0) - before.mean(axis=0)) <= SETTLED_SDS * last.std(axis=0)).all():
        return False
    return effective_count(np.concatenate(history)) >= DRAWS_NEEDED + DRAWS_A_PARAMETER * last.shape[1]


def _adjusted_kicks(num_kicks: int, acceptance: float, aim: float) -> int:
    """For this share of rejections, which falls with the square of the leap. One kick alone is erratic."""
    wanted = num_kicks * np.sqrt((1 - acceptance) / aim)
    # Where many are needed, too few fail suddenly, so they are given up one at a time.
    return int(np.clip(np.ceil(wanted), 2 if num_kicks <= USUAL_KICKS else num_kicks - 1, MOST_KICKS))
