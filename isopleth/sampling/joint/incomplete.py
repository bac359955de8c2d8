"""The factor of a system with a Vecchia term, whose exact factor would fill in.

Its inner columns keep only their largest entries, and the border's are complete. What is dropped costs only mixing,
unless the factor breaks down. So each factor is tested, and one that fails is made again with a heavier diagonal.
"""

import numpy as np

from isopleth.arrays import Array, Floats
from isopleth.lanes import LANES
from isopleth.sampling.joint import loops
from isopleth.sampling.joint.effects import BlockPrior
from isopleth.sampling.joint.factoring import Factoring, JointFactor
from isopleth.sampling.joint.pattern import Dropping
from isopleth.sampling.joint.system import System

# Beyond its own neighbours, a column keeps this many entries for each further Vecchia block.
EXTRA_ENTRIES, LEAST_EXTRA_ENTRIES = 22, 6
# The shares by which the data's part of the diagonal may be raised (after Manteuffel, 1980). The prior's part is left
# alone: for a smooth field it is so large that any share of it would swamp the data.
SHIFTS = np.array([0.0, 0.01, 0.04, 0.15, 0.6, 2.5, 10.0, 100.0])
# A factor has broken down if its error is this many times that at the usual parameters, plus a harmless one.
MOST_ERROR_RATIO, HARMLESS_ERROR = 8, 20
# Farther apart than any two nodes of one field.
APART = 1e9


class IncompleteFactoring(Factoring):
    def __init__(self, system: System, most_work: float = np.inf) -> None:
        super().__init__(system, most_work)
        entries, inner = system.entries, system.num_incomplete
        self._diagonal, self._inner = entries.starts[:inner], np.flatnonzero(entries.rows < inner)
        self._inner_pairs = np.column_stack([entries.rows, entries.columns])[self._inner].astype(np.uint32)
        self._probe = np.zeros((system.size, LANES))
        self._probe[:inner] = np.random.default_rng(0).choice([-1.0, 1.0], (inner, 1))

    def arrange(self, weights: Floats, priors: list[BlockPrior]) -> None:
        """Also choose the least shift: the one at which the factor is nearest to the true precision."""
        system = self.system
        data_entries, dropping = system.data_entries(weights), _dropping(system, priors)
        matrix = self._matrix(data_entries, priors)

        def error_with(shift: Floats) -> float:
            shifted = self._shifted(matrix, data_entries, shift)
            self._find_pattern(shifted[:, 0].copy(), dropping)
            return float(self._error(matrix, self._factor_inner(shifted, priors))[0])

        errors = []
        for shift in SHIFTS:
            errors.append(error_with(shift))
            if min(errors) < HARMLESS_ERROR or min(errors) < min(errors[-1], system.num_incomplete):
                break
        self._least_level = int(np.argmin(errors)) if min(errors) < np.inf else len(SHIFTS) - 1
        self._most_error = MOST_ERROR_RATIO * min(errors) + HARMLESS_ERROR
        if self._least_level < len(errors) - 1:
            error_with(SHIFTS[self._least_level])
        self._border = _Border(system, self.pattern.starts, self.pattern.rows)

    def factor(self, data_entries: Floats, priors: list[BlockPrior]) -> JointFactor:
        """Each chain takes the least shift that its own parameters need, so the factor is a function of them alone."""
        matrix, level = self._matrix(data_entries, priors), np.full(LANES, self._least_level)
        while True:
            shifted = self._shifted(matrix, data_entries, SHIFTS[level])
            factor = self._factor_inner(shifted, priors)
            failed = (self._error(shifted, factor) > self._most_error) & (level + 1 < len(SHIFTS))
            if not failed.any():
                break
            level += failed
        self._border.correct(matrix, self._inner_pairs, matrix.take(self._inner, axis=0), factor)
        self._factor_columns(self.system.num_incomplete, self.system.size, matrix, priors, factor)
        return factor

    def _shifted(self, matrix: Floats, data_entries: Floats, shifts: Floats) -> Floats:
        if not shifts.any():
            return matrix
        shifted = matrix.copy()
        shifted[self._diagonal] += shifts * data_entries[self._diagonal]
        return shifted

    def _factor_inner(self, matrix: Floats, priors: list[BlockPrior]) -> JointFactor:
        factor = self._empty_factor()
        self._factor_columns(0, self.system.num_incomplete, matrix, priors, factor)
        return factor

    def _error(self, matrix: Floats, factor: JointFactor) -> Floats:
        """For each chain, |L⁻¹ P L⁻ᵀ z − z|² over the inner nodes, where z has random signs.

        That estimates the squared Frobenius norm of L⁻¹ P L⁻ᵀ − I, which is twice the variance that the factor adds to
        the remainder.
        """
        inner = self.system.num_incomplete
        leading = *self.pattern[:2], factor.below, factor.inverse[:inner]
        x, image = self._probe.copy(), np.zeros(self._probe.shape)
        loops.backward(*leading, x)
        loops.add_symmetric_times(self._inner_pairs, matrix.take(self._inner, axis=0), x, image, 1, inner, 1)
        loops.forward(*leading, image)
        gap = (image - self._probe)[:inner]
        return np.nan_to_num(loops.dot(gap, gap), nan=np.inf, posinf=np.inf)


def _dropping(system: System, priors: list[BlockPrior]) -> Dropping:
    """A node's place is its four coordinates, and a fifth that sets each term and each of its modes apart."""
    is_kept, sds = np.ones(len(system.entries.keys), dtype=bool), np.ones(system.size)
    places, num_fields = np.full((system.size, 5), np.nan), 0
    for block, prior, slots in zip(system.blocks, priors, system.prior_slots, strict=True):
        nodes = system.position[block.span]
        sds[nodes] = prior.variance[0] ** 0.5
        if (space := block.vecchia) is not None:
            is_kept[slots[:, ~space.is_regression]] = False
            placed = space.correlation.for_search(space.nodes)
            places[nodes, :4] = np.tile(np.pad(placed, [(0, 0), (0, 4 - placed.shape[1])]), (block.num_modes, 1))
            places[nodes, 4] = APART * np.repeat(num_fields + np.arange(block.num_modes), space.size)
            num_fields += block.num_modes
    num_blocks = sum(block.vecchia is not None for block in system.blocks)
    extra = max(EXTRA_ENTRIES * (num_blocks - 1), LEAST_EXTRA_ENTRIES)
    return Dropping(is_kept, extra, sds, system.floors(priors)[:, 0].copy(), places, APART / 2)


class _Border:
    """What an incomplete factor leaves of the border's precision is a small difference of large, inexact terms.

    With f the factor's border rows and Z = L⁻ᵀfᵀ, adding ZᵀPZ − f fᵀ makes it the true energy of the directions that
    the border's nodes move in: a sum of squares, whose error is of the second order.
    """

    def __init__(self, system: System, starts: Array, rows: Array) -> None:
        inner, entries = system.num_incomplete, system.entries
        self._shape = inner, len(system.border), LANES
        columns = np.repeat(np.arange(system.size), np.diff(starts))
        self._crossing = np.flatnonzero((columns < inner) & (rows >= inner))
        self._crossing_at = columns[self._crossing], rows[self._crossing] - inner
        ends = starts[1 : inner + 1] - np.bincount(self._crossing_at[0], minlength=inner)
        self._inner_columns = starts, ends.astype(np.uint32), rows
        self._corner = np.flatnonzero((entries.columns >= inner) & (entries.rows < inner + self._shape[1]))
        self._corner_at = entries.rows[self._corner] - inner, entries.columns[self._corner] - inner

    def correct(self, matrix: Floats, inner_pairs: Array, inner_entries: Floats, factor: JointFactor) -> None:
        rows = np.zeros(self._shape)
        rows[self._crossing_at] = factor.below.take(self._crossing, axis=0)
        directions, images = rows.copy(), np.zeros(self._shape)
        loops.backward_many(*self._inner_columns, *factor, directions)
        loops.add_symmetric_times(inner_pairs, inner_entries, directions, images, 1, *self._shape[:2])
        z, image, f = (np.ascontiguousarray(np.moveaxis(one, 2, 0)) for one in (directions, images, rows))
        matrix[self._corner] += np.moveaxis(z.mT @ image - f.mT @ f, 0, 2)[self._corner_at]
