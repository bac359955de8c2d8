"""Chains of the tuned sampler, run a chunk at a time, each on its own thread."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from isopleth.arrays import Floats
from isopleth.sampling.padding import pad
from isopleth.sampling.proposal import Proposal, single_proposal
from isopleth.sampling.runtime import RUNTIME
from isopleth.sampling.stand_in import Anchor
from isopleth.sampling.target import Target
from isopleth.sampling.transition import Moves, Record, run_chunk


class Tuning(NamedTuple):
    """What the warm-up adapts. It is frozen before any draw is kept."""

    anchor: Anchor
    proposal: Proposal
    num_kicks: int = 2
    walk_share: float = 0.1
    walk_scale: float = 1.0


@dataclass
class Chain:
    rng: np.random.Generator
    position: Floats
    noise: Floats


class Runner:
    """Runs one target. ``between_chunks`` is told of the steps taken, and may raise to stop the fit."""

    def __init__(self, target: Target, chunk: int, threads: Executor, between_chunks: Callable[[int], None]) -> None:
        self.target = target
        self.on_device = jax.device_put(target)
        self._chunk, self._threads, self._between_chunks = chunk, threads, between_chunks
        self._is_compiled = False

    def advance(self, chains: list[Chain], tuning: Tuning, num_steps: int) -> Iterator[Record]:
        """Move the chains on; each record's arrays begin with ``(chain, step)``."""
        for done in range(0, num_steps, self._chunk):
            steps = min(self._chunk, num_steps - done)
            records = list(self._threads.map(lambda chain, steps=steps: self._advance(chain, tuning, steps), chains))
            self._between_chunks(steps)
            yield jax.tree.map(lambda *columns: np.stack(columns), *records)

    def evaluate(self, anchor: Anchor, positions: Floats) -> Record:
        """The record of each position with the effects at their conditional mean."""
        dimension = positions.shape[1]
        tuning = Tuning(anchor, single_proposal(np.zeros(dimension), np.eye(dimension)))
        still = np.zeros((self._chunk + 1, self.target.noise_size))

        def evaluate_some(some: Floats) -> Record:
            nothing, forced = np.zeros(len(still)), np.full(len(still), -np.inf)
            moves = Moves(pad(some, len(still)), nothing > 0, forced, still, nothing, nothing.astype(int), nothing)
            return self._run(tuning, still[0], moves, len(some))[1]

        # Threads that met an uncompiled chunk together would each compile it.
        share = min(self._chunk, -(-len(positions) // (RUNTIME.threads if self._is_compiled else 1)))
        parts = [positions[start : start + share] for start in range(0, len(positions), share)]
        records = list((self._threads.map if self._is_compiled else map)(evaluate_some, parts))
        self._is_compiled = True
        self._between_chunks(0)
        return jax.tree.map(lambda *columns: np.concatenate(columns), *records)

    def _advance(self, chain: Chain, tuning: Tuning, steps: int) -> Record:
        rng, length = chain.rng, self._chunk + 1
        walks = rng.random(length) < tuning.walk_share
        momentum = np.empty((length, self.target.noise_size))
        rng.standard_normal(out=momentum[: steps + 1])
        # A quarter turn gives an independent draw. A rare short one frees a chain from where the kicks are violent.
        angle = rng.uniform(0.85, 1.15, length) * np.where(rng.random(length) < 0.05, 0.2, 1) * np.pi / 2
        moves = Moves(
            candidate=tuning.proposal.sample(rng, walks, tuning.walk_scale),
            is_walk=walks,
            position_threshold=-rng.exponential(size=length),
            momentum=momentum,
            angle=angle,
            num_kicks=np.full(length, tuning.num_kicks),
            noise_threshold=-rng.exponential(size=length),
        )
        moves.candidate[0], moves.is_walk[0], moves.position_threshold[0] = chain.position, False, -np.inf
        moves.num_kicks[0] = 0
        chain.noise, record = self._run(tuning, chain.noise, moves, steps + 1)
        chain.position = record.position[-1]
        return jax.tree.map(lambda column: column[1:], record)

    def _run(self, tuning: Tuning, noise: Floats, moves: Moves, steps: int) -> tuple[Floats, Record]:
        noise, record = run_chunk(self.on_device, tuning.anchor, tuning.proposal, noise, moves, np.int64(steps))
        return np.asarray(noise), jax.tree.map(lambda column: np.asarray(column)[:steps], record)
