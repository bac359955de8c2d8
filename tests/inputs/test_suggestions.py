"""The model that is suggested for tables whose true kind is known."""

import numpy as np
import pandas as pd
import pytest

from isopleth.errors import InvalidInputError
from isopleth.inputs.fit_request import prepare_fit
from isopleth.inputs.inspection import inspect
from isopleth.limits import Limits
from schemas.geojson import UploadedFile
from schemas.inspections import InspectionCreate
from schemas.request import FitCreate
from tests.inputs.screening.tables import AGES, as_file, series, strata
from tests.inputs.support import collection, feature, prepare, square, strip

COUNT = 120
RANDOM = np.random.default_rng(0)
PEOPLE = RANDOM.lognormal(9, 1, COUNT).round()
CASES, READINGS = RANDOM.poisson(PEOPLE / 500), RANDOM.lognormal(3, 0.8, COUNT).round()
POINTS = {"lon": RANDOM.uniform(0, COUNT, COUNT), "lat": RANDOM.uniform(0, 1, COUNT)}
IDS = [str(at) for at in range(COUNT)]


def suggested(columns, response, **options):
    """The keys that are set, and the topics in doubt. The model must be one that a fit accepts."""
    data = {"observations": pd.DataFrame(columns).astype(object).where(pd.notna, None).to_dict("records"), **options}
    found = inspect(InspectionCreate(response=response, **data), Limits()).suggestion
    doubts = [reason.topic for reason in found.reasons if not reason.plain]
    assert found.plain == (not doubts)
    if found.plain:
        prepare_fit(FitCreate(model=found.model, **data), Limits())
    return found.model.model_dump(exclude_defaults=True), doubts


@pytest.mark.parametrize(
    ("columns", "expected", "doubts"),
    [
        ({"PM10": READINGS, "population": PEOPLE}, {"family": "lognormal"}, []),
        ({"zinc": READINGS, "n": PEOPLE, "expected": PEOPLE}, {"family": "lognormal"}, []),
        ({"value": READINGS, "population": PEOPLE}, {"family": "lognormal"}, ["family"]),
        ({"value": READINGS, "expected": PEOPLE}, {"family": "lognormal"}, ["family"]),
        ({"value": READINGS, "n": PEOPLE}, {"family": "binomial"}, ["family"]),
        ({"cases": CASES, "pop": PEOPLE, "Expected": PEOPLE / 500}, {"family": "poisson", "exposure": "Expected"}, []),
        ({"tb_2001": CASES, "pop_2000": PEOPLE, "pop_2001": PEOPLE}, {"exposure": "pop_2001"}, []),
        ({"cases": CASES, "pop_a": PEOPLE, "pop_b": PEOPLE}, {"family": "poisson"}, ["exposure"]),
        ({"cases": CASES, "pop_density": PEOPLE}, {"family": "poisson", "exposure": None}, ["exposure"]),
        ({"cases": np.where(CASES < 10, np.nan, CASES), "pop": PEOPLE}, {"family": "poisson"}, ["censoring"]),
        ({"stunted": CASES, "examined": CASES + 9, "pop": PEOPLE}, {"family": "binomial", "trials": "examined"}, []),
        ({"ill": np.where(CASES > 20, "yes", "no")}, {"family": "bernoulli"}, []),
        ({"prevalence": CASES / (CASES + 9), "examined": CASES + 9}, {}, ["family"]),
        ({"density": np.where(CASES > 9, READINGS + 0.5, 0)}, {"family": "tweedie"}, []),
        ({"z": RANDOM.normal(size=COUNT), "se": PEOPLE / 1e5}, {"family": "gaussian", "standard_error": "se"}, []),
    ],
)
def test_the_family_follows_the_response_and_the_columns_beside_it(columns, expected, doubts):
    model, found = suggested(columns | POINTS, next(iter(columns)))
    assert ({key: model.get(key) for key in expected}, found) == (expected, doubts)


def test_only_measurements_at_many_points_have_a_free_smoothness():
    assert suggested({"zinc": READINGS} | POINTS, "zinc")[0]["field"] == {"type": "gp", "kernel": "matern"}
    assert suggested(pd.DataFrame({"zinc": READINGS} | POINTS)[:30], "zinc")[0]["field"] == {"type": "gp"}


@pytest.mark.parametrize("source", ["regions", "neighbours"])
@pytest.mark.parametrize("stray", [7, None, -3])
@pytest.mark.parametrize(("gap", "pieces"), [(5, "own"), (9, None)])
def test_each_piece_of_a_map_gets_a_level_but_an_island_does_not(source, stray, gap, pieces):
    regions = collection(feature(square(at + (at >= gap)), IDS[at]) for at in range(10))
    data = {"regions": regions, "neighbours": {"edges": [IDS[at - 1 : at + 1] for at in range(1, 10) if at != gap]}}
    rows = {"region": IDS[:10], "cases": [*CASES[:9], stray], "population": PEOPLE[:10]}
    assert suggested(rows, "cases", **{source: data[source]})[0]["field"].get("pieces") == pieces


def test_rows_that_repeat_a_region_are_its_times_and_strata():
    levels = {"region": IDS[:10], "Year": [2001, 2002, 2003], "sex": list("fm"), "age_group": ["young", "old"]}
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    rows = rows.assign(deaths=CASES, population=PEOPLE)
    model, doubts = suggested(rows, "deaths", regions=strip(*IDS[:10]))
    assert (model["time"], model["standardise"], doubts) == ("Year", {"by": ["sex", "age_group"]}, [])
    assert model["field"] == {"type": "bym2"}
    assert suggested(rows, "deaths")[1] == ["field"]


def test_the_day_of_each_visit_is_no_time():
    days = pd.date_range("2020-01-01", periods=COUNT).astype(str)
    assert "time" not in suggested({"zinc": READINGS, "date": days} | POINTS, "zinc")[0]


def test_counts_at_points_are_not_taken_for_the_numbers_of_regions():
    columns = {"ill": CASES % 9, "examined": np.arange(COUNT) % 90 + 9} | POINTS
    model, _ = suggested(columns, "ill", regions=strip(*IDS))
    assert (model["trials"], model["field"]) == ("examined", {"type": "gp"})


@pytest.mark.parametrize(("response", "words"), [("zink", "Did you mean 'zinc'"), ("soil", "neither numbers")])
def test_a_response_that_cannot_be_modelled_is_refused(response, words):
    with pytest.raises(InvalidInputError, match=words):
        suggested({"zinc": READINGS, "soil": "clay"} | POINTS, response)


def suggestion_for(rows, response, **options):
    request = InspectionCreate(observations=UploadedFile(as_file(pd.DataFrame(rows))), response=response, **options)
    return inspect(request, Limits()).suggestion


def doubted(suggestion):
    return " ".join(reason.detail for reason in suggestion.reasons if not reason.plain)


@pytest.mark.parametrize(
    ("name", "levels", "is_plain"),
    [("agecat", range(4), True), ("agegp", range(32), True), ("grp", AGES, True), ("grp", "wxyz", False)],
)
def test_whatever_tells_a_places_rows_apart_is_a_stratum(name, levels, is_plain):
    rows = strata(list(levels)).rename(columns={"age": name}).assign(deaths=lambda rows: rows.cases // 9)
    found = suggestion_for(rows, "cases", regions=strip(*rows.region.unique()))
    assert (found.model.standardise.by, found.plain) == ([name], is_plain)


def test_a_suggestion_doubts_just_what_a_fit_of_it_warns_of():
    rows = series([1] * 12).query("cases > 0")
    regions = strip(*rows.region.unique())
    found = suggestion_for(rows, "cases", regions=regions)
    warnings = prepare(as_file(rows), found.model.model_dump(), regions=regions)[1]
    assert (doubted(found), found.plain) == (warnings["zeros_absent"], False)


@pytest.mark.parametrize(
    ("columns", "slip", "expected"),
    [
        ({"stunted": CASES, "examined": CASES + 9}, {"stunted": 5500}, {"family": "binomial", "trials": "examined"}),
        ({"cases": CASES, "pop": PEOPLE}, {"cases": 12.5}, {"family": "poisson", "exposure": "pop"}),
        ({"cases": CASES, "pop": PEOPLE}, {"cases": -3}, {"family": "poisson", "exposure": "pop"}),
        ({"cases": CASES, "pop": PEOPLE, "expected": PEOPLE / 500}, {"expected": -99}, {"exposure": "expected"}),
        ({"zinc": READINGS}, {"zinc": -9999}, {"family": "lognormal"}),
    ],
)
def test_one_bad_row_leaves_the_usual_model_and_is_named(columns, slip, expected):
    rows = pd.DataFrame(columns | POINTS, dtype=float)
    rows.loc[40, list(slip)] = list(slip.values())
    found = suggestion_for(rows, next(iter(columns)))
    assert {key: getattr(found.model, key) for key in expected} == expected
    assert "Line 42 " in doubted(found)
    assert "family can take it" not in doubted(found)


def test_readings_under_one_with_a_limit_get_a_family_that_takes_limits():
    found = suggestion_for({"value": ["<0.05", *READINGS[1:] / 1000]} | POINTS, "value")
    assert (found.model.family, found.plain) == ("lognormal", True)


def test_suppressed_counts_get_their_limit():
    found = suggestion_for({"cases": np.where(CASES < 5, "<5", CASES.astype(str)), "pop": PEOPLE} | POINTS, "cases")
    assert (found.model.censored_below, [one.topic for one in found.reasons if not one.plain]) == (5, ["censoring"])


def test_a_column_of_ones_is_doubted():
    assert "in every row" in doubted(suggestion_for({"cases": 1} | POINTS, "cases"))


def test_coordinates_that_are_named_by_hand_are_used():
    rows = {"zinc": READINGS, "a": POINTS["lon"], "b": POINTS["lat"]}
    assert suggestion_for(rows, "zinc", columns={"lon": "a", "lat": "b"}).plain
    assert "No column looks like coordinates" in doubted(suggestion_for(rows, "zinc"))


def test_a_row_with_no_region_is_named():
    rows = series([20]).assign(region=lambda rows: rows.region.where(rows.index != 3))
    assert "Line 5 " in doubted(suggestion_for(rows, "cases", regions=strip(*rows.region.dropna())))
