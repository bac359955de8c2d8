"""The draws that a sampler has made so far, in bounded memory."""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Array, Floats, Integers
from isopleth.model.sizes import num_site_draws, num_sites_checked


class Traced(NamedTuple):
    """Arrays that begin with ``(chain, draw)``; `effects` and `structured` have only the draws in ``kept``.

    The effects of all terms stand side by side, in the model's order.
    """

    positions: Floats
    coefficients: Floats
    checked_effects: Array
    kept: Integers
    effects: Array
    structured: Array
    stored_sites: Integers | None = None


class Trace:
    """Keeps every draw of the parameters and of the effects that are checked, and thins those of all effects."""

    def __init__(self, num_chains: int, count: int, rng: np.random.Generator) -> None:
        """``count`` is the number of effects."""
        self._count, self._checked = count, np.sort(rng.choice(count, num_sites_checked(count), replace=False))
        self._room = max(num_site_draws(max(count, 1)) // num_chains, 1)
        self._parts: list[Traced] = []
        self._stride = 0
        self.length = 0

    def expect(self, length: int) -> None:
        """Prepare for chains of ``length`` draws, thinning what is held if need be."""
        if not self._stride:
            self._stride = -(-length // self._room)
        # Up to half as many again may stay, so that a slightly longer run does not halve them.
        while length > 1.5 * self._room * self._stride:
            self._stride *= 2
        for index, part in enumerate(self._parts):
            stay = part.kept % self._stride == 0
            self._parts[index] = part._replace(
                kept=part.kept[stay], effects=part.effects[:, stay], structured=part.structured[:, stay]
            )

    def add(self, positions: Floats, coefficients: Floats, effects: Array) -> None:
        """The ``effects`` go on with any structured ones that are stored."""
        steps = np.arange(-self.length % self._stride, positions.shape[1], self._stride)
        checked, (thinned, structured) = (
            effects.take(self._checked, axis=2),
            np.split(effects[:, steps], [self._count], 2),
        )
        self._parts.append(Traced(positions, coefficients, checked, self.length + steps, thinned, structured))
        self.length += positions.shape[1]

    def draws(self) -> Traced:
        joined = [
            None if arrays[0] is None else np.concatenate(arrays, axis=min(arrays[0].ndim - 1, 1))
            for arrays in zip(*self._parts, strict=True)
        ]
        self._parts = [Traced._make(joined)]
        return self._parts[0]
