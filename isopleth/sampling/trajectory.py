"""Hamiltonian paths of the noise, which follow its Gaussian part exactly and are only kicked by the remainder.

That split is from Shahbaba and others (2014), and the order rotate-kick-rotate from Casas, Sanz-Serna and Shaw (2022).
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from isopleth.algebra.lanes import Lanes, compiled, load, store
from isopleth.algebra.products import half_squares
from isopleth.algebra.triangular import Triangle
from isopleth.arrays import Floats


class Leg(NamedTuple):
    """Some leaps under one value of the parameters.

    Attributes:
        slope: Given the noise, the remainder's gradient less the noise.
        turns: From `turns_for`.
    """

    factor: Floats
    slope: Callable[[Floats], Floats]
    turns: Floats
    num_leaps: int


def turns_for(leap: Floats, num_leaps: int) -> Floats:
    """For half a leap, a whole one and all of them: the cosine and the sine of the rotation, and the kick's length."""
    angles = leap[..., None, :] * np.array([[0.5], [1], [num_leaps]])
    return np.stack([np.cos(angles), np.sin(angles), leap[..., None, :] + 0 * angles], axis=-2)


def follow(triangle: Triangle, legs: Iterable[Leg], noise: Floats, momentum: Floats) -> Floats:
    """Move the noise and the momentum in place, and return what the Gaussian part of the energy gains on the way."""
    before = half_squares(noise, triangle.is_free) + half_squares(momentum, triangle.is_free)
    for factor, slope, turns, num_leaps in legs:
        # What the constraints take up of the noise moves no effect, so it only rotates.
        free = [triangle.constrain(factor, one).copy() for one in (noise, momentum) if len(triangle.multipliers)]
        no_kick = -noise
        if free:
            _kick_and_rotate(free[0], free[1], no_kick, turns[2])
        _kick_and_rotate(noise, momentum, no_kick, turns[0])
        for leap in range(num_leaps):
            _kick_and_rotate(noise, momentum, slope(noise), turns[int(leap + 1 < num_leaps)])
        for one, rotated in zip((noise, momentum), free, strict=False):
            triangle.set_multipliers(factor, one, rotated)
    return half_squares(noise, triangle.is_free) + half_squares(momentum, triangle.is_free) - before


@compiled
def _kick_and_rotate(noise: Lanes, momentum: Lanes, slope: Lanes, turn: Lanes) -> None:
    cosine, sine, length = load(turn, 0), load(turn, 1), load(turn, 2)
    for i in range(len(noise)):
        z = load(noise, i)
        p = load(momentum, i) + length * (load(slope, i) + z)
        store(noise, i, cosine * z + sine * p)
        store(momentum, i, cosine * p - sine * z)
