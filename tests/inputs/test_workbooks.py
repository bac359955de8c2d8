"""What a worksheet shows, though its cells do not hold it."""

import datetime

import pytest

from tests.inputs.support import AREAL, faults, prepare, regions_of_rows, rezipped, strip, table_of, workbook

SHEET = "xl/worksheets/sheet1.xml"
CENSORED = AREAL | {"censored_below": 5}


def columns(content, *wanted):
    table = table_of(content, *wanted)
    return {name: table.cells(name).tolist() for name in table.names}


def test_a_merged_cell_has_its_value_in_each_of_its_rows():
    rows = [["Cases by sex"], ["region", "y", "x"], ["a", 1, 0.5], [None, 2], ["b", 3, 1.5], [None, 4]]
    content = workbook(["A1:C1", "A3:A4", "A5:A6", "C3:C4", "C5:C6"], Data=rows)
    dataset, warnings = prepare(content, AREAL | {"covariates": "x"}, regions=strip("a", "b"))
    assert regions_of_rows(dataset) == ["a", "a", "b", "b"]
    assert dataset.covariate_values[:, 0].tolist() == [0.5, 0.5, 1.5, 1.5]
    assert "'A3:A4'" in warnings["merged_cells"]


def test_a_row_that_is_merged_to_twice_its_height_is_one_row():
    content = workbook(["A2:A3", "B2:B3"], Data=[["region", "y"], ["a", 1], [], ["b", 2]])
    assert columns(content) == {"region": ["a", "b"], "y": [1, 2]}


@pytest.mark.parametrize("wanted", [(), ("y", "n")])
def test_a_header_of_two_lines_gives_the_lower_names(wanted):
    content = workbook(["A1:A2", "B1:C1"], Data=[["region", "Counts"], [None, "y", "n"], ["a", 1, 9], ["b", 2, 8]])
    assert columns(content, *wanted) == {"region": ["a", "b"], "y": [1, 2], "n": [9, 8]}


@pytest.mark.parametrize("wanted", [(), ("y", "n"), ("Men y",)])
def test_lower_names_that_repeat_are_joined_to_the_upper(wanted):
    rows = [["region", "Men", None, "Women"], [None, "y", "n", "y", "n"], ["a", 1, 9, 2, 8], ["b", 3, 7, 4, 6]]
    found = columns(workbook(["A1:A2", "B1:C1", "D1:E1"], Data=rows), *wanted)
    assert list(found) == ["region", "Men y", "Men n", "Women y", "Women n"]
    assert found["Women y"] == [2, 4]


def with_formula(saved):
    content = workbook(Data=[["region", "y", "unused"], ["a", "=6*7"], ["b", 9]])
    return rezipped(content, SHEET, lambda sheet: sheet.replace(b"<v />", saved).replace(b"<v></v>", saved))


@pytest.mark.parametrize("saved", [b"<v/>", b"", b"<v>0</v>"], ids=["empty", "absent", "placeholder"])
def test_a_formula_that_was_never_calculated_is_refused(saved):
    detail = faults(with_formula(saved), CENSORED, regions=strip("a", "b"))["/observations/0/y"]
    assert "formula in 'y' has no value" in detail


def test_a_formula_gives_its_saved_value_and_is_no_fault_where_it_is_unused():
    assert prepare(with_formula(b"<v>42</v>"), AREAL, regions=strip("a", "b"))[0].response.tolist() == [42, 9]
    unused = workbook(Data=[["region", "y", "twice"], ["a", 4, "=2*B2"]])
    assert prepare(unused, AREAL, regions=strip("a"))[0].response.tolist() == [4]


def test_cells_have_the_values_that_were_written():
    day, moment = datetime.date(2021, 3, 4), datetime.datetime(2021, 3, 4, 5, 6)
    content = workbook(Data=[list("abcdefg"), [day, moment, True, -3, 1.5e-7, " <é> & ", "#DIV/0!"]])
    found = [cells[0] for cells in columns(content).values()]
    assert found == ["2021-03-04", "2021-03-04 05:06:00", "true", -3, 1.5e-7, " <é> & ", "#DIV/0!"]


def test_a_sheet_with_prefixes_inline_text_and_no_references_is_read():
    def text(*runs):
        parts = "".join(f"<x:r><x:t>{run}</x:t></x:r>" for run in runs)
        return f'<x:c t="inlineStr"><x:is>{parts}<x:rPh><x:t>sound</x:t></x:rPh></x:is></x:c>'

    rows = f"<x:row>{text('reg', 'ion')}{text('y')}</x:row><x:row>{text('a')}<x:c><x:v>2</x:v></x:c></x:row>"
    sheet = f'<x:worksheet xmlns:x="urn:any"><x:sheetData>{rows}</x:sheetData></x:worksheet>'
    assert columns(rezipped(workbook(Data=[]), SHEET, lambda _: sheet)) == {"region": ["a"], "y": [2]}
