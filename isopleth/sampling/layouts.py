"""Ways to write the stand-in's precision, Q + AᵀWA, as a sparse matrix over nodes v, where u = B v.

The direct way is exact. But a term that follows time then fills its factor in, so it may be laid out in time modes
instead: the weights are taken as a product aᵢbₜ over places and times, and in a basis of times that suits b, each
mode is a problem in space alone. What that leaves out costs mixing, and biases nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, null_space

from isopleth.arrays import Floats, Integers
from isopleth.model.parameters import Values, own_values
from isopleth.model.structures.gp import ExactGp
from isopleth.sampling.effects import Component, Effects

# With a smaller share of the grid filled, there is no grid to speak of.
LEAST_FILLED = 0.02
# A trend keeps the ties between its modes up to this many times; their cost grows with the cube.
MOST_TIED_MODES = 400
# The slowest modes of an autoregression mix as its correlation moves. A field on a graph keeps the ties among as many
# of them as cost a few times what all its modes do, and at most this many.
MOST_TIED_IN_SPACE = 4
# Columns that change within a place tie all modes together, so there may be only this many.
MOST_VARYING_COLUMNS = 200
# A time without rows gets this share of the mean weight, which keeps the basis finite.
LEAST_TIME_WEIGHT = 1e-6
MOST_EVENING = 1.5


class Layout(NamedTuple):
    """The data's share of the precision is ``design``ᵀ diag(``weighting`` @ the rows' weights) ``design``.

    Attributes:
        bases: Each component's B in time, with a row a step and a column a mode; None if its nodes are its effects.
        tied_modes: For each component, among how many of its first modes the prior's entries are kept.
        varying: The nodes that every mode reads.
    """

    bases: list[Floats | None]
    tied_modes: list[int]
    design: sparse.csr_array
    weighting: sparse.csr_array | None
    is_exact: bool
    varying: Integers


def direct_layout(effects: Effects) -> Layout:
    steps = [one.num_steps for one in effects.components]
    return Layout([None] * len(steps), steps, effects.design, None, True, np.empty(0, dtype=int))


class TimeModes:
    """The grid of places and times that the rows lie on. A place is what the terms that follow time tell apart."""

    def __init__(self, effects: Effects) -> None:
        self._effects, points = effects, effects.points
        self._timed = [component for component in effects.components if component.time is not None]
        self.num_times = self._timed[0].num_steps
        in_space = [
            component.term for component in effects.components if component.time or component.term.spec.over is None
        ]
        keys = [points.region, *np.nan_to_num(points.coordinates).T, *(term.multiplier(points) for term in in_space)]
        table = np.column_stack([key for key in keys if key is not None])
        _, self._first, self._place = np.unique(table, axis=0, return_index=True, return_inverse=True)
        self._cell = points.time * len(self._first) + self._place
        self._is_static = np.ones(effects.size, dtype=bool)
        for component in self._timed:
            self._is_static[component.span] = False
        self._design = effects.design[: len(points)]
        changes = self._design - self._design[self._first[self._place]]
        self._varying = np.intersect1d(changes.indices[changes.data != 0], np.flatnonzero(self._is_static))

    @classmethod
    def over(cls, effects: Effects) -> TimeModes | None:
        """None unless a field follows time, on a grid to speak of."""
        if not any(one.time is not None and one.space.size > 1 for one in effects.components):
            return None
        modes = cls(effects)
        filled = len(np.unique(modes._cell)) / (len(modes._first) * modes.num_times)
        return modes if len(modes._varying) <= MOST_VARYING_COLUMNS and filled > LEAST_FILLED else None

    def layout(self, weights: Floats, values: Values) -> Layout:
        """For about these weights of the rows and these single values of the parameters."""
        effects, num_places, num_pools = self._effects, len(self._first), len(weights)
        weights, placeless = weights[: len(effects.points)], effects.design[len(effects.points) :]
        in_time = np.bincount(effects.points.time, weights, self.num_times) / weights.sum()
        in_time = np.maximum(in_time, LEAST_TIME_WEIGHT / self.num_times)
        component = min(self._timed, key=lambda one: (one.space.size == 1, one.time is None or one.time.is_independent))
        own = own_values(component.term.name, values)
        if component.time is not None and component.time.parameters:
            in_time = _evened(in_time, own["sd"] ** 2 * weights.sum() / (num_places * self.num_times))
        modes = _modes(component, own, in_time / in_time.sum())
        static, within_cells = self._static_design(weights, in_time[:, None] * modes)

        bases: list[Floats | None] = []
        columns, node_of = [static[:, : effects.num_coefficients]], np.arange(effects.size)
        for component in effects.components:
            node_of[component.span] += sum(part.shape[1] for part in columns) - component.span.start
            if component.time is None:
                bases.append(None)
                columns.append(static[:, component.span])
                continue
            # A field that is a walk in time sums to zero at each site by its basis, and needs no constraints for it.
            skipped = int(component.time.rank < component.time.size and component.space.size > 1)
            bases.append(modes[:, 1:] - modes[:, 1:].mean(axis=0) if skipped else modes)
            own_modes = sparse.eye_array(self.num_times, self.num_times - skipped, k=-skipped)
            columns.append(sparse.kron(own_modes, component.term.site_design(effects.points[self._first])))
        design, varying = sparse.hstack(columns, format="csr"), node_of[self._varying]
        residuals = sparse.coo_array(within_cells)
        residuals = sparse.csr_array(
            (residuals.data, (residuals.row, varying[residuals.col])), (len(weights), design.shape[1])
        )
        rows = np.arange(len(weights))
        by_place = sparse.csr_array((np.ones(len(rows)), (self._place, rows)), (num_places, num_pools))
        placeless.resize(placeless.shape[0], design.shape[1])
        return Layout(
            bases=bases,
            tied_modes=[self._tied_modes(component) for component in effects.components],
            design=sparse.vstack([design, residuals, placeless], format="csr"),
            weighting=sparse.vstack([*[by_place] * self.num_times, sparse.eye_array(num_pools)], format="csr"),
            is_exact=False,
            varying=varying,
        )

    def _tied_modes(self, component: Component) -> int:
        if component.space.size == 1:
            return self.num_times if self.num_times <= MOST_TIED_MODES else 1
        if component.time is None or not component.time.parameters or isinstance(component.space, ExactGp):
            return 1
        return int(np.clip(round((5 * self.num_times) ** (1 / 3)) - 1, 1, MOST_TIED_IN_SPACE))

    def _static_design(self, weights: Floats, projection: Floats) -> tuple[sparse.csc_array, Floats]:
        """What each place and mode takes of all that does not follow time; and what the rows' cells leave of that."""
        design, shape = self._design, (self.num_times, len(self._first))
        is_constant = self._is_static & ~np.isin(np.arange(design.shape[1]), self._varying)
        constant = design[self._first] @ sparse.diags_array(1.0 * is_constant)
        constant.resize(shape[0] * shape[1], design.shape[1])

        columns, rows = design[:, self._varying].toarray(), np.arange(len(weights))
        by_cell = sparse.csr_array((weights, (self._cell, rows)), (shape[0] * shape[1], len(rows)))
        totals, sums = by_cell.sum(axis=1).reshape(*shape, 1), (by_cell @ columns).reshape(*shape, len(self._varying))
        # An empty cell gets its time's mean plus its place's, which is exact for a function of time alone.
        of_time = sums.sum(axis=1, keepdims=True) / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300)
        of_place = (sums - totals * of_time).sum(axis=0) / totals.sum(axis=0)
        means = np.where(totals > 0, sums / np.maximum(totals, 1e-300), of_time + of_place)
        projected = sparse.coo_array(np.tensordot(projection.T, means, 1).reshape(constant.shape[0], -1))
        placed = sparse.csr_array((projected.data, (projected.row, self._varying[projected.col])), constant.shape)
        within = columns - means.reshape(constant.shape[0], -1)[self._cell]
        return (constant + placed).tocsc(), within * (np.bincount(self._cell)[self._cell, None] > 1)


def _evened(in_time: Floats, data_over_prior: float) -> Floats:
    """Modes that suit uneven weights part an autoregression at one correlation only, and even ones at nearly all.

    So the weaker the data are, the more their weights are evened out, within a limit that keeps empty times empty.
    """
    even = (1 / len(in_time) + data_over_prior * in_time) / (1 + data_over_prior)
    evened = np.clip(even, in_time / MOST_EVENING, in_time * MOST_EVENING)
    return evened / evened.sum()


def _modes(component: Component, own: Values, in_time: Floats) -> Floats:
    """A constant, and then the vectors that are orthonormal under the weights and part the component's process."""
    assert component.time is not None
    weights = component.time.weights(own)[0][:, 0]
    precision = sum(weight * matrix for weight, matrix in zip(weights, component.time.matrices, strict=True))
    others = null_space(np.sqrt(in_time)[None]) / np.sqrt(in_time)[:, None]
    return np.column_stack([np.ones(len(in_time)), others @ eigh(others.T @ (precision @ others))[1]])
