"""A proposal learns the shape of a posterior: its curved ridges, and a narrow arm that a chain was stuck in."""

import numpy as np
import pytest
from scipy import stats

from isopleth.sampling.arms import with_arms
from isopleth.sampling.proposal import Proposal, effective_count

BULK = stats.multivariate_normal([0, 0, 0], 0.3**2)
ARM = stats.multivariate_normal([-1.5, 0.5, 0], np.array([0.5, 0.05, 0.3]) ** 2)


def log_density(positions):
    return np.logaddexp(np.log(0.9) + BULK.logpdf(positions), np.log(0.1) + ARM.logpdf(positions))


def candidates(proposal, length, seed):
    return proposal.sample(np.random.default_rng(seed), np.zeros(length, dtype=bool), 1)


def chain(proposal, length, seed, log_density=log_density):
    offered = candidates(proposal, length, seed)
    weights, at = log_density(offered) - proposal.log_density(offered), [0]
    for step, threshold in enumerate(-np.random.default_rng(seed + 100).exponential(size=length)):
        at.append(step if weights[step] - weights[at[-1]] > threshold else at[-1])
    return offered[at]


def was_stuck(positions):
    stays = np.unique(positions, axis=0, return_counts=True)[1]
    return stays.max() > 20 * stays.mean()


def test_with_a_part_for_the_arm_no_chain_is_stuck_and_the_arm_has_its_share():
    proposal = Proposal.around(BULK.mean, BULK.cov)
    positions = chain(proposal, 8_000, 0)
    assert was_stuck(positions)

    proposal = proposal.refitted(positions, log_density)
    proposal = proposal.refitted(chain(proposal, 2_000, 1), log_density)
    positions = chain(proposal, 8_000, 2)
    assert not was_stuck(positions)
    expected = 0.9 * stats.norm.cdf(-1 / 0.3) + 0.1 * stats.norm.cdf(1)
    assert abs(np.mean(positions[:, 0] < -1) - expected) < 0.02


def test_a_proposal_that_fits_gets_no_further_part():
    mixture = Proposal.around(np.zeros(3), np.eye(3)).mixture
    positions = np.random.default_rng(0).normal(size=(1_000, 3)).repeat(2, axis=0)
    assert with_arms(mixture, positions, stats.multivariate_normal(np.zeros(3)).logpdf) is mixture


@pytest.fixture(scope="module")
def ridges():
    """Three pairs, in each of which the first bends round the second and widens with it; and a skewed seventh."""
    rng = np.random.default_rng(0)
    shapes, noise = rng.normal(size=(2, 400, 3))
    positions = np.column_stack([0.6 * shapes**2 + 0.3 * np.exp(0.25 * shapes) * noise, shapes, rng.gumbel(size=400)])

    def log_density(x):
        pairs = stats.norm.logpdf(x[:, :3], 0.6 * x[:, 3:6] ** 2, 0.3 * np.exp(0.25 * x[:, 3:6]))
        return (pairs + stats.norm.logpdf(x[:, 3:6])).sum(axis=1) + stats.gumbel_r.logpdf(x[:, 6])

    plain = Proposal.around(positions.mean(axis=0), np.cov(positions.T))
    return plain, plain.refitted(positions), log_density


def test_a_few_hundred_draws_teach_it_several_ridges(ridges):
    plain, fitted, log_density = ridges
    assert effective_count(chain(plain, 5_000, 0, log_density)) < 250
    assert effective_count(chain(fitted, 5_000, 0, log_density)) > 1_000


def test_its_density_is_that_of_its_draws(ridges):
    _, fitted, log_density = ridges
    warp, offered = fitted.warp, candidates(fitted, 100_000, 1)
    assert warp.bends.any() and warp.widenings.any() and warp.skews.any()
    np.testing.assert_allclose(warp.back(warp.forward(offered)[0]), offered, atol=1e-8)
    weights = np.exp(log_density(offered) - fitted.log_density(offered))
    expected = [0.6] * 3 + [0] * 3 + [np.euler_gamma]
    np.testing.assert_allclose(np.average(offered, axis=0, weights=weights), expected, atol=0.02)
