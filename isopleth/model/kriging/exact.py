"""Kriging from every node, for a `gp` that was fitted exactly."""

from copy import copy

import numpy as np
from scipy.linalg import cholesky, lapack

from isopleth.arrays import Floats
from isopleth.model.kriging.groups import Covariances
from isopleth.model.structures.correlation import Correlation


class ExactKriging:
    """Holds one inverse Cholesky factor a group, so that a prediction is two matrix products.

    Let z be a draw's effects at the nodes, R their correlation, and τ the nugget's variance over the field's. With
    A = R + τI, and r the correlation of a new point with the nodes, the field there is normal with

        mean = rᵀA⁻¹z,    variance = sd² (r₀ − rᵀA⁻¹r),

    where r₀ is the point's prior variance over sd², which is 1 unless the field is a random walk in time.

    Args:
        nodes: Shape ``(num_nodes, 3)`` in km, with a fourth column for the step if the correlation has a process.
        effects: Field plus any nugget, shape ``(num_nodes, num_draws)``, with the draws in the order of their groups.
    """

    def __init__(self, correlation: Correlation, groups: Covariances, nodes: Floats, effects: Floats) -> None:
        self.groups, self._correlation, self._nodes = groups, correlation, nodes
        self._values = {name: values[:, None, None] for name, values in groups.values.items()}
        among = correlation.every_pair(nodes, nodes)
        self._whiten = np.empty((len(groups), len(nodes), len(nodes)))
        for whiten, (values, nugget, _) in zip(self._whiten, groups, strict=True):
            matrix = correlation(values, among)
            matrix.flat[:: len(nodes) + 1] += correlation.jitter + nugget
            whiten[:] = lapack.dtrtri(cholesky(matrix, overwrite_a=True, check_finite=False))[0]
        self._white_effects = self._whitened(effects)

    def given(self, effects: Floats) -> ExactKriging:
        """The same from other effects at these nodes."""
        other = copy(self)
        other._white_effects = self._whitened(effects)
        return other

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The smooth field at new nodes.

        Returns:
            Its mean in each draw, shape ``(num_points, num_draws)``, and its variance in each group as a share of
            sd², shape ``(num_points, num_groups)``.
        """
        white = self._correlation(self._values, self._correlation.every_pair(points, self._nodes)) @ self._whiten
        means = np.empty((len(points), *self._white_effects.shape[::2]))
        np.matmul(white, self._white_effects, out=means.swapaxes(0, 1))
        shares = self._correlation.variance(points)[:, None] - np.einsum("gps,gps->pg", white, white)
        return means.reshape(len(points), -1), shares.clip(min=0) + self._correlation.white_noise

    def joint(self, points: Floats, group: int) -> Floats:
        """R₀ − rᵀA⁻¹r: the points' covariance in one group as a share of sd², shape ``(num_points, num_points)``."""
        correlation, values = self._correlation, {name: x[group] for name, x in self.groups.values.items()}
        white = correlation(values, correlation.every_pair(points, self._nodes)) @ self._whiten[group]
        return correlation(values, correlation.every_pair(points, points)) - white @ white.T

    def _whitened(self, effects: Floats) -> Floats:
        return self._whiten.mT @ effects.reshape(len(self._nodes), len(self._whiten), -1).swapaxes(0, 1)
