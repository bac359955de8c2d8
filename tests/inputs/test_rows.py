"""Responses, sizes and covariates."""

import numpy as np
import pytest

from isopleth.inputs.fit_request import prepare_dataset
from isopleth.limits import Limits
from schemas.model import ModelSpec
from schemas.request import DataRequest
from tests.inputs.support import AREAL, GP, collection, counts, faults, feature, points, prepare, square, strip

BINOMIAL = GP | {"family": "binomial", "trials": "n"}
POISSON = GP | {"family": "poisson", "exposure": "n"}
BERNOULLI = GP | {"family": "bernoulli"}
WITH_X = GP | {"covariates": ["x"]}


def test_a_null_or_absent_response_is_left_out_and_counted():
    rows = [*points(y=[1, None, 3]), {"lon": 1, "lat": 2}]
    dataset, warnings = prepare(rows, GP)
    assert dataset.source_row.tolist() == [0, 2]
    assert dataset.num_sites == 2
    assert "2 rows" in warnings["missing_response"]


@pytest.mark.parametrize(
    ("model", "columns", "column", "cause"),
    [
        (BINOMIAL, {"y": [1, 6], "n": [5, 5]}, "y", "6 of 5 trials"),
        (BINOMIAL, {"y": [1, 1], "n": [5, 2.5]}, "n", "whole number"),
        (BINOMIAL, {"y": [1, 1], "n": [5, None]}, "n", "missing"),
        (BINOMIAL, {"y": [1, 2], "n": [5, 0]}, "y", "is 0"),
        (POISSON, {"y": [1, 2], "n": [5, 0]}, "y", "is 0"),
        (POISSON, {"y": [1, -1], "n": [5, 5]}, "y", "whole number"),
        (POISSON, {"y": [1, 0.5], "n": [5, 5]}, "y", "whole number"),
        (POISSON, {"y": [1, 1], "n": [5, -2]}, "n", "0 or more"),
        (POISSON, {"y": [1, 1], "n": [5, 1e300]}, "n", "too large"),
        (POISSON, {"y": [1, 1e20], "n": [5, 5]}, "y", "too large"),
        (BERNOULLI, {"y": [1, 2]}, "y", "0 or 1"),
        (BERNOULLI, {"y": ["yes", "maybe"]}, "y", "'maybe'"),
        (GP | {"family": "beta"}, {"y": [0.5, 1]}, "y", "below 1"),
        (GP | {"standard_error": "n"}, {"n": [1, 0]}, "n", "above 0"),
        (GP, {"y": [1, 1e300]}, "y", "too large"),
        (GP, {"y": [1, 10**400]}, "y", "too large"),
        (GP, {"y": [1, float("nan")]}, "y", "Send null"),
        (GP, {"y": [1, True]}, "y", "not a number"),
        (GP, {"y": [1, [2, 3]]}, "y", "not a list"),
        (WITH_X, {"x": [1, -1e300]}, "x", "too large"),
        (WITH_X, {"x": ["a", "b\0"]}, "x", "control characters"),
    ],
)
def test_an_impossible_value_is_refused_at_its_cell(model, columns, column, cause):
    found = faults(points(**columns), model)
    assert list(found) == [f"/observations/1/{column}"]
    assert cause in found[f"/observations/1/{column}"]


@pytest.mark.parametrize("sizes", [{"family": "binomial", "trials": "n"}, {"exposure": "n"}])
def test_a_region_of_size_zero_is_left_out_but_keeps_its_covariate(sizes):
    rows = [{"region": "a", "y": 3, "n": 9, "x": 1.5}, {"region": "b", "y": 0, "n": 0, "x": 2.5}]
    dataset, warnings = prepare(rows, AREAL | sizes | {"covariates": "x"}, regions=strip("a", "b"))
    assert dataset.source_row.tolist() == [0]
    assert dataset.regions.covariate_values.tolist() == [[1.5], [2.5]]
    assert "zero_size" in warnings


def test_a_missing_covariate_lists_its_rows_unless_they_are_to_be_dropped():
    rows = points(x=[1, None, 3, "NA"])
    found = faults(rows, WITH_X)
    assert list(found) == ["/observations/1/x", "/observations/3/x"]
    assert '"drop"' in found["/observations/1/x"]
    dataset, warnings = prepare(rows, WITH_X | {"missing": "drop"})
    assert dataset.source_row.tolist() == [0, 2]
    assert "2 rows" in warnings["rows_dropped"]


def test_many_faults_are_cut_short_and_counted():
    rows = [{"lon": 1, "lat": 2, "y": 1, "x": None}] * 5_000
    found = faults(rows, WITH_X)
    assert len(found) == 100
    assert "5,000" in found["/observations/0/x"]


def test_no_usable_row_is_refused_with_the_reason():
    assert "with no 'y'" in faults(points(y=[None, None]), GP)["/observations"]
    assert "no observations" in faults([], GP)["/observations"]


def test_an_absent_column_is_refused_with_the_nearest_name():
    assert (
        "Did you mean 'altitude'" in faults(points(altitude=[1]), GP | {"covariates": "altitde"})["/model/covariates/0"]
    )


@pytest.mark.parametrize(
    "words", [["yes", "no"], ["TRUE", "FALSE"], [True, False], [" Y", "n "], [True, 0], ["1", "No"]]
)
def test_words_are_a_bernoulli_response(words):
    assert prepare(points(y=words), BERNOULLI)[0].response.tolist() == [1, 0]


def test_a_suppressed_count_points_to_censored_below():
    rows = points(y=["12.0", "<5", None], n=[9, 9, 9])
    assert "censored_below to 5" in faults(rows, POISSON)["/observations/1/y"]
    assert "must agree" in faults(rows, POISSON | {"censored_below": 10})["/observations/1/y"]
    dataset, warnings = prepare(rows, POISSON | {"censored_below": 5})
    np.testing.assert_array_equal(dataset.response, [12, np.nan, np.nan])
    assert list(warnings) == ["censored_counts"]


@pytest.mark.parametrize(
    ("values", "model", "levels", "codes"),
    [
        (["town", "farm ", "wood"], {}, ("farm", "town", "wood"), [1, 0, 2]),
        ([10, 2.0, "1.0"], {"categorical": "x"}, ("1", "2", "10"), [2, 1, 0]),
        (["NA", "EU", "AF"], {"categorical": "x"}, ("AF", "EU", "NA"), [2, 1, 0]),
        (["0", "1-4", "5+"], {}, ("0", "1-4", "5+"), [0, 1, 2]),
        ([True, False, "TRUE"], {}, None, [1, 0, 1]),
        (["1.5", 2, "3"], {}, None, [1.5, 2, 3]),
    ],
)
def test_a_covariate_is_numbers_or_sorted_levels(values, model, levels, codes):
    dataset, _ = prepare(points(x=values), WITH_X | model)
    assert dataset.covariates[0].levels == levels
    assert dataset.covariate_values[:, 0].tolist() == codes


@pytest.mark.parametrize(
    "values", [[1.5, "unknown"], [1, "unknown", 1, 0], [1, "unknown", 2, "unknown", "unknown"], [5, True, 7]]
)
def test_a_stray_word_never_turns_numbers_into_categories(values):
    assert "model.categorical" in faults(points(x=values), WITH_X)["/observations/1/x"]


def test_measurements_with_units_are_not_taken_for_categories():
    assert "units" in faults(points(x=[f"{height} m" for height in range(20)]), WITH_X)["/observations/0/x"]


def test_percentages_are_not_taken_for_categories():
    assert "units" in faults(points(x=["12%", "15 %"]), WITH_X)["/observations/0/x"]


def test_levels_that_differ_only_in_case_are_pointed_out():
    assert "'Town', 'town'" in prepare(points(x=["town", "Town"]), WITH_X)[1]["similar_levels"]


def test_a_level_seen_only_in_rows_left_out_gets_no_coefficient():
    dataset, _ = prepare(points(y=[None, 1, 2], x=["a", "b", "c"]), WITH_X)
    assert dataset.coefficient_names == ["x[c]"]


def test_a_trend_is_in_degrees_whatever_the_columns_are_called():
    rows = [{"e": 350, "n": 5, "y": 1}, {"e": 20, "n": 6, "y": 2}]
    dataset, _ = prepare(rows, GP | {"covariates": ["lon", "lat"]}, columns={"lon": "e", "lat": "n"})
    assert dataset.covariate_values.tolist() == [[-10, 5], [20, 6]]


def test_a_region_has_the_covariate_that_its_rows_share_or_else_its_features():
    regions = collection(feature(square(west), name, x=9) for west, name in enumerate("abc"))
    regions["features"].append(feature(square(3), "d", x="unknown"))
    rows = [row | {"x": x} for row, x in zip(counts("a", "a", "b", "b"), [1, 1, 2, 3], strict=True)]
    dataset, _ = prepare(rows, AREAL | {"covariates": "x"}, regions=regions)
    np.testing.assert_array_equal(dataset.regions.covariate_values[:, 0], [1, 9, 9, np.nan])


def test_a_covariate_that_only_the_polygons_have_is_joined_to_the_rows():
    regions = collection(feature(square(west), name, x=west + 0.5) for west, name in enumerate("ab"))
    dataset, warnings = prepare(counts("b", "a"), AREAL | {"covariates": "x"}, regions=regions)
    assert dataset.covariate_values[:, 0].tolist() == [1.5, 0.5]
    assert "covariate_from_regions" in warnings


def test_the_habits_of_r_are_accepted():
    row = {"region": ["a"], "y": 3, "x": 1, "note": {}}
    dataset, _ = prepare(row, AREAL | {"covariates": "x"}, neighbours={"edges": ["a", "b"]}, columns=[], sampler=[])
    assert dataset.regions.ids == ("a", "b")
    assert dataset.edges.tolist() == [[0, 1]]


def test_places_for_a_simulation_need_no_response():
    request = DataRequest(observations=[{"lon": 1, "lat": 2, "n": 4}, {"lon": 3, "lat": 2, "n": 7}])
    dataset, _ = prepare_dataset(request, ModelSpec(**BINOMIAL), Limits(), with_response=False)
    assert dataset.size.tolist() == [4, 7]
