"""Narrow arms of a posterior, as where two terms can take each other's place.

A proposal that was fitted to the bulk seldom reaches an arm, and a chain that does get there stays for long. So the
longest stays show where the proposal needs a further part.
"""

from collections.abc import Callable

import numpy as np

from isopleth.arrays import Floats
from isopleth.sampling.mode import width_at
from isopleth.sampling.proposal import Proposal, refit_parts, split_parts, with_part

# By chance alone, one stay in thousands is eight times the mean.
LONG_STAY, STUCK_STAY = 8, 20
MOST_NEW_PARTS, MOST_PARTS = 4, 32
# The bulk gets a part for so many distinct draws a parameter, up to a limit.
DRAWS_A_PART, MOST_BULK_PARTS = 40, 14


def was_stuck(positions: Floats) -> bool:
    """``positions`` have a row a step."""
    stays = np.unique(positions, axis=0, return_counts=True)[1]
    return bool(stays.max() > STUCK_STAY * stays.mean())


def with_arms(proposal: Proposal, positions: Floats, log_density: Callable[[Floats], Floats]) -> Proposal:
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


def improved(proposal: Proposal, positions: Floats, log_density: Callable[[Floats], Floats]) -> Proposal:
    """Fitted to a run that was made with it, in as many parts as that run can bear, and with the arms that it found."""
    count = min(len(np.unique(positions[:, 0])) // (DRAWS_A_PART * positions.shape[1]), MOST_BULK_PARTS)
    return refit_parts(positions, with_arms(split_parts(proposal, count), positions, log_density))
