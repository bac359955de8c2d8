"""Fields on a graph of regions. The formulas of `AREAL_FORMS` work on NumPy and JAX arrays alike.

A region's effect is ``amplitude × u`` plus an independent part, where u has precision

    coupling × scaling × (D − A) + diag(diagonal)

and, if the field is intrinsic, sums to zero in each component that is not an island.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.fft import dct
from scipy.sparse.linalg import SuperLU

from isopleth.arrays import Array, Floats, Integers, namespace
from isopleth.model.graph import Graph
from isopleth.model.parameters import NUGGET_SD, SD, Parameter, Values
from isopleth.model.sparse import factorise, inverse_diagonal, log_determinant
from isopleth.model.structures.base import Precision, Structure, lower_triangle

ALPHA = Parameter("alpha", upper=1.0, reaches_lower=True)
SPATIAL_FRACTION = Parameter("spatial_fraction", upper=1.0, reaches_lower=True, reaches_upper=True)

# log|Q(α)| is a smooth curve in −log(1 − α), held as a Chebyshev series up to this value of that.
DETERMINANT_REACH, DETERMINANT_TERMS = 28.0, 64
# The logs of the variances are all but straight in it too, and are interpolated between this many values.
VARIANCE_KNOTS = 9


def nugget_variance(values: Values) -> Array:
    return values.get("nugget_sd", 0.0) ** 2


def _whole_and_nugget(values: Values) -> tuple[Array, Array]:
    return values["sd"], nugget_variance(values)


def _shared_out(values: Values) -> tuple[Array, Array]:
    sd, fraction = values["sd"], values["spatial_fraction"]
    return sd * fraction**0.5, sd**2 * (1 - fraction)


def _icar(values: Values, degree: Array) -> tuple[Array, Array]:
    return 1.0, 1.0 * (degree == 0)


def _car(values: Values, degree: Array) -> tuple[Array, Array]:
    return values["alpha"], (1 - values["alpha"]) * degree + (degree == 0)


def _leroux(values: Values, degree: Array) -> tuple[Array, Array]:
    return values["alpha"], (1 - values["alpha"]) * namespace(degree).ones_like(degree)


def _iid(values: Values, degree: Array) -> tuple[Array, Array]:
    return 0.0, namespace(degree).ones_like(degree)


class ArealForm(NamedTuple):
    """A kind of areal field.

    Attributes:
        parameters: Those that it always has.
        options: Those of `nugget`, `scaled` and `pieces` that apply to it.
        weights: The coupling and the diagonal of u's precision, given each region's degree.
        sizes: The amplitude, and the variance of the independent part.
        intrinsic: Whether it sums to zero in each component.
        always_scaled: Whether it is scaled without being asked.
    """

    parameters: tuple[Parameter, ...]
    options: tuple[str, ...]
    weights: Callable[[Values, Array], tuple[Array, Array]]
    sizes: Callable[[Values], tuple[Array, Array]] = _whole_and_nugget
    intrinsic: bool = False
    always_scaled: bool = False


AREAL_FORMS = {
    "icar": ArealForm((SD,), ("nugget", "scaled", "pieces"), _icar, intrinsic=True),
    "bym": ArealForm((SD, NUGGET_SD), ("pieces",), _icar, intrinsic=True),
    "bym2": ArealForm((SD, SPATIAL_FRACTION), ("pieces",), _icar, _shared_out, intrinsic=True, always_scaled=True),
    "car": ArealForm((SD, ALPHA), ("nugget",), _car),
    "leroux": ArealForm((SD, ALPHA), (), _leroux),
    "iid": ArealForm((SD,), (), _iid),
}


class GraphField(Structure):
    """The u of an areal field."""

    def __init__(self, form: ArealForm, graph: Graph, is_scaled: bool) -> None:
        self.form, self.graph, self.size, self._is_scaled = form, graph, graph.num_sites, is_scaled
        self.shaped_by = ALPHA.name if ALPHA in form.parameters else None
        self.is_shaped = self.shaped_by is not None

    @cached_property
    def scaling(self) -> Floats:
        """The factor on each region's row of D − A; it is the same throughout a component."""
        return self.graph.icar_scaling if self._is_scaled else np.ones(self.size)

    @cached_property
    def pairs(self) -> Integers:
        return lower_triangle(self.graph.laplacian)

    @cached_property
    def constraints(self) -> sparse.csr_array:
        regions = np.flatnonzero(self._is_constrained)
        components, row = np.unique(self.graph.component[regions], return_inverse=True)
        return sparse.csr_array((np.ones(len(regions)), (row, regions)), shape=(len(components), self.size))

    def matrix(self, values: Values) -> sparse.csr_array:
        """The precision at single values; singular if the field is intrinsic."""
        coupling, diagonal = self.form.weights(values, self.graph.degree)
        return (coupling * self._laplacian + sparse.diags_array(diagonal)).tocsr()

    def precision(self, values: Values) -> Precision:
        coupling, diagonal = self.form.weights(values, self.graph.degree[:, None])
        entries = self._laplacian_entries * coupling
        entries[self._diagonal_entries] += diagonal
        return Precision(entries, self._log_determinant(values))

    def covariance(self, values: Values, nodes: Integers) -> Floats:
        units = np.zeros((self.size, len(nodes)))
        units[nodes, np.arange(len(nodes))] = 1
        return self._centred(self._factor(values).solve(self._centred(units)))[nodes]

    def variances(self, values: Values, nodes: Integers) -> Floats:
        if self.shaped_by is None:
            return (self.graph.icar_variances / self.scaling)[nodes, None] ** self.form.intrinsic
        reach = -np.log1p(-values[self.shaped_by])
        knots = np.unique(np.linspace(reach.min(), reach.max(), VARIANCE_KNOTS))
        logs = np.log([inverse_diagonal(self._factor({self.shaped_by: -np.expm1(-knot)}))[nodes] for knot in knots])
        return np.exp(logs.T @ np.array([np.interp(reach, knots, unit) for unit in np.eye(len(knots))]))

    def draw(self, values: Values, rng: np.random.Generator, count: int) -> Floats:
        """Solve Qu = b for a b whose covariance is the precision Q, which needs no dense matrix."""
        coupling, diagonal = self.form.weights(values, self.graph.degree)
        first, second = self.graph.edges.T
        along_edges = np.sqrt(coupling * self.scaling[first, None]) * rng.normal(size=(len(first), count))
        forcing = np.sqrt(diagonal[:, None]) * rng.normal(size=(self.size, count))
        np.add.at(forcing, first, along_edges)
        np.subtract.at(forcing, second, along_edges)
        return self._centred(self._factor(values).solve(forcing))

    def colour(self, values: Values, noise: Array) -> tuple[Array, Array]:
        """The noise is the field itself, with its prior by pairwise differences."""
        coupling, diagonal = self.form.weights(values, self.graph.degree)
        (first, second), component = self.graph.edges.T, self.graph.component
        steps = noise[first] - noise[second]
        totals = namespace(noise).zeros_like(noise).at[component].add(noise)[component]
        # Each component's mean is taken out of the field, and given a prior only so that the density is proper.
        means = totals * (self._is_constrained / np.bincount(component)[component])[:, None]
        energy = (coupling * self.scaling[first] @ steps**2 + diagonal @ noise**2).sum() + (means**2).sum()
        return noise - means, (noise.shape[1] * self._log_determinant(values) - energy) / 2

    @cached_property
    def _is_constrained(self) -> Array:
        return self.form.intrinsic & (self.graph.degree > 0)

    @cached_property
    def _laplacian(self) -> sparse.csr_array:
        return (sparse.diags_array(self.scaling) @ self.graph.laplacian).tocsr()

    @cached_property
    def _laplacian_entries(self) -> Floats:
        return self._laplacian[tuple(self.pairs)][:, None]

    @cached_property
    def _diagonal_entries(self) -> Integers:
        return np.flatnonzero(self.pairs[0] == self.pairs[1])

    def _centred(self, fields: Floats) -> Floats:
        if not self.form.intrinsic:
            return fields
        sums = self.constraints
        return fields - sums.T @ (sums @ fields / sums.sum(axis=1)[:, None])

    def _factor(self, values: Values) -> SuperLU:
        # Tying one region of a component down picks one of the solutions, which differ by a constant.
        grounded = (self.graph.grounded_laplacian - self.graph.laplacian).diagonal() * self._is_constrained
        return factorise(self.matrix(values) + sparse.diags_array(grounded))

    def _log_determinant(self, values: Values) -> Array:
        if self.shaped_by is None:
            return 0.0
        xp = namespace(alpha := values[self.shaped_by])
        angle = xp.arccos(xp.clip(-2 * xp.log1p(-alpha) / DETERMINANT_REACH - 1, -1 + 1e-15, 1))
        return xp.cos(angle[..., None] * np.arange(DETERMINANT_TERMS)) @ self._determinant_series

    @cached_property
    def _determinant_series(self) -> Floats:
        nodes = np.cos(np.pi * (np.arange(DETERMINANT_TERMS) + 0.5) / DETERMINANT_TERMS)
        alphas = -np.expm1(-DETERMINANT_REACH * (nodes + 1) / 2)
        series = dct([log_determinant(self._factor({ALPHA.name: alpha})) for alpha in alphas]) / DETERMINANT_TERMS
        series[0] /= 2
        return series
