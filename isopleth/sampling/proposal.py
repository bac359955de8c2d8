"""Proposals for the parameters: independent draws from a warped mixture, and now and then a random walk."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.sampling.arms import with_arms
from isopleth.sampling.mixture import Mixture, refit_parts, single_mixture, split_parts
from isopleth.sampling.warp import Warp

# The bulk gets a part for so many effective draws a parameter, up to a limit.
DRAWS_A_PART, MOST_BULK_PARTS = 30, 12


class Proposal(NamedTuple):
    """``covariance`` is that of the draws that it was fitted to, and shapes the random walk."""

    warp: Warp
    mixture: Mixture
    covariance: Floats

    @classmethod
    def around(cls, mean: Floats, covariance: Floats) -> Proposal:
        return cls(Warp.linear(mean, covariance), single_mixture(np.zeros(len(mean)), np.eye(len(mean))), covariance)

    def log_density(self, position: Floats) -> Floats:
        x, log_jacobian = self.warp.forward(position)
        return self.mixture.log_density(x) + log_jacobian

    def sample(self, rng: np.random.Generator, walks: Flags, walk_scale: float) -> Floats:
        """A candidate for each of ``walks``; where that is true, a step from wherever the chain then is."""
        count, dimension = len(walks), len(self.covariance)
        steps = rng.standard_normal((count, dimension)) @ np.linalg.cholesky(self.covariance).T
        # Walks of many lengths suit a posterior whose width varies from place to place.
        lengths = walk_scale * 2.4 / max(dimension, 2) ** 0.5 * np.exp(rng.uniform(-1, 0.4, (count, 1)))
        return np.where(walks[:, None], lengths * steps, self.warp.back(self.mixture.sample(rng, count)))

    def refitted(self, positions: Floats, log_density: Callable[[Floats], Floats] | None = None) -> Proposal:
        """To draws, among which this one counts as a few more.

        With the posterior's ``log_density``, the draws were made with this proposal, and it keeps and gains parts for
        the narrow arms in which they stayed long.
        """
        if not (dimension := positions.shape[1]):
            return self
        effective = effective_count(positions)
        trust = effective / (effective + 2 * dimension)
        covariance = trust * np.atleast_2d(np.cov(positions.T)) + (1 - trust) * self.covariance
        if effective < 8 * dimension and log_density is None:
            return Proposal.around(positions.mean(axis=0), covariance)
        warp = Warp.fit(positions, covariance, effective)
        x, count = warp.forward(positions)[0], min(int(effective / (DRAWS_A_PART * dimension)), MOST_BULK_PARTS)
        if log_density is None:
            mixture = single_mixture(
                x.mean(axis=0), trust * np.atleast_2d(np.cov(x.T)) + (1 - trust) * np.eye(dimension)
            )
            return Proposal(warp, mixture if count < 2 else refit_parts(x, split_parts(mixture, count)), covariance)

        def log_warped(some: Floats) -> Floats:
            return log_density(unwarped := warp.back(some)) - warp.forward(unwarped)[1]

        mixture = self.mixture.mapped(lambda some: warp.forward(self.warp.back(some))[0])
        return Proposal(warp, refit_parts(x, with_arms(split_parts(mixture, count), x, log_warped)), covariance)


def effective_count(positions: Floats) -> float:
    """A bound on how many independent draws they are worth: repeats carry no news, and long stays make them uneven."""
    stays = np.unique(positions[:, 0], return_counts=True)[1] if positions.shape[1] else np.ones(len(positions))
    return float(stays.sum() ** 2 / (stays**2).sum())
