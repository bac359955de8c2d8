"""The draws that predictions are made from, with the chains laid end to end."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.posterior import Posterior


@dataclass(frozen=True)
class Draws:
    """Some of a posterior's draws, in an order of our choosing.

    Attributes:
        chain, slot: Each draw's chain, and its position in the posterior's `kept`. Where the field was integrated
            out, any draw will do, and ``slot`` is its position in the chain.
    """

    posterior: Posterior
    chain: Integers
    slot: Integers

    @classmethod
    def of(cls, posterior: Posterior) -> "Draws":
        """All the draws that can be predicted from."""
        chains, length = posterior.parameters["intercept"].shape
        slots = len(posterior.kept) if posterior.stored_sites is None else length
        return cls(posterior, *np.divmod(np.arange(chains * slots), slots))

    def __len__(self) -> int:
        return len(self.chain)

    def take(self, which: Integers) -> "Draws":
        return Draws(self.posterior, self.chain[which], self.slot[which])

    def thin(self, count: int) -> "Draws":
        """``count`` of the draws, evenly spaced."""
        return self.take(np.arange(count) * len(self) // count)

    def parameter(self, name: str | None, absent: float = 0.0) -> Floats:
        """Shape ``(num_draws,)``; all ``absent`` if the model has no such parameter."""
        if name not in self.posterior.parameters:
            return np.full(len(self), absent)
        return self.posterior.parameters[name][self.chain, self._position]

    @cached_property
    def regression(self) -> Floats:
        """The intercept above the coefficients, shape ``(1 + num_coefficients, num_draws)``."""
        return np.vstack([self.parameter("intercept"), self.posterior.coefficients[self.chain, self._position].T])

    def site_effects(self, sites: Integers) -> Floats:
        """Shape ``(len(sites), num_draws)``."""
        stored = self.posterior.site_draws
        by_draw = stored.reshape(-1, stored.shape[2]).take(sites, axis=1).take(self._stored_row, axis=0)
        return by_draw.T.astype(float, order="C")

    @cached_property
    def _stored_row(self) -> Integers:
        return self.chain * len(self.posterior.kept) + self.slot

    @cached_property
    def _position(self) -> Integers:
        return self.posterior.kept[self.slot] if self.posterior.stored_sites is None else self.slot
