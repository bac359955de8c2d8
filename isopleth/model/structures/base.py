"""What a structure has to say about itself."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from isopleth.arrays import Array, Floats, Integers
from isopleth.model.parameters import Values

# The ridge of an intrinsic structure, as a share of a lower bound on its least eigenvalue.
RIDGE_SHARE = 0.02


class Precision(NamedTuple):
    """A precision matrix Q at several values of the parameters, which run along the last axis.

    Attributes:
        entries: One row for each of the structure's `pairs`.
        log_determinant: Of Q where the constraints hold, less any constant.
        pivots: For a `Vecchia` structure, each node's precision given its neighbours.
    """

    entries: Floats
    log_determinant: Floats | float
    pivots: Floats | None = None


class Structure(ABC):
    """A normal distribution with mean zero over ``size`` nodes, given some of its term's parameters.

    Attributes:
        shaped_by: The one parameter that its `variances` depend on, if any.
        is_independent: Whether its precision is the identity.
        is_shaped: Whether its precision depends on any parameter.
        work: How many multiplications its `precision` takes, if they are many more than its entries.
    """

    size: int
    shaped_by: str | None = None
    is_independent = False
    is_shaped = True
    work = 0.0

    @property
    @abstractmethod
    def pairs(self) -> Integers:
        """The precision's entries on or below its diagonal, by row: rows above columns, shape ``(2, count)``."""

    @abstractmethod
    def precision(self, values: Values) -> Precision:
        """For the tuned sampler. Each value has shape ``(num_chains,)``."""

    @cached_property
    def constraints(self) -> sparse.csr_array:
        """The matrix C for which C x = 0; an intrinsic precision is singular in the direction of each row."""
        return sparse.csr_array((0, self.size))

    @property
    def rank(self) -> int:
        return self.size - self.constraints.shape[0]

    @property
    def ridge(self) -> float:
        """Added to the diagonal, it makes an intrinsic precision invertible and hardly changes it otherwise."""
        return RIDGE_SHARE / self.variances({}, np.arange(self.size)).sum() if self.rank < self.size else 0.0

    @abstractmethod
    def covariance(self, values: Values, nodes: Integers) -> Floats:
        """Among some nodes, at single values of the parameters."""

    def variances(self, values: Values, nodes: Integers) -> Floats:
        """Shape ``(len(nodes), 1)``; or a column for each value of `shaped_by`."""
        return np.ones((len(nodes), 1))

    @abstractmethod
    def draw(self, values: Values, rng: np.random.Generator, count: int) -> Floats:
        """Shape ``(size, count)``, at single values of the parameters."""

    @abstractmethod
    def colour(self, values: Values, noise: Array) -> tuple[Array, Array]:
        """For NUTS, in JAX: the nodes' values from ``noise`` of shape ``(size, count)``, and the noise's log prior."""


def lower_triangle(matrix: sparse.sparray) -> Integers:
    """The `pairs` of a symmetric matrix, with all of its diagonal."""
    lower = sparse.tril(abs(matrix) + sparse.eye_array(matrix.shape[0])).tocsr().tocoo()
    return np.array([lower.row, lower.col], dtype=np.int64)
