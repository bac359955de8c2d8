"""A table written in any dialect reads back the same, or is refused. It is never read as another table."""

import csv
import gzip
import io

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from isopleth.errors import InvalidInputError
from isopleth.inputs.numbers import read_numbers
from tests.inputs.support import by_code, table_of, workbook, zipped

NUMERIC = ["lon", "lat", "y"]
LABELS = {"site": "Site name", "lon": "degrees east", "lat": "degrees north", "y": "mg/L", "remark": "Free text"}
PACKINGS = [bytes, gzip.compress, lambda content: zipped({"data/table.csv": content})]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=50, phases=[Phase.generate])

numbers = st.integers(-17_900, 17_900).map(lambda hundredths: hundredths / 100)


@st.composite
def tables(draw, remarks):
    """The names in any order, and rows by name."""
    values = draw(st.lists(st.tuples(numbers, numbers, st.none() | numbers, remarks), min_size=3, max_size=8))
    rows = [dict(zip(LABELS, (f"Sé{number}", *row), strict=True)) for number, row in enumerate(values)]
    return draw(st.permutations(list(LABELS))), rows


@st.composite
def layouts(draw, names, rows):
    """The lines of the table, among others that are not rows."""
    body = [[row[name] for name in names] for row in rows]
    if draw(st.booleans()):
        body.insert(draw(st.integers(1, len(body) - 1)), draw(st.sampled_from([[], names])))
    above = draw(st.sampled_from([[], [["Readings"]], [["Readings"], []]]))
    labels = draw(st.sampled_from([[], [[LABELS[name] for name in names]]]))
    below = draw(st.sampled_from([[], [["---"], ["Provisional"]], [[], ["Source: a survey"]]]))
    return [*above, names, *labels, *body, *below]


def assert_read_back(table, rows):
    assert table.cells("site").tolist() == [row["site"] for row in rows]
    for name in NUMERIC:
        np.testing.assert_array_equal(read_numbers(table, name), np.array([row[name] for row in rows], dtype=float))
    account = table.ledger.account(table.num_rows)
    assert account.used + account.skipped == account.lines


@seeded
@given(tables(st.text('ab1 ,;|\t"\n', max_size=10)), st.data())
def test_a_table_that_is_quoted_properly_is_read_back(table, data):
    names, rows = table
    delimiter, decimal = data.draw(st.sampled_from([",.", ",,", ";,", ";.", "\t.", "\t,", "|."]))
    text = io.StringIO()
    quoting = data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    ending = data.draw(st.sampled_from(["\n", "\r\n"]))
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending)
    for line in data.draw(layouts(names, rows)):
        writer.writerow([str(cell).replace(".", decimal) if isinstance(cell, float) else cell for cell in line])
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    found = table_of(data.draw(st.sampled_from(PACKINGS))(text.getvalue().encode(encoding)), "y")
    assert_read_back(found, rows)
    assert found.ledger.num_lines == text.getvalue().count("\n")


@settings(seeded, max_examples=12)
@given(tables(st.text("ab1 ,", max_size=6)), st.data())
def test_a_worksheet_is_read_back(table, data):
    names, rows = table
    assert_read_back(table_of(workbook(Data=data.draw(layouts(names, rows))), "y"), rows)


@settings(seeded, max_examples=70)
@given(
    tables(st.sampled_from(["", *["dry"] * 6, '"', '"', '6"', '"old', "a,b"])),
    st.sampled_from([",", ";", "\t", " ", "left", "right"]),
)
def test_a_table_that_is_written_with_no_care_for_quotes_or_blanks_is_read_back_or_doubted(table, delimiter):
    names, rows = table
    lines = [names, *(["" if row[name] is None else str(row[name]) for name in names] for row in rows)]
    if pad := {"left": str.ljust, "right": str.rjust}.get(delimiter):
        lines, delimiter = [[pad(cell, 10) for cell in line] for line in lines], ""
    try:
        found = table_of("\n".join(map(delimiter.join, lines)).encode(), "y")
        if found.has("y") and "long_lines" not in by_code(found.reading.warnings):
            assert_read_back(found, rows)
    except InvalidInputError as refusal:
        assert "line" in str(refusal).lower()
