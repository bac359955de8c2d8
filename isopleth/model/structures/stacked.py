"""Structures that are made of others."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from isopleth.arrays import Array, Floats, Integers, namespace
from isopleth.model.parameters import Values
from isopleth.model.structures.base import Precision, Structure
from isopleth.model.structures.processes import Process

# A variance of zero would have no precision.
LEAST_VARIANCE = 1e-24


class InTime(Structure):
    """A structure at each step of a process; a node's index is ``step × space.size + site``."""

    def __init__(self, space: Structure, process: Process) -> None:
        self.space, self.process, self.size = space, process, space.size * process.size

    @cached_property
    def pairs(self) -> Integers:
        return self._layout[0]

    def precision(self, values: Values) -> Precision:
        in_space, in_time, (_, of_time, of_space) = (
            self.space.precision(values),
            self.process.precision(values),
            self._layout,
        )
        log_determinant = self.process.rank * in_space.log_determinant + self.space.size * in_time.log_determinant
        return Precision(in_time.entries[of_time] * in_space.entries[of_space], log_determinant)

    @cached_property
    def constraints(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(self.process.constraints, sparse.eye_array(self.space.size)))

    def covariance(self, values: Values, nodes: Integers) -> Floats:
        step, site = np.divmod(nodes, self.space.size)
        return self.space.covariance(values, site) * self.process.covariance(values, step)

    def draw(self, values: Values, rng: np.random.Generator, count: int) -> Floats:
        return self._along_time(values, self.space.draw(values, rng, self.process.size * count))

    def colour(self, values: Values, noise: Array) -> tuple[Array, Array]:
        fields, log_prior = self.space.colour(values, noise.reshape(self.space.size, -1))
        return self._along_time(values, fields), log_prior

    def _along_time(self, values: Values, fields: Array) -> Array:
        by_step = self.process.root(values) @ fields.reshape(self.space.size, self.process.size, -1)
        return by_step.transpose(1, 0, 2).reshape(self.size, -1)

    @cached_property
    def _layout(self) -> tuple[Integers, Integers, Integers]:
        """The pairs, and for each which pair of steps and which of sites it is."""
        sites, count = self.space.pairs, self.space.pairs.shape[1]
        both_ways = np.append(np.arange(count), np.flatnonzero(sites[0] != sites[1]))
        ends = np.hstack([sites, sites[::-1, both_ways[count:]]])
        pairs = self.process.pairs[:, :, None] * self.space.size + ends[:, None]
        is_lower = pairs[0] >= pairs[1]
        of_time, of_space = np.array(np.nonzero(is_lower))[:, np.argsort(pairs[0][is_lower], kind="stable")]
        return pairs[:, of_time, of_space], of_time, both_ways[of_space]


class WithNuggets(Structure):
    """A structure, and after its nodes some independent ones, whose sd is `nugget_sd` over `sd`.

    The parts of a term share one design, so a nugget at other places than the nodes cannot be a part of its own.
    """

    def __init__(self, smooth: Structure, num_nuggets: int) -> None:
        self.smooth, self.num_nuggets, self.size = smooth, num_nuggets, smooth.size + num_nuggets

    @cached_property
    def pairs(self) -> Integers:
        return np.hstack([self.smooth.pairs, np.tile(np.arange(self.smooth.size, self.size), (2, 1))])

    def precision(self, values: Values) -> Precision:
        smooth, ratio = self.smooth.precision(values), _ratio(values)
        entries = np.vstack([smooth.entries, np.tile(1 / ratio, (self.num_nuggets, 1))])
        return Precision(entries, smooth.log_determinant - self.num_nuggets * np.log(ratio))

    @cached_property
    def constraints(self) -> sparse.csr_array:
        own = self.smooth.constraints
        return sparse.csr_array((own.data, own.indices, own.indptr), (own.shape[0], self.size))

    def covariance(self, values: Values, nodes: Integers) -> Floats:
        is_smooth = nodes < self.smooth.size
        nuggets, back = nodes[~is_smooth], np.argsort(np.argsort(~is_smooth, kind="stable"))
        blocks = self.smooth.covariance(values, nodes[is_smooth]), _ratio(values) * (nuggets[:, None] == nuggets)
        return block_diag(*blocks)[back][:, back]

    def draw(self, values: Values, rng: np.random.Generator, count: int) -> Floats:
        smooth = self.smooth.draw(values, rng, count)
        return np.vstack([smooth, _ratio(values) ** 0.5 * rng.normal(size=(self.num_nuggets, count))])

    def colour(self, values: Values, noise: Array) -> tuple[Array, Array]:
        (smooth, log_prior), white = self.smooth.colour(values, noise[: self.smooth.size]), noise[self.smooth.size :]
        return namespace(noise).vstack([smooth, _ratio(values) ** 0.5 * white]), log_prior - (white**2).sum() / 2


def smooth_variance(values: Values) -> Array:
    """What `WithNuggets` is to be multiplied by. It is never zero, or the nuggets would go too."""
    return values["sd"] ** 2 + LEAST_VARIANCE


def _ratio(values: Values) -> Array:
    return (values["nugget_sd"] ** 2 + LEAST_VARIANCE) / smooth_variance(values)
