"""A proposal learns of a narrow arm from the chain that was stuck in it."""

import numpy as np
from scipy import stats

from isopleth.sampling.arms import was_stuck, with_arms
from isopleth.sampling.proposal import refit_parts, single_proposal

BULK = stats.multivariate_normal([0, 0, 0], 0.3**2)
ARM = stats.multivariate_normal([-1.5, 0.5, 0], np.array([0.5, 0.05, 0.3]) ** 2)


def log_density(positions):
    return np.logaddexp(np.log(0.9) + BULK.logpdf(positions), np.log(0.1) + ARM.logpdf(positions))


def chain(proposal, length, seed):
    rng = np.random.default_rng(seed)
    candidates = proposal.sample(rng, np.zeros(length, dtype=bool), 1)
    weights, at = log_density(candidates) - proposal.log_density(candidates), [0]
    for step, threshold in enumerate(-rng.exponential(size=length)):
        at.append(step if weights[step] - weights[at[-1]] > threshold else at[-1])
    return candidates[at]


def test_with_a_part_for_the_arm_no_chain_is_stuck_and_the_arm_has_its_share():
    proposal = single_proposal(BULK.mean, BULK.cov)
    positions = chain(proposal, 8_000, 0)
    assert was_stuck(positions)

    proposal = with_arms(proposal, positions, log_density)
    proposal = refit_parts(chain(proposal, 2_000, 1), proposal)
    positions = chain(proposal, 8_000, 2)
    assert not was_stuck(positions)
    expected = 0.9 * stats.norm.cdf(-1 / 0.3) + 0.1 * stats.norm.cdf(1)
    assert abs(np.mean(positions[:, 0] < -1) - expected) < 0.02


def test_a_proposal_that_fits_gets_no_further_part():
    proposal = single_proposal(BULK.mean, BULK.cov)
    positions = BULK.rvs(1_000, random_state=0).repeat(2, axis=0)
    assert with_arms(proposal, positions, BULK.logpdf) is proposal
