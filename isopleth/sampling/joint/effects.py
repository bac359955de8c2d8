"""The vector u of coefficients and effects: its prior precision, and what each row takes of it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from isopleth.arrays import Floats
from isopleth.dataset import Points
from isopleth.lanes import LANES
from isopleth.model.parameters import Values, own_values
from isopleth.model.structures.base import Structure
from isopleth.model.structures.processes import Process
from isopleth.model.terms.base import Part, Term
from isopleth.sampling.job import Job
from isopleth.sampling.joint import loops
from isopleth.sampling.solvers.base import LEAST_VARIANCE

_WITHOUT_TIME = np.ones((1, LANES))


class SharedMatrix:
    """A sparse matrix that is the same for every chain."""

    def __init__(self, matrix: sparse.sparray) -> None:
        matrix = sparse.csr_array(matrix)
        self._arrays = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(float)

    def __matmul__(self, x: Floats) -> Floats:
        product = np.empty((len(self._arrays[0]) - 1, LANES))
        loops.times(*self._arrays, x, product)
        return product


class BlockPrior(NamedTuple):
    """A block's precision is ``in_time ⊗ in_space``: entries at the `pairs` of each, with the variance in the second.

    Attributes:
        time_weights: Those of the process's matrices.
        pivots: As in `Precision`, over the variance too; empty if there are none.
    """

    in_space: Floats
    in_time: Floats
    time_weights: Floats
    pivots: Floats
    variance: Floats


class Block:
    """One part of a term, at ``span`` in u. A process along any column but the time counts as its space."""

    def __init__(self, term: Term, part: Part, start: int) -> None:
        self.term, self.part, self.span = term, part, slice(start, start + term.size)
        self.time: Process | None = part.process if term.varies_in_time else None
        self.space: Structure = part.process if part.process is not None and self.time is None else part.space
        self.num_steps = term.size // self.space.size
        self._space_pairs = np.ascontiguousarray(self.space.pairs.T, dtype=np.uint32)
        self._time_pairs = None if self.time is None else np.ascontiguousarray(self.time.pairs.T, dtype=np.uint32)
        self._ranks = self.space.rank, 1 if self.time is None else self.time.rank

    def prior(self, values: Values) -> tuple[BlockPrior, Floats]:
        """And the log determinant of the precision."""
        variance = self.part.variance(values) + LEAST_VARIANCE + np.zeros(LANES)
        entries, log_determinant, pivots = self.space.precision(values)
        log_determinant = self._ranks[1] * (log_determinant - self._ranks[0] * np.log(variance))
        in_time = weights = _WITHOUT_TIME
        if self.time is not None:
            weights, of_time = self.time.weights(values)
            weights, log_determinant = weights + np.zeros(LANES), log_determinant + self._ranks[0] * of_time
            in_time = self.time.entries @ weights
        pivots = np.empty((0, LANES)) if pivots is None else pivots / variance
        return BlockPrior(np.divide(entries, variance, order="C"), in_time, weights, pivots, variance), log_determinant

    def space_precision_times(self, prior: BlockPrior, x: Floats) -> Floats:
        product = np.zeros(x.shape)
        loops.add_symmetric_times(
            self._space_pairs, prior.in_space, x, product, len(x) // self.space.size, self.space.size, 1
        )
        return product

    def add_precision_times(self, prior: BlockPrior, x: Floats, out: Floats) -> None:
        size = self.space.size
        if self.time is not None and not self.time.is_independent:
            x, given = np.zeros(x.shape), x
            loops.add_symmetric_times(self._time_pairs, prior.in_time, given, x, 1, self.num_steps, size)
        loops.add_symmetric_times(self._space_pairs, prior.in_space, x, out, self.num_steps, size, 1)


class Effects:
    """u begins with the coefficients in the job's `Basis`, and goes on with each part of each term.

    Attributes:
        design: What each of the ``points`` takes of u.
        coefficient_precision, coefficient_pull: The coefficients' log prior is ``b @ pull − ½ b @ precision @ b``.
    """

    def __init__(self, job: Job, points: Points) -> None:
        basis, linear = job.basis, job.model.linear_design(points)
        self.points, self.num_coefficients, self.offset = points, len(basis.origin), linear @ basis.origin
        self.coefficient_precision = basis.prior_root.T @ basis.prior_root
        self.coefficient_pull = basis.prior_root.T @ basis.prior_shift
        self.blocks, self.size = [], self.num_coefficients
        columns = [sparse.csr_array(linear @ basis.axes)]
        for term in job.model.terms.values():
            for part in term.parts:
                self.blocks.append(Block(term, part, self.size))
                columns.append(term.design(points))
                self.size += term.size
        self.design = sparse.hstack(columns, format="csr")

    def prior(self, values: Values) -> tuple[list[BlockPrior], Floats]:
        """Each block's, and the log of the whole prior's normalising constant."""
        found = [block.prior(own_values(block.term.name, values)) for block in self.blocks]
        return [prior for prior, _ in found], sum(log_determinant for _, log_determinant in found) / 2 + np.zeros(LANES)

    def precision_times(self, priors: list[BlockPrior], u: Floats) -> Floats:
        product = np.zeros(u.shape)
        np.matmul(self.coefficient_precision, u[: self.num_coefficients], out=product[: self.num_coefficients])
        for block, prior in zip(self.blocks, priors, strict=True):
            block.add_precision_times(prior, u[block.span], product[block.span])
        return product
