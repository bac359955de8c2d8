"""The chains of a disaggregated fit: those of a lone field, whose stand-in also has a tangent to keep up."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from isopleth.arrays import Array, Floats, Integers
from isopleth.model.structures.gp import VecchiaGp
from isopleth.model.terms.disaggregated import DisaggregatedProcess
from isopleth.sampling.chains import Record
from isopleth.sampling.job import Job
from isopleth.sampling.lone import LoneFieldRunner, whitened_posterior
from isopleth.sampling.padding import capacity, pad
from isopleth.sampling.rows import padded_width
from isopleth.sampling.solvers.cells import CellSolver, Tangent
from isopleth.sampling.solvers.nearest import Neighbourhoods
from isopleth.sampling.stand_in import Expansion
from isopleth.sampling.target import WhitenedPosterior

# A chunk has about this many multiplications. A cell costs as much as this many in a step.
CHUNK_WORK, CELL_WORK = 2e9, 2_000
BUNDLE_SIZE = 8


class DisaggregationRunner(LoneFieldRunner):
    # Steps are so dear that a better proposal is worth compiling for.
    refits_proposal = True

    def __init__(self, job: Job, term: DisaggregatedProcess) -> None:
        assert isinstance(term.structure, VecchiaGp)
        neighbourhoods, slots = Neighbourhoods.build(term.structure)
        cells, (corners, weights), regions = term.cells, term.corners, np.arange(term.num_regions)
        self._size, length = capacity(len(regions), least=16, steps_per_doubling=4), len(cells.region)
        self._log_share = np.log(cells.share) + term.contrasts @ job.basis.origin
        self._contrasts = pad((term.contrasts @ job.basis.axes).T, padded_width(len(job.basis.origin)))
        self._interpolation = sparse.csr_array(
            (weights.ravel(), slots[corners].ravel(), 4 * np.arange(length + 1)), (length, neighbourhoods.size)
        )
        self._region = cells.region
        self._by_region = sparse.csr_array((np.ones(length), (cells.region, np.arange(length))), (self._size, length))
        self._flat = self._tangent(np.zeros((1, len(self._contrasts))), np.zeros((1, neighbourhoods.size)))
        bundles = _bundles(np.column_stack([cells.region, corners]))
        bundles = pad(bundles, capacity(len(bundles), least=128, steps_per_doubling=4), -1).T
        solver = CellSolver(
            neighbourhoods=neighbourhoods,
            region=cells.region[bundles[0]].astype(np.uint32),
            log_share=np.where(bundles < 0, -np.inf, self._log_share[bundles]),
            contrasts=self._contrasts[:, bundles],
            corners=slots[corners].T[:, bundles[0]].astype(np.uint32),
            corner_weights=weights.T[:, bundles],
            is_padding=pad(np.zeros(len(regions)), self._size, 1),
            tangent=self._flat,
        )
        work = self._size**2 * neighbourhoods.size + CELL_WORK * length
        columns = np.concatenate([regions, self._size + regions, 2 * self._size + slots])
        chunk = int(np.clip(CHUNK_WORK // work, 1, 125))
        super().__init__(whitened_posterior(job, solver, regions), columns, chunk, job)

    def stored(self, record: Record) -> tuple[Array, None]:
        return np.concatenate([record.effects, record.structured], axis=-1), None

    def first_expansion(self) -> Expansion:
        return super().first_expansion()._replace(tangent=self._flat)

    def expansion_of(self, record: Record) -> Expansion:
        assert record.structured is not None
        tangent = self._tangent(record.coefficients, record.structured[:, self._size :].astype(float))
        return super().expansion_of(record)._replace(tangent=tangent)

    def _target_at(self, expansion: Expansion) -> WhitenedPosterior:
        solver = self.on_device.solver
        assert isinstance(solver, CellSolver) and expansion.tangent is not None
        return replace(self.on_device, solver=replace(solver, tangent=expansion.tangent))

    def _tangent(self, coefficients: Floats, fields: Floats) -> Tangent:
        """The mean of the tangents at some draws, placed so that its mean error over them is zero."""
        shares, log_rate = np.zeros(len(self._region)), np.zeros(self._size)
        for b, field in zip(coefficients, fields, strict=True):
            rates = np.exp(self._log_share + b @ self._contrasts + self._interpolation @ field)
            sums = self._by_region @ rates
            shares += rates / sums[self._region] / len(fields)
            log_rate += np.log(sums, where=sums > 0, out=np.zeros(self._size)) / len(fields)
        averaging = self._by_region @ sparse.diags_array(shares)
        by_coefficient, by_knot = (averaging @ self._contrasts.T).T, (averaging @ self._interpolation).toarray()
        level = log_rate - coefficients.mean(axis=0) @ by_coefficient - by_knot @ fields.mean(axis=0)
        return Tangent(level, np.ascontiguousarray(by_coefficient), by_knot)


def _bundles(keys: Integers) -> Integers:
    """The rows of ``keys`` in sorted bundles of like ones, each filled up with −1."""
    kind, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)[1:]
    order, room = np.argsort(kind, kind="stable"), -(-counts // BUNDLE_SIZE) * BUNDLE_SIZE
    spare = room - counts
    bundles = np.full(room.sum(), -1)
    bundles[np.arange(len(keys)) + (spare.cumsum() - spare)[kind[order]]] = order
    return bundles.reshape(-1, BUNDLE_SIZE)
