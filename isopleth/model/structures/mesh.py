"""The Matérn field of smoothness 1 at the nodes of a mesh, by finite elements (Lindgren, Rue and Lindström, 2011).

With κ = √2 / lengthscale, the nodes' masses C and their stiffness G, let K = κ²C + G. The precision is

    K C⁻¹ K / 4πκ² = (κ²C + 2G + G C⁻¹ G / κ²) / 4π.
"""

from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from isopleth.arrays import Array, Floats, Integers, namespace
from isopleth.geometry.mesh import Corners, Mesh
from isopleth.geometry.sphere import to_cartesian
from isopleth.model.parameters import Values
from isopleth.model.sparse import factorise, log_determinant
from isopleth.model.structures.base import Precision, Structure, lower_triangle

# log|K| is a sum of log(κ² + λ) over eigenvalues λ. It is fitted by a weighted sum over stand-ins for them, which lie
# this far apart in their logarithm and reach this far past both ends.
POLE_STEP, POLE_MARGIN = 0.5, 1.5
# Up to this many nodes NUTS samples white noise, which mixes better but needs every eigenvector.
MOST_NODES_WHITENED = 3_000
SOLVED_AT_ONCE = 64
FREQUENCIES = 192


class MeshField(Structure):
    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.size = mesh, mesh.size

    @cached_property
    def pairs(self) -> Integers:
        return lower_triangle(sum(map(abs, self._matrices)))

    def precision(self, values: Values) -> Precision:
        square = _kappa_squared(values)
        return Precision(self._entries @ np.array([square, np.ones_like(square), 1 / square]), self._log_det(square))

    def covariance(self, values: Values, nodes: Integers) -> Floats:
        return self.covariance_of(values, sparse.eye_array(self.size, format="csr")[nodes])

    def covariance_of(self, values: Values, design: sparse.csr_array) -> Floats:
        """Of ``design`` times the nodes' values."""
        if len(used := np.unique(design.indices).astype(np.int64)) < design.shape[0]:
            return design[:, used] @ (design[:, used] @ self.covariance(values, used)).T
        square, count = _kappa_squared(values), design.shape[0]
        factor, variances, found = self._factor(square), self._forcing(square) ** 2, np.empty((count, count))
        for start in range(0, count, SOLVED_AT_ONCE):
            rows = slice(start, start + SOLVED_AT_ONCE)
            found[rows] = (design @ factor.solve(variances * factor.solve(design[rows].toarray().T))).T
        return found

    def draw(self, values: Values, rng: np.random.Generator, count: int) -> Floats:
        square = _kappa_squared(values)
        return self._factor(square).solve(self._forcing(square) * rng.normal(size=(self.size, count)))

    def colour(self, values: Values, noise: Array) -> tuple[Array, Array]:
        square, xp = _kappa_squared(values), namespace(noise)
        if self.size <= MOST_NODES_WHITENED:
            eigenvalues, modes = self._modes
            return modes @ (xp.sqrt(4 * np.pi * square) / (square + eigenvalues[:, None]) * noise), -(
                noise**2
            ).sum() / 2
        stiffness = self.mesh.stiffness.tocoo()
        forced = square * self.mesh.masses[:, None] * noise
        forced = forced.at[stiffness.row].add(stiffness.data[:, None] * noise[stiffness.col])
        return noise, (noise.shape[1] * self._log_det(square) - ((forced / self._forcing(square)) ** 2).sum()) / 2

    def variances_at(self, corners: Corners, lengthscales: Floats) -> Floats:
        """Of the interpolated field, shape ``(num_places, len(lengthscales))``.

        Each node and each edge is taken as part of an endless lattice of its own size, which needs no solve. That is
        within some 7% of the field's variance on the inner mesh, and 15% among the larger triangles.
        """
        (vertices, weights), (logs, variances, correlations) = corners, _endless_lattice()
        log_kappa, nodes = np.log(2**0.5 / lengthscales), np.minimum(vertices, self.size - 1)
        log_spacings = np.log(self.mesh.masses[nodes] / 0.75**0.5)[..., None] / 2
        sds = np.exp(np.interp(log_spacings + log_kappa, logs, np.log(variances)) / 2)
        sds *= (weights * (vertices < self.size))[..., None]
        points, following = self._points[vertices], [1, 2, 0]
        log_sides = np.log(np.linalg.norm(points - points[:, following], axis=2) + 1e-300)[..., None]
        return (sds * (sds + 2 * sds[:, following] * np.interp(log_sides + log_kappa, logs, correlations))).sum(axis=1)

    @cached_property
    def _points(self) -> Floats:
        return to_cartesian(self.mesh.coordinates)

    @cached_property
    def _matrices(self) -> list[sparse.csr_array]:
        masses, stiffness = self.mesh.masses, self.mesh.stiffness
        squared = stiffness @ sparse.diags_array(1 / masses) @ stiffness
        return [sparse.diags_array(masses, format="csr"), 2 * stiffness, squared.tocsr()]

    @cached_property
    def _entries(self) -> Floats:
        return np.column_stack([matrix[tuple(self.pairs)] for matrix in self._matrices]) / (4 * np.pi)

    def _factor(self, square: float) -> SuperLU:
        return factorise(square * self._matrices[0] + self.mesh.stiffness)

    def _forcing(self, square: Array) -> Array:
        """K times the field is independent from node to node, with this column of sds."""
        return (4 * np.pi * square * self.mesh.masses[:, None]) ** 0.5

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        scaling = self.mesh.masses[:, None] ** -0.5
        eigenvalues, vectors = np.linalg.eigh(scaling * self.mesh.stiffness.toarray() * scaling.T)
        return eigenvalues, scaling * vectors

    def _log_det(self, square: Array) -> Array:
        """log|Q| is n log κ² + 2 Σ log(1 + λ/κ²), and a constant."""
        xp, (poles, weights) = namespace(square), self._spectrum
        return self.size * xp.log(square) + 2 * xp.log1p(poles / xp.asarray(square)[..., None]) @ weights

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        masses = self.mesh.masses
        # Bounds on the eigenvalues of C⁻¹G, from the rows' sums of its inverse and of itself.
        low = -np.log(self._factor(0.0).solve(masses).max()) - POLE_MARGIN
        high = np.log((abs(self.mesh.stiffness).sum(axis=1) / masses).max()) + POLE_MARGIN
        logs, beyond = np.arange(low, high, POLE_STEP), np.array([0.5, 1, 2, 4, 8, 30])
        poles, squares = np.exp(logs), np.exp([*low - beyond, *logs, *logs[-1] + beyond])
        sums = [log_determinant(self._factor(square)) - np.log(square * masses).sum() for square in squares]
        return poles, np.linalg.lstsq(np.log1p(poles / squares[:, None]), sums)[0]


def _kappa_squared(values: Values) -> Array:
    return 2 / values["lengthscale"] ** 2


@cache
def _endless_lattice() -> tuple[Floats, Floats, Floats]:
    """Values of log(κ × spacing), with a node's variance at each and its correlation with a neighbour."""
    # The spectrum peaks at zero, so the frequencies along each of the lattice's two steps crowd there.
    even = (np.arange(FREQUENCIES) + 0.5) / FREQUENCIES * 2 - 1
    first, step = np.pi * np.sinh(8 * even) / np.sinh(8), np.cosh(8 * even)
    second, shares = first[:, None], np.outer(step, step) / step.sum() ** 2
    closeness = (np.cos(first) + np.cos(second) + np.cos(first - second)) / 3
    logs = np.append(np.arange(-4, 4, 0.1), [6, 80])
    spectra = [shares * square / (square + 4 * (1 - closeness)) ** 2 for square in np.exp(2 * logs)]
    totals, shared = np.array([(one.sum(), (one * closeness).sum()) for one in spectra]).T
    return np.append(-8, logs), np.append(1, 4 * np.pi / 0.75**0.5 * totals), np.append(1, shared / totals)
