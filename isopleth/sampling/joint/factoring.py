"""A root of the stand-in's covariance: the map from white noise to the effects' deviations from their mean."""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats
from isopleth.lanes import LANES
from isopleth.sampling.joint import loops
from isopleth.sampling.joint.effects import BlockPrior
from isopleth.sampling.joint.pattern import Dropping, FactorPattern, find_entries
from isopleth.sampling.joint.shear import SlowTies
from isopleth.sampling.joint.system import System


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
    """Factors one system again and again.

    Attributes:
        is_exact: Whether the factor is that of the stand-in's own precision.
    """

    def __init__(self, system: System, most_work: float = np.inf) -> None:
        self.system, self.is_exact = system, system.layout.is_exact and not system.num_incomplete
        self.signs = np.repeat(system.signs[:, None], LANES, axis=1)
        self._matrix_pattern = system.entries.starts.astype(np.uint32), system.entries.rows.astype(np.uint32)
        self._multipliers = np.flatnonzero(system.signs < 0).astype(np.uint32)
        self._ties, self._most_work = SlowTies(system), most_work

    def arrange(self, weights: Floats, priors: list[BlockPrior]) -> None:
        """Find the factor's pattern, for about these weights of the rows and these priors."""
        count = len(self.system.entries.keys)
        self._find_pattern(np.zeros(count), Dropping.nothing(count, self.system.size))

    def factor(self, data_entries: Floats, priors: list[BlockPrior]) -> JointFactor:
        factor = self._empty_factor()
        self._factor_columns(0, self.system.size, self._matrix(data_entries, priors), priors, factor)
        return factor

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

    def _find_pattern(self, matrix: Floats, dropping: Dropping) -> None:
        system = self.system
        starts, rows, lump_starts, lumps = find_entries(
            system.entries.starts, system.entries.rows, matrix, dropping, self._most_work
        )
        if not len(starts):
            raise TooCostlyError
        self.pattern = FactorPattern.build(starts, rows, system.signs, is_complete=not system.num_incomplete)
        self._lumps = lump_starts.astype(np.uint32), lumps.astype(np.uint32)

    def _matrix(self, data_entries: Floats, priors: list[BlockPrior]) -> Floats:
        matrix = data_entries.copy()
        self.system.add_priors(priors, matrix)
        return matrix

    def _empty_factor(self) -> JointFactor:
        return JointFactor(np.empty((len(self.pattern.rows), LANES)), np.empty((self.system.size, LANES)))

    def _factor_columns(
        self, first: int, end: int, matrix: Floats, priors: list[BlockPrior], factor: JointFactor
    ) -> None:
        patterns = tuple(self.pattern), *self._matrix_pattern, *self._lumps
        loops.factor_columns(first, end, *patterns, matrix, self.system.floors(priors), *factor)
