"""The step of the tuned sampler, which four chains take at once, along the last axis of every array.

A step moves θ with the noise z fixed, by Metropolis-Hastings, at the cost of one factorisation. It then moves z with θ
fixed, by Hamiltonian Monte Carlo.

Where the remainder depends much on both, z would veto most moves of θ. It is then dragged along (after Neal, 2005),
through half a turn in which the old θ and the new take turns to kick it. Half a turn takes z to about −z, so all that
is odd in z cancels, and that is most of what the stand-in misses.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import numpy as np

from isopleth.algebra.lanes import LANES, Numbers, compiled
from isopleth.algebra.products import take_where
from isopleth.algebra.triangular import Triangle
from isopleth.arrays import Floats
from isopleth.model.parameters import Values
from isopleth.sampling.job import Job
from isopleth.sampling.proposal import Proposal
from isopleth.sampling.runtime import RUNTIME
from isopleth.sampling.trajectory import Leg, follow, turns_for

# Progress is told, and a fit can be stopped, after about so many multiplications.
REPORTED_WORK, MOST_STEPS_A_REPORT = 5e8, 100
# With this many in a factorisation, the next candidates are factored in other threads while the noise moves.
THREADED_WORK, MOVES_AHEAD = 2e6, 2
# The densities of so many moves' candidates are worked out together.
BATCH = 250
# In warm-up, noise is shrunk by this factor, up to so often, while that raises the remainder by so much.
CALMING, MOST_CALMINGS, WILD_REMAINDER = 0.8, 10, 60


class Expansion(NamedTuple):
    """Where the stand-in is fitted: the posterior mean and sd of each pool's predictor, and the mean of u.

    ``positions`` has the mean of θ, and then, once they are known, a few values that show its spread.
    """

    mean: Floats
    sd: Floats
    effects: Floats
    positions: Floats


class Conditioned(NamedTuple):
    """All that depends on θ alone.

    Attributes:
        log_weight: The log of |C(θ)| and of the normalising constants of the prior and the likelihood, as one row.
        own: What the predictors take besides the effects, such as the family's parameters.
    """

    log_weight: Floats
    mean: Floats
    factor: Floats
    prior: Floats
    own: Floats


class Draw(NamedTuple):
    remainder: Floats
    noise: Floats
    effects: Floats
    predictors: Floats


Conditioner = Callable[[Values], Conditioned]


class Target(ABC):
    """A posterior as the step sees it.

    Attributes:
        triangle: The pattern of its factor. The noise has an entry for each row of that, and meets its constraints.
        is_exact: Whether that is the factor of the stand-in's own precision.
        is_gaussian: Whether the remainder changes so little with the noise that it needs no kicks.
        factor_work, step_work: About how many multiplications it takes to condition on θ, and to make a whole step.
        longest_step: The most that one Newton step may change a predictor.
        least_sd: Secants this short are tangents.
    """

    triangle: Triangle
    first_expansion: Expansion
    is_exact: bool
    is_gaussian: bool
    factor_work: float
    step_work: float

    def __init__(self, job: Job) -> None:
        self.scale, self.longest_step = job.scale, 1.5 * job.model.block.predictor_scale
        self.least_sd = 1e-3 * job.model.block.predictor_scale

    @abstractmethod
    def conditioner(self, expansion: Expansion) -> Conditioner: ...

    @abstractmethod
    def draw(self, given: Conditioned, noise: Floats) -> Draw: ...

    def slope(self, given: Conditioned, noise: Floats) -> Floats:
        """The gradient in the noise of log p(u | θ) + log p(y | u, θ)."""
        return -noise

    def stored(self, draw: Draw) -> Floats:
        """The coefficients, then the whole effects of each term, and then the structured ones that are kept."""
        return draw.effects

    def adapt(self, expansion: Expansion, draws: list[Draw], shortfall: float) -> bool:
        """Fit the algebra to the posterior as far as it is known, and say whether that changed it.

        ``shortfall`` is how many times more slowly than usual the chains are mixing.
        """
        return False


class Tuning(NamedTuple):
    """What the warm-up adapts. Once draws are kept only the proposal may change, and only if the run is lengthened.

    Attributes:
        num_kicks: How many gradients of the remainder each Hamiltonian move of the noise takes.
        walk_share: The share of the parameters' moves that are random walks, and not draws from the proposal.
        walk_scale: A factor on the length of those walks.
        num_moves: How many moves of the parameters a step makes.
        drags: Whether they drag the noise along.
    """

    expansion: Expansion
    proposal: Proposal
    num_kicks: int = 2
    walk_share: float = 0.1
    walk_scale: float = 1.0
    num_moves: int = 1
    drags: bool = False


class Point(NamedTuple):
    """Values of θ on the `ParameterScale`, and the logs of the prior's and the proposal's densities, a row each."""

    position: Floats
    log_densities: Floats


class Move(NamedTuple):
    """Where a move of the parameters left the chains, and the chance that it was accepted."""

    position: Floats
    is_walk: bool
    acceptance: Floats


class Step(NamedTuple):
    """The next step overwrites its ``draw``."""

    moves: list[Move]
    draw: Draw
    noise_acceptance: Floats


class Candidates:
    """The parameters that four chains will be offered, each with all that depends on it alone.

    The chains walk at the same moves, so that at all others the candidates are known ahead, and other threads can
    factor them meanwhile.
    """

    def __init__(self, job: Job, target: Target, tuning: Tuning, count: int, rng: np.random.Generator) -> None:
        self._scale, self._proposal = target.scale, tuning.proposal
        self._condition, self._threads = target.conditioner(tuning.expansion), job.threads
        self._num_ahead = MOVES_AHEAD if RUNTIME.threads > 1 and target.factor_work > THREADED_WORK else 0
        self.is_walk = rng.random(count) < tuning.walk_share
        sent = tuning.proposal.sample(rng, np.repeat(self.is_walk, LANES), tuning.walk_scale)
        job.progress.advance(0)
        self._sent = sent.reshape(count, LANES, len(target.scale.names))
        self._begun: dict[int, Future[tuple[Point, Conditioned]]] = {}
        self._batch, self._known = 0, self._points(self._sent[:BATCH])

    def at(self, position: Floats) -> tuple[Point, Conditioned]:
        return self._conditioned(*self._points(position.T[None]), 0)

    def take(self, number: int, here: Floats) -> tuple[Point, Conditioned]:
        if number in self._begun:
            return self._begun.pop(number).result()
        return self.at(here + self._sent[number].T) if self.is_walk[number] else self._drawn(number)()

    def begin(self, first: int, here: Floats) -> None:
        """On those from the ``first``. A walk needs the position, so of those only the first can be begun."""
        for number in range(first, min(first + self._num_ahead, len(self._sent))):
            if number not in self._begun and (number == first or not self.is_walk[number]):
                walked = partial(self.at, here + self._sent[number].T)
                work = walked if self.is_walk[number] else self._drawn(number)
                self._begun[number] = self._threads.submit(np.errstate(all="ignore")(work))

    def _drawn(self, number: int) -> Callable[[], tuple[Point, Conditioned]]:
        batch, at = divmod(number, BATCH)
        if batch != self._batch:
            self._batch, self._known = batch, self._points(self._sent[batch * BATCH : (batch + 1) * BATCH])
        return partial(self._conditioned, *self._known, at)

    def _points(self, positions: Floats) -> tuple[list[Point], Values]:
        """``positions`` have shape ``(count, LANES, num_parameters)``."""
        logs = np.stack([self._scale.log_prior(positions), self._proposal.log_density(positions)], axis=1)
        return list(map(Point, positions.mT.copy(), logs, strict=True)), self._scale.parameters(positions)

    def _conditioned(self, points: list[Point], values: Values, at: int) -> tuple[Point, Conditioned]:
        return points[at], self._condition({name: value[at] for name, value in values.items()})


class Chains:
    """Four of them. A fit that asks for fewer leaves the draws of the others out."""

    def __init__(self, job: Job, position: Floats, rng: np.random.Generator) -> None:
        self._job, self._position, self._rng, self._noise = job, position.copy(), rng, np.empty((0, LANES))

    def advance(self, target: Target, tuning: Tuning, num_steps: int, *, is_retuned: bool = False) -> Iterator[Step]:
        """Floating-point warnings must be off, since a candidate may overflow."""
        rng, constrain, num_moves = self._rng, target.triangle.constrain, tuning.num_moves
        candidates = Candidates(self._job, target, tuning, num_steps * num_moves, rng)
        candidates.begin(0, self._position)
        if len(self._noise) != target.triangle.size:
            self._noise = 0.5 * rng.standard_normal((target.triangle.size, LANES))
        here, given = candidates.at(self._position)
        draw = target.draw(given, constrain(given.factor, self._noise))
        draw = _calmed(target, given, draw) if is_retuned else draw
        thresholds: Floats = -rng.exponential(size=(num_steps, num_moves + 1, LANES))
        steps_a_report = int(np.clip(REPORTED_WORK // target.step_work, 1, MOST_STEPS_A_REPORT))

        # A quarter turn gives an independent draw. A rare short one frees a chain from where the kicks are violent.
        shape = num_steps, LANES
        angles = rng.uniform(0.85, 1.15, shape) * np.where(rng.random(shape) < 0.05, 0.2, 1) * np.pi / 2
        nothing, dragging = np.zeros(LANES), turns_for(np.full(LANES, np.pi / 2 / tuning.num_kicks), 1)

        for step, turns in enumerate(turns_for(angles / tuning.num_kicks, tuning.num_kicks)):
            moves: list[Move] = []
            for number in range(step * num_moves, (step + 1) * num_moves):
                (there, other), is_walk = candidates.take(number, here.position), candidates.is_walk[number]
                noise, energy_gain = draw.noise.copy(), nothing
                if tuning.drags:
                    legs = [Leg(end.factor, partial(target.slope, end), dragging, 1) for end in (given, other)]
                    energy_gain = follow(
                        target.triangle, legs * tuning.num_kicks, noise, rng.standard_normal(noise.shape)
                    )
                moved = target.draw(other, constrain(other.factor, noise))
                of_prior, of_proposal = there.log_densities - here.log_densities
                log_ratio = (
                    of_prior - energy_gain + (other.log_weight + moved.remainder - given.log_weight - draw.remainder)[0]
                )
                flags, chance = _decide(log_ratio if is_walk else log_ratio - of_proposal, thresholds[step, len(moves)])
                here, given, draw = (
                    _chosen(flags, there, here),
                    _chosen(flags, other, given),
                    _chosen(flags, moved, draw),
                )
                moves.append(Move(here.position.copy(), is_walk, chance))
                candidates.begin(number + 1, here.position)

            noise, momentum, energy_gain = draw.noise.copy(), rng.standard_normal(draw.noise.shape), nothing
            if target.is_gaussian:
                noise = constrain(given.factor, momentum)
            else:
                leg = Leg(given.factor, partial(target.slope, given), turns, tuning.num_kicks)
                energy_gain = follow(target.triangle, [leg], noise, momentum)
            moved = target.draw(given, noise)
            flags, chance = _decide((moved.remainder - draw.remainder)[0] - energy_gain, thresholds[step, -1])
            draw = _chosen(flags, moved, draw)
            self._position, self._noise = here.position, draw.noise
            if (step + 1) % steps_a_report == 0 or step + 1 == num_steps:
                self._job.progress.advance((step % steps_a_report + 1) / self._job.num_groups)
            yield Step(moves, draw, chance)


def at_conditional_means(
    job: Job, target: Target, expansion: Expansion, positions: Floats
) -> Iterator[tuple[Floats, Draw]]:
    """For each four of the ``positions``: the log density, less a constant, and the draw that has no noise."""
    condition = target.conditioner(expansion)

    @np.errstate(all="ignore")
    def evaluate(some: Floats) -> tuple[Floats, Draw]:
        filled = some[np.arange(LANES) % len(some)]
        given = condition(target.scale.parameters(filled))
        draw = target.draw(given, np.zeros((target.triangle.size, LANES)))
        return (target.scale.log_prior(filled) + (given.log_weight + draw.remainder)[0])[: len(some)], draw

    parts = np.split(positions, range(LANES, len(positions), LANES))
    for found in (job.threads.map if target.factor_work > THREADED_WORK else map)(evaluate, parts):
        job.progress.advance(0)
        yield found


def _calmed(target: Target, given: Conditioned, draw: Draw) -> Draw:
    """Under a new stand-in the old noise may put a predictor far up an exponential, from where no kick gets it down."""
    for _ in range(MOST_CALMINGS):
        calmer = target.draw(given, CALMING * draw.noise)
        if not (is_wild := ~(draw.remainder[0] > calmer.remainder[0] - WILD_REMAINDER)).any():
            break
        draw = _chosen(1.0 * is_wild, calmer, draw)
    return draw


def _chosen[Record: (Point, Conditioned, Draw)](flags: Floats, proposed: Record, current: Record) -> Record:
    if (count := sum(flags.tolist())) == LANES:
        return proposed
    for new, kept in zip(proposed, current, strict=True) if count else ():
        take_where(flags, new, kept)
    return current


@compiled
def _decide(log_ratio: Numbers, threshold: Numbers) -> tuple[Floats, Floats]:
    """1 for each chain that accepts its move, and the chance that it did."""
    flags, chances = np.zeros(LANES), np.zeros(LANES)
    for lane in range(LANES):
        if log_ratio[lane] > -np.inf:
            flags[lane], chances[lane] = log_ratio[lane] >= threshold[lane], np.exp(min(log_ratio[lane], 0.0))
    return flags, chances
