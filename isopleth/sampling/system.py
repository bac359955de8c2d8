"""The stand-in's precision in some `Layout`, with its constraints: the order of its nodes, and its entries."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from isopleth.algebra.incomplete import Diagonal, Dropping
from isopleth.algebra.lanes import LANES, indices
from isopleth.algebra.ordering import Graph, with_late_multipliers
from isopleth.algebra.products import SharedMatrix, add_products, place_rows
from isopleth.arrays import Flags, Floats, Integers
from isopleth.sampling.effects import Component, Effects
from isopleth.sampling.layouts import Layout

# Components of up to this many nodes are tied to much else, so an incomplete factor has them in its border.
SMALL_COMPONENT = 40
# It pays one solve for each node of that border.
MOST_BORDER_NODES = 400
# Beyond its own neighbours, an incomplete column keeps this many entries for each further Vecchia component.
EXTRA_ENTRIES, LEAST_EXTRA_ENTRIES = 22, 6
# Farther apart than any two nodes of one field.
APART = 1e9


class Nodes:
    """A component's nodes, at ``span`` in v: a field in space for each step, or for each mode in time."""

    def __init__(self, component: Component, basis: Floats | None, tied_modes: int, start: int) -> None:
        self.component, self.basis, self.tied_modes = component, basis, tied_modes
        space, time = component.space, component.time
        self.num_modes = component.num_steps if basis is None else basis.shape[1]
        self.span = slice(start, start + self.num_modes * space.size)
        matrices, in_time = [sparse.eye_array(1)] if time is None else time.matrices, np.empty((0, self.num_modes))
        if time is not None and time.rank < self.num_modes:
            matrices = [matrices[0] + time.ridge * sparse.eye_array(time.size)]
            in_time = time.constraints if basis is None else time.constraints @ basis
        # Where each site sums to zero over time, the sums over space of the last time follow from the others.
        each_time = sparse.kron(sparse.eye_array(self.num_modes - in_time.shape[0], self.num_modes), space.constraints)
        self.constraints = sparse.vstack([each_time, sparse.kron(in_time, sparse.eye_array(space.size))], format="csr")
        in_modes = [sparse.csr_array(one if basis is None else basis.T @ (one @ basis)) for one in matrices]
        pairs = np.array(sum(map(abs, in_modes), sparse.eye_array(self.num_modes)).nonzero())
        self.mode_pairs = pairs[:, (pairs[0] == pairs[1]) | (pairs.max(axis=0) < tied_modes)]
        self._in_modes = np.column_stack([one[tuple(self.mode_pairs)] for one in in_modes])
        self._ridge = space.ridge * (space.pairs[0] == space.pairs[1])[:, None] if space.ridge else None

    def pairs(self) -> tuple[Integers, Integers, Flags]:
        """The nodes of the prior's entries, shape ``(num_mode_pairs, num_space_pairs)``, and which are no repeat."""
        (first_mode, second_mode), (first, second) = self.mode_pairs[:, :, None], self.component.space.pairs
        start, size = np.int64(self.span.start), self.component.space.size
        is_new = (first != second) | (first_mode >= second_mode)
        return start + first_mode * size + first, start + second_mode * size + second, is_new

    def in_modes(self, prior: Floats) -> Floats:
        return self._in_modes @ prior[self.component.rows.weights]

    def in_space(self, prior: Floats) -> Floats:
        entries = prior[self.component.rows.in_space]
        return entries if self._ridge is None else entries + self._ridge


class System:
    """K = [[P, Cᵀ], [C, 0]], where P is the precision of the nodes v and C v = 0 are their constraints.

    Attributes:
        position: Each node's place in the order of elimination, and then each multiplier's.
        rows, columns: The entries of the lower triangle of K in that order, column after column.
    """

    def __init__(self, effects: Effects, layout: Layout) -> None:
        self.effects, self.layout, self.parts, start = effects, layout, [], effects.num_coefficients
        for component, basis, tied_modes in zip(effects.components, layout.bases, layout.tied_modes, strict=True):
            self.parts.append(Nodes(component, basis, tied_modes, start))
            start = self.parts[-1].span.stop
        of_coefficients = sparse.csr_array((0, effects.num_coefficients))
        self._constraints = sparse.block_diag([of_coefficients, *(one.constraints for one in self.parts)], format="coo")
        self.num_nodes, self.size = start, start + self._constraints.shape[0]
        self._priors, self._data = [one.pairs() for one in self.parts], list(_pairs_in_rows(layout.design))
        coefficients = np.tril_indices(effects.num_coefficients)
        self._constant = [coefficients, (self.num_nodes + self._constraints.row, self._constraints.col)]

    def graph(self) -> Graph:
        pairs = [*self._constant, *self._priors, *self._data]
        first, second = (np.concatenate([one[side].ravel() for one in pairs]) for side in (0, 1))
        links = sparse.csr_array((np.ones(len(first)), (first, second)), (self.size, self.size))
        step, site = np.full((2, self.size), -1)
        firsts: dict[int, int] = {}
        for nodes in self.parts:
            size, index = nodes.component.space.size, np.arange(nodes.span.stop - nodes.span.start)
            step[nodes.span] = -1 if nodes.component.time is None else index // size
            # Components with as many sites are taken to have the same ones.
            site[nodes.span] = firsts.setdefault(size, sum(firsts)) + index % size if size > 1 else -1
        constraints = self._constraints.tocsr()
        for axis in (step, site) if constraints.shape[0] else ():
            ends = [
                end.reduceat(axis[constraints.indices], constraints.indptr[:-1]) for end in (np.minimum, np.maximum)
            ]
            axis[self.num_nodes :] = np.where(ends[0] == ends[1], ends[0], -1)
        index = np.arange(self.size)
        is_last = (index < self.effects.num_coefficients) | np.isin(index, self.layout.varying)
        return Graph((links + links.T).tocsr(), step, site, index >= self.num_nodes, is_last)

    def incomplete_order(self) -> tuple[Integers, int] | None:
        """For an incomplete factor, if one will do, and how many of its nodes are inner ones.

        Those are the independent effects, and then the Vecchia components' nodes from fine to coarse.
        """
        if not any(nodes.component.vecchia for nodes in self.parts):
            return None
        graph, spacing, tie = self.graph(), np.full(self.size, np.nan), np.zeros(self.size)
        for nodes in self.parts:
            space, vecchia = nodes.component.space, nodes.component.vecchia
            is_plain = nodes.mode_pairs.shape[1] == nodes.num_modes and not nodes.constraints.shape[0]
            if vecchia is not None:
                if not is_plain or graph.is_last[nodes.span].any():
                    return None
                spacing[nodes.span] = np.tile(vecchia.spacing, nodes.num_modes)
                tie[nodes.span] = np.tile(-np.argsort(vecchia.order), nodes.num_modes)
            elif (
                is_plain and space.is_independent and space.size > 1 and space.size * nodes.num_modes > SMALL_COMPONENT
            ):
                # The more levels an effect has, the fewer rows share one.
                spacing[nodes.span], tie[nodes.span] = -1, -space.size
        spacing[graph.is_last], tie[graph.is_last] = np.nan, 1
        if (num_border := int(np.isnan(spacing).sum())) > MOST_BORDER_NODES:
            return None
        return np.argsort(with_late_multipliers(graph, np.lexsort((tie, spacing)))), self.size - num_border

    def arrange(self, position: Integers, num_inner: int | None = None) -> None:
        """Put the entries in this order. With ``num_inner``, all among the later nodes are entries too."""
        self.position, nodes, self._num_inner = indices(position), np.argsort(position), num_inner
        self.signs = np.where(nodes < self.num_nodes, 1.0, -1.0)
        border = nodes[self.size if num_inner is None else num_inner :]
        constant, priors, data, more = (
            [self._keys(first, second) for first, second, *_ in pairs]
            for pairs in (self._constant, self._priors, self._data, [(nodes, nodes), (border[:, None], border)])
        )
        keys = np.sort(np.concatenate([one.ravel() for one in (*constant, *priors, *data, *more)]))
        keys = keys[np.append(True, keys[1:] != keys[:-1])]
        (self.columns, self.rows), slot = np.divmod(keys, self.size), keys.searchsorted
        self._slots = [indices(np.where(one[2], slot(at), -1)) for one, at in zip(self._priors, priors, strict=True)]
        self._constant_slots = slot(np.concatenate(constant))
        self._constant_entries = np.append(self.effects.coefficient_entries, self._constraints.data)[:, None]
        _, _, products, rows = map(np.concatenate, zip(*self._data, strict=True))
        shape = len(keys), self.layout.design.shape[0]
        self._by_row = SharedMatrix(sparse.csr_array((products, (slot(np.concatenate(data)), rows)), shape))
        self._weighting = None if self.layout.weighting is None else SharedMatrix(self.layout.weighting)
        self._diagonal_slots = slot((self.size + 1) * np.arange(num_inner or 0))
        del self._priors, self._data

    def data_entries(self, weights: Floats) -> Floats:
        """The entries but for the terms' priors."""
        entries = self._by_row @ (weights if self._weighting is None else self._weighting @ weights)
        entries[self._constant_slots] += self._constant_entries
        return entries

    def matrix(self, data_entries: Floats, prior: Floats) -> Floats:
        matrix = data_entries.copy()
        for nodes, slots in zip(self.parts, self._slots, strict=True):
            add_products(slots, nodes.in_modes(prior), nodes.in_space(prior), matrix)
        return matrix

    def diagonal(self, data_entries: Floats, prior: Floats) -> Diagonal:
        """In the exact factor, data only ever add to a pivot. Holding an incomplete one to that averts a breakdown."""
        floors = np.zeros((len(self._diagonal_slots), LANES))
        for nodes in self.parts:
            if nodes.component.vecchia is not None:
                pivots = nodes.in_modes(prior)[:, None] * prior[nodes.component.rows.pivots]
                floors[self.position[nodes.span]] = pivots.reshape(-1, LANES)
        return Diagonal(data_entries.take(self._diagonal_slots, axis=0), floors)

    def dropping(self, prior: Floats) -> Dropping:
        """A node's place is its four coordinates, and a fifth that sets each term and each of its modes apart."""
        is_kept, sds, places = np.ones(len(self.rows), dtype=bool), np.ones(self.size), np.full((self.size, 5), np.nan)
        fields = [pair for pair in zip(self.parts, self._slots, strict=True) if pair[0].component.vecchia is not None]
        for nodes in self.parts:
            sds[self.position[nodes.span]] = prior[nodes.component.rows.variance, 0] ** 0.5
        for nodes, slots in fields:
            space, at = nodes.component.vecchia, self.position[nodes.span]
            assert space is not None
            is_kept[slots[:, ~space.is_regression]] = False
            placed = space.correlation.for_search(space.nodes)
            places[at, :4] = np.tile(np.pad(placed, [(0, 0), (0, 4 - placed.shape[1])]), (nodes.num_modes, 1))
            places[at, 4] = APART * np.repeat(nodes.span.start + np.arange(nodes.num_modes), space.size)
        extra = max(EXTRA_ENTRIES * (len(fields) - 1), LEAST_EXTRA_ENTRIES)
        return Dropping(is_kept, extra, sds, places[: self._num_inner], APART / 2)

    def to_effects(self, ordered: Floats) -> Floats:
        """u = B v."""
        return self._through_bases(ordered.take(self.position[: self.num_nodes], axis=0), is_forward=True)

    def to_nodes(self, gradient: Floats) -> Floats:
        """Bᵀ times a gradient in u, in the order of elimination."""
        ordered = np.zeros((self.size, LANES))
        place_rows(self.position[: self.num_nodes], self._through_bases(gradient, is_forward=False), ordered)
        return ordered

    def _through_bases(self, vector: Floats, *, is_forward: bool) -> Floats:
        if self.layout.is_exact:
            return vector
        pieces = [vector[: self.effects.num_coefficients]]
        for nodes in self.parts:
            piece = vector[nodes.span if is_forward else nodes.component.span]
            if nodes.basis is not None:
                basis = nodes.basis if is_forward else nodes.basis.T
                piece = (basis @ piece.reshape(basis.shape[1], -1)).reshape(-1, LANES)
            pieces.append(piece)
        return np.concatenate(pieces)

    def _keys(self, first: Integers, second: Integers) -> Integers:
        first, second = self.position[first].astype(np.int64), self.position[second].astype(np.int64)
        return np.minimum(first, second) * self.size + np.maximum(first, second)


def _pairs_in_rows(design: sparse.csr_array) -> Iterator[tuple[Integers, Integers, Floats, Integers]]:
    """Each pair of entries that share a row: their columns, their product and the row."""
    design = design.copy()
    design.eliminate_zeros()
    lengths = np.diff(design.indptr)
    for length in np.unique(lengths).tolist():
        rows = np.flatnonzero(lengths == length)
        first, second = ((design.indptr[rows, None] + side).ravel() for side in np.tril_indices(length))
        products, row = design.data[first] * design.data[second], np.repeat(rows, length * (length + 1) // 2)
        yield design.indices[first], design.indices[second], products, row
