import csv
import io

import numpy as np
import pytest

from isopleth.exports.csv_text import CELLS_PER_CHUNK, csv_chunks


def csv_text(table):
    return b"".join(csv_chunks([table])).decode()


def parsed(text):
    return list(csv.reader(io.StringIO(text, newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "\r=1", "  =1", "＝1", "-1+A1", '=A1,"b"'])
def test_a_formula_is_written_as_text_in_cells_and_headers(text):
    assert parsed(csv_text({text: [text], "n": [1]})) == [["'" + text, "n"], ["'" + text, "1"]]


def test_negative_numbers_stay_numbers():
    table = {"array": np.array([-1.5]), "list": [-2], "id": ["-3"], "scalar": [np.float64(-1e-30)]}
    assert [float(cell) for cell in parsed(csv_text(table))[1]] == [-1.5, -2, -3, -1e-30]


def test_ordinary_text_comes_back_unchanged():
    names = ["01001", 'say "hi"', "a,b", "two\nlines", "Côte-d'Or", "null", "NA"]
    assert [row[0] for row in parsed(csv_text({"name": names}))[1:]] == names


def test_missing_values_are_empty_cells():
    assert parsed(csv_text({"a": np.array([np.nan, 1]), "b": [None, float("nan")]}))[1:] == [["", ""], ["1.0", ""]]
    assert parsed(csv_text({"a": [None]})) == [["a"], [""]]


def test_a_long_table_streams_in_pieces_and_loses_no_digit():
    values = np.random.default_rng(0).normal(size=CELLS_PER_CHUNK + 5)
    chunks = list(csv_chunks([{"x": values}, {"x": values[:0]}, {"x": values[:3]}]))
    assert len(chunks) == 4
    assert np.array_equal(np.loadtxt(io.BytesIO(b"".join(chunks)), skiprows=1), np.r_[values, values[:3]])
