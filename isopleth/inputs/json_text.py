"""JSON from a client's bytes.

A few bytes of JSON can stand for an object a hundred times their size, so a document is measured before anything is
built. The parser holds Python's lock for as long as it runs, so a large document is then parsed a piece at a time,
and other requests are answered in between.
"""

import re
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pydantic_core import from_json

from isopleth.errors import InvalidInputError, invalid
from isopleth.inputs.encodings import as_utf8
from isopleth.limits import Limits
from schemas.geojson import Json

PIECE_BYTES = 1 << 20

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},:'))
_QUOTE, _COMMA, _COLON, _LIST, _OBJECT, _LIST_END, _OBJECT_END = b'",:[{]}'
_STEP = np.zeros(256, np.int8)
_STEP[[_LIST, _OBJECT]], _STEP[[_LIST_END, _OBJECT_END]] = 1, -1
_POSITION = re.compile(r"at line (\d+) column (\d+)$")
# Ordinary rows and outlines take about this many times their text once they are Python objects.
_USUAL_GROWTH = 4
# No number or text is this long, and a piece must end at a comma.
_MOST_BYTES_BETWEEN_COMMAS = 64 << 20


class _Cut(NamedTuple):
    """The offset of a comma between two values, and the brackets that are open there, outermost first."""

    offset: int
    brackets: bytes


@dataclass
class _Survey:
    """What a document would cost, and where it can be cut."""

    depth: int = 0
    memory: int = 0
    listed_objects: int = 0
    listed_lists: int = 0
    cuts: list[_Cut] = field(default_factory=list)


def parse_json(content: bytes, where: str, limits: Limits, piece_bytes: int = PIECE_BYTES) -> Json:
    """Parse a document. NaN and Infinity pass, so that whoever reads one can say where it stands."""
    content = as_utf8(content)
    cuts = [_Cut(0, b""), *_survey(content, limits, piece_bytes).cuts, _Cut(len(content), b"")]
    if any(end.offset - start.offset > _MOST_BYTES_BETWEEN_COMMAS for start, end in pairwise(cuts)):
        raise invalid(where, "The JSON has a value, or a run of spaces, of over 64 MB.")
    mark = secrets.token_hex(8)
    open_containers: list[Json] = []
    for start, end in pairwise(cuts):
        piece = _parse_piece(content, start, end, mark, where)
        if start.offset == 0:
            document = piece
        open_containers = _append(open_containers, piece, len(end.brackets), mark, limits)
    return document


def _survey(content: bytes, limits: Limits, piece_bytes: int) -> _Survey:
    survey = _Survey()
    brackets, previous, is_in_text = bytearray(), 0, False
    for start, chunk in _chunks_without_escapes(content, piece_bytes):
        marks = np.frombuffer(chunk.translate(None, _NOT_STRUCTURE), np.uint8)
        if not marks.size:
            continue
        is_quote = marks == _QUOTE
        in_text = np.logical_xor.accumulate(is_quote) ^ is_in_text
        is_in_text = bool(in_text[-1])
        structure = marks[~(in_text | is_quote)]
        survey.memory += int(16 * np.count_nonzero(is_quote))
        if not structure.size:
            continue
        steps = _STEP.take(structure)
        depths = len(brackets) + np.cumsum(steps, dtype=np.int32)
        survey.depth = max(survey.depth, int(depths.max()))
        is_listed = np.append(previous, structure[:-1]) != _COLON
        previous = int(structure[-1])
        commas = np.flatnonzero(structure == _COMMA)
        survey.memory += int(96 * np.count_nonzero(steps > 0) + 24 * len(commas))
        survey.listed_objects += int(np.count_nonzero(is_listed & (structure == _OBJECT)))
        survey.listed_lists += int(np.count_nonzero(is_listed & (structure == _LIST)))
        _check(survey, limits)
        if start + piece_bytes >= len(content) or depths.min() < 0:
            break
        if commas.size and depths[last := commas[-1]] > 0:
            rank = np.flatnonzero(~in_text[marks == _COMMA])[-1]
            offset = start + int(np.flatnonzero(np.frombuffer(chunk, np.uint8) == _COMMA)[rank])
            survey.cuts.append(_Cut(offset, bytes(_still_open(brackets, structure[: last + 1], depths[: last + 1]))))
        brackets = _still_open(brackets, structure, depths)
    _check(survey, limits)
    return survey


def _chunks_without_escapes(content: bytes, size: int) -> Iterator[tuple[int, bytes]]:
    """Each chunk with its offset, and with its escaped quotes and backslashes blanked."""
    is_escaped = False
    for start in range(0, len(content), size):
        chunk = b"_" * is_escaped + content[start + is_escaped : start + size]
        if b"\\" in chunk:
            chunk = chunk.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        is_escaped = chunk.endswith(b"\\")
        yield start, chunk


def _still_open(before: bytearray, structure: Json, depths: Json) -> bytearray:
    """The brackets that are open after ``structure``: those that nothing later goes beneath."""
    lowest_from_here = np.minimum.accumulate(depths[::-1])[::-1]
    opened = structure[(_STEP.take(structure) > 0) & (depths == lowest_from_here)]
    return before[: int(depths[-1]) - len(opened)] + opened.tobytes()


def _check(survey: _Survey, limits: Limits) -> None:
    limits.check("max_nesting", survey.depth, "levels of nesting")
    # A request may list rows, regions and edges together, and an outline has a list for each ring and each vertex.
    if survey.listed_objects > limits.max_rows + limits.max_places + limits.max_regions + limits.max_edges:
        limits.check("max_rows", survey.listed_objects, "objects or more")
    if survey.listed_lists > 2 * limits.max_vertices + limits.max_edges:
        limits.check("max_vertices", survey.listed_lists, "lists or more")
    if survey.memory > max(_USUAL_GROWTH * limits.max_inflated_bytes, PIECE_BYTES):
        limits.check("max_inflated_bytes", survey.memory, "bytes or more once its values are read")


def _parse_piece(content: bytes, start: _Cut, end: _Cut, mark: str, where: str) -> Json:
    """The text between two cuts, as a document of its own.

    Each container that continues one of the piece before has that continuation first (a 0 in the innermost).
    Each that is left open ends with ``mark``, which no client can know.
    """
    opening = {_LIST: "[", _OBJECT: f'{{"<{mark}":'}
    closing = {_LIST: f',"{mark}"]', _OBJECT: f',"{mark}":0}}'}
    before = ("".join(map(opening.__getitem__, start.brackets)) + "0" * bool(start.brackets)).encode()
    after = "".join(map(closing.__getitem__, reversed(end.brackets))).encode()
    try:
        return from_json(before + content[start.offset : end.offset] + after)
    except ValueError as error:
        raise _not_json(str(error), content, start.offset, len(before), where) from None


def _not_json(message: str, content: bytes, offset: int, added: int, where: str) -> InvalidInputError:
    """The parser's complaint about a piece, with its line and column in the whole document."""
    if offset and (position := _POSITION.search(message)):
        line, column = map(int, position.groups())
        if line == 1:
            column += offset - (content.rfind(b"\n", 0, offset) + 1) - added
        line += content.count(b"\n", 0, offset)
        message = f"{message[: position.start()]}at line {line} column {column}"
    return invalid(where, f"This is not valid JSON: {message}.")


def _append(containers: list[Json], piece: Json, num_left_open: int, mark: str, limits: Limits) -> list[Json]:
    """Move a piece's values into the ``containers`` that were open before it, and return those open after it."""
    left_open: list[Json] = []
    for level in range(num_left_open):
        left_open.append(piece if level == 0 else _open_child(left_open[-1], mark))
        if isinstance(left_open[-1], list):
            left_open[-1].pop()
        else:
            del left_open[-1][mark]
    longest = max(limits.max_rows, limits.max_places, limits.max_regions, limits.max_vertices, limits.max_edges)
    for level, container in enumerate(containers):
        if level < num_left_open and left_open[level] is piece:
            left_open[level] = container
        if isinstance(container, list):
            continued = piece.pop(0)
            container.extend(piece)
        else:
            continued = piece.pop(f"<{mark}")
            container.update(piece)
        if len(container) > longest:
            limits.check("max_rows", len(container), "values or more in one list or object")
        piece = continued
    return left_open


def _open_child(parent: Json, mark: str) -> Json:
    """Not always an object's last value: a repeated key keeps its first position."""
    if isinstance(parent, list):
        return parent[-1]
    return next(
        child
        for child in reversed(parent.values())
        if (isinstance(child, dict) and mark in child) or (isinstance(child, list) and child[-1:] == [mark])
    )
