"""Neighbours as a request states them: edges or a matrix, in JSON or in a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.errors import Fault, invalid, pointer
from isopleth.inputs.files.detect import read_grid
from isopleth.inputs.files.header import Row
from isopleth.inputs.ids import FaultAt, check_storable, checked_ids, join_ids, match_regions, number_key
from isopleth.inputs.reading import Reading
from isopleth.text.cells import Cells, as_cells, cell_text, code_cells, plain_name
from isopleth.text.faults import refuse
from isopleth.text.phrases import listed, quoted
from schemas.geojson import Json, UploadedFile
from schemas.request import Neighbours

_EDGE_HEADERS = [
    ("a", "b"),
    ("from", "to"),
    ("source", "target"),
    ("i", "j"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("v1", "v2"),
    ("focal", "neighbor"),
    ("region", "neighbour"),
    ("region", "neighbor"),
]


@dataclass(frozen=True)
class StatedGraph:
    """IDs as sent, pairs of positions among them, and the place of each ID in the request.

    Attributes:
        may_have_header: Whether the first pair is the first line of a file, and so perhaps two column names.
    """

    cells: Cells
    pairs: Integers
    fault_at: FaultAt
    may_have_header: bool = False

    def ids(self) -> tuple[list[str], list[str]]:
        """The IDs that were sent as text, and those sent as numbers."""
        coded = check_storable(code_cells(self.cells), self.fault_at)
        as_text = {cell_text(cell) for cell in set(self.cells) if isinstance(cell, str)}
        return [text for text in coded.texts if text in as_text], [text for text in coded.texts if text not in as_text]

    def without_header(self, reading: Reading, known: Sequence[str]) -> StatedGraph:
        """Drop a first line of which neither cell is a known region."""
        if not self.may_have_header or self._starts_with_region(known):
            return self
        reading.warn("header_assumed", f"The neighbours' first line, {listed(self.cells[:2])}, was taken as a header.")
        return StatedGraph(self.cells[2:], self.pairs[:-1], lambda at, detail: self.fault_at(at + 2, detail))

    def _starts_with_region(self, known: Sequence[str]) -> bool:
        is_known = (join_ids(self.cells[:2], known).matched >= 0).any()
        return bool(is_known or not join_ids(self.cells, known, loosely=True).failed.any())

    def edges(self, reading: Reading, ids: Sequence[str]) -> Integers:
        region, warnings = match_regions(self.cells, ids, self.fault_at, loosely=True)
        reading.warnings += warnings
        edges = region[self.pairs]
        if (loops := edges[edges[:, 0] == edges[:, 1], 0]).size:
            which = listed([ids[index] for index in np.unique(loops)])
            reading.warn("self_neighbours", f"A region is not its own neighbour, so those pairs were ignored: {which}.")
        return edges


def read_stated_graph(reading: Reading, neighbours: Neighbours | UploadedFile | None) -> StatedGraph | None:
    if isinstance(neighbours, UploadedFile):
        return _from_file(reading, neighbours)
    if neighbours is not None and neighbours.edges is not None:
        return _from_edges(reading, neighbours.edges)
    if neighbours is not None and neighbours.matrix is not None and neighbours.ids is not None:

        def fault_at(at: int, detail: str) -> Fault:
            return Fault(pointer("neighbours", "ids", at), detail)

        ids = checked_ids(neighbours.ids, fault_at)
        return _from_matrix(reading, ids, neighbours.matrix, fault_at, "/neighbours/matrix")
    return None


def _from_edges(reading: Reading, edges: list[Json]) -> StatedGraph:
    reading.limits.check("max_edges", len(edges), "edges")
    kinds = set(map(type, edges))
    if len(edges) == 2 and not kinds & {list, dict}:
        edges = [edges]
    elif dict in kinds:
        # An R data frame of two columns.
        edges = [list(edge.values()) if isinstance(edge, dict) else edge for edge in edges]
    malformed = np.array([not isinstance(edge, list | tuple) or len(edge) != 2 for edge in edges], dtype=bool)
    refuse(malformed, lambda at: Fault(pointer("neighbours", "edges", at), "An edge must be a pair of region IDs."))

    def fault_at(at: int, detail: str) -> Fault:
        return Fault(pointer("neighbours", "edges", *divmod(at, 2)), detail)

    cells = checked_ids(list(chain.from_iterable(edges)), fault_at)
    return StatedGraph(cells, np.arange(len(cells)).reshape(-1, 2), fault_at)


def _from_file(reading: Reading, file: UploadedFile) -> StatedGraph:
    rows, lines = _edge_columns(reading, *read_grid(reading, file, "/neighbours"))
    if all(len(row) == 2 for row in rows):
        # Regions may really be called "a" and "b", and then they are likely to come again.
        start = int(_edge_header(rows[0]) is not None and not set(rows[0]) & set(chain.from_iterable(rows[1:])))
        graph = _from_edges(reading, list(rows[start:]))

        def at_line(at: int, detail: str) -> Fault:
            return graph.fault_at(at, detail).at_line(lines[start + at // 2])

        return StatedGraph(graph.cells, graph.pairs, at_line, may_have_header=not start)
    size = len(rows) - 1
    if (
        len(rows[0]) - size not in (0, 1)
        or size == 0
        or (len(rows[0]) > size and set(rows[0]) <= {"0", "1"} and size > 1)
    ):
        detail = "The file must have two columns of region IDs, or be a square matrix with the IDs in its first row."
        raise invalid("/neighbours", detail)
    ids, matrix = as_cells(rows[0][-size:]), rows[1:]

    def fault_at(at: int, detail: str) -> Fault:
        return Fault(pointer("neighbours", "ids", at), detail)

    if all(len(row) == size + 1 for row in matrix):
        names, matrix = as_cells([row[0] for row in matrix]), [row[1:] for row in matrix]
        # R puts an X before a column name that starts with a digit.
        if [cell_text(name) for name in ids] == [f"X{cell_text(name)}" for name in names]:
            ids = names
        _refuse_repeats(ids, fault_at)
        _refuse_repeats(names, fault_at)
        order = match_regions(names, code_cells(ids).texts, fault_at)[0]
        matrix = [matrix[row] for row in np.argsort(order)]
    return _from_matrix(reading, ids, matrix, fault_at, "/neighbours")


def _edge_header(row: Row) -> list[int] | None:
    names = [plain_name(cell) for cell in row]
    return next(([names.index(name) for name in pair] for pair in _EDGE_HEADERS if set(pair) <= set(names)), None)


def _edge_columns(reading: Reading, rows: list[Row], lines: list[int]) -> tuple[list[Row], list[int]]:
    """Under a header of the usual names, just those two columns, less pairs of weight 0; else the file as it is."""
    start, columns = next(((at, found) for at, row in enumerate(rows[:20]) if (found := _edge_header(row))), (0, None))
    if columns is None or all(len(row) == 2 for row in rows):
        return rows, lines
    header, body = rows[start], rows[start + 1 :]
    if len(header) - len(body) in (0, 1) and (len(header) > 3 or not header[0] or len(body) == 3):
        names = {row[0] for row in body}
        if names <= set(header) or names <= {"0", "1"}:
            return rows, lines  # A matrix, some of whose IDs happen to be such names.
    reading.warn("column_assumed", f"The neighbours were read from {listed([header[at] for at in columns])} alone.")
    weight = next((at for at, name in enumerate(header) if plain_name(name) in ("weight", "weights")), None)
    padded = [[*row, *[""] * (len(header) - len(row))] for row in rows[start:]]
    kept = [at for at, row in enumerate(padded) if weight is None or number_key(row[weight]) != "0"]
    return [[padded[at][column] for column in columns] for at in kept], [lines[start + at] for at in kept]


def _refuse_repeats(ids: Cells, fault_at: FaultAt) -> None:
    codes = code_cells(ids).codes
    refuse(codes != np.arange(len(ids)), lambda at: fault_at(at, "Each row of the matrix needs an ID of its own."))


def _from_matrix(reading: Reading, ids: Cells, rows: Sequence[Json], fault_at: FaultAt, where: str) -> StatedGraph:
    _refuse_repeats(ids, fault_at)
    size = len(ids)
    if len(rows) != size or any(not isinstance(row, list | tuple) or len(row) != size for row in rows):
        raise invalid(where, f"The matrix must have {size:,} rows of {size:,} numbers, one for each ID.")
    weights = _as_weights(rows, size, where)
    np.fill_diagonal(weights, 0)
    linked = weights != 0

    def between(at: int, detail: str) -> Fault:
        row, column = divmod(at, size)
        return Fault(where + pointer(row, column), f"{quoted(ids[row])} and {quoted(ids[column])}: {detail}")

    is_standardised = np.allclose(weights * linked.sum(axis=1, keepdims=True), linked, atol=0.02)
    if not is_standardised:
        detail = "the matrix must hold 0 or 1, not weights or distances."
        refuse((linked & (weights != 1)).ravel(), lambda at: between(at, detail))
    if np.tril(linked).any() and np.triu(linked).any():
        detail = "the first has the second as a neighbour, but not the other way round. The matrix must be symmetric."
        refuse((linked & ~linked.T).ravel(), lambda at: between(at, detail))
    return StatedGraph(ids, np.argwhere(linked), fault_at)


def _as_weights(rows: Sequence[Json], size: int, where: str) -> Floats:
    try:
        weights = np.fromiter(chain.from_iterable(rows), np.float64, size * size).reshape(size, size)
    except ValueError, TypeError, OverflowError:
        raise invalid(where, "Every cell of the matrix must be 0 or 1.") from None
    if not (np.abs(weights) < 1e50).all():
        raise invalid(where, "Every cell of the matrix must be 0 or 1.")
    return weights
