"""Numbers from cells, however a spreadsheet or a locale wrote them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.errors import Fault, InvalidInputError
from isopleth.inputs.marks import Mark, advice_for, mark_of
from isopleth.inputs.table import Table
from isopleth.text.cells import MISSING_MARKS, Cells, as_cells, cell_text, code_cells
from isopleth.text.faults import refuse
from isopleth.text.phrases import listed, quoted
from schemas.base import Remedy

# What a column should hold, which can settle whether 1.234 is a fraction or thousands.
Expected = Literal["counts", "degrees", "any"]

# Far beyond any measurement, yet its square, and the sum of a million such, are finite.
LARGEST = 1e50
# Rasters mark an empty cell with the largest single-precision number, 3.4e38, or with 1e30 or more.
_SMALLEST_NO_DATA = 1e30

_SPACES = " \u00a0\u2009\u202f'’"
_NAME_THE_MARK = Remedy.to_choose("/files/decimal", [".", ","])
_OTHER_MARK = {".": ",", ",": "."}
_LONGEST_NUMBER = 400
_BLOCK_ROWS = 10_000
_EVIDENCE_ROWS, _EVIDENCE_COLUMNS = 2_000, 200


def _number_pattern(mark: str) -> str:
    point = re.escape(mark)
    # Groups of three, or of two as in India. A number has one kind of separator, so the comma in 1 000,000 is decimal.
    grouped = "|".join(
        rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
        for group in (f"[{_OTHER_MARK[mark]}]", f"[{_SPACES}]")
    )
    return rf"[+\-−]?(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][+\-−]?\d+)?"


_NUMBER = {mark: re.compile(_number_pattern(mark), re.ASCII) for mark in ".,"}
_ONLY_WITH = {
    mark: re.compile(rf"^(?!{_number_pattern(other)}$){_number_pattern(mark)}$", re.ASCII | re.MULTILINE)
    for mark, other in _OTHER_MARK.items()
}
_EITHER_WAY = re.compile(r"^[+\-−]?[1-9]\d{0,2}[.,]\d{3}$", re.ASCII | re.MULTILINE)
_BARE = re.compile(r"^[+\-−]?[1-9]\d{0,2}$", re.ASCII | re.MULTILINE)
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
_TO_PLAIN = {mark: str.maketrans(mark + "−", ".-", other + _SPACES) for mark, other in _OTHER_MARK.items()}


class Numbers(NamedTuple):
    """A column's values, with NaN where a cell is missing or `stray`: text that is not a number."""

    values: Floats
    stray: Flags


def read_numbers(table: Table, name: str, expected: Expected = "any") -> Floats:
    """A column that must hold numbers; NaN where one is missing."""
    numbers = parse_numbers(table, name, expected)
    refuse_stray(table, name, numbers.stray)
    return numbers.values


def quiet_numbers(table: Table, name: str) -> Floats | None:
    """A column that no model uses, so that nothing in it is a fault or a warning. None if it cannot be read."""
    try:
        return parse_numbers(replace(table, reading=replace(table.reading, warnings=[])), name).values
    except InvalidInputError:
        return None


def refuse_stray(table: Table, name: str, stray: Flags, advice: str = "", remedies: Sequence[Remedy] = ()) -> None:
    if stray.any():
        cells = table.cells(name)

        def fault(row: int) -> Fault:
            text = cell_text(cells[row])
            # A caller's advice is for words in general, and could bias the fit if it were followed for a mark.
            cure, own = (advice, remedies) if advice and mark_of(text) is None else (advice_for(text), ())
            detail = f"{quoted(text)} in {quoted(name)} is not a number. {cure}"
            return table.fault(row, name, detail, own or [Remedy.to_edit(table.where)])

        refuse(stray, fault)


def parse_numbers(table: Table, name: str, expected: Expected = "any") -> Numbers:
    cells, kinds = table.cells(name), table.kinds(name)
    stray = np.zeros(len(cells), dtype=bool)
    if str not in kinds:
        values = _as_floats(cells)
    elif kinds == {str} and (plain := _plain_numbers(table, cells.tolist())) is not None:
        values = plain
    else:
        is_text = ~stray if kinds == {str} else np.array([isinstance(cell, str) for cell in cells])
        coded = table.coded(name) if kinds == {str} else code_cells(cells[is_text])
        mark = table.reading.options.files.decimal or _decimal_mark(table, name, coded.texts, expected)
        parsed = _parse_texts(table, name, coded.texts, mark)
        values = np.empty(len(cells))
        values[~is_text], values[is_text] = _as_floats(cells[~is_text]), coded.spread(parsed, np.nan)
        stray[is_text] = coded.where(_are_stray(table, name, coded.texts, np.isnan(parsed)))
    detail = f"The number in {quoted(name)} is too large: beyond {LARGEST:g}. Change its units, or mark it as missing."
    table.refuse(np.abs(values) > LARGEST, name, detail)
    _refuse_no_data_values(table, name, values)
    return Numbers(values, stray)


def _are_stray(table: Table, name: str, texts: list[str], unread: Flags) -> list[bool]:
    """Which of the texts that are not numbers do not say that the value is missing, either."""
    marks = []
    for position in np.flatnonzero(unread):
        text = texts[position]
        is_usual = text.lower() in MISSING_MARKS
        if is_usual or mark_of(text) is Mark.UNAVAILABLE:
            unread[position] = False
            marks += [] if is_usual else [text]
    # A column with other words may turn out to hold categories.
    if marks and unread.sum() <= len(texts) / 2:
        table.reading.warn("read_as_missing", f"In {quoted(name)}, these were read as missing: {listed(marks)}.")
    return unread.tolist()


def _refuse_no_data_values(table: Table, name: str, values: Floats) -> None:
    sizes = np.abs(values)
    is_huge, is_ordinary = sizes >= _SMALLEST_NO_DATA, sizes < _SMALLEST_NO_DATA / 1e10
    if is_huge.any() and (is_huge | is_ordinary | np.isnan(sizes)).all():
        cure = "It looks like a raster's no-data value. If it is, write 'not available' instead."
        table.refuse(is_huge, name, lambda row: f"{quoted(name)} is {values[row]:.8g}, which is too large. {cure}")


def is_number(text: str) -> bool:
    return len(text) < _LONGEST_NUMBER and any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def _as_floats(cells: Cells) -> Floats:
    try:
        return cells.astype(np.float64)
    except OverflowError:
        return as_cells([np.inf if cell and abs(cell) > LARGEST else cell for cell in cells]).astype(np.float64)


def _plain_numbers(table: Table, texts: list[str]) -> Floats | None:
    """The quick way, for a column that has nothing but digits, signs and what must be decimal points."""
    blocks = _blocks(texts)
    if any(map(_NOT_PLAIN.search, blocks)):
        return None
    first_lines = blocks[0][:10_000].rpartition("\n")[0]
    if any("." in block for block in blocks) and (
        table.reading.options.files.decimal == "," or not _ONLY_WITH["."].search(first_lines)
    ):
        return None
    try:
        parts = [np.array(texts[at : at + _BLOCK_ROWS], dtype=np.float64) for at in range(0, len(texts), _BLOCK_ROWS)]
        return np.concatenate(parts)
    except ValueError:
        return None


def _blocks(texts: list[str]) -> list[str]:
    """The texts a line each, in blocks, since a search of them all at once would hold up other threads."""
    return ["\n".join(texts[start : start + _BLOCK_ROWS]) for start in range(0, len(texts), _BLOCK_ROWS)]


def _parse_texts(table: Table, name: str, texts: list[str], mark: str) -> Floats:
    is_valid = [len(text) < _LONGEST_NUMBER and bool(_NUMBER[mark].fullmatch(text)) for text in texts]
    valid = [text for text, ok in zip(texts, is_valid, strict=True) if ok]
    values = np.full(len(texts), np.nan)
    values[is_valid] = [float(text.translate(_TO_PLAIN[mark])) for text in valid]
    joined = "".join(valid)
    if mark == "," and "," in joined:
        table.reading.warn("decimal_comma", f"Commas in the numbers of {quoted(name)} were read as decimal marks.")
    if separator := next((letter for letter in _OTHER_MARK[mark] + _SPACES if letter in joined), None):
        example = next(text for text in valid if separator in text)
        plain = example.translate(_TO_PLAIN[mark])
        detail = f"{quoted(name)} was read with thousands separators: '{example}' is {plain}."
        table.reading.warn("thousands_separator", f"{detail} If that is wrong, set files.decimal.", [_NAME_THE_MARK])
    return values


def _decimal_mark(table: Table, name: str, texts: list[str], expected: Expected) -> str:
    """Tell the mark from the column, else from the rest of the table, else from what the column is for."""
    blocks = _blocks([text for text in texts if len(text) < _LONGEST_NUMBER])
    shown = {mark for block in blocks for mark in _marks_shown(block)}
    if len(shown) == 2:
        return max(".,", key=lambda mark: sum(len(_ONLY_WITH[mark].findall(block)) for block in blocks))
    if shown:
        return shown.pop()
    unclear = [text for block in blocks for text in _EITHER_WAY.findall(block)]
    if not unclear:
        return "."
    marks = {text[-4] for text in unclear}
    if len(marks) == 1 and expected == "degrees":
        return marks.pop()
    if len(elsewhere := _marks_in_table(table)) == 1:
        return elsewhere.pop()
    if len(marks) == 1 and (mark := _customary_mark(table, name, unclear, any(map(_BARE.search, blocks)), expected)):
        return mark
    detail = (
        f"{quoted(unclear[0])} in {quoted(name)} could be a fraction or a number of thousands, and nothing else in "
        'the table tells which. Set files.decimal to "." or ",".'
    )
    coded = table.coded(name)
    row = int(np.argmax(coded.codes == coded.texts.index(unclear[0])))
    raise InvalidInputError([table.fault(row, name, detail, [_NAME_THE_MARK])])


def _customary_mark(table: Table, name: str, unclear: list[str], has_bare: bool, expected: Expected) -> str | None:
    written = unclear[0][-4]
    usual = {",": ".", ";": ","}.get(table.delimiter or "")
    if expected == "counts" and table.delimiter and not all(text.endswith("000") for text in unclear):
        return "." if usual == "." else _OTHER_MARK[written]
    # Whoever writes the fraction 12.340 also writes 987.000, so beside a bare 987 it is thousands.
    is_customary = written == usual or (written == "." and not table.delimiter)
    if not is_customary and has_bare and any(text.endswith("0") for text in unclear):
        return _OTHER_MARK[written]
    if written == ",":
        return usual or ("." if expected == "counts" else None)
    if table.delimiter == "\t" and has_bare:
        detail = (
            f"{quoted(unclear[0])} in {quoted(name)} was read as a fraction. If it is thousands, set files.decimal."
        )
        table.reading.warn("decimal_point", detail, [_NAME_THE_MARK])
    return None if usual == "," else "."


def _marks_shown(lines: str) -> set[str]:
    """The decimal marks without which some line would not be a number."""
    return {
        mark
        for mark, other in _OTHER_MARK.items()
        if (mark in lines or re.search(rf"[{other}]\d+[{other}]", lines)) and _ONLY_WITH[mark].search(lines)
    }


def _marks_in_table(table: Table) -> set[str]:
    shown: set[str] = set()
    for position in range(min(len(table.names), _EVIDENCE_COLUMNS)):
        texts = [cell_text(cell) for cell in table.load(position)[:_EVIDENCE_ROWS] if isinstance(cell, str)]
        texts = [text for text in texts if text.lower() not in MISSING_MARKS]
        if all(map(is_number, texts)):
            shown |= _marks_shown("\n".join(texts))
    return shown
