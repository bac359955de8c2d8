"""A mixture of t densities, from which the parameters are proposed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats

DEGREES_OF_FREEDOM = 8
# A t density is wider than its scale matrix.
NARROWING = 0.95
# One more part, wider than the posterior, keeps the tails in reach.
BROAD_WEIGHT, BROAD_SCALE = 0.1, 1.6
# A part for a narrow arm of the posterior keeps this weight, however seldom the chains have been there.
LEAST_WEIGHT = 0.02


class Mixture(NamedTuple):
    """Its last part is the broad one.

    Attributes:
        log_weights: Shape ``(num_parts,)``.
        means: Shape ``(num_parts, num_parameters)``.
        roots, inverse_roots: The Cholesky factor of each part's scale matrix, and its inverse.
    """

    log_weights: Floats
    means: Floats
    roots: Floats
    inverse_roots: Floats

    @classmethod
    def build(cls, weights: Floats, means: Floats, covariances: Floats) -> Mixture:
        roots = np.linalg.cholesky(covariances).astype(float)
        return cls(np.log(weights / weights.sum()), means, roots, np.linalg.inv(roots))

    @property
    def overall(self) -> tuple[Floats, Floats]:
        """The mean and covariance of what the mixture was fitted to."""
        return self.means[-1], self.roots[-1] @ self.roots[-1].T / BROAD_SCALE**2

    def log_parts(self, x: Floats) -> Floats:
        """Each part's weighted log density, less a constant, along a new last axis."""
        standardised = (self.inverse_roots @ (x[..., None, :] - self.means)[..., None])[..., 0]
        power = (DEGREES_OF_FREEDOM + x.shape[-1]) / 2
        log_scales = np.log(np.diagonal(self.inverse_roots, axis1=1, axis2=2)).sum(axis=1)
        return self.log_weights + log_scales - power * np.log1p((standardised**2).sum(axis=-1) / DEGREES_OF_FREEDOM)

    def log_density(self, x: Floats) -> Floats:
        return np.logaddexp.reduce(self.log_parts(x), axis=-1)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        part = np.cumsum(np.exp(self.log_weights[:-1])).searchsorted(rng.random(count))
        steps = np.einsum("sij,sj->si", self.roots[part], rng.standard_normal((count, self.means.shape[1])))
        return self.means[part] + steps * np.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM, (count, 1)))

    def mapped(self, function: Callable[[Floats], Floats]) -> Mixture:
        """In other coordinates, to which ``function`` is all but linear across a part."""
        ahead, behind = (function(self.means[:, None] + side * self.roots.mT) for side in (1, -1))
        axes = (ahead - behind) / 2
        return Mixture.build(np.exp(self.log_weights), function(self.means), axes.mT @ axes)


def single_mixture(mean: Floats, covariance: Floats) -> Mixture:
    return _with_broad_part(np.ones(1), [mean], [covariance], mean, covariance)


def with_part(mixture: Mixture, mean: Floats, covariance: Floats) -> Mixture:
    weights = np.insert(np.exp(mixture.log_weights), -1, 3 * LEAST_WEIGHT)
    covariances = np.insert(mixture.roots @ mixture.roots.mT, -1, covariance, axis=0)
    return Mixture.build(weights, np.insert(mixture.means, -1, mean, axis=0), covariances)


def split_parts(mixture: Mixture, count: int) -> Mixture:
    """With the heaviest part halved along its longest axis, until there are ``count`` besides the broad one."""
    weights, means, covariances = np.exp(mixture.log_weights), mixture.means, mixture.roots @ mixture.roots.mT
    while len(weights) <= count:
        at = int(weights[:-1].argmax())
        variances, axes = np.linalg.eigh(covariances[at])
        offset, twice = 0.7 * np.sqrt(variances[-1]) * axes[:, -1], np.insert(np.arange(len(weights)), at, at)
        weights, means, covariances = weights[twice], means[twice], covariances[twice]
        weights[at : at + 2] /= 2
        means[at : at + 2] += [offset, -offset]
        covariances[at : at + 2] -= np.outer(offset, offset)
    return Mixture.build(weights, means, covariances)


def refit_parts(positions: Floats, earlier: Mixture) -> Mixture:
    """Move each part towards the draws that are its own, as far as their number warrants, and lose none."""
    points, repeats = np.unique(positions, axis=0, return_counts=True)
    mixture, before = earlier, (earlier.roots @ earlier.roots.mT)[:-1] / NARROWING
    overall = np.atleast_2d(np.cov(positions.T)) + 0.05 * earlier.overall[1]
    for _ in range(8):
        log_parts = mixture.log_parts(points)[:, :-1]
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
        mixture = _with_broad_part(weights, list(means), list(covariances), positions.mean(axis=0), overall)
    return mixture


def _with_broad_part(
    weights: Floats, means: list[Floats], covariances: list[Floats], mean: Floats, overall: Floats
) -> Mixture:
    weights = np.append((1 - BROAD_WEIGHT) * weights / weights.sum(), BROAD_WEIGHT)
    narrowed = [NARROWING * covariance for covariance in covariances]
    return Mixture.build(weights, np.array([*means, mean]), np.array([*narrowed, BROAD_SCALE**2 * overall]))
