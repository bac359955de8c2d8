"""A root of the stand-in's covariance: the map from white noise to the effects' deviations from their mean."""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.lanes import LANES
from isopleth.model.structures.gp import VecchiaGp
from isopleth.sampling.joint import loops
from isopleth.sampling.joint.effects import BlockPrior
from isopleth.sampling.joint.pattern import FactorPattern, find_entries
from isopleth.sampling.joint.shear import SlowTies
from isopleth.sampling.joint.system import System

# Beyond its own neighbours, a column of an incomplete factor keeps this many entries for each further Vecchia block.
EXTRA_ENTRIES, LEAST_EXTRA_ENTRIES = 22, 6
# An incomplete factor can break down. The data's part of its diagonal is then raised by the least of these shares that
# averts that (after Manteuffel, 1980). A smooth field's prior has so large a diagonal that any share of it would do harm.
SHIFTS = np.array([0.0, 0.01, 0.04, 0.15, 0.6, 2.5, 10.0, 100.0])
# The squares in a row of an exact factor add up to the matrix's diagonal. This far over it, a factor has broken down.
MOST_GROWTH = 1.5


class TooCostlyError(Exception):
    """A factor that would take more work than was allowed."""


class JointFactor(NamedTuple):
    """L, as in `loops`."""

    below: Floats
    inverse: Floats

    @property
    def log_determinant(self) -> Floats:
        """Of the map from noise to effects."""
        return np.log(self.inverse).sum(axis=0)


class Factoring:
    """Factors one system again and again. Its pattern suits the given weights and priors, if it is incomplete."""

    def __init__(self, system: System, weights: Floats, priors: list[BlockPrior], most_work: float = np.inf) -> None:
        self.system, self.is_exact = system, system.layout.is_exact and not system.num_incomplete
        self._diagonal, data_entries = system.entries.starts[: system.num_incomplete], system.data_entries(weights)
        for self._first_shift, shift in enumerate(SHIFTS):
            self._find_pattern(data_entries, priors, shift, most_work)
            if self._border is None or self._factor_inner(data_entries, priors, np.full(LANES, shift))[2].all():
                break

    def _find_pattern(self, data_entries: Floats, priors: list[BlockPrior], shift: float, most_work: float) -> None:
        system, entries, matrix = self.system, self.system.entries, data_entries.copy()
        matrix[self._diagonal] *= 1 + shift
        system.add_priors(priors, matrix)
        is_kept, sizes, num_vecchia = np.ones(len(matrix), dtype=bool), np.ones(system.size), 0
        for block, prior, slots in zip(system.blocks, priors, system.prior_slots, strict=True):
            sizes[system.position[block.span]] = prior.variance[0] ** 0.5
            if isinstance(space := block.block.space, VecchiaGp):
                is_kept[slots[:, ~space.is_regression]], num_vecchia = False, num_vecchia + 1
        extra = max(EXTRA_ENTRIES * (num_vecchia - 1), LEAST_EXTRA_ENTRIES)
        floors = system.floors(priors)[:, 0].copy()
        starts, rows = find_entries(
            entries.starts, entries.rows, matrix[:, 0].copy(), is_kept, floors, sizes, extra, most_work
        )
        if not len(starts):
            raise TooCostlyError
        self.pattern = FactorPattern.build(starts, rows, system.signs, is_complete=not system.num_incomplete)
        self._matrix_pattern = entries.starts.astype(np.uint32), entries.rows.astype(np.uint32)
        self._multipliers = np.flatnonzero(system.signs < 0).astype(np.uint32)
        self.signs = np.repeat(system.signs[:, None], LANES, axis=1)
        self._ties = SlowTies(system)
        self._border = _Border(system, self.pattern) if system.num_incomplete else None

    def factor(self, data_entries: Floats, priors: list[BlockPrior]) -> JointFactor:
        """Each chain takes the least shift that its own parameters need.

        The factor is thus a function of them alone. If it were left to fail, the chains could never go there.
        """
        level = np.full(LANES, self._first_shift)
        matrix, factor, is_sound = self._factor_inner(data_entries, priors, SHIFTS[level])
        while (failed := ~is_sound & (level + 1 < len(SHIFTS))).any():
            level += failed
            matrix, factor, is_sound = self._factor_inner(data_entries, priors, SHIFTS[level])
        if self._border is not None:
            self._border.correct(matrix, factor)
        self._factor_columns(self.system.num_incomplete, self.system.size, matrix, priors, factor)
        return factor

    def _factor_inner(
        self, data_entries: Floats, priors: list[BlockPrior], shifts: Floats
    ) -> tuple[Floats, JointFactor, Flags]:
        """The matrix; its factor with only the incomplete columns filled in; and in which chains those are sound."""
        inner, matrix = self.system.num_incomplete, data_entries.copy()
        self.system.add_priors(priors, matrix)
        factor = JointFactor(np.empty((len(self.pattern.rows), LANES)), np.empty((self.system.size, LANES)))
        if not inner:
            return matrix, factor, np.ones(LANES, dtype=bool)
        diagonal = matrix[self._diagonal]
        matrix[self._diagonal] = shifted = diagonal + shifts * data_entries[self._diagonal]
        self._factor_columns(0, inner, matrix, priors, factor)
        matrix[self._diagonal] = diagonal
        squares = loops.row_squares(*self.pattern[:2], factor.below, inner)
        return matrix, factor, (squares <= MOST_GROWTH * shifted).all(axis=0)

    def _factor_columns(
        self, first: int, end: int, matrix: Floats, priors: list[BlockPrior], factor: JointFactor
    ) -> None:
        floors = self.system.floors(priors)
        loops.factor_columns(first, end, tuple(self.pattern), *self._matrix_pattern, matrix, floors, *factor)

    def solve(self, factor: JointFactor, gradient: Floats) -> Floats:
        """The u that meets the constraints and at which the precision, as factored, gives ``gradient``."""
        return self.system.to_effects(self._solve_in_place(factor, self.system.to_nodes(gradient)))

    def colour(self, factor: JointFactor, priors: list[BlockPrior], noise: Floats) -> tuple[Floats, Floats]:
        """A deviation, and S y for the y that is ``noise`` with the multipliers set. Its energy is ½ y S y."""
        x = noise.copy()
        loops.constrain(self._multipliers, tuple(self.pattern), *factor, x)
        signed = x * self.signs
        loops.backward(*self.pattern[:2], *factor, x)
        if len(slow := self._ties.slow_nodes):
            shift = self._solve_in_place(factor, self._ties.times(priors, x))
            shift[slow] = 0
            x -= shift
        return self.system.to_effects(x), signed

    def pull_back(self, factor: JointFactor, priors: list[BlockPrior], gradient: Floats, signed: Floats) -> Floats:
        """The gradient in the noise of a function of the deviation with this ``gradient``, plus that energy."""
        x = self.system.to_nodes(gradient)
        if len(slow := self._ties.slow_nodes):
            others = x.copy()
            others[slow] = 0
            x[slow] -= self._ties.transposed_times(priors, self._solve_in_place(factor, others))
        loops.forward(*self.pattern[:2], *factor, x)
        x += signed
        loops.constrain_transposed(self._multipliers, tuple(self.pattern), *factor, x)
        return x

    def _solve_in_place(self, factor: JointFactor, x: Floats) -> Floats:
        loops.forward(*self.pattern[:2], *factor, x)
        x *= self.signs
        loops.backward(*self.pattern[:2], *factor, x)
        return x


class _Border:
    """What an incomplete factor leaves of the border's precision is a small difference of large, inexact terms.

    With f the factor's border rows and Z = L⁻ᵀfᵀ, adding ZᵀPZ − f fᵀ makes it the true energy of the directions that
    the border's nodes move in: a sum of squares, whose error is of the second order.
    """

    def __init__(self, system: System, pattern: FactorPattern) -> None:
        inner, entries = system.num_incomplete, system.entries
        self._pattern, self._shape = pattern, (inner, len(system.border), LANES)
        columns = np.repeat(np.arange(system.size), np.diff(pattern.starts))
        self._crossing = np.flatnonzero((columns < inner) & (pattern.rows >= inner))
        self._crossing_at = columns[self._crossing], pattern.rows[self._crossing] - inner
        self._ends = (pattern.starts[1 : inner + 1] - np.bincount(self._crossing_at[0], minlength=inner)).astype(
            np.uint32
        )
        self._inner = np.flatnonzero(entries.rows < inner)
        self._inner_pairs = np.column_stack([entries.rows, entries.columns])[self._inner].astype(np.uint32)
        self._corner = np.flatnonzero((entries.columns >= inner) & (entries.rows < inner + self._shape[1]))
        self._corner_at = entries.rows[self._corner] - inner, entries.columns[self._corner] - inner

    def correct(self, matrix: Floats, factor: JointFactor) -> None:
        rows = np.zeros(self._shape)
        rows[self._crossing_at] = factor.below.take(self._crossing, axis=0)
        directions, images = rows.copy(), np.zeros(self._shape)
        loops.backward_many(self._pattern.starts, self._ends, self._pattern.rows, *factor, directions)
        inner = matrix.take(self._inner, axis=0)
        loops.add_symmetric_times(self._inner_pairs, inner, directions, images, 1, *self._shape[:2])
        z, image, f = (np.ascontiguousarray(np.moveaxis(one, 2, 0)) for one in (directions, images, rows))
        matrix[self._corner] += np.moveaxis(z.mT @ image - f.mT @ f, 0, 2)[self._corner_at]
