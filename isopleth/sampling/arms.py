"""Narrow arms of a posterior, as where two terms can take each other's place.

A proposal that was fitted to the bulk seldom reaches an arm, and a chain that does get there stays for long. So the
longest stays show where the proposal needs a further part.
"""

from collections.abc import Callable

import numpy as np

from isopleth.arrays import Floats
from isopleth.sampling.mixture import Mixture, with_part
from isopleth.sampling.mode import width_at

# By chance alone, one stay in thousands is eight times the mean.
LONG_STAY = 8
MOST_NEW_PARTS, MOST_PARTS = 4, 32


def with_arms(proposal: Mixture, positions: Floats, log_density: Callable[[Floats], Floats]) -> Mixture:
    points, stays = np.unique(positions, axis=0, return_counts=True)
    # A stay is about as long as the posterior's density over the proposal's.
    levels = np.log(stays / stays.mean()) + proposal.log_density(points)
    for _ in range(min(MOST_NEW_PARTS, MOST_PARTS - len(proposal.means))):
        excess = levels - proposal.log_density(points)
        if excess[worst := excess.argmax()] < np.log(LONG_STAY):
            break
        if (covariance := width_at(log_density, points[worst], 0.1 * proposal.roots[-1])) is not None:
            proposal = with_part(proposal, points[worst], covariance)
        levels[worst] = -np.inf
    return proposal
