"""The lines of a file that are not rows, and rows that a parser would run together or shift."""

import pytest

from tests.inputs.support import AREAL, GP, faults, prepare, regions_of_rows, strip, table_of

HEADER = ["site", "lon", "lat", "y", "height"]
ROWS = [[f"S{n}", f"{7.5 + n / 8}", f"{46.25 + n % 3 / 4}", f"{10.5 + n * n % 7}", f"{400 + 35 * n}"] for n in range(7)]
RESPONSE = [float(row[3]) for row in ROWS]


def text(*lines, delimiter=","):
    return "".join((line if isinstance(line, str) else delimiter.join(line)) + "\n" for line in lines).encode()


def aligned(rows, justify):
    return ["".join(justify(cell, 9) for cell in row) for row in rows]


def only_fault(content):
    (detail,) = faults(content, GP).values()
    return detail


EXTRA_LINES = {
    "labels": [HEADER, ["Name of site", "Longitude", "Latitude", "2021 reading", "Height above sea"], *ROWS],
    "units": [HEADER, ["", "degrees_east", "degrees_north", "1", "m"], *ROWS],
    "one unit": [HEADER, ["", "", "", "mg/L", ""], *ROWS],
    "no units": [HEADER, ["", "-", "-", "-", "-"], *ROWS],
    "code fence": ["```csv", HEADER, *ROWS, "```"],
    "tags": [HEADER, ["#loc+name", "#geo+lon", "#geo+lat", "#indicator", ""], *ROWS],
    "widths": ["# retrieved today", HEADER, ["5s", "16n", "16n", "8n", "8n"], *ROWS],
    "labels and units": [HEADER, ["Site", "East", "North", "Reading", "Height"], ["", "°", "°", "%", "m"], *ROWS],
    "rule under the header": [HEADER, ["----"] * 5, *ROWS, "(7 rows)"],
    "notes under a rule": [HEADER, *ROWS, '"---"', '"Caveats"', '"1. Small counts are hidden"', '"---"'],
    "notes with delimiters": [HEADER, *ROWS, "", ["Source: a survey", " spring", " autumn"], ["Contact", "us"]],
    "comment among rows": [HEADER, *ROWS[:3], "# second visit", *ROWS[3:]],
    "joined files": [HEADER, *ROWS[:3], ["\ufeffsite", *HEADER[1:]], *ROWS[3:]],
    "joined files with titles": ["Survey", HEADER, *ROWS[:3], "Survey", HEADER, *ROWS[3:]],
}


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("form", EXTRA_LINES)
def test_lines_that_are_not_rows_are_skipped_and_counted(form, delimiter):
    content = text(*EXTRA_LINES[form], delimiter=delimiter)
    dataset, warnings = prepare(content, GP)
    assert dataset.response.tolist() == RESPONSE
    assert list(warnings) == ["lines_skipped"]
    account = table_of(content, "y").ledger.account(len(ROWS))
    assert (account.lines, account.skipped) == (len(EXTRA_LINES[form]), len(EXTRA_LINES[form]) - len(ROWS))


def test_the_account_names_the_lines_of_each_reason():
    content = b'Title\r\n\r\nlon,lat,y,note\r\n1,2,3,"two\r\nlines"\r\n,,,\r\n4,5,6,\r\nSource: us'
    account = table_of(content, "y").ledger.account(2)
    assert {group.reason.removeprefix("The line "): group.first for group in account.reasons} == {
        "is above the header.": [1],
        "is blank.": [2, 6],
        "is the header.": [3],
        "continues a quoted cell.": [5],
        "is a note under the table.": [8],
    }


@pytest.mark.parametrize("position", [0, 2])
def test_words_in_columns_that_are_not_used_leave_a_row_a_row(position):
    rows = ["a,yes,31,4", "b,no,45,2", "a,no,28,1", "b,yes,52,3"]
    rows.insert(position, "b,yes,refused,unknown")
    dataset, _ = prepare(text("region,y,age,rooms", *rows), AREAL | {"family": "bernoulli"}, regions=strip("a", "b"))
    assert len(dataset.response) == 5


def test_a_rule_in_a_column_of_notes_does_not_become_a_censored_row():
    content = b'"Notes"\t"region"\ty\tn\n\t"a"\t12\t90\n\t"b"\t\t80\n"---"\n"Dataset: deaths"\n'
    model = AREAL | {"exposure": "n", "censored_below": 10}
    assert regions_of_rows(prepare(content, model, regions=strip("a", "b"))[0]) == ["a", "b"]


@pytest.mark.parametrize("first", ["a,oops,90", "a,Suppressed,Suppressed", "a,12*,90†", "a,pending,pending"])
def test_a_first_row_with_words_is_not_taken_for_labels(first):
    content = text("region,y,n", first, "b,3,80", "c,4,70", "d,5,60")
    assert "/observations/0/y" in faults(content, AREAL, regions=strip(*"abcd"))


@pytest.mark.parametrize(
    ("lines", "line"),
    [
        ([HEADER[:4], *(row[:4] for row in ROWS[:3]), HEADER, *ROWS[3:]], 5),
        ([HEADER, *ROWS[:3], HEADER[:4], *(row[:4] for row in ROWS[3:])], 5),
        ([HEADER, *ROWS[:3], ["site", "lat", "lon", "y", "height"], *ROWS[3:]], 5),
        (["Spring", HEADER, *ROWS[:3], "", "Autumn", HEADER, *ROWS[3:]], 8),
        ([HEADER, *ROWS[:3], ["well", "east", "north", "reading", "depth"], *ROWS[3:]], 5),
        ([["well", "east", "north", "reading", "depth"], *ROWS[:3], HEADER, *ROWS[3:]], 5),
        ([HEADER, *ROWS * 20, [*HEADER, "depth"], *([*row, "1"] for row in ROWS)], 142),
    ],
    ids=["wider", "narrower", "reordered", "titled", "renamed below", "renamed above", "far down"],
)
def test_a_second_table_is_refused_at_its_header(lines, line):
    assert f"Line {line} of the file is a second header" in only_fault(text(*lines))


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("column", [0, 2, 5])
@pytest.mark.parametrize("last", [2, 5])
@pytest.mark.parametrize("marks", [('"', '"'), ('"old', '2"')])
def test_quotes_that_pair_up_across_rows_are_refused(marks, last, column, delimiter):
    remarks = ["remark", "dry", marks[0], *["dry"] * 5]
    remarks[last + 1] = marks[1]
    lines = [[*row[:column], remark, *row[column:]] for row, remark in zip([HEADER, *ROWS], remarks, strict=True)]
    assert f"line 3 of the file is not closed until line {last + 2}" in only_fault(text(*lines, delimiter=delimiter))


def test_quotes_that_pair_up_within_a_row_are_refused():
    content = text("lon,lat,a,b,y,z", "1,2,p,q,3,4", '5,6,",",7,8', "2,3,p,q,3,4")
    assert "line 3" in only_fault(content)


@pytest.mark.parametrize("column", [0, 2, 5])
def test_a_remark_of_several_lines_is_one_cell(column):
    remarks = ["remark", '"Cloudy, cold, wet, windy, dark, late\nsamples 1, 2, 3 and 4\n\nsee over"', *[""] * 6]
    lines = [[*row[:column], remark, *row[column:]] for row, remark in zip([HEADER, *ROWS], remarks, strict=True)]
    dataset, warnings = prepare(text(*lines), GP)
    assert (dataset.response.tolist(), warnings) == (RESPONSE, {})


@pytest.mark.parametrize(
    "layout",
    [lambda rows: aligned(rows, str.rjust), lambda rows: aligned(rows, str.ljust), lambda rows: map(" ".join, rows)],
    ids=["right", "left", "single spaces"],
)
@pytest.mark.parametrize("column", [0, 3, 4])
def test_a_blank_cell_between_spaces_moves_no_other(layout, column):
    rows = [list(row) for row in [HEADER, *ROWS]]
    rows[3][column] = ""
    table = table_of(text(*layout(rows)), "y")
    assert [table.cells(name)[2] for name in HEADER] == rows[3]


def test_a_short_line_between_uneven_spaces_is_refused():
    assert "Line 3" in only_fault(b"lon lat y height\n1.5  2 3 400\n4 5.25 600\n7 8   9 10\n")


@pytest.mark.parametrize(
    ("mark", "delimiter"), [("# ", " "), ("#", " "), ("# ", ","), ("#", "\t"), ("% ", " "), ("// ", ";")]
)
def test_a_comment_mark_before_the_header_is_no_column(mark, delimiter):
    lines = ["# lon lat and y of seven sites", mark + delimiter.join(HEADER[1:]), *(row[1:] for row in ROWS)]
    assert prepare(text(*lines, delimiter=delimiter), GP)[0].response.tolist() == RESPONSE


@pytest.mark.parametrize("name", ["#", "# of visits", "% urban"])
def test_a_column_may_be_called_by_a_sign(name):
    assert table_of(text([name, *HEADER[1:]], *ROWS)).names[0] == name


@pytest.mark.parametrize("delimiter", ", ")
def test_a_header_wider_than_every_row_is_refused(delimiter):
    assert "The header (line 1" in only_fault(text(HEADER, *(row[1:] for row in ROWS), delimiter=delimiter))


def test_a_last_column_of_remarks_may_be_absent_from_every_row():
    assert prepare(text([*HEADER, "Notes"], *ROWS), GP)[0].response.tolist() == RESPONSE
