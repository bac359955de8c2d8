"""Excel workbooks: which sheets they have, and which one to read.

Their XML is read here, since openpyxl builds a whole row or style sheet before it can be measured, and when it
streams a sheet it shows neither merged cells nor formulas without a value.
"""

import posixpath
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from isopleth.errors import invalid
from isopleth.inputs.files.grid import CellGrid
from isopleth.inputs.files.header import HEADER_SEARCH, find_header
from isopleth.inputs.files.worksheet import Conventions, Worksheet, unescaped
from isopleth.inputs.files.xml_elements import Element, XmlBudget
from isopleth.inputs.reading import Reading
from isopleth.text.phrases import listed, quoted
from schemas.base import Remedy

WORKBOOK_PART = "xl/workbook.xml"

_TRUE = ("1", "true")
_MOST_SHEETS = 1_000
_MOST_STYLES = 200_000
# The built-in dates and times of East Asia and Thailand, which openpyxl lacks (ECMA-376, part 1, 18.8.30).
_ASIAN_DATE_FORMATS = (*range(27, 37), *range(50, 59), *range(71, 82))


class _Sheet(NamedTuple):
    content: bytes
    is_visible: bool


def read_workbook(
    reading: Reading, members: Mapping[str, bytes], where: str, limit: str, wanted: Collection[str]
) -> CellGrid:
    """Read the workbook whose zip has these ``members``."""
    budget = XmlBudget(reading.limits)
    try:
        sheets, conventions = _open(reading, members, budget)
        title = _choose_sheet(reading, sheets, conventions, budget, wanted, is_named=where != "/neighbours")
        return Worksheet(reading, conventions).grid(budget.elements(sheets[title].content), limit)
    except ValueError, LookupError, OverflowError:
        raise invalid(where, "The workbook is damaged. Open it and save it again, as xlsx or CSV.") from None


def _open(reading: Reading, members: Mapping[str, bytes], budget: XmlBudget) -> tuple[dict[str, _Sheet], Conventions]:
    parts: dict[str, dict[str, bytes]] = {"worksheet": {}, "sharedStrings": {}, "styles": {}}
    for name, _, attributes, _ in islice(budget.elements(members["xl/_rels/workbook.xml.rels"]), 10 * _MOST_SHEETS):
        if name == "Relationship" and (kind := attributes["Type"].rpartition("/")[2]) in parts:
            path = posixpath.normpath(posixpath.join("/xl", attributes["Target"])).lstrip("/")
            if path in members:
                parts[kind][attributes["Id"]] = members[path]
    sheets: dict[str, _Sheet] = {}
    epoch, is_uncalculated = CALENDAR_WINDOWS_1900, False
    for name, _, attributes, _ in budget.elements(members[WORKBOOK_PART]):
        if name == "sheet" and len(sheets) < _MOST_SHEETS:
            link = next((value for key, value in attributes.items() if key.endswith(":id")), "")
            if link in parts["worksheet"]:
                is_visible = attributes.get("state", "visible") == "visible"
                sheets[attributes["name"]] = _Sheet(parts["worksheet"][link], is_visible)
        elif name == "workbookPr" and attributes.get("date1904") in _TRUE:
            epoch = CALENDAR_MAC_1904
        elif name == "calcPr":
            is_uncalculated = attributes.get("fullCalcOnLoad") in _TRUE

    def elements(kind: str) -> Iterator[Element]:
        return budget.elements(next(iter(parts[kind].values()), b"<none/>"))

    texts = _shared_texts(elements("sharedStrings"))
    return sheets, Conventions(texts, _date_styles(elements("styles")), epoch, is_uncalculated)


def _shared_texts(elements: Iterator[Element]) -> list[str]:
    texts, runs = [], []
    for name, parent, _, text in elements:
        if name == "t" and parent != "rPh":
            runs.append(text)
        elif name == "si":
            texts.append(unescaped("".join(runs)))
            runs.clear()
    return texts


def _date_styles(elements: Iterator[Element]) -> frozenset[str]:
    """The numbers of the styles that show a number as a date."""
    is_date = {str(number): is_date_format(code) for number, code in BUILTIN_FORMATS.items()}
    is_date |= dict.fromkeys(map(str, _ASIAN_DATE_FORMATS), True)
    formats = []
    for name, parent, attributes, _ in elements:
        if name == "numFmt" and parent == "numFmts":
            is_date[attributes["numFmtId"]] = is_date_format(attributes["formatCode"][:255])
        elif name == "xf" and parent == "cellXfs":
            formats.append(attributes.get("numFmtId", "0"))
        if len(formats) + len(is_date) > _MOST_STYLES:
            raise ValueError("more styles than a workbook can have")
    return frozenset(str(style) for style, number in enumerate(formats) if is_date.get(number))


def _choose_sheet(
    reading: Reading,
    sheets: Mapping[str, _Sheet],
    conventions: Conventions,
    budget: XmlBudget,
    wanted: Collection[str],
    is_named: bool,
) -> str:
    if is_named and (title := reading.options.files.sheet):
        if title not in sheets:
            raise invalid("/files/sheet", f"The workbook has no sheet {quoted(title)}. It has {listed(sheets, 30)}.")
        return title
    visible = [title for title, sheet in sheets.items() if sheet.is_visible]
    if len(visible) < 2:
        return (visible or list(sheets))[0]
    # One reader for all the sheets, so that their cells count against one limit.
    reader = Worksheet(reading, conventions)
    headers = {}
    for title in visible:
        first_rows = islice(reader.rows(budget.elements(sheets[title].content)), HEADER_SEARCH)
        headers[title] = find_header([row for _, row in first_rows], wanted)
    filled = [title for title, header in headers.items() if header.width]
    if len(filled) < 2:
        return (filled or visible)[0]
    most = max(header.matches for header in headers.values())
    best = [title for title in filled if headers[title].matches == most]
    if len(best) > 1 and most:
        detail = f"Several sheets have these columns: {listed(best)}. Name one in files.sheet."
        raise invalid("/files/sheet", detail, [Remedy.to_choose("/files/sheet", best)])
    title = max(best, key=lambda title: headers[title].width)
    detail = f"Of the sheets {listed(filled)}, {quoted(title)} was read."
    reading.warn("sheet_assumed", detail, [Remedy.to_choose("/files/sheet", filled)])
    return title
