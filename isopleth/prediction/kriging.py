"""Kriging from every site, for a `gp` that was fitted exactly."""

from typing import Protocol

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.spatial.distance import cdist

from isopleth.arrays import Floats
from isopleth.model.kernels import JITTER, KERNELS
from isopleth.prediction.groups import Covariances
from schemas.model import KernelName


class Kriging(Protocol):
    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The smooth field at Cartesian points.

        Returns:
            Its mean in each draw, shape ``(num_points, num_draws)``, and its variance in each group as a share of
            the field's, shape ``(num_points, num_groups)``.
        """


class ExactKriging:
    """Holds one inverse Cholesky factor a group, so that a prediction is two matrix products.

    Args:
        sites: Cartesian, shape ``(num_sites, 3)``.
        effects: Field plus nugget, shape ``(num_sites, num_draws)``, with the draws in the order of their groups.
    """

    def __init__(self, kernel: KernelName, groups: Covariances, sites: Floats, effects: Floats) -> None:
        self._kernel, self._sites = KERNELS[kernel], sites
        self._lengthscale = groups.lengthscale[:, None, None]
        distances = cdist(sites, sites)
        self._whiten = np.empty((len(groups.lengthscale), len(sites), len(sites)))
        for whiten, lengthscale, nugget in zip(self._whiten, groups.lengthscale, groups.nugget, strict=True):
            correlation = self._kernel(distances / lengthscale)
            correlation.flat[:: len(sites) + 1] += JITTER + nugget
            whiten[:] = lapack.dtrtri(cholesky(correlation, overwrite_a=True, check_finite=False))[0]
        by_group = effects.reshape(len(sites), len(self._whiten), -1).swapaxes(0, 1)
        self._white_effects = self._whiten.mT @ by_group

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        white = self._correlations(points) @ self._whiten
        means = np.empty((len(points), *self._white_effects.shape[::2]))
        np.matmul(white, self._white_effects, out=means.swapaxes(0, 1))
        return means.reshape(len(points), -1), (1 - np.einsum("gps,gps->pg", white, white)).clip(min=0)

    def joint(self, points: Floats, group: int) -> Floats:
        """The covariance of the points in one group, as a share of the field's variance."""
        lengthscale = self._lengthscale[group]
        white = self._kernel(cdist(points, self._sites) / lengthscale) @ self._whiten[group]
        return self._kernel(cdist(points, points) / lengthscale) - white @ white.T

    def _correlations(self, points: Floats) -> Floats:
        return self._kernel(cdist(points, self._sites) / self._lengthscale)
