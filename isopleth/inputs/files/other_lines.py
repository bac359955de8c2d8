"""The lines under a header that are not rows: labels, rules, comments, the header again, and notes."""

import re
from collections.abc import Sequence
from itertools import chain, islice

from isopleth.errors import InvalidInputError, invalid
from isopleth.inputs.files.header import HEADER_SEARCH, Row, Shape, filled_width, is_word, line_names
from isopleth.inputs.numbers import is_number
from isopleth.text.cells import cell_text
from isopleth.text.phrases import listed

_MOST_LABEL_LINES = 3
_CELLS_GLANCED_AT = 2
# Enough for the headers of thousands of files that were joined end to end.
_MOST_CELLS_COMPARED = 1_000_000
# Any further ones stay among the rows, where their words are refused as not being numbers.
_MOST_LINES_EXAMINED = 100_000
_RULE = re.compile(r"[-=_*+:| ]*(?:---|===|___|\*\*\*)[-=_*+:| ]*|```\w*")
_ROW_COUNT = re.compile(r"\(?\d+ rows?\b.*")
# The tags of HXL, the widths and types of USGS files, and a unit in brackets.
_TAG = re.compile(r"#[a-z]\w*(?: ?\+\w+)*|\d{1,3}[sdn]|\(.+\)|\[.+\]", re.IGNORECASE)
_LABEL = re.compile(r"[^\d+\-−].*|.*[^\W\d]{4}.*")
_NAMES_AN_ID = re.compile(r"\b(?:id|code|name|geography|label|units?)\b", re.IGNORECASE)
_DIGITS = frozenset("0123456789")
_NUMBER_STARTS = _DIGITS | {"-"}


def count_label_lines(rows: Sequence[Row], names: Sequence[str]) -> int:
    """How many of the first lines hold labels, units, tags or a rule, where the rows below them hold numbers."""
    for count in range(min(_MOST_LABEL_LINES, len(rows) - 1)):
        if not (is_rule(rows[count]) or _is_label_line(rows[count], rows[count + 1 : HEADER_SEARCH], names)):
            return count
    return max(min(_MOST_LABEL_LINES, len(rows) - 1), 0)


def _is_label_line(row: Row, below: Sequence[Row], names: Sequence[str]) -> bool:
    shape = Shape.of(below[_MOST_LABEL_LINES - 1 :] or below[-1:])
    # The unit of a pure number is "1".
    texts = {at: text for at, text in zip(shape.numeric, shape.texts(row), strict=True) if text not in ("", "1")}
    words = {column: text for column, text in texts.items() if is_word(text)}
    if {cell_text(cell) for cell in row[:200]} <= {"", "-"}:
        return True
    has_numbers = any(is_number(text) and text != "1" for text in map(cell_text, row[:200]))
    if not words or has_numbers or shape.texts(row).count("1") >= len(words):
        return False
    if all(_TAG.fullmatch(text[:200]) for text in words.values()):
        return True
    if _has_usual_cell(row, list(filter(shape.has_values, below))) or not all(
        _LABEL.match(text[:200]) for text in words.values()
    ):
        return False
    others = [(cell_text(row[at]) if at < len(row) else "", name) for at, name in enumerate(names) if at not in texts]
    has_no_id = all(not text or text == name or _NAMES_AN_ID.search(text[:200]) for text, name in others)
    return len(set(words.values())) > 1 or (has_no_id and bool(others))


def _has_usual_cell(row: Row, others: Sequence[Row]) -> bool:
    """A category, or a word that stands for a number, tends to come again in its column, and a label does not."""
    cells = [(at, cell) for at, cell in enumerate(row[:200]) if cell_text(cell) not in ("", "1")]
    return any(at < len(other) and other[at] == cell for other in others for at, cell in cells)


def is_rule(row: Row) -> bool:
    texts = filter(None, map(cell_text, row[:200]))
    first = next(texts, "")
    return all(_RULE.fullmatch(text[:40]) for text in chain([first], texts))


def first_note(rows: Sequence[Row], lines: Sequence[int], shape: Shape, width: int) -> int:
    """Where the notes under a table start: last lines without values that are set apart, or that read as notes."""
    end = len(rows)
    while end and width > 1 and _could_be_note(rows[end - 1], shape):
        end -= 1
    for first in range(max(end, 1), len(rows)):
        text = cell_text(rows[first][0])
        is_apart = lines[first] > lines[first - 1] + 1
        is_alone = filled_width(rows[first]) == 1
        if (
            is_rule(rows[first])
            or _ROW_COUNT.match(text[:40])
            or text.startswith(("*", "#", "©", "†"))
            or (":" in text and (is_alone or is_apart or ": " in f"{text} "))
            or (is_apart and " " in text)
            or (is_alone and text.count(" ") > 4)
        ):
            return first
    return len(rows)


def _could_be_note(row: Row, shape: Shape) -> bool:
    if filled_width(row) == 1:
        return not is_number(cell_text(row[0]))
    return bool(shape.numeric) and (is_rule(row) or not shape.has_values(row))


def find_interruptions(
    rows: Sequence[Row], lines: Sequence[int], shape: Shape, heading: Sequence[Row], header: Row, where: str
) -> dict[str, list[int]]:
    """The positions of the lines among the rows that are not rows, by reason. A second table is refused.

    Args:
        heading: The lines before the first row, which files that were joined end to end have again.
    """
    names = line_names(header)
    known = {_texts(row) for row in heading}
    starts = {texts[:_CELLS_GLANCED_AT] for texts in known}
    found: dict[str, list[int]] = {"repeats the header": [], "is a comment or a rule": []}
    num_compared, usual_rows = 0, list(filter(shape.fits, rows[:HEADER_SEARCH]))
    unlike = (at for at in _unlike_rows(rows, shape, header) if rows[at] == header or not shape.fits(rows[at]))
    for at in islice(unlike, _MOST_LINES_EXAMINED):
        row = rows[at]
        start = row[: 4 * _CELLS_GLANCED_AT]
        is_alike = len(names & line_names(start)) > 1 or _texts(start)[:_CELLS_GLANCED_AT] in starts
        num_compared += len(row) * is_alike
        if num_compared > _MOST_CELLS_COMPARED:
            raise second_table(row, lines[at], where)
        own, texts = (line_names(row), _texts(row)) if is_alike else (set(), ())
        if len(names & own) > max(len(names) / 2, 1) or (len(names) > 1 and texts in known):
            if texts not in known and (own != names or texts[1:] != _texts(header)[1:]):
                raise second_table(row, lines[at], where)
            if own == names and at and _is_title(rows[at - 1], shape) and _texts(rows[at - 1]) not in known:
                raise second_table(row, lines[at], where)
            found["repeats the header"].append(at)
        elif is_rule(row) or (cell_text(row[0]).startswith("#") and _could_be_note(row, shape)):
            found["is a comment or a rule"].append(at)
        elif at + 1 < len(rows) and _is_other_header(row, shape) and not _has_usual_cell(row, usual_rows):
            raise second_table(row, lines[at], where)
    return found


def second_table(header: Row, line: int, where: str) -> InvalidInputError:
    names = listed([name for name in _texts(header) if name])
    return invalid(
        where,
        f"Line {line} of the file is a second header ({names}), so the file holds more than one table. Send one "
        "table, or put all the rows under one header with the same columns.",
    )


def _unlike_rows(rows: Sequence[Row], shape: Shape, header: Row) -> list[int]:
    """A quick first sieve, as a table may have a million rows."""
    if not shape.numeric:
        return [at for at, row in enumerate(rows) if row[-1] == header[-1] or row[0] == header[0]]
    column = shape.numeric[0]
    cells = [row[column] if column < len(row) else "" for row in rows]
    name = header[column] if column < len(header) else ""
    return [
        at
        for at, cell in enumerate(cells)
        if type(cell) is str and (cell[-1:] not in _DIGITS or cell[0] not in _NUMBER_STARTS or cell == name)
    ]


def _is_title(row: Row, shape: Shape) -> bool:
    return filled_width(row) == 1 and not shape.has_values(row) and not cell_text(row[0]).startswith("#")


def _is_other_header(row: Row, shape: Shape) -> bool:
    texts = shape.texts(row)
    return len(set(texts)) == len(texts) > 1 and all(is_word(text) and _LABEL.match(text[:200]) for text in texts)


def _texts(row: Row) -> tuple[str, ...]:
    return tuple(cell_text(cell).casefold() for cell in row[: filled_width(row)])
