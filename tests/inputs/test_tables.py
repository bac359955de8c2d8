"""A table as people save it gives the rows of the clean one, or a message with the cause."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from tests.inputs.support import (
    AREAL,
    GP,
    assert_same_rows,
    faults,
    prepare,
    regions_of_rows,
    strip,
    workbook,
    written,
    zipped,
)

MODEL = GP | {"family": "poisson", "response": "cases", "exposure": "people", "covariates": ["land use"]}
HEADER = ["lon", "lat", "cases", "people", "land use"]
ROWS = [[-3.25, 50.1, 12, 1234567, "forêt"], [-2.125, 51.5, 1200, 45000, "town"], [0.5, 52.75, 0, 800, "town"]]
FRAME = pd.DataFrame(ROWS, columns=HEADER)
CSV = FRAME.to_csv(index=False, lineterminator="\n")
GERMAN = (
    "lon;lat;cases;people;land use\n-3,25;50,1;12;1.234.567;forêt\n-2,125;51,5;1.200;45.000;town\n0,5;52,75;0;800;town"
)


def stata(frame, **options):
    return written(lambda file: frame.to_stata(file, write_index=False, **options))


SAVED = {
    "plain": (CSV.encode(), None),
    "mark": (CSV.encode("utf-8-sig"), None),
    "utf-16 tabs": (CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), None),
    "utf-16 unmarked": (CSV.encode("utf-16-be"), None),
    "windows": (CSV.encode("cp1252"), "encoding_assumed"),
    "old mac lines": (CSV.replace("\n", "\r").encode(), None),
    "decimal commas": (GERMAN.encode(), "decimal_comma"),
    "spaces in thousands": (GERMAN.replace(".", "\u202f").encode(), "thousands_separator"),
    "commas in thousands": (
        CSV.replace("1234567", '"1,234,567"').replace("1200", '"1,200"').encode(),
        "thousands_separator",
    ),
    "stated delimiter": (f"sep=|\n{CSV.replace(',', '|')}".encode(), None),
    "titles and notes": (f"Cases by lat, 2024\nRegion,West\n\n{CSV}\nSource: a survey\n".encode(), "lines_skipped"),
    "blank rows and columns": (CSV.replace("\n", ",,\n,,,,,,\n\n").encode(), None),
    "spaces and case": (
        CSV.replace("cases", " CASES ").replace("land use", "Land_Use").replace(",", " , ").encode(),
        "column_assumed",
    ),
    "longitude": (CSV.replace("lon,lat", "Longitude,LATITUDE").encode(), "column_assumed"),
    "long": (CSV.replace("lon,", "long,").encode(), "column_assumed"),
    "lng": (CSV.replace("lon,", "lng,").encode(), "column_assumed"),
    "whole floats": (CSV.replace(",12,", ",12.0,").replace("45000", "4.5E+04").replace("-", "−").encode(), None),
    "r write.table": (FRAME.set_axis([1, 2, 3]).to_csv(sep=" ", index_label=False).encode(), None),
    "gzip": (gzip.compress(CSV.encode()), None),
    "zip": (zipped({"data/cases.csv": CSV, "README.txt": "About", "__MACOSX/data/._cases.csv": "x"}), None),
    "json rows": (json.dumps(FRAME.to_dict("records")).encode("utf-8-sig"), None),
    "xlsx": (workbook(Data=[HEADER, *ROWS]), None),
    "xlsx with a title": (workbook(Data=[["Cases"], [], *([None, *row] for row in [HEADER, *ROWS])]), "lines_skipped"),
    "xlsx with notes first": (workbook(About=[["A survey"]], Data=[HEADER, *ROWS]), "sheet_assumed"),
    "xlsx of text": (workbook(Data=[HEADER, *([str(cell) for cell in row] for row in ROWS)]), None),
    "stata 12": (stata(FRAME.rename(columns={"land use": "land_use"}).astype({"lat": "float32"})), "column_assumed"),
    "stata 14": (
        stata(FRAME.set_axis([*HEADER[:4], "land_use"], axis=1).astype({"land_use": "category"}), version=118),
        "column_assumed",
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_gives_the_rows_of_its_clean_form_and_says_what_was_assumed(form):
    content, code = SAVED[form]
    dataset, warnings = prepare(content, MODEL)
    assert_same_rows(dataset, prepare(FRAME.to_dict("records"), MODEL)[0])
    assert code in warnings if code else not warnings


def test_marks_of_missing_numbers_are_missing_but_na_is_a_region():
    content = b"region,y\nNA,1\nZA,NA\nZA,N/A\nZA,.\nZA,\nZA,2\n"
    dataset, warnings = prepare(content, AREAL, regions=strip("ZA", "NA"))
    assert regions_of_rows(dataset) == ["NA", "ZA"]
    assert "at line 3, 4, 5, 6" in warnings["missing_response"]


def test_a_fault_names_its_row_and_its_line_in_the_file():
    content = b'Title\n\nlon,lat,y,note\n1,2,3,"two\nlines"\n\n4,5,oops,\n'
    assert "Line 7 of the file" in faults(content, GP)["/observations/1/y"]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("lon;lat;y\n1,5;2;1.234\n3;4;5", {}, 1234),
        ("lon;lat;y\n1.5;2;1.234\n3;4;5", {}, 1.234),
        ("lon;lat;y\n1;2;1.234\n3;4;0.5", {}, 1.234),
        ("lon;lat;y\n1;2;1,234\n3;4;5", {}, 1.234),
        ("lon;lat;y\n1;2;1.230\n3;4;5", {}, 1230),
        ("lon\tlat\ty\n1\t2\t1,230\n3\t4\t5", {}, 1230),
        ("lon,lat,y\n1,2,1.230\n3,4,5", {}, 1.23),
        ("lon,lat,y\n1,2,1.234\n3,4,5", {}, 1.234),
        ('lon,lat,y\n"1,5",2,"1,234"\n3,4,5', {}, 1.234),
        ('lon,lat,y\n1.5,2,"12,34,567"\n3,4,5', {}, 1234567),
        ("lon;lat;y\n1;2;1.234\n3;4;5", {"decimal": ","}, 1234),
        ("lon\tlat\ty\n1\t2\t1,234\n3\t4\t5", {"decimal": "."}, 1234),
    ],
)
def test_the_decimal_mark_is_told_from_the_column_or_the_rest_of_the_table(content, options, expected):
    assert prepare(content.encode(), GP, files=options)[0].response[0] == expected


@pytest.mark.parametrize(
    ("content", "where", "cause"),
    [
        (b"lon;lat;y\n1;2;5\n3;4;1.234", "/observations/1/y", "files.decimal"),
        (b"lon\tlat\ty\n1\t2\t5\n3\t4\t1,234", "/observations/1/y", "files.decimal"),
        (b"lon;lat;y\n1;2;1,5\n3;4;2.5\n5;6;3,5", "/observations/1/y", "'2.5'"),
        (b"lon,lat,y\n1,2,3\n4,5,6,5\n", "/observations/1", "4 cells"),
        (b"lon,lat,y\n1,2,1_000\n", "/observations/0/y", "not a number"),
        (b'lon,lat,y,note\n1,2,3,"open\n4,5,6,x\n', "/observations", "quote"),
        (b"lon,lat,y,y\n1,2,3,4\n", "/observations", "Several columns"),
        (b"long,lng,lat,y\n1,2,3,4\n", "/observations", "columns.lon"),
        (b"1,2,3\n4,5,6\n", "/observations", "names of the columns"),
        (b" \n", "/observations", "empty"),
        (b'// rows\n[{"y": 1}]', "/observations", "not JSON"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "/observations", "xlsx or CSV"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "/observations", "not text"),
        (gzip.compress(CSV.encode())[:-9], "/observations", "cut short"),
        (workbook(A=[HEADER, *ROWS], B=[HEADER, *ROWS]), "/files/sheet", "'A', 'B'"),
    ],
    ids=range(15),
)
def test_an_ambiguous_or_broken_table_is_refused_with_the_cause(content, where, cause):
    assert cause in faults(content, GP)[where]


def test_a_sheet_and_a_code_page_can_be_named():
    book = workbook(A=[HEADER, ROWS[0]], B=[HEADER, *ROWS])
    assert len(prepare(book, MODEL, files={"sheet": "B"})[0].response) == 3
    polish = "region,y\nŁódź,1\n".encode("cp1250")
    assert regions_of_rows(prepare(polish, AREAL, regions=strip("Łódź"), files={"encoding": "cp1250"})[0]) == ["Łódź"]
    assert list(faults(polish, AREAL, files={"encoding": "zlib"})) == ["/files/encoding"]


@pytest.mark.parametrize("encoding", ["gbk", "utf-8"])
def test_a_stated_code_page_holds_unless_the_file_is_plainly_unicode(encoding):
    content = "region,y\n眉山,1\n".encode(encoding)
    assert regions_of_rows(prepare(content, AREAL, regions=strip("眉山"), files={"encoding": "gbk"})[0]) == ["眉山"]


def test_one_bad_byte_does_not_garble_the_rest_of_utf8():
    content = "region,y,note\nZürich,1,é\nGenève,2,à".encode() + b"\xff"
    dataset, warnings = prepare(content, AREAL, regions=strip("Zürich", "Genève"))
    assert regions_of_rows(dataset) == ["Zürich", "Genève"]
    assert "encoding_assumed" in warnings


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_a_survey_is_read_by_its_value_labels(version, order):
    survey = pd.DataFrame({"region": [2, 1, 1], "y": [1, 2, np.nan], "home": [1, 2, 2], "age": [30, 98, 41]})
    labels = {"region": {1: "North", 2: "South"}, "y": {1: "Yes", 2: "No"}, "home": {1: "urban", 2: "rural"}}
    content = stata(survey, value_labels=labels | {"age": {98: "don't know"}}, version=version, byteorder=order)
    model = AREAL | {"family": "bernoulli", "covariates": ["home", "age"]}
    dataset, warnings = prepare(content, model, regions=strip("North", "South"))
    assert regions_of_rows(dataset) == ["South", "North"]
    assert dataset.response.tolist() == [1, 0]
    assert dataset.coefficient_names == ["home[urban]", "age"]
    assert "don't know" in warnings["value_labels"]
    assert regions_of_rows(prepare(content, model, regions=strip("1", "2"))[0]) == ["2", "1"]
