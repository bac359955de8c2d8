"""The chains of a sum of terms. A step is that of `sampling.transition`, taken by four chains at once."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np

from isopleth.arrays import Array, Floats
from isopleth.lanes import LANES
from isopleth.sampling.chains import TANGENT, Chain, Moves, Record, Runner, Tuning, random_moves
from isopleth.sampling.job import Job
from isopleth.sampling.joint import loops
from isopleth.sampling.joint.posterior import JointDraw, JointFactored, JointPosterior
from isopleth.sampling.runtime import RUNTIME
from isopleth.sampling.stand_in import Expansion

# A chunk has about this many multiplications, which take about a second.
CHUNK_WORK, MOST_CHUNK_STEPS = 4e8, 125
# With this many in a step, the next steps' candidates are factored in other threads while the noise moves.
THREADED_WORK, STEPS_AHEAD = 1e6, 2


class JointRunner(Runner):
    spare_rounds, refits_proposal = 4, True

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._posterior = posterior = JointPosterior(job)
        self._threads, self._start = job.threads, job.scale.typical_position(job.model)
        with np.errstate(all="ignore"):
            posterior.arrange(self.first_expansion(), self._start)
        self.noise_size, self.follows_expansion = posterior.factoring.system.size, True
        self._conditioner: tuple[Expansion, Callable[[Floats], JointFactored]] | None = None
        blocks = posterior.effects.blocks
        self._terms = [[block.span for block in blocks if block.term is term] for term in job.model.terms.values()]
        in_two_parts = [term for term in job.model.terms.values() if len(term.parts) > 1]
        is_kept = np.repeat([term.stores_structured for term in in_two_parts], [x.size for x in in_two_parts] or 0)
        self.columns = np.arange(job.model.num_effects), np.flatnonzero(is_kept)

    def first_expansion(self) -> Expansion:
        rough, effects = self._posterior.likelihood.rough_deviation(), np.zeros(self._posterior.effects.size)
        return Expansion(rough, np.full(len(rough), TANGENT * self.longest_step), effects, self._start)

    def expansion_of(self, record: Record) -> Expansion:
        posterior, whole_at, structured_at = self._posterior, 0, 0
        u = np.empty((len(record.effects), posterior.effects.size))
        u[:, : posterior.effects.num_coefficients] = record.coefficients
        for spans in self._terms:
            size = spans[0].stop - spans[0].start
            u[:, spans[-1]], whole_at = record.effects[:, whole_at : whole_at + size], whole_at + size
            if len(spans) > 1 and record.structured is not None:
                u[:, spans[0]], structured_at = (
                    record.structured[:, structured_at : structured_at + size],
                    structured_at + size,
                )
                u[:, spans[1]] -= u[:, spans[0]]
        mean = u.mean(axis=0)
        squares = sum(
            ((posterior.design @ some.T) ** 2).sum(axis=1) for some in np.array_split(u - mean, -(-len(u) // 16))
        )
        sd = np.maximum(np.sqrt(squares / len(u)), TANGENT * self.longest_step)
        return Expansion(posterior.design @ mean, sd, mean, record.position.mean(axis=0))

    def adapt(self, expansion: Expansion, position: Floats) -> bool:
        if self._posterior.factoring.is_exact:
            return False
        with np.errstate(all="ignore"):
            self._posterior.arrange(expansion, position)
        self._conditioner = None
        return True

    def evaluate(self, expansion: Expansion, positions: Floats) -> Record:
        condition, still = self._condition(expansion), np.zeros((self.noise_size, LANES))

        def evaluate_some(some: Floats) -> Record:
            with np.errstate(all="ignore"):
                given = condition(np.ascontiguousarray(some[np.arange(LANES) % len(some)].T))
                record = self._record(given, self._posterior.draw(given, still), np.ones(LANES), np.ones(LANES))
            self._between_chunks(0)
            return jax.tree.map(lambda column: column[: len(some)], record)

        parts = np.split(positions, range(LANES, len(positions), LANES))
        records = [
            evaluate_some(parts[0]),
            *(self._threads.map if self._is_threaded else map)(evaluate_some, parts[1:]),
        ]
        return jax.tree.map(lambda *columns: np.concatenate(columns), *records)

    def advance(self, chains: list[Chain], tuning: Tuning, num_steps: int) -> Iterator[Record]:
        groups = [chains[start : start + LANES] for start in range(0, len(chains), LANES)]
        chunk = int(np.clip(CHUNK_WORK // self._work, 1, MOST_CHUNK_STEPS))
        states: list[JointFactored | None] = [None] * len(groups)
        for done in range(0, num_steps, chunk):
            steps, records = min(chunk, num_steps - done), []
            for number, group in enumerate(groups):
                with np.errstate(all="ignore"):
                    states[number], record = self._advance(group, states[number], tuning, steps)
                records.append(record)
            self._between_chunks(steps)
            yield jax.tree.map(lambda *columns: np.concatenate(columns), *records)

    @property
    def _work(self) -> float:
        factoring = self._posterior.factoring
        return factoring.pattern.work + 30 * (len(factoring.pattern.rows) + self._posterior.design.nnz)

    @property
    def _is_threaded(self) -> bool:
        return RUNTIME.threads > 1 and self._work > THREADED_WORK

    def _condition(self, expansion: Expansion) -> Callable[[Floats], JointFactored]:
        if self._conditioner is None or self._conditioner[0] is not expansion:
            with np.errstate(all="ignore"):
                self._conditioner = expansion, np.errstate(all="ignore")(self._posterior.conditioner(expansion))
        return self._conditioner[1]

    def _advance(
        self, chains: list[Chain], given: JointFactored | None, tuning: Tuning, steps: int
    ) -> tuple[JointFactored, Record]:
        """Lanes beyond the chains repeat them."""
        posterior, condition, lanes = self._posterior, self._condition(tuning.expansion), np.arange(LANES) % len(chains)
        # The chains walk at the same steps, so that at all others the candidates are known ahead.
        walks = chains[0].rng.random(steps) < tuning.walk_share
        own_moves = [random_moves(chain.rng, tuning, self.noise_size, steps, steps, walks) for chain in chains]
        moves = Moves(*(np.stack([column[lane] for lane in lanes], axis=-1) for column in zip(*own_moves, strict=True)))
        # The constraints' multipliers take no noise.
        is_free = posterior.factoring.signs > 0
        noise = np.column_stack([chains[lane].noise for lane in lanes]) * is_free
        given = given or condition(np.column_stack([chains[lane].position for lane in lanes]))
        draw, records = posterior.draw(given, noise), []
        # Only the ridge of an intrinsic term is then left in the remainder, which is too little to be worth a kick.
        num_kicks = 0 if posterior.likelihood.is_normal and posterior.factoring.is_exact else tuning.num_kicks

        proposed: dict[int, Callable[[], JointFactored]] = {}

        def propose_from(step: int) -> None:
            """A walk's candidate needs the position, so of those only the next can be begun."""
            for later in range(step, min(step + (STEPS_AHEAD if self._is_threaded else 1), steps)):
                if later not in proposed and (later == step or not walks[later]):
                    work = partial(condition, walks[later] * given.position + moves.candidate[later])
                    proposed[later] = self._threads.submit(work).result if self._is_threaded else work

        propose_from(0)
        for step in range(steps):
            other = proposed.pop(step)()
            other_draw = posterior.draw(other, noise)
            here, there = tuning.proposal.log_density(np.stack([given.position.T, other.position.T]))
            log_ratio = other.log_weight + other_draw.remainder - given.log_weight - draw.remainder
            log_ratio += np.where(moves.is_walk[step], 0, here - there)
            moved = _accept(log_ratio, moves.position_threshold[step], (other, other_draw), (given, draw))
            propose_from(step + 1)
            momentum = moves.momentum[step] * is_free
            turned, energy_gain = self._trajectory(given, noise, momentum, moves.angle[step], num_kicks)
            other_draw = posterior.draw(given, turned)
            log_ratio = other_draw.remainder - draw.remainder - energy_gain
            turned = _accept(log_ratio, moves.noise_threshold[step], (turned, other_draw), (noise, draw))
            records.append(self._record(given, draw, moved, turned))
        for lane, chain in enumerate(chains):
            chain.position, chain.noise = given.position[:, lane].copy(), noise[:, lane].copy()
        columns = zip(*records, strict=True)
        return given, Record._make(None if one[0] is None else np.stack(one, axis=1)[: len(chains)] for one in columns)

    def _trajectory(
        self, given: JointFactored, noise: Floats, momentum: Floats, angle: Floats, num_kicks: int
    ) -> tuple[Floats, Floats]:
        """Where the noise gets to, and how much the Gaussian part of the energy gains on the way."""
        if not num_kicks:
            return momentum, np.zeros(LANES)
        before, turn, noise = loops.dot(noise, noise) + loops.dot(momentum, momentum), angle / num_kicks, noise.copy()
        half, whole = (np.array([np.cos(share * turn), np.sin(share * turn), turn]) for share in (0.5, 1))
        loops.kick_and_rotate(noise, momentum, np.zeros(noise.shape), half)
        for kick in range(num_kicks):
            force = self._posterior.force(given, noise)
            loops.kick_and_rotate(noise, momentum, force, whole if kick + 1 < num_kicks else half)
        return noise, (loops.dot(noise, noise) + loops.dot(momentum, momentum) - before) / 2

    def _record(
        self, given: JointFactored, draw: JointDraw, position_acceptance: Floats, noise_acceptance: Floats
    ) -> Record:
        u, single = draw.effects, partial(np.concatenate, dtype=np.float32)
        whole = [u[spans[0]] if len(spans) == 1 else u[spans[0]] + u[spans[1]] for spans in self._terms]
        structured = [u[spans[0]] for spans in self._terms if len(spans) > 1]
        return Record(
            given.position.T.copy(),
            u[: self._posterior.effects.num_coefficients].T.copy(),
            single(whole).T,
            single(structured).T if structured else None,
            given.log_weight + draw.remainder,
            position_acceptance,
            noise_acceptance,
        )


def _accept(log_ratio: Floats, threshold: Floats, proposed: Array, current: Array) -> Floats:
    """Copy the proposed arrays over the current ones in the chains that accept them, and return the chance of that."""
    log_ratio = np.where(np.isnan(log_ratio), -np.inf, log_ratio)
    if (flags := (log_ratio >= threshold).astype(float)).any():
        for new, kept in zip(jax.tree.leaves(proposed), jax.tree.leaves(current), strict=True):
            if new is not kept and new.size:
                loops.take_where(flags, new.reshape(-1, LANES), kept.reshape(-1, LANES))
    return np.exp(np.minimum(log_ratio, 0))
