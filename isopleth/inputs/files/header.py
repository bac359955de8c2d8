"""Which line of a text file or a worksheet names its columns."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from isopleth.inputs.marks import mark_of
from isopleth.inputs.numbers import is_number
from isopleth.text.cells import MISSING_MARKS, cell_text, plain_name
from schemas.geojson import Json

Row = Sequence[Json]

# The header is looked for in this many lines that are not blank.
HEADER_SEARCH = 60

_COLUMNS_SEARCHED = 2_000
_COLUMNS_SHAPED = 200
# A few columns of numbers tell a row from a note as well as all of them.
_MOST_NUMERIC = 8
_RUN = 64
_COMMENT_MARK = re.compile(r"(?:#+|//|%|!)\s*(?!\s*of\b)")


class Header(NamedTuple):
    """How well a line would do as the header; a better one compares greater."""

    matches: int
    width: int
    position: int


class Shape(NamedTuple):
    """What the rows of a table look like: the positions of the columns that mostly hold numbers, the surest first."""

    numeric: list[int]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Shape:
        numbers, words = Counter[int](), Counter[int]()
        for row in rows[:HEADER_SEARCH]:
            for column, text in enumerate(map(cell_text, row[:_COLUMNS_SHAPED])):
                numbers[column] += is_number(text)
                words[column] += is_word(text)
        numeric = [column for column, count in numbers.most_common() if count and count >= words[column]]
        return cls(numeric[:_MOST_NUMERIC])

    def texts(self, row: Row) -> list[str]:
        """A line's cells in the columns of numbers."""
        return [cell_text(row[column]) if column < len(row) else "" for column in self.numeric]

    def has_values(self, row: Row) -> bool:
        """Whether a line has a number, or a mark that stands for one, where the rows have numbers."""
        return any(text and not is_word(text) for text in self.texts(row))

    def fits(self, row: Row) -> bool:
        """Whether a line has numbers, and no words, where the rows have numbers."""
        texts = self.texts(row)
        return any(map(is_number, texts)) and not any(map(is_word, texts))


def is_word(text: str) -> bool:
    """Whether a text is neither a number, nor empty, nor a mark that stands for a number."""
    return not (is_number(text) or text[:20].lower() in MISSING_MARKS or mark_of(text))


def filled_width(row: Row) -> int:
    """The length of a row, less the empty cells at its end."""
    width = len(row)
    while width > _RUN and not any(map(cell_text, set(row[width - _RUN : width]))):
        width -= _RUN
    while width and not cell_text(row[width - 1]):
        width -= 1
    return width


def line_names(row: Row) -> set[str]:
    """A line's cells as the names of columns. Where files were joined, the first may have kept its quotes."""
    texts = [cell_text(cell)[:200].strip('"') for cell in row[:_COLUMNS_SEARCHED]]
    return {plain_name(text) for text in [*map(_uncommented, texts[:1]), *texts[1:]] if text}


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> Header:
    """The line with most of the ``wanted`` names; failing that, the first that is about as full as those below."""
    names = set(map(plain_name, wanted))
    texts = [[text for cell in row[:_COLUMNS_SEARCHED] if (text := cell_text(cell))] for row in rows[:HEADER_SEARCH]]
    if not texts:
        return Header(0, 0, 0)
    usual_width = np.median([len(row) for row in texts])
    is_full = [len(row) > usual_width / 2 for row in texts]
    matches = [len(names & (line_names(row) | {plain_name(text[:200]) for text in row[:1]})) for row in texts]
    # One wanted name may also stand in a title, which is less full than a header, or among a row's numbers.
    matches = [
        count if count != 1 or (full and (at == 0 or not any(map(is_number, row)))) else 0
        for at, (count, full, row) in enumerate(zip(matches, is_full, texts, strict=True))
    ]
    if max(matches):
        # A comment that mentions the columns may have more words than the header, and then more than any row.
        widest_row = max((len(row) for row in texts if any(map(is_number, row))), default=_COLUMNS_SEARCHED)
        is_comment = [len(row) > widest_row and row[0] == "#" for row in texts]
        ranks = [(matches[at], -len(row) if is_comment[at] else len(row), -at) for at, row in enumerate(texts)]
        best = ranks.index(max(ranks))
    else:
        best = next(at for at, row in enumerate(texts) if len(row) >= usual_width or (is_full[at] and len(row) > 2))
    return Header(matches[best], len(texts[best]), best)


def header_names(header: Row, rows: Sequence[Row], wanted: Collection[str]) -> list[str]:
    """The names in a header, less a comment mark before the first. A `#` that heads a column of its own is kept."""
    names = [cell_text(cell) for cell in header[: filled_width(header)]]
    if not names or plain_name(names[0]) in map(plain_name, wanted):
        return names
    if bare := _uncommented(names[0]):
        return [bare if not names[0].startswith("%") or plain_name(bare) in wanted else names[0], *names[1:]]
    is_wider = bool(rows) and all(len(row) < len(names) for row in rows[:HEADER_SEARCH])
    return names[1:] if names[0] and is_wider else names


def joined_names(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """The names from a header of two lines: the lower one's, and both where that alone would not tell columns apart."""
    repeats = Counter(lower)
    return [
        f"{above} {below}"
        if above and below and above != below and (repeats[below] > 1 or is_number(below))
        else below or above
        for above, below in zip_longest(upper, lower, fillvalue="")
    ]


def _uncommented(name: str) -> str:
    mark = _COMMENT_MARK.match(name[:200])
    return name[mark.end() :] if mark else name
