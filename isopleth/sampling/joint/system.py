"""The stand-in's precision in some `Layout`, with its constraints: the order of its nodes, and its entries."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from isopleth.arrays import Array, Flags, Floats, Integers
from isopleth.lanes import LANES
from isopleth.model.structures.gp import VecchiaGp
from isopleth.sampling.joint import loops
from isopleth.sampling.joint.effects import Block, BlockPrior, Effects, SharedMatrix
from isopleth.sampling.joint.layouts import Layout, sums_to_zero_by_basis

# Blocks of up to this many nodes are tied to much else, so they are eliminated last, with the coefficients.
SMALL_BLOCK = 40
# An incomplete factor pays one solve for each node of this border.
MOST_BORDER_NODES = 400


class NodeBlock:
    """A block's nodes, at ``span`` in v: a field in space for each mode in time."""

    def __init__(self, block: Block, basis: Floats | None, tied_modes: int, start: int) -> None:
        self.block, self.basis, self.tied_modes, space = block, basis, tied_modes, block.space
        self.num_modes = block.num_steps if basis is None else basis.shape[1]
        self.span = slice(start, start + self.num_modes * space.size)
        self.vecchia = space if isinstance(space, VecchiaGp) else None
        self.constraints = sparse.kron(sparse.eye_array(self.num_modes), space.constraints, format="csr")
        matrices = [sparse.eye_array(1)] if block.time is None else block.time.matrices
        if block.time is not None and block.time.rank < block.time.size and not sums_to_zero_by_basis(block):
            matrices = [matrices[0] + block.time.ridge * sparse.eye_array(block.time.size)]
            self.constraints = sparse.csr_array(
                block.time.constraints if basis is None else block.time.constraints @ basis
            )
        in_modes = [sparse.csr_array(one if basis is None else basis.T @ (one @ basis)) for one in matrices]
        pairs = np.array(sum(map(abs, in_modes), sparse.eye_array(self.num_modes)).nonzero())
        self.mode_pairs = pairs[:, (pairs[0] == pairs[1]) | (pairs.max(axis=0) < tied_modes)]
        self._in_modes = np.column_stack([one[tuple(self.mode_pairs)] for one in in_modes])
        self._ridge = space.ridge * (space.pairs[0] == space.pairs[1])[:, None] if space.ridge else None

    def pairs(self) -> tuple[Integers, Integers, Flags]:
        """The nodes of the prior's entries, shape ``(num_mode_pairs, num_space_pairs)``, and which are no repeat."""
        (first_mode, second_mode), (first, second) = self.mode_pairs[:, :, None], self.block.space.pairs
        start, size = self.span.start, self.block.space.size
        is_new = (first != second) | (first_mode >= second_mode)
        return start + first_mode * size + first, start + second_mode * size + second, is_new

    def add_prior(self, prior: BlockPrior, slots: Array, matrix: Floats) -> None:
        in_space = prior.in_space if self._ridge is None else prior.in_space + self._ridge / prior.variance
        loops.add_products(slots, self._in_modes @ prior.time_weights, in_space, matrix)

    def pivots(self, prior: BlockPrior) -> Floats:
        """For a Vecchia block whose modes are not tied: what the prior alone would give each node's pivot."""
        return ((self._in_modes @ prior.time_weights)[:, None] * prior.pivots).reshape(-1, LANES)


class Entries(NamedTuple):
    """The lower triangle of a symmetric matrix, column after column."""

    keys: Integers
    size: int

    @property
    def rows(self) -> Integers:
        return self.keys % self.size

    @property
    def columns(self) -> Integers:
        return self.keys // self.size

    @property
    def starts(self) -> Integers:
        return self.keys.searchsorted(self.size * np.arange(self.size + 1))


class System:
    """K = [[P, Cᵀ], [C, 0]], where P is the precision and C v = 0 are the constraints, in the order of elimination.

    First come the inner nodes and their constraints' multipliers, and then the border and its own.

    Attributes:
        position: Each node's place in that order, and then each multiplier's.
        num_incomplete: How many columns of the factor are incomplete: all inner ones if a Vecchia block has any.
    """

    def __init__(self, effects: Effects, layout: Layout) -> None:
        self.effects, self.layout, self.blocks, start = effects, layout, [], effects.num_coefficients
        for block, basis, tied_modes in zip(effects.blocks, layout.bases, layout.tied_modes, strict=True):
            self.blocks.append(NodeBlock(block, basis, tied_modes, start))
            start = self.blocks[-1].span.stop
        self.num_nodes = start
        of_coefficients = sparse.csr_array((0, effects.num_coefficients))
        constraints = sparse.block_diag([of_coefficients, *(block.constraints for block in self.blocks)], format="coo")
        self.size = self.num_nodes + constraints.shape[0]

        priors, data = [block.pairs() for block in self.blocks], list(_pairs_in_rows(layout.design))
        is_border, is_incomplete = self._border()
        self.position = self._order(is_border, is_incomplete, [one[:2] for one in (*priors, *data)], constraints)
        self.num_incomplete = int((~is_border).sum()) * is_incomplete
        self.border = self.position[: self.num_nodes][is_border]
        self.signs = np.where(np.argsort(self.position) < self.num_nodes, 1.0, -1.0)

        nodes, dense = (
            np.arange(self.size),
            np.flatnonzero(is_border)[: None if is_incomplete else effects.num_coefficients],
        )
        coefficients = np.tril_indices(effects.num_coefficients)
        constant = [self._keys(*coefficients), self._keys(self.num_nodes + constraints.row, constraints.col)]
        of_priors, of_data = ([self._keys(first, second) for first, second, *_ in pairs] for pairs in (priors, data))
        every = [self._keys(nodes, nodes), self._keys(dense[:, None], dense), *constant, *of_priors, *of_data]
        self.entries = Entries(np.unique(np.concatenate([keys.ravel() for keys in every])), self.size)
        slot = self.entries.keys.searchsorted
        self.prior_slots = [
            np.where(one[2], slot(keys), -1).astype(np.int32) for one, keys in zip(priors, of_priors, strict=True)
        ]
        self._constant_slots = slot(np.concatenate(constant))
        self._constant = np.append(effects.coefficient_precision[coefficients], constraints.data)[:, None]
        slots, (_, _, products, rows) = slot(np.concatenate(of_data)), map(np.concatenate, zip(*data, strict=True))
        by_row = sparse.csr_array((products, (slots, rows)), (len(self.entries.keys), layout.design.shape[0]))
        self._by_row, self._weighting = SharedMatrix(by_row), SharedMatrix(layout.weighting)

    def data_entries(self, weights: Floats) -> Floats:
        """The entries but for the terms' priors."""
        entries = self._by_row @ (self._weighting @ weights)
        entries[self._constant_slots] += self._constant
        return entries

    def add_priors(self, priors: list[BlockPrior], matrix: Floats) -> None:
        for block, prior, slots in zip(self.blocks, priors, self.prior_slots, strict=True):
            block.add_prior(prior, slots, matrix)

    def floors(self, priors: list[BlockPrior]) -> Floats:
        """In the exact factor, data only ever add to a pivot. Holding an incomplete one to that averts a breakdown."""
        floors = np.zeros((self.num_incomplete, LANES))
        for block, prior in zip(self.blocks, priors, strict=True):
            if self.num_incomplete and block.vecchia is not None:
                floors[self.position[block.span]] = block.pivots(prior)
        return floors

    def to_effects(self, ordered: Floats) -> Floats:
        """u = B v."""
        return self._through_bases(ordered.take(self.position[: self.num_nodes], axis=0), is_forward=True)

    def to_nodes(self, gradient: Floats) -> Floats:
        """Bᵀ times a gradient in u, in the order of elimination."""
        ordered = np.zeros((self.size, LANES))
        ordered[self.position[: self.num_nodes]] = self._through_bases(gradient, is_forward=False)
        return ordered

    def _through_bases(self, vector: Floats, *, is_forward: bool) -> Floats:
        if all(block.basis is None for block in self.blocks):
            return vector
        pieces = [vector[: self.effects.num_coefficients]]
        for block in self.blocks:
            piece = vector[block.span if is_forward else block.block.span]
            if block.basis is not None:
                basis = block.basis if is_forward else block.basis.T
                piece = (basis @ piece.reshape(basis.shape[1], -1)).reshape(-1, LANES)
            pieces.append(piece)
        return np.concatenate(pieces)

    def _keys(self, first: Integers, second: Integers) -> Integers:
        first, second = self.position[first], self.position[second]
        return np.minimum(first, second) * self.size + np.maximum(first, second)

    def _border(self) -> tuple[Flags, bool]:
        """Which nodes come last, and whether the rest have an incomplete factor."""
        is_border = np.arange(self.num_nodes) < self.effects.num_coefficients
        is_border[self.layout.varying] = True
        is_incomplete, wider = any(block.vecchia is not None for block in self.blocks), is_border.copy()
        for block in self.blocks:
            space, is_tied = block.block.space, len(block.mode_pairs[0]) > block.num_modes
            is_small = space.size * block.num_modes <= SMALL_BLOCK and block.vecchia is None
            is_border[block.span] |= is_small or (space.size == 1 and not self.layout.is_exact)
            is_simple = block.vecchia is not None or (space.is_independent and space.size > 1 and not is_tied)
            wider[block.span] = is_border[block.span] | (not is_simple)
            is_incomplete &= not (block.vecchia is not None and (is_tied or wider[block.span].any()))
        is_incomplete &= wider.sum() <= MOST_BORDER_NODES
        return wider if is_incomplete else is_border, bool(is_incomplete)

    def _order(
        self, is_border: Flags, is_incomplete: bool, pairs: list[tuple[Array, ...]], constraints: sparse.coo_array
    ) -> Integers:
        inner = np.flatnonzero(~is_border)
        inner = inner[
            np.argsort(self._fineness()[inner] if is_incomplete else _minimum_degree(inner, is_border, pairs))
        ]
        is_late = np.isin(np.arange(constraints.shape[0]), constraints.row[is_border[constraints.col]])
        multipliers = self.num_nodes + np.arange(constraints.shape[0])
        return np.argsort(
            np.concatenate([inner, multipliers[~is_late], np.flatnonzero(is_border), multipliers[is_late]])
        )

    def _fineness(self) -> Integers:
        """Each node's rank: independent effects first, and then the Vecchia blocks' nodes from fine to coarse."""
        spacing, tie = np.full(self.num_nodes, -1.0), np.zeros(self.num_nodes)
        for block in self.blocks:
            if (space := block.vecchia) is not None:
                spacing[block.span] = np.tile(space.spacing, block.num_modes)
                tie[block.span] = np.tile(-np.argsort(space.order), block.num_modes)
            else:
                # The more levels an effect has, the fewer rows share one.
                tie[block.span] = -block.block.space.size
        return np.argsort(np.lexsort((tie, spacing)))


def _pairs_in_rows(design: sparse.csr_array) -> Iterator[tuple[Integers, Integers, Floats, Integers]]:
    """Each pair of entries that share a row: their columns, their product and the row."""
    design = design.copy()
    design.eliminate_zeros()
    lengths = np.diff(design.indptr)
    for length in np.unique(lengths).tolist():
        rows = np.flatnonzero(lengths == length)
        first, second = ((design.indptr[rows, None] + side).ravel() for side in np.tril_indices(length))
        products, row = design.data[first] * design.data[second], np.repeat(rows, length * (length + 1) // 2)
        yield design.indices[first].astype(np.int64), design.indices[second].astype(np.int64), products, row


def _minimum_degree(inner: Integers, is_border: Flags, pairs: list[tuple[Array, ...]]) -> Integers:
    """Each inner node's rank in an order that keeps the factor sparse."""
    if not len(inner):
        return inner
    first, second = (np.concatenate([one[side].ravel() for one in pairs]) for side in (0, 1))
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (len(is_border),) * 2)[inner][:, inner]
    graph = graph + graph.T
    dominant = sparse.csc_array(graph + sparse.diags_array(1e3 * graph.sum(axis=1)))
    # SuperLU offers its order only with a factor, so it is asked for one that keeps nothing.
    options = {"SymmetricMode": True}
    return spilu(dominant, 1.0, 1.0, "basic", "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c
