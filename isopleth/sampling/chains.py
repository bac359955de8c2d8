"""Chains of the tuned sampler, and what moves them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Array, Flags, Floats, Integers
from isopleth.sampling.job import Job
from isopleth.sampling.proposal import Proposal
from isopleth.sampling.stand_in import Expansion

# Secants this short, as a share of the longest step, are tangents.
TANGENT = 1e-3 / 1.5


class Tuning(NamedTuple):
    """What the warm-up adapts. Once draws are kept only the proposal may change, and only if the run is lengthened.

    Attributes:
        num_kicks: How many gradients of the remainder each Hamiltonian move of the noise takes.
        walk_share: The share of the parameters' moves that are random walks, and not draws from the proposal.
        walk_scale: A factor on the length of those walks.
    """

    expansion: Expansion
    proposal: Proposal
    num_kicks: int = 2
    walk_share: float = 0.1
    walk_scale: float = 1.0


@dataclass
class Chain:
    rng: np.random.Generator
    position: Floats
    noise: Floats


class Moves(NamedTuple):
    """The random numbers of a chunk, a row a step.

    A threshold is the log of a uniform number; −∞ forces the move, which is how a chunk's first step takes up the
    chain's position, and how the warm-up evaluates positions of its own choosing.

    Attributes:
        candidate: Shape ``(length, num_parameters)``: the proposed position or, where ``is_walk``, the step to it.
        momentum: Shape ``(length, noise_size)``, standard normal.
        angle: The length of the Hamiltonian path, in radians.
    """

    candidate: Array
    is_walk: Array
    position_threshold: Array
    momentum: Array
    angle: Array
    num_kicks: Array
    noise_threshold: Array


class Record(NamedTuple):
    """Where the chain is after a step. Each array has a last axis as below, after any for chains and steps.

    Attributes:
        position: The free parameters, on the `ParameterScale`.
        coefficients: The intercept, coefficients and slopes, in the `Basis`.
        effects, structured: In the runner's own order, which its `columns` undo, and in single precision.
        log_density: log p(θ) Z(θ) plus the remainder, less a constant. It has no axis of its own, and nor have the
            chances that the two moves were accepted.
    """

    position: Array
    coefficients: Array
    effects: Array
    structured: Array | None
    log_density: Array
    position_acceptance: Array
    noise_acceptance: Array


class Runner(ABC):
    """Moves chains on one posterior, a chunk of steps at a time.

    Attributes:
        noise_size: How many standard normal numbers make a draw of the effects.
        columns: Where each of the model's effects, and each structured one that is kept, stands in what is `stored`.
        follows_expansion: False if the stand-in is exact, and where it is fitted makes no difference.
        longest_step: The most that one Newton step may change a row's predictor.
        spare_rounds: How often the warm-up may repeat its last round while the chains are still on their way.
        refits_proposal: Whether a run that is lengthened gets a proposal of more parts, which may cost compiling.
    """

    noise_size: int
    columns: tuple[Integers, Integers]
    follows_expansion: bool
    spare_rounds = 0
    refits_proposal = False

    def __init__(self, job: Job) -> None:
        self.longest_step = 1.5 * job.model.predictor_scale
        # It is told of the steps taken, and may raise to stop the fit.
        self._between_chunks = job.progress.advance

    @abstractmethod
    def advance(self, chains: list[Chain], tuning: Tuning, num_steps: int) -> Iterator[Record]:
        """Move the chains on; each record's arrays begin with ``(chain, step)``."""

    @abstractmethod
    def evaluate(self, expansion: Expansion, positions: Floats) -> Record:
        """The record of each position with the effects at their conditional mean."""

    @abstractmethod
    def first_expansion(self) -> Expansion: ...

    @abstractmethod
    def expansion_of(self, record: Record) -> Expansion:
        """That of some draws, whose arrays have one axis for chains and steps together."""

    def stored(self, record: Record) -> tuple[Array, Array | None]:
        """The effects and the structured effects, as a trace takes them."""
        return record.effects, record.structured

    def adapt(self, expansion: Expansion, position: Floats) -> bool:
        """Fit the algebra to about these values, and say whether that changed it."""
        return False


def random_moves(
    rng: np.random.Generator, tuning: Tuning, noise_size: int, length: int, used: int, walks: Flags | None = None
) -> Moves:
    """Those of a chunk of ``length`` steps, of which the first ``used`` will be taken, and ``walks`` are walks."""
    walks = rng.random(length) < tuning.walk_share if walks is None else walks
    momentum = np.empty((length, noise_size))
    rng.standard_normal(out=momentum[:used])
    # A quarter turn gives an independent draw. A rare short one frees a chain from where the kicks are violent.
    angle = rng.uniform(0.85, 1.15, length) * np.where(rng.random(length) < 0.05, 0.2, 1) * np.pi / 2
    return Moves(
        candidate=tuning.proposal.sample(rng, walks, tuning.walk_scale),
        is_walk=walks,
        position_threshold=-rng.exponential(size=length),
        momentum=momentum,
        angle=angle,
        num_kicks=np.full(length, tuning.num_kicks),
        noise_threshold=-rng.exponential(size=length),
    )
