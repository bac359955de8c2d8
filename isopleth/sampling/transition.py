"""A chunk of steps of one chain of a lone field, compiled whole.

A step moves θ with the noise z fixed, by Metropolis-Hastings, at the cost of one factorisation. It then moves z with θ
fixed, by Hamiltonian Monte Carlo that follows the Gaussian part exactly and is only kicked by the remainder (Shahbaba
and others, 2014), in the rotate-kick-rotate order of Casas, Sanz-Serna and Shaw (2022).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from isopleth.arrays import Array
from isopleth.sampling.chains import Moves, Record
from isopleth.sampling.proposal import Proposal
from isopleth.sampling.stand_in import Expansion
from isopleth.sampling.target import Draw, Factored, WhitenedPosterior


class State(NamedTuple):
    given: Factored
    noise: Array
    draw: Draw


@jax.jit
def run_chunk(
    target: WhitenedPosterior, expansion: Expansion, proposal: Proposal, noise: Array, moves: Moves, num_steps: Array
) -> tuple[Array, Record]:
    """Take the first ``num_steps`` of ``moves``; return the last noise, and a record with a row a step."""
    condition = target.conditioner(expansion)

    def step(state: State, move: Moves) -> tuple[State, Record]:
        here = state.given.position
        given = condition(jnp.where(move.is_walk, here, 0) + move.candidate)
        draw = target.draw(given, state.noise) if target.has_remainder else state.draw
        log_proposals = proposal.log_density(jnp.stack([here, given.position]))
        log_ratio = (
            given.log_weight
            + draw.remainder
            - (state.given.log_weight + state.draw.remainder)
            + jnp.where(move.is_walk, 0, log_proposals[0] - log_proposals[1])
        )
        state, position_acceptance = _accept(log_ratio, move.position_threshold, State(given, state.noise, draw), state)
        state, noise_acceptance = _move_noise(target, state, move)
        effects = jax.tree.map(lambda values: values.astype(jnp.float32), state.draw.effects)
        log_density = state.given.log_weight + state.draw.remainder
        return state, Record(
            state.given.position,
            state.draw.coefficients,
            effects.whole,
            effects.structured,
            log_density,
            position_acceptance,
            noise_acceptance,
        )

    def body(index: Array, carried: tuple[State, Record]) -> tuple[State, Record]:
        state, record = step(carried[0], jax.tree.map(lambda column: column[index], moves))
        return state, jax.tree.map(lambda column, value: column.at[index].set(value), carried[1], record)

    # The first step overwrites this state, so the factorisation is compiled only once.
    given = jax.eval_shape(condition, moves.candidate[0])
    draw = jax.eval_shape(target.draw, given, noise)
    state = State(_zeros(given), noise, _zeros(draw))
    single = jnp.zeros(())
    effects = jax.tree.map(lambda values: values.astype(jnp.float32), state.draw.effects)
    row = Record(
        state.given.position, state.draw.coefficients, effects.whole, effects.structured, single, single, single
    )
    state, records = jax.lax.fori_loop(0, num_steps, body, (state, _zeros(row, len(moves.angle))))
    return state.noise, records


def _move_noise(target: WhitenedPosterior, state: State, move: Moves) -> tuple[State, Array]:
    """One Hamiltonian move under H = (‖z‖² + ‖p‖²)/2 − R(z), and the chance that it was accepted.

    With ε = angle / num_kicks, each leap rotates (z, p) by ε/2, adds ε∇R(z) to p, and rotates by ε/2 again.
    """
    if not target.has_remainder:
        return State(state.given, move.momentum, target.draw(state.given, move.momentum)), jnp.ones(())
    force = jax.grad(lambda noise: target.draw(state.given, noise).remainder)
    turn = move.angle / jnp.maximum(move.num_kicks, 1)
    cosine, sine = jnp.cos(turn / 2), jnp.sin(turn / 2)

    def leap(_: Array, phase: tuple[Array, Array]) -> tuple[Array, Array]:
        noise, momentum = cosine * phase[0] + sine * phase[1], cosine * phase[1] - sine * phase[0]
        momentum += turn * force(noise)
        return cosine * noise + sine * momentum, cosine * momentum - sine * noise

    noise, momentum = jax.lax.fori_loop(0, move.num_kicks, leap, (state.noise, move.momentum))
    draw = target.draw(state.given, noise)
    energy_gain = jnp.sum(noise**2 + momentum**2 - state.noise**2 - move.momentum**2) / 2
    log_ratio = draw.remainder - state.draw.remainder - energy_gain
    (noise, draw), acceptance = _accept(log_ratio, move.noise_threshold, (noise, draw), (state.noise, state.draw))
    return State(state.given, noise, draw), acceptance


def _accept(log_ratio: Array, threshold: Array, proposed: Array, current: Array) -> tuple[Array, Array]:
    """The tree of arrays that the chain goes on with, and the chance that it was the proposed one."""
    log_ratio = jnp.where(jnp.isnan(log_ratio), -jnp.inf, log_ratio)
    is_accepted = log_ratio >= threshold
    chosen = jax.tree.map(lambda new, old: jnp.where(is_accepted, new, old), proposed, current)
    return chosen, jnp.exp(jnp.minimum(log_ratio, 0))


def _zeros(shapes: Array, *leading: int) -> Array:
    return jax.tree.map(lambda shape: jnp.zeros((*leading, *shape.shape), shape.dtype), shapes)
