"""Tuning the sampler: from the Laplace approximation at the mode, through rounds of pooled chains."""

import jax
import numpy as np

from isopleth.arrays import Floats
from isopleth.errors import SamplingError
from isopleth.sampling.arms import improved
from isopleth.sampling.chains import Chain, Record, Runner, Tuning
from isopleth.sampling.mode import find_mode
from isopleth.sampling.proposal import Proposal, fit_proposal, single_proposal
from isopleth.sampling.stand_in import Expansion

ROUNDS = (15, 35, 70, 130)
SECOND_ROUNDS = (250, 500)
# Steps under the final tuning that are thrown away, since a new stand-in gives the noise a slightly new meaning.
SETTLING_STEPS = 15
WARMUP_STEPS = sum(ROUNDS) + SETTLING_STEPS

SETTLED_SDS = 0.5

MOST_KICKS = 48
# Enough to place the stand-in, whose error costs mixing only in the second order.
MOST_DRAWS_FOR_EXPANSION = 240


def rounds_for(num_parameters: int, *, is_lone: bool) -> tuple[int, ...]:
    """More parameters need more draws to fit their proposal to."""
    return ROUNDS if num_parameters <= (4 if is_lone else 3) else (*ROUNDS, 30 * num_parameters)


def start_chains(runner: Runner, start: Floats, rngs: list[np.random.Generator]) -> tuple[list[Chain], Tuning]:
    """Chains scattered more widely than the posterior, so that R-hat means something."""
    expansion = runner.first_expansion()

    def refresh(position: Floats) -> None:
        nonlocal expansion
        if runner.follows_expansion:
            expansion = _conditional_mode(runner, expansion, position)

    def log_density(positions: Floats) -> Floats:
        return runner.evaluate(expansion, positions).log_density

    mode, covariance = find_mode(log_density, start, refresh)
    if runner.adapt(expansion, mode):
        mode, covariance = find_mode(log_density, mode, refresh)
    starts = np.array([mode + 1.5 * np.linalg.cholesky(covariance) @ rng.standard_normal(len(mode)) for rng in rngs])
    levels = runner.evaluate(expansion, np.vstack([starts, mode])).log_density
    if not np.isfinite(levels[-1]):
        raise SamplingError(
            "The posterior cannot be computed near the priors: they, or the fixed values, are on a scale far from "
            "the data's. Check their units, or leave them out to get the defaults."
        )
    starts[~(levels[:-1] > levels[-1] - 100)] = mode
    noises = [0.5 * rng.standard_normal(runner.noise_size) for rng in rngs]
    chains = [Chain(*parts) for parts in zip(rngs, starts, noises, strict=True)]
    return chains, Tuning(expansion, single_proposal(mode, covariance), num_kicks=4, walk_share=0.5)


def warm_up(runner: Runner, chains: list[Chain], tuning: Tuning, rounds: tuple[int, ...] = ROUNDS) -> Tuning:
    history: list[Floats] = []
    for number, num_steps in enumerate(rounds + rounds[-1:] * runner.spare_rounds):
        if number >= len(rounds) and _has_settled(*history):
            break
        record = _run_round(runner, chains, tuning, num_steps)
        # Each fit forgets all but the last two rounds: the earlier ones had not settled.
        history = [*history[-1:], record.position]
        tuning = _adapted(runner, tuning, record, fit_proposal(np.concatenate(history), tuning.proposal))
        if len(history) > 1:
            # The mode of a rough factor's density may lie far from where the chains have gone.
            runner.adapt(tuning.expansion, record.position.mean(axis=0))
    _run_round(runner, chains, tuning, SETTLING_STEPS)
    return tuning


def tune_again(runner: Runner, chains: list[Chain], tuning: Tuning, positions: Floats) -> Tuning:
    """After a run that mixed badly, and went to these ``positions``."""
    tuning = with_better_proposal(runner, tuning, positions)
    for num_steps in SECOND_ROUNDS:
        record = _run_round(runner, chains, tuning, num_steps)
        positions = np.concatenate([positions, record.position])
        tuning = with_better_proposal(runner, _adapted(runner, tuning, record, tuning.proposal), positions)
        runner.adapt(tuning.expansion, positions.mean(axis=0))
    _run_round(runner, chains, tuning, SETTLING_STEPS)
    return tuning


def with_better_proposal(runner: Runner, tuning: Tuning, positions: Floats) -> Tuning:
    """Any proposal leaves the posterior as it is, so a run may go on with this one."""
    if not positions.shape[1]:
        return tuning
    proposal = improved(tuning.proposal, positions, lambda some: runner.evaluate(tuning.expansion, some).log_density)
    return tuning._replace(proposal=proposal, walk_share=min(tuning.walk_share, 0.25))


def _adapted(runner: Runner, tuning: Tuning, record: Record, proposal: Proposal) -> Tuning:
    return Tuning(
        expansion=runner.expansion_of(record) if runner.follows_expansion else tuning.expansion,
        proposal=proposal,
        num_kicks=_adjusted_kicks(tuning.num_kicks, record.noise_acceptance.mean()),
        walk_share=0.1 if record.position_acceptance.mean() > 0.3 else 0.5,
        walk_scale=tuning.walk_scale * (0.5 if record.position_acceptance.mean() < 0.15 else 1),
    )


def _has_settled(before: Floats, after: Floats) -> bool:
    """Whether two rounds went to much the same places."""
    return bool((np.abs(after.mean(axis=0) - before.mean(axis=0)) <= SETTLED_SDS * after.std(axis=0)).all())


def _run_round(runner: Runner, chains: list[Chain], tuning: Tuning, num_steps: int) -> Record:
    """The steps of all chains as one list, with effects and coefficients thinned."""
    stride = -(-num_steps * len(chains) // MOST_DRAWS_FOR_EXPANSION)
    parts = []
    for record in runner.advance(chains, tuning, num_steps):
        names = ("effects", "structured", "coefficients")
        thinned = {name: x[:, ::stride].copy() for name in names if (x := getattr(record, name)) is not None}
        parts.append(jax.tree.map(np.concatenate, record._replace(**thinned)))
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)


def _conditional_mode(runner: Runner, expansion: Expansion, position: Floats) -> Expansion:
    """Damped Newton steps: each moves the stand-in to the mean under the last."""
    for _ in range(30):
        moved = runner.expansion_of(runner.evaluate(expansion, position[None]))
        change = moved.mean - expansion.mean
        if not np.isfinite(change).all():
            break
        expansion = moved._replace(mean=expansion.mean + np.clip(change, -runner.longest_step, runner.longest_step))
        if np.abs(change).max() < runner.longest_step / 15:
            break
    return expansion


def _adjusted_kicks(num_kicks: int, acceptance: float) -> int:
    """The share rejected falls with the square of the step; aim at 15%. One kick alone is erratic."""
    wanted = num_kicks * np.sqrt((1 - acceptance) / 0.15)
    return int(np.clip(np.ceil(wanted), max(num_kicks // 2, 2), MOST_KICKS))
