"""Proposals for the parameters: independent draws from a mixture of t densities, and now and then a random walk."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from isopleth.arrays import Array, Flags, Floats, namespace

DEGREES_OF_FREEDOM = 6
NUM_PARTS = 4
# A t density is wider than its scale matrix.
NARROWING = 0.85
# A part's covariance is shrunk this far towards the overall one, so that a few draws cannot make it a needle.
SHRINKAGE = 0.15
# One more part, wider than the posterior, keeps the tails in reach.
BROAD_WEIGHT, BROAD_SCALE = 0.15, 1.5
# A part for a narrow arm of the posterior keeps this weight, however seldom the chains have been there.
LEAST_WEIGHT = 0.02


class Proposal(NamedTuple):
    """The mixture; its last part is the broad one, whose shape the random walk takes too.

    Attributes:
        log_weights: Shape ``(num_parts,)``.
        means: Shape ``(num_parts, num_parameters)``, on the `ParameterScale`.
        roots, inverse_roots: The Cholesky factor of each part's scale matrix, and its inverse.
    """

    log_weights: Array
    means: Array
    roots: Array
    inverse_roots: Array

    @classmethod
    def build(cls, weights: Floats, means: Floats, covariances: Floats) -> "Proposal":
        roots = np.linalg.cholesky(covariances)
        return cls(np.log(weights / weights.sum()), means, roots, np.linalg.inv(roots))

    @property
    def overall(self) -> tuple[Floats, Floats]:
        """The mean and covariance of what the mixture was fitted to."""
        return self.means[-1], self.roots[-1] @ self.roots[-1].T / BROAD_SCALE**2

    def log_parts(self, position: Array) -> Array:
        """Each part's weighted log density, less a constant, along a new last axis."""
        xp = namespace(position)
        standardised = (self.inverse_roots * (position[..., None, None, :] - self.means[:, None])).sum(axis=-1)
        power = (DEGREES_OF_FREEDOM + position.shape[-1]) / 2
        log_scales = xp.log(xp.diagonal(self.inverse_roots, axis1=1, axis2=2)).sum(axis=1)
        return self.log_weights + log_scales - power * xp.log1p((standardised**2).sum(axis=-1) / DEGREES_OF_FREEDOM)

    def log_density(self, position: Array) -> Array:
        parts, xp = self.log_parts(position), namespace(position)
        # SciPy's logsumexp takes a millisecond, which is much of a small model's step.
        highest = parts.max(axis=-1)
        return highest + xp.log(xp.exp(parts - highest[..., None]).sum(axis=-1))

    def sample(self, rng: np.random.Generator, walks: Flags, walk_scale: float) -> Floats:
        """A candidate for each of ``walks``; where that is true, a step from wherever the chain then is."""
        count, dimension = len(walks), self.means.shape[1]
        part = np.where(walks, -1, np.cumsum(np.exp(self.log_weights[:-1])).searchsorted(rng.random(count)))
        steps = np.einsum("sij,sj->si", self.roots[part], rng.standard_normal((count, dimension)))
        stretch = np.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM, (count, 1)))
        # Walks of many lengths suit a posterior whose width varies from place to place.
        length = walk_scale * np.exp(rng.uniform(-1.2, 0.3, (count, 1)))
        return np.where(walks[:, None], length * steps, self.means[part] + stretch * steps)


def single_proposal(mean: Floats, covariance: Floats) -> Proposal:
    return _with_broad_part(np.ones(NUM_PARTS), [mean] * NUM_PARTS, [covariance] * NUM_PARTS, mean, covariance)


def fit_proposal(positions: Floats, earlier: Proposal) -> Proposal:
    """Fit the mixture to draws by expectation-maximisation; ``earlier`` counts as a few more draws."""
    count, dimension = positions.shape
    if dimension == 0:
        return earlier
    mean = positions.mean(axis=0)
    centred = positions - mean
    # Repeats of a rejected step carry no news.
    distinct = len(np.unique(positions[:, 0]))
    trust = distinct / (distinct + 2 * dimension)
    overall = trust * centred.T @ centred / count + (1 - trust) * earlier.overall[1]
    if distinct < 40 * dimension:
        return single_proposal(mean, overall)

    # The parts begin as slices along the posterior's longest axis, which is where a ridge would curve.
    ranks = (centred @ np.linalg.eigh(overall)[1][:, -1]).argsort().argsort()
    shares = np.eye(NUM_PARTS)[ranks * NUM_PARTS // count]
    for _ in range(8):
        totals = shares.sum(axis=0) + 1e-9
        means = shares.T @ positions / totals[:, None]
        offsets = positions[:, None] - means
        scatter = np.einsum("sk,ski,skj->kij", shares, offsets, offsets) / totals[:, None, None]
        covariances = (1 - SHRINKAGE) * scatter + SHRINKAGE * overall
        shares = softmax(Proposal.build(totals, means, covariances).log_parts(positions), axis=1)
    return _with_broad_part(totals, list(means), list(covariances), mean, overall)


def with_part(proposal: Proposal, mean: Floats, covariance: Floats) -> Proposal:
    weights = np.insert(np.exp(proposal.log_weights), -1, 3 * LEAST_WEIGHT)
    covariances = np.insert(proposal.roots @ proposal.roots.mT, -1, covariance, axis=0)
    return Proposal.build(weights, np.insert(proposal.means, -1, mean, axis=0), covariances)


def split_parts(proposal: Proposal, count: int) -> Proposal:
    """With the heaviest part halved along its longest axis, until there are ``count`` besides the broad one."""
    weights, means, covariances = np.exp(proposal.log_weights), proposal.means, proposal.roots @ proposal.roots.mT
    while len(weights) <= count:
        at = int(weights[:-1].argmax())
        variances, axes = np.linalg.eigh(covariances[at])
        offset, twice = 0.7 * np.sqrt(variances[-1]) * axes[:, -1], np.insert(np.arange(len(weights)), at, at)
        weights, means, covariances = weights[twice], means[twice], covariances[twice]
        weights[at : at + 2] /= 2
        means[at : at + 2] += [offset, -offset]
        covariances[at : at + 2] -= np.outer(offset, offset)
    return Proposal.build(weights, means, covariances)


def refit_parts(positions: Floats, earlier: Proposal) -> Proposal:
    """Move each part towards the draws that are its own, as far as their number warrants, and lose none."""
    points, repeats = np.unique(positions, axis=0, return_counts=True)
    proposal, before = earlier, (earlier.roots @ earlier.roots.mT)[:-1] / NARROWING
    overall = np.atleast_2d(np.cov(positions.T)) + 0.05 * earlier.overall[1]
    for _ in range(8):
        log_parts = proposal.log_parts(points)[:, :-1]
        shares = np.exp(log_parts - log_parts.max(axis=1, keepdims=True))
        shares *= (repeats / shares.sum(axis=1))[:, None]
        totals = shares.sum(axis=0) + 1e-9
        effective = totals**2 / ((shares**2).sum(axis=0) + 1e-9)
        trust = (effective / (effective + 3 * points.shape[1]))[:, None]
        means = trust * (shares.T @ points) / totals[:, None] + (1 - trust) * earlier.means[:-1]
        offsets = points - means[:, None]
        scatter = (shares.T[:, :, None] * offsets).mT @ offsets / totals[:, None, None]
        covariances = trust[:, None] * scatter + (1 - trust[:, None]) * before
        weights = np.maximum(totals / totals.sum(), LEAST_WEIGHT)
        proposal = _with_broad_part(weights, list(means), list(covariances), positions.mean(axis=0), overall)
    return proposal


def _with_broad_part(
    weights: Floats, means: list[Floats], covariances: list[Floats], mean: Floats, overall: Floats
) -> Proposal:
    weights = np.append((1 - BROAD_WEIGHT) * weights / weights.sum(), BROAD_WEIGHT)
    narrowed = [NARROWING * covariance for covariance in covariances]
    return Proposal.build(weights, np.array([*means, mean]), np.array([*narrowed, BROAD_SCALE**2 * overall]))
