"""The draws that answers are made from, with the chains laid end to end."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.model.families import family_of
from isopleth.model.parameters import own_values
from isopleth.posterior import Posterior


@dataclass(frozen=True)
class PosteriorSample:
    """Some of a posterior's draws, in an order of our choosing.

    Attributes:
        chain, slot: Each draw's chain, and its position in the posterior's `kept`, or without effects in the chain.
        has_effects: False where the field is integrated out, so that any draw of the parameters will do.
        grouped_for: The term under whose parameters each run of these draws is alike, if they are in such an order.
    """

    posterior: Posterior
    chain: Integers
    slot: Integers
    has_effects: bool
    grouped_for: str | None = None

    @classmethod
    def of(cls, posterior: Posterior, *, with_effects: bool = True) -> PosteriorSample:
        """All the draws that can be predicted from."""
        chains, length = posterior.parameters["intercept"].shape
        has_effects = with_effects and not posterior.is_collapsed
        slots = len(posterior.kept) if has_effects else length
        chain, slot = np.divmod(np.arange(chains * slots), slots)
        return cls(posterior, chain, slot, has_effects)

    def __len__(self) -> int:
        return len(self.chain)

    def take(self, which: Integers, grouped_for: str | None = None) -> PosteriorSample:
        return replace(self, chain=self.chain[which], slot=self.slot[which], grouped_for=grouped_for)

    def thin(self, count: int) -> PosteriorSample:
        """``count`` of the draws, evenly spaced."""
        return self.take(np.arange(count) * len(self) // count)

    @cached_property
    def parameters(self) -> dict[str, Floats]:
        """Shape ``(num_draws,)`` each."""
        return {name: draws[self.chain, self._position] for name, draws in self.posterior.parameters.items()}

    def values(self, term: str) -> dict[str, Floats]:
        """A term's parameters, under its own names."""
        return own_values(term, self.parameters)

    @cached_property
    def family_values(self) -> dict[str, Floats]:
        names = (parameter.name for parameter in family_of(self.posterior.model).parameters)
        return {name: self.parameters[name] for name in names if name in self.parameters}

    @cached_property
    def regression(self) -> Floats:
        """The intercept above the coefficients, shape ``(1 + num_coefficients, num_draws)``."""
        return np.vstack([self.parameters["intercept"], self.posterior.coefficients[self.chain, self._position].T])

    def effects(self, term: str, indices: Integers, *, structured: bool = False) -> Floats:
        """Some of a term's effects, shape ``(len(indices), num_draws)``: whole, or without their independent part."""
        stored = self.posterior.effects[term]
        if structured:
            stored = self.posterior.structured_effects.get(term, stored)
        by_draw = stored.reshape(-1, stored.shape[2]).take(indices, axis=1).take(self._stored_row, axis=0)
        return by_draw.T.astype(float, order="C")

    @cached_property
    def _stored_row(self) -> Integers:
        return self.chain * len(self.posterior.kept) + self.slot

    @cached_property
    def _position(self) -> Integers:
        return self.posterior.kept[self.slot] if self.has_effects else self.slot
