"""Processes along evenly spaced steps, and the law by which each runs on past its last."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from isopleth.arrays import Array, Floats, Integers, namespace
from isopleth.model.parameters import Parameter, Values
from isopleth.model.structures.base import Precision, Structure, lower_triangle


class Process(Structure):
    """Its precision is a weighted sum of a few fixed `matrices`. In what follows, steps and values broadcast."""

    parameters: tuple[Parameter, ...] = ()

    def __init__(self, size: int) -> None:
        self.size, self.is_shaped = size, bool(self.parameters)

    @property
    @abstractmethod
    def matrices(self) -> list[sparse.csr_array]: ...

    def weights(self, values: Values) -> tuple[Floats, Floats | float]:
        """The weights of the matrices, shape ``(num_matrices, num_chains)`` or a column, and the log determinant."""
        return np.ones((1, 1)), 0.0

    @abstractmethod
    def between(self, values: Values, first: Array, second: Array) -> Array:
        """The covariance of two steps."""

    @abstractmethod
    def carried(self, values: Values, ahead: Array) -> list[Array]:
        """In the mean at ``ahead`` steps past the last: the weight of the last step, of the one before, and so on."""

    @abstractmethod
    def innovation(self, values: Values, first: Array, second: Array) -> Array:
        """The covariance of what is new by ``first`` and by ``second`` steps past the last; 0 if either is 0."""

    @abstractmethod
    def root(self, values: Values) -> Array:
        """A square matrix R with covariance R Rᵀ, for NumPy or JAX values."""

    @cached_property
    def pairs(self) -> Integers:
        return lower_triangle(sum(map(abs, self.matrices)))

    @cached_property
    def entries(self) -> Floats:
        """A column for each of the matrices, at the `pairs`."""
        return np.column_stack([matrix[tuple(self.pairs)] for matrix in self.matrices])

    def precision(self, values: Values) -> Precision:
        weights, log_determinant = self.weights(values)
        return Precision(self.entries @ weights, log_determinant)

    def covariance(self, values: Values, nodes: Integers) -> Floats:
        return self.between(values, nodes[:, None], nodes)

    def draw(self, values: Values, rng: np.random.Generator, count: int) -> Floats:
        return self.root(values) @ rng.normal(size=(self.size, count))

    def colour(self, values: Values, noise: Array) -> tuple[Array, Array]:
        return self.root(values) @ noise, -(noise**2).sum() / 2


class Independent(Process):
    """Standard normals. It serves for sites and levels too."""

    is_independent = True

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        return [sparse.eye_array(self.size, format="csr")]

    def between(self, values: Values, first: Array, second: Array) -> Array:
        return 1.0 * (first == second)

    def carried(self, values: Values, ahead: Array) -> list[Array]:
        return []

    def innovation(self, values: Values, first: Array, second: Array) -> Array:
        return 1.0 * ((first == second) & (first > 0))

    def root(self, values: Values) -> Array:
        return np.eye(self.size)

    def draw(self, values: Values, rng: np.random.Generator, count: int) -> Floats:
        return rng.normal(size=(self.size, count))

    def colour(self, values: Values, noise: Array) -> tuple[Array, Array]:
        return noise, -(noise**2).sum() / 2


class Autoregression(Process):
    """Stationary with variance 1, and correlation ρ^|s − t|.

    Its precision is (ρ DᵀD + (1 − ρ)² I + ρ(1 − ρ) E) / (1 − ρ²), where D takes first differences and the diagonal
    matrix E is 1 at the first step and the last.
    """

    parameters = (Parameter("correlation", -1.0, 1.0),)

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        steps = _differences(self.size, 1)
        ends = sparse.diags_array(1.0 * np.isin(np.arange(self.size), [0, self.size - 1]), format="csr")
        return [(steps.T @ steps).tocsr(), sparse.eye_array(self.size, format="csr"), ends]

    def weights(self, values: Values) -> tuple[Floats, Floats]:
        rho = np.atleast_1d(values["correlation"])
        fresh = (1 - rho) * (1 + rho)
        return np.array([rho, (1 - rho) ** 2, rho * (1 - rho)]) / fresh, -(self.size - 1) * np.log(fresh)

    def between(self, values: Values, first: Array, second: Array) -> Array:
        rho, lags = values["correlation"], np.abs(first - second).astype(int)
        if np.ndim(rho) == 2 and np.shape(rho)[1] == 1 and lags.ndim == 1 and lags.size:
            # Powers are dear, and a sampler's many pairs have few lags.
            return (rho ** np.arange(lags.max() + 1)).take(lags, axis=1)
        return rho**lags

    def carried(self, values: Values, ahead: Array) -> list[Array]:
        return [values["correlation"] ** ahead]

    def innovation(self, values: Values, first: Array, second: Array) -> Array:
        return self.between(values, first, second) * (1 - values["correlation"] ** (2 * np.minimum(first, second)))

    def root(self, values: Values) -> Array:
        rho, steps = values["correlation"], np.arange(self.size)
        xp = namespace(rho)
        powers = xp.cumprod(xp.where(steps > 0, rho, 1.0))
        return xp.tril(powers[np.abs(steps[:, None] - steps)]) * xp.where(steps > 0, xp.sqrt(1 - rho**2), 1.0)


class RandomWalk(Process):
    """Independent differences of some `order`, with zero sum, and in the second order with zero linear trend too.

    It is scaled so that its variances have geometric mean 1 (Sørbye and Rue, 2014).
    """

    order = 1

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        steps = _differences(self.size, self.order)
        return [(steps.T @ steps).tocsr() / self._step_variance]

    @cached_property
    def constraints(self) -> sparse.csr_array:
        return sparse.csr_array(self._polynomials.T)

    def between(self, values: Values, first: Array, second: Array) -> Array:
        """A walk less its mean over the axis; the formula holds past the axis too.

        It is v (m(s) + m(t) − |s − t| − M) / 2. Here v is the variance of one step, m(s) is the mean distance from s to
        the steps of the axis, and M is the mean of m over the axis.
        """

        def mean_distance(step: Array) -> Array:
            inside = np.minimum(step, last := self.size - 1)
            return (inside * (inside + 1) + (last - inside) * (last - inside + 1)) / (2 * self.size) + step - inside

        overall = (self.size**2 - 1) / (3 * self.size)
        distance = np.abs(first - second)
        return self._step_variance * (mean_distance(first) + mean_distance(second) - distance - overall) / 2

    def carried(self, values: Values, ahead: Array) -> list[Array]:
        return [np.ones(np.shape(ahead))]

    def innovation(self, values: Values, first: Array, second: Array) -> Array:
        return self._step_variance * np.minimum(first, second)

    def variances(self, values: Values, nodes: Integers) -> Floats:
        return self.between(values, nodes, nodes)[:, None]

    def root(self, values: Values) -> Array:
        return self._unscaled_root * self._step_variance**0.5

    @cached_property
    def _polynomials(self) -> Floats:
        return np.linalg.qr(np.vander(np.linspace(-1, 1, self.size), self.order, increasing=True))[0]

    @cached_property
    def _unscaled_root(self) -> Floats:
        walks = np.diag(1.0 * (np.arange(self.size) >= self.order))
        for _ in range(self.order):
            walks = walks.cumsum(axis=0)
        return walks - self._polynomials @ (self._polynomials.T @ walks)

    @cached_property
    def _step_variance(self) -> float:
        return float(np.exp(-np.log((self._unscaled_root**2).sum(axis=1)).mean()))


class SecondOrderWalk(RandomWalk):
    order = 2

    def between(self, values: Values, first: Array, second: Array) -> Array:
        """Within the axis only."""
        return self._covariance[first, second]

    def carried(self, values: Values, ahead: Array) -> list[Array]:
        return [1.0 + ahead, -1.0 * ahead]

    def innovation(self, values: Values, first: Array, second: Array) -> Array:
        # Σ (first − k)(second − k), over the k from 0 that both have passed.
        near, gap = 1.0 * np.minimum(first, second), np.abs(first - second)
        return self._step_variance * near * (near + 1) * ((2 * near + 1) / 6 + gap / 2)

    @cached_property
    def _covariance(self) -> Floats:
        return self._step_variance * self._unscaled_root @ self._unscaled_root.T


PROCESSES: dict[str, type[Process]] = {
    "iid": Independent,
    "ar1": Autoregression,
    "rw1": RandomWalk,
    "rw2": SecondOrderWalk,
}


def _differences(size: int, order: int) -> sparse.csr_array:
    matrix = sparse.eye_array(size, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix
