"""Marks that stand for a number: hidden counts, detection limits and missing values."""

import numpy as np
import pytest

from tests.inputs.support import GP, faults, points, prepare

POISSON = GP | {"family": "poisson"}
WITH_X = GP | {"covariates": ["x"]}
HIDDEN = ["Suppressed", "Data withheld", "*", "**", "[c]", "(D)", "x", "s", "1-9", "1 to 9", "≤9", "fewer than 10"]


@pytest.mark.parametrize("mark", HIDDEN)
def test_a_hidden_count_is_censored_once_its_limit_is_stated(mark):
    rows = points(y=[12, mark, 30])
    advice = faults(rows, POISSON)["/observations/1/y"]
    assert "censored_below" in advice
    assert "empty" not in advice
    dataset, warnings = prepare(rows, POISSON | {"censored_below": 10})
    np.testing.assert_array_equal(dataset.response, [12, np.nan, 30])
    assert mark in warnings["censored_counts"]


@pytest.mark.parametrize("mark", ["1-4", "Suppressed (<5)", "10-19", "5-9", ">100", "-"])
def test_a_mark_that_is_not_a_count_under_the_limit_is_refused(mark):
    assert list(faults(points(y=[12, mark]), POISSON | {"censored_below": 10})) == ["/observations/1/y"]


@pytest.mark.parametrize("mark", ["Not Available", "Missing", ":", "#REF!", "[x]"])
def test_a_count_that_is_unknown_is_left_out_and_never_censored(mark):
    dataset, warnings = prepare(points(y=[12, mark, None]), POISSON | {"censored_below": 10})
    assert dataset.source_row.tolist() == [0, 2]
    assert mark in warnings["read_as_missing"]


@pytest.mark.parametrize("mark", ["ND", "n.d.", "BDL", "<LOD", "Not detected", "0.5 U", ">2400", "TNTC"])
@pytest.mark.parametrize("column", ["y", "x"])
def test_the_advice_on_a_detection_limit_drops_no_row(mark, column):
    rows = points(**{"y": [1.5, 2.5, 3.5], "x": [4.5, 2.5, 3.5], column: [1.5, mark, 3.5]})
    advice = faults(rows, WITH_X)[f"/observations/1/{column}"]
    assert "detection limit" in advice
    assert "empty" not in advice


def test_a_non_detect_is_censored_at_the_models_limit():
    dataset, warnings = prepare(points(y=[1.5, "ND", 3.5]), GP | {"censored_below": 0.5})
    np.testing.assert_array_equal(dataset.limit, [np.nan, 0.5, np.nan])
    assert "'ND'" in warnings["censored_readings"]


@pytest.mark.parametrize("mark", [":", "...", "#VALUE!", "#DIV/0!", "?", "(X)"])
def test_a_sign_for_no_value_is_no_level(mark):
    rows = points(x=["town", mark, "farm"])
    assert "missing" in faults(rows, WITH_X)["/observations/1/x"]
    assert prepare(rows, WITH_X | {"missing": "drop"})[0].covariates[0].levels == ("farm", "town")


@pytest.mark.parametrize("mark", ["-", "*", "[c]", "Not reported"])
def test_a_level_that_may_be_a_mark_is_named(mark):
    assert f"'{mark}'" in prepare(points(x=["town", mark, "farm"]), WITH_X)[1]["doubtful_levels"]


@pytest.mark.parametrize("levels", [["A", "C", "D"], ["under 5", "5-14", "over 14"], ["ND", "SD", "MN"]])
def test_ordinary_levels_are_not_marks(levels):
    dataset, warnings = prepare(points(x=levels), WITH_X)
    assert (set(dataset.covariates[0].levels), warnings) == (set(levels), {})
