"""The vector u of coefficients and effects: its prior precision, and what each pool of rows takes of it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from isopleth.algebra.lanes import LANES
from isopleth.algebra.products import KroneckerBlocks
from isopleth.arrays import Floats
from isopleth.model.parameters import LEAST_VARIANCE, Values, own_values
from isopleth.model.structures.base import Structure
from isopleth.model.structures.gp import VecchiaGp
from isopleth.model.structures.processes import Process
from isopleth.model.terms.base import Part, Term
from isopleth.sampling.job import Job
from isopleth.sampling.rows import Pools

_ONE_ENTRY = np.zeros((2, 1), dtype=np.int64)


class Rows(NamedTuple):
    """Where a component stands in the array that holds the whole prior, a column a chain.

    Attributes:
        in_time, in_space: Its precision is the Kronecker product of these, with one over the variance in the first.
        weights: Those of its process's matrices, over the variance too.
        pivots: As in `Precision`, if it has any.
    """

    in_time: slice
    in_space: slice
    variance: int
    weights: slice
    pivots: slice


class Component:
    """One part of a term, at ``span`` in u. A process along any column but the time counts as its space."""

    rows: Rows

    def __init__(self, term: Term, part: Part, start: int) -> None:
        self.term, self.part, self.span = term, part, slice(start, start + part.size)
        self.time: Process | None = part.process if term.varies_in_time else None
        self.space: Structure = part.process if part.process is not None and self.time is None else part.space
        self.vecchia = self.space if isinstance(self.space, VecchiaGp) else None
        self.num_steps = part.size // self.space.size
        self._ranks = self.space.rank, 1 if self.time is None else self.time.rank

    def write_prior(self, values: Values, prior: Floats) -> Floats | float:
        """What its parameters shape, for a variance of 1; and return the log determinant of that."""
        rows = self.rows
        prior[rows.in_space], log_determinant, pivots = self.space.precision(values)
        if pivots is not None:
            prior[rows.pivots] = pivots
        if self.time is None:
            return log_determinant
        prior[rows.weights], of_time = self.time.weights(values)
        np.matmul(self.time.entries, prior[rows.weights], out=prior[rows.in_time])
        return self._ranks[1] * log_determinant + self._ranks[0] * of_time

    @property
    def rank(self) -> int:
        return self._ranks[0] * self._ranks[1]


class Effects:
    """u begins with the coefficients in the job's `Basis`, and goes on with each part of each term.

    Attributes:
        points: Of those pools that have a place.
        pull: The coefficients' log prior is linear in them by this, besides its quadratic part.
    """

    design: sparse.csr_array

    def __init__(self, job: Job, pools: Pools) -> None:
        self.points, self.num_coefficients = job.plan.dataset.points[pools.first], pools.linear.shape[1]
        self.components, self.size, self._linear = [], self.num_coefficients, sparse.csr_array(pools.linear)
        self._term_names = list(job.model.terms)
        for term in job.model.terms.values():
            for part in term.parts:
                self.components.append(Component(term, part, self.size))
                self.size += part.size
        root, lower = job.basis.prior_root, np.array(np.tril_indices(self.num_coefficients))
        self.coefficient_entries, self.pull = (root.T @ root)[tuple(lower)], np.zeros((self.size, LANES))
        self.pull[: self.num_coefficients] = (root.T @ job.basis.prior_shift)[:, None]

        pairs = [(_ONE_ENTRY if one.time is None else one.time.pairs, one.space.pairs) for one in self.components]
        blocks = KroneckerBlocks([(_ONE_ENTRY, lower), *pairs])
        self.precision_times, first = blocks.times, blocks.num_entries
        self._variances, end = slice(first, first + len(pairs)), first + len(pairs)
        for number, (one, spans) in enumerate(zip(self.components, blocks.spans[1:], strict=True)):
            weights = slice(end, end + (1 if one.time is None else len(one.time.matrices)))
            end = weights.stop + (0 if one.vecchia is None else one.space.size)
            one.rows = Rows(*spans, first + number, weights, slice(weights.stop, end))
        self._unshaped, self._ranks = np.ones((end, LANES)), np.array([one.rank for one in self.components], float)
        self._unshaped[blocks.spans[0][1]] = self.coefficient_entries[:, None]
        self._shaped = [one for one in self.components if one.space.is_shaped or (one.time and one.time.is_shaped)]
        for one in set(self.components) - set(self._shaped):
            one.write_prior({}, self._unshaped)
        scaled = [np.r_[one.rows.in_time, one.rows.weights] for one in self.components]
        self._scaled = np.concatenate(scaled)
        self._scaled_by = first + np.repeat(np.arange(len(pairs)), [len(rows) for rows in scaled])

    def with_designs(self, designs: list[sparse.csr_array]) -> sparse.csr_array:
        """The whole design, from each component's at the `points`."""
        of_terms = sparse.hstack(designs, format="csr")
        of_terms.resize(self._linear.shape[0], of_terms.shape[1])
        return sparse.hstack([self._linear, of_terms], format="csr")

    def prior(self, values: Values) -> tuple[Floats, Floats]:
        """The prior as `Rows` lay it out, and the log of its normalising constant."""
        prior, log_determinant = self._unshaped.copy(), np.zeros(LANES)
        by_term = {name: own_values(name, values) for name in self._term_names}
        for one in self.components:
            own = by_term[one.term.name]
            prior[one.rows.variance] = one.part.variance(own)
            if one in self._shaped:
                log_determinant = log_determinant + one.write_prior(own, prior)
        prior[self._variances] += LEAST_VARIANCE
        prior[self._scaled] /= prior.take(self._scaled_by, axis=0)
        return prior, (log_determinant - self._ranks @ np.log(prior[self._variances])) / 2
