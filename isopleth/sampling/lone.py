"""The chains of a model whose field is its only term: each runs compiled chunks on a thread of its own."""

from collections.abc import Iterator

import jax
import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.sampling.chains import TANGENT, Chain, Moves, Record, Runner, Tuning, random_moves
from isopleth.sampling.job import Job
from isopleth.sampling.padding import pad
from isopleth.sampling.proposal import single_proposal
from isopleth.sampling.rows import Rows
from isopleth.sampling.runtime import RUNTIME
from isopleth.sampling.solvers.base import Solver
from isopleth.sampling.stand_in import Expansion
from isopleth.sampling.target import WhitenedPosterior, coefficient_prior
from isopleth.sampling.transition import run_chunk


class LoneFieldRunner(Runner):
    def __init__(self, target: WhitenedPosterior, columns: Integers, chunk: int, job: Job) -> None:
        super().__init__(job)
        self.target, self.columns = target, (columns, columns)
        self.on_device = jax.device_put(target)
        self._chunk, self._threads = chunk, job.threads
        self.noise_size, self.follows_expansion = target.noise_size, not target.is_normal
        self._is_compiled = False

    def advance(self, chains: list[Chain], tuning: Tuning, num_steps: int) -> Iterator[Record]:
        for done in range(0, num_steps, self._chunk):
            steps = min(self._chunk, num_steps - done)
            records = list(self._threads.map(lambda chain, steps=steps: self._advance(chain, tuning, steps), chains))
            self._between_chunks(steps)
            yield jax.tree.map(lambda *columns: np.stack(columns), *records)

    def evaluate(self, expansion: Expansion, positions: Floats) -> Record:
        dimension = positions.shape[1]
        tuning = Tuning(expansion, single_proposal(np.zeros(dimension), np.eye(dimension)))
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

    def first_expansion(self) -> Expansion:
        rough = self.target.rows.likelihood.rough_deviation()
        return Expansion(rough, np.full(len(rough), TANGENT * self.longest_step))

    def expansion_of(self, record: Record) -> Expansion:
        """The mean and sd of each row's predictor, without forming a draw of each."""
        rows = self.target.rows
        coefficient_mean, effect_mean = record.coefficients.mean(axis=0), record.effects.mean(axis=0, dtype=float)
        coefficients, effects = record.coefficients - coefficient_mean, record.effects - effect_mean
        cross = (coefficients.T @ coefficients) @ rows.design + 2 * (coefficients.T @ effects)[:, rows.site]
        variance = ((cross * rows.design).sum(axis=0) + (effects**2).sum(axis=0)[rows.site]) / len(effects)
        mean = coefficient_mean @ rows.design + effect_mean[rows.site]
        return Expansion(mean, np.sqrt(np.maximum(variance, (TANGENT * self.longest_step) ** 2)))

    def _advance(self, chain: Chain, tuning: Tuning, steps: int) -> Record:
        moves = random_moves(chain.rng, tuning, self.noise_size, self._chunk + 1, steps + 1)
        moves.candidate[0], moves.is_walk[0], moves.position_threshold[0] = chain.position, False, -np.inf
        moves.num_kicks[0] = 0
        chain.noise, record = self._run(tuning, chain.noise, moves, steps + 1)
        chain.position = record.position[-1]
        return jax.tree.map(lambda column: column[1:], record)

    def _target_at(self, expansion: Expansion) -> WhitenedPosterior:
        return self.on_device

    def _run(self, tuning: Tuning, noise: Floats, moves: Moves, steps: int) -> tuple[Floats, Record]:
        target = self._target_at(tuning.expansion)
        noise, record = run_chunk(target, tuning.expansion, tuning.proposal, noise, moves, np.int64(steps))
        return np.asarray(noise), jax.tree.map(lambda column: np.asarray(column)[:steps], record)


def whitened_posterior(job: Job, solver: Solver, slots: Integers) -> WhitenedPosterior:
    rows = Rows.build(job.model, job.basis, slots, solver.size)
    return WhitenedPosterior(job.scale, rows, solver, coefficient_prior(job.basis))


def build_runner(job: Job, solver: Solver, slots: Integers, *, work: float | None = None) -> LoneFieldRunner:
    """Chunks are sized to take under a second or so, since progress and cancelling wait for one to end.

    Args:
        slots: Each site's index in the solver's arrays.
        work: What one factorisation costs, counted in sites of a sparse solver. By default it is the solver's size.
    """
    target = whitened_posterior(job, solver, slots)
    work = max(work or solver.size, 0 if target.is_normal else len(target.rows.site) / 4)
    return LoneFieldRunner(target, slots, int(np.clip(250_000 // work, 1, 125)), job)
