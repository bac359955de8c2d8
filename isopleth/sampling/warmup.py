"""Tuning the sampler: from the Laplace approximation at the mode, through rounds of pooled chains."""

import jax
import numpy as np

from isopleth.arrays import Floats
from isopleth.errors import SamplingError
from isopleth.model.families import FAMILIES
from isopleth.sampling.chains import Chain, Runner, Tuning
from isopleth.sampling.mode import find_mode
from isopleth.sampling.proposal import fit_proposal, single_proposal
from isopleth.sampling.rows import Rows
from isopleth.sampling.stand_in import Anchor
from isopleth.sampling.transition import Record

ROUNDS = (15, 35, 70, 130)
SECOND_ROUNDS = (250, 500)
# Steps under the final tuning that are thrown away, since a new stand-in gives the noise a slightly new meaning.
SETTLING_STEPS = 15
WARMUP_STEPS = sum(ROUNDS) + SETTLING_STEPS

MOST_KICKS = 48
# Secants this short are tangents.
TANGENT = 1e-3
# Enough to place the stand-in, whose error costs mixing only in the second order.
MOST_DRAWS_FOR_ANCHOR = 240


def start_chains(runner: Runner, start: Floats, rngs: list[np.random.Generator]) -> tuple[list[Chain], Tuning]:
    """Chains scattered more widely than the posterior, so that R-hat means something."""
    rows = runner.target.rows
    rough = FAMILIES[rows.family].rough_predictor(rows.response, rows.size) - rows.offset
    anchor = Anchor(rough, np.full(len(rough), TANGENT))

    def refresh(position: Floats) -> None:
        nonlocal anchor
        if not runner.target.is_gaussian:
            anchor = _conditional_mode(runner, anchor, position)

    mode, covariance = find_mode(lambda positions: runner.evaluate(anchor, positions).log_density, start, refresh)
    starts = np.array([mode + 1.5 * np.linalg.cholesky(covariance) @ rng.standard_normal(len(mode)) for rng in rngs])
    levels = runner.evaluate(anchor, np.vstack([starts, mode])).log_density
    if not np.isfinite(levels[-1]):
        raise SamplingError(
            "The posterior cannot be computed near the priors: they, or the fixed values, are on a scale far from "
            "the data's. Check their units, or leave them out to get the defaults."
        )
    starts[~(levels[:-1] > levels[-1] - 100)] = mode
    noises = [0.5 * rng.standard_normal(runner.target.noise_size) for rng in rngs]
    chains = [Chain(*parts) for parts in zip(rngs, starts, noises, strict=True)]
    return chains, Tuning(anchor, single_proposal(mode, covariance), num_kicks=4, walk_share=0.5)


def warm_up(runner: Runner, chains: list[Chain], tuning: Tuning, rounds: tuple[int, ...] = ROUNDS) -> Tuning:
    history: list[Floats] = []
    for num_steps in rounds:
        record = _run_round(runner, chains, tuning, num_steps)
        # Each fit forgets all but the last two rounds: the earlier ones had not settled.
        history = [*history[-1:], record.position]
        tuning = Tuning(
            anchor=tuning.anchor if runner.target.is_gaussian else _fit_anchor(runner.target.rows, record),
            proposal=fit_proposal(np.concatenate(history), tuning.proposal),
            num_kicks=_adjusted_kicks(tuning.num_kicks, record.noise_acceptance.mean()),
            walk_share=0.1 if record.position_acceptance.mean() > 0.3 else 0.5,
            walk_scale=tuning.walk_scale * (0.5 if record.position_acceptance.mean() < 0.15 else 1),
        )
    _run_round(runner, chains, tuning, SETTLING_STEPS)
    return tuning


def _run_round(runner: Runner, chains: list[Chain], tuning: Tuning, num_steps: int) -> Record:
    """The steps of all chains as one list, with effects and coefficients thinned."""
    stride = -(-num_steps * len(chains) // MOST_DRAWS_FOR_ANCHOR)
    parts = []
    for record in runner.advance(chains, tuning, num_steps):
        thinned = {"effects": record.effects[:, ::stride].copy(), "coefficients": record.coefficients[:, ::stride]}
        parts.append(jax.tree.map(np.concatenate, record._replace(structured=None, **thinned)))
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)


def _conditional_mode(runner: Runner, anchor: Anchor, position: Floats) -> Anchor:
    """Damped Newton steps: each moves the stand-in to the mean under the last."""
    rows = runner.target.rows
    for _ in range(30):
        record = runner.evaluate(anchor, position[None])
        change = record.coefficients[0] @ rows.design + record.effects[0][rows.site] - anchor.mean
        if not np.isfinite(change).all():
            break
        anchor = anchor._replace(mean=anchor.mean + np.clip(change, -1.5, 1.5))
        if np.abs(change).max() < 0.1:
            break
    return anchor


def _fit_anchor(rows: Rows, record: Record) -> Anchor:
    """The mean and sd of each row's predictor, without forming a draw of each."""
    coefficient_mean, effect_mean = record.coefficients.mean(axis=0), record.effects.mean(axis=0, dtype=float)
    coefficients, effects = record.coefficients - coefficient_mean, record.effects - effect_mean
    cross = (coefficients.T @ coefficients) @ rows.design + 2 * (coefficients.T @ effects)[:, rows.site]
    variance = ((cross * rows.design).sum(axis=0) + (effects**2).sum(axis=0)[rows.site]) / len(effects)
    return Anchor(coefficient_mean @ rows.design + effect_mean[rows.site], np.sqrt(np.maximum(variance, TANGENT**2)))


def _adjusted_kicks(num_kicks: int, acceptance: float) -> int:
    """The share rejected falls with the square of the step; aim at 15%. One kick alone is erratic."""
    wanted = num_kicks * np.sqrt((1 - acceptance) / 0.15)
    return int(np.clip(np.ceil(wanted), max(num_kicks // 2, 2), MOST_KICKS))
