"""The conditional of a field on a mesh. Over the data, at the fit's times, the nodes' draws leave nothing open."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Points
from isopleth.geometry.mesh import Corners
from isopleth.geometry.sphere import to_cartesian
from isopleth.mixture import Mixture
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.areal import nugget_variance
from isopleth.model.structures.correlation import Correlation
from isopleth.model.structures.mesh import MeshField
from isopleth.model.structures.processes import Independent
from isopleth.model.terms.base import Conditional, JointErrors, Term

# A place's prior variance is worked out at so many lengthscales, and interpolated to each draw's.
LENGTHSCALES = 16
# Joint errors are drawn under so many lengthscales, and outside the inner mesh at up to so many of the places.
GROUPS, MOST_KNOTS = 6, 500


class Meshed(Conditional):
    """Two things may be left open, both normal.

    A forecast has what is new at the nodes. And outside the inner mesh, ever larger triangles hold ever less of the
    field's variance, so a place gets back the rest, as an error that follows the same process in time.
    """

    def __init__(self, term: Term, draws: PosteriorSample, structure: MeshField, approximation: str) -> None:
        super().__init__(term, draws)
        self._structure, self._mesh, self.approximation = structure, structure.mesh, approximation
        self._process = term.process or Independent(1)

    @property
    def averaged_variance(self) -> Floats | float:
        return nugget_variance(self.values)

    def at(self, points: Points, *, nugget: bool = False, observed: bool = False) -> Mixture:
        corners, step = self._mesh.corners(points.coordinates), self._steps(points)
        nodes, ahead = self._mesh.interpolation(corners), self._ahead(step)
        stored = nodes.indices + np.repeat(step - ahead, np.diff(nodes.indptr)) * self._mesh.size
        stored, columns = np.unique(stored, return_inverse=True)
        taken = sparse.csr_array((nodes.data, columns, nodes.indptr), (len(points), len(stored)))
        means = taken @ self.draws.effects(self.term.name, stored)
        if (later := ahead > 0).any():
            means[later] *= sum(self._process.carried(self.values, ahead[later, None]))
        variances = np.add(*self._open(corners, step, step))
        if nugget and self.term.spec.nugget:
            visit = self.term.sites(points)
            first = self._mesh.size * self._process.size
            means[visit >= 0] += self.draws.effects(self.term.name, first + visit[visit >= 0])
            variances[visit < 0] += self.averaged_variance
        return Mixture(means, variances if variances.any() else None)

    def shared_variance(self, points: Points, now: Mixture, before: Mixture, *, nugget: bool = False) -> Floats | float:
        assert points.earlier is not None
        if now.variances is None or before.variances is None or not self.term.varies_in_time:
            return super().shared_variance(points, now, before)
        return np.add(*self._open(self._mesh.corners(points.coordinates), points.time, points.earlier.time))

    def joint_errors(self, points: Points, area: Integers, weight: Floats, rng: np.random.Generator) -> JointErrors:
        corners, step = self._mesh.corners(points.coordinates), self._steps(points)
        nodes, is_outside = self._mesh.interpolation(corners), self._mesh.outwardness(corners) > 0
        fields = self._fields(rng) if self._ahead(step).any() else None
        knot = np.zeros(len(points), dtype=np.int64)
        at_knots, knot[is_outside] = self._errors_outside(points.coordinates[is_outside], rng)

        def errors(rows: slice) -> Floats:
            fresh, missing = self._open(corners.of(rows), step[rows], step[rows])
            total = np.sqrt(missing) * at_knots[knot[rows]]
            if fields is not None:
                total += np.sqrt(fresh) * self._standardised(nodes[rows] @ fields)
            return total / np.sqrt(np.maximum(fresh + missing, 1e-300))

        return errors

    def _open(self, corners: Corners, first: Integers, second: Integers) -> tuple[Floats, Floats]:
        """The covariance at two steps of what is new in a forecast, and that of what the triangles miss."""
        fresh, missing = np.zeros((2, len(first), len(self.draws)))
        outwardness, process = self._mesh.outwardness(corners), self._process
        if (rows := (outwardness > 0) | (self._ahead(np.minimum(first, second)) > 0)).any():
            lengthscales, to_draws = self._lengthscales
            held = self._structure.variances_at(corners.of(rows), lengthscales) @ to_draws
            variance, steps = self.values["sd"] ** 2, (first[rows, None], second[rows, None])
            fresh[rows] = variance * held * process.innovation(self.values, *map(self._ahead, steps))
            lost = outwardness[rows, None] * (1 - held).clip(min=0)
            missing[rows] = variance * lost * process.between(self.values, *steps)
        return fresh, missing

    def _fields(self, rng: np.random.Generator) -> Floats:
        """A draw of the nodes from the prior, for each posterior draw."""
        fields = np.empty((self._mesh.size, len(self.draws)))
        for lengthscale, group in self._groups:
            fields[:, group] = self._structure.draw({"lengthscale": lengthscale}, rng, len(group))
        return fields

    def _standardised(self, errors: Floats) -> Floats:
        for _, group in self._groups:
            errors[:, group] /= np.sqrt(np.mean(errors[:, group] ** 2, axis=1, keepdims=True)) + 1e-300
        return errors

    def _errors_outside(self, coordinates: Floats, rng: np.random.Generator) -> tuple[Floats, Integers]:
        """Draws of the Matérn field itself at some of the places, and the nearest of those to each place."""
        if not len(coordinates):
            return np.zeros((1, len(self.draws))), np.empty(0, dtype=np.int64)
        points = to_cartesian(coordinates)
        knots, correlation = rng.permutation(points)[:MOST_KNOTS], Correlation("matern", jitter=1e-6)
        errors = rng.normal(size=(len(knots), len(self.draws)))
        for lengthscale, group in self._groups:
            among = correlation.matrix({"lengthscale": lengthscale, "smoothness": 1.0}, knots)
            errors[:, group] = cholesky(among, lower=True) @ errors[:, group]
        return errors, KDTree(knots).query(points)[1]

    def _steps(self, points: Points) -> Integers:
        return points.time * self.term.varies_in_time

    def _ahead(self, step: Integers) -> Integers:
        return np.maximum(step - (self._process.size - 1), 0)

    @cached_property
    def _groups(self) -> list[tuple[float, Integers]]:
        """Draws of like lengthscale, and the middle one's."""
        lengthscales = self.values["lengthscale"]
        groups = np.array_split(np.argsort(lengthscales), min(GROUPS, len(lengthscales)))
        return [(lengthscales[group[len(group) // 2]], group) for group in groups]

    @cached_property
    def _lengthscales(self) -> tuple[Floats, Floats]:
        """Some that span the draws', and what each draw takes of each."""
        logs = np.log(self.values["lengthscale"])
        knots = np.unique(np.linspace(logs.min(), logs.max(), LENGTHSCALES))
        return np.exp(knots), np.array([np.interp(logs, knots, unit) for unit in np.eye(len(knots))])
