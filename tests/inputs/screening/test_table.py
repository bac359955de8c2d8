"""The table of place, time and stratum as a whole: repeats, holes, running totals and bands."""

import ast
import math

import numpy as np
import pandas as pd
import pytest

from isopleth.errors import InvalidInputError
from isopleth.inputs.screening.bands import span_of
from isopleth.inputs.suggestion.trial import DOUBTS
from tests.documents import ROOT
from tests.inputs.screening.tables import BY_AGE, COUNTS, IN_TIME, as_file, doubts, grid, series, strata
from tests.inputs.support import GP, faults, prepare, strip

READINGS = IN_TIME | {"family": "gaussian", "exposure": None}


def to_date(rows):
    return rows.assign(cases=rows.groupby("region").cases.cumsum())


def with_band(rows, label, parts, unknown=0):
    sums = rows[rows.age.isin(parts)].groupby("region", as_index=False)[["people", "cases"]].sum()
    return pd.concat([rows, sums.assign(age=label, cases=sums.cases + unknown)]).sort_values("region", kind="stable")


def test_every_warning_of_the_screening_is_a_doubt_of_the_suggestion():
    nodes = [
        node
        for path in (ROOT / "isopleth/inputs/screening").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "warn"
    ]
    codes = {node.args[0].value for node in nodes if isinstance(node.args[0], ast.Constant)}
    assert codes - set(DOUBTS) == {"totals_left_out", "missing_response"}


def test_overlapping_extracts_are_refused_until_the_remedy_is_applied():
    rows = series([20] * 6)
    twice = pd.concat([rows, rows[rows.year > 1953]])
    with pytest.raises(InvalidInputError, match="20 rows") as refusal:
        prepare(as_file(twice), IN_TIME)
    remedy = refusal.value.faults[0].remedies[-1]
    assert (refusal.value.faults[0].pointer, remedy.pointer) == ("/observations/60", "/model/allow")
    dataset, warnings = prepare(as_file(twice), IN_TIME | {"allow": remedy.value})
    assert (len(dataset.response), list(warnings)) == (80, ["repeated_rows"])


def test_one_repeat_revised_repeats_and_repeated_readings_are_named():
    rows = series([20] * 6)
    late = rows[rows.year > 1953]
    assert "line 62)" in doubts(pd.concat([rows, rows[7:8]]), IN_TIME)["repeated_rows"]
    assert "20 rows" in doubts(pd.concat([rows, late.assign(cases=late.cases + 1)]), IN_TIME)["repeated_rows"]
    assert "20 rows" in doubts(pd.concat([rows, late]), READINGS)["repeated_rows"]
    labelled = pd.concat([rows.assign(extract="old"), late.assign(extract="new")])
    assert "'extract'" in doubts(labelled, IN_TIME)["strata_unused"]


def test_rows_that_are_equal_by_chance_are_quiet():
    random = np.random.default_rng(0)
    people = grid(region=list("abcdefgh"), person=range(30)).drop(columns="person")
    for model, cases in [
        ({"family": "poisson"}, random.poisson(0.3, 240)),
        ({"family": "poisson"}, random.poisson(9, 240)),
        ({"family": "bernoulli"}, random.integers(0, 2, 240)),
        ({"family": "binomial", "trials": "n"}, random.binomial(10, 0.4, 240)),
        ({"family": "gaussian"}, random.normal(9, 1, 240).round()),
    ]:
        assert not doubts(people.assign(cases=cases, n=10), COUNTS | {"exposure": None} | model)
    rows = series([20] * 6)
    assert not doubts(pd.concat([rows, rows[7:8]]), READINGS)


def test_days_that_are_binned_into_months_are_no_repeats():
    rows = series([2] * 90, places=4)
    rows["year"] = np.tile(pd.date_range("2021-01-01", periods=90).astype(str), 4)
    assert not doubts(rows, IN_TIME | {"time_step": "month"})


@pytest.mark.parametrize("mean", [0.5, 1.5, 2.5])
def test_zeros_that_were_left_out_are_named(mean):
    rows = series([mean] * 12)
    assert f" {(rows.cases == 0).sum()} are absent" in doubts(rows[rows.cases > 0], IN_TIME)["zeros_absent"]
    assert "zeros_absent" in doubts(rows.assign(cases=rows.cases.where(rows.cases > 0)), IN_TIME)
    assert not doubts(rows.sample(frac=0.7, random_state=0), IN_TIME)


def test_holes_among_large_counts_are_quiet():
    assert not doubts(series([30] * 12).sample(frac=0.6, random_state=0), IN_TIME)


def test_regions_with_no_case_that_were_left_out_of_one_map_are_named():
    rows = series([0.8], places=60)
    warnings = prepare(as_file(rows[rows.cases > 0]), COUNTS, regions=strip(*rows.region))[1]
    assert "zeros_absent" in warnings


def test_empty_cells_where_small_counts_are_due_point_to_censoring():
    rows = series([12] * 6)
    hidden, unknown = rows.cases.where(rows.cases >= 10), (rows.cases * 50).where(rows.index != 3)
    assert "censored_below" in prepare(as_file(rows.assign(cases=hidden)), IN_TIME)[1]["missing_response"]
    assert "censored_below" not in prepare(as_file(rows.assign(cases=unknown)), IN_TIME)[1]["missing_response"]


@pytest.mark.parametrize(
    ("means", "spread"),
    [(np.linspace(20, 5, 8), None), ([0.4] * 30, None), ([900] * 8, None), ([300] * 20, 5), (np.arange(3, 15), None)],
)
def test_running_totals_are_named(means, spread):
    for seed in range(4):
        assert list(doubts(to_date(series(means, seed, spread=spread)), IN_TIME)) == ["running_totals"]


def test_running_totals_are_named_in_spite_of_a_correction_or_a_new_year():
    rows = series([10] * 24)
    corrected = rows.assign(cases=np.where(rows.index.isin([5, 40, 90]), -2, rows.cases))
    assert "falls only 3" in doubts(to_date(corrected), IN_TIME)["running_totals"]
    restarted = rows.assign(cases=rows.groupby(["region", (rows.year - 1950) // 12]).cases.cumsum())
    assert "running_totals" in doubts(restarted, IN_TIME)


def test_counts_that_are_called_cumulative_and_never_fall_are_refused():
    rows = series([10] * 4).assign(cum_cases=lambda rows: to_date(rows).cases)
    assert "cumulative" in faults(as_file(rows), IN_TIME | {"response": "cum_cases"})["/model/response"]


@pytest.mark.parametrize(
    "means", [5 * 1.6 ** np.arange(10), 20 * np.arange(1, 9), 2000 * np.arange(1, 13), 400 * 1.2 ** np.arange(20)]
)
def test_series_that_truly_rise_are_quiet(means):
    for seed in range(5):
        assert not doubts(series(means, seed, spread=400 if seed % 2 else None), IN_TIME)
    projected = series(means).assign(cases=lambda rows: (np.tile(means, 10) * rows.people / 1e5).round())
    assert not doubts(projected, IN_TIME)


def test_places_that_rise_each_in_its_own_way_are_quiet():
    random, rows = np.random.default_rng(0), series([1] * 10)
    start, slope, step = *random.uniform(0.1, 1, (2, 10)).repeat(10, axis=1), rows.year - 1950
    for means in (2000 * start + 900 * slope * step, 300 * start * np.exp((0.2 + slope / 3) * step)):
        assert not doubts(rows.assign(cases=random.poisson(means)), IN_TIME)


@pytest.mark.parametrize(
    ("labels", "span"),
    [
        (["15-44", "15 to 44 years", "Y15-44", "age_15_44", "15–44", "Y15T44"], (15, 44)),
        (["65+", "65 and over", ">=65", "Y_GE65", "65plus", "65 years or older"], (65, math.inf)),
        (["<5", "Under 5", "Y_LT5", "U5", "00-05"], (0, 5)),
        (["6-12 months"], (0.5, 1)),
        (["women 15-44", "2015-2019", "unknown", "999", "zone 3"], None),
    ],
)
def test_a_bands_label_gives_its_span(labels, span):
    assert [span_of(label) for label in labels] == [span] * len(labels)


@pytest.mark.parametrize(
    ("label", "parts", "unknown"),
    [("45+", ["45-64", "65+"], 0), ("00+", ["0-14", "15-44", "45-64", "65+"], 2), ("<45", ["0-14", "15-44"], 0)],
)
def test_a_band_that_holds_others_is_refused(label, parts, unknown):
    (detail,) = faults(as_file(with_band(strata(), label, parts, unknown)), BY_AGE).values()
    assert f"'{label}' overlaps '{parts[0]}'" in detail
    assert "overlapping_strata" in doubts(with_band(strata(), label, parts, unknown), COUNTS)


def test_bands_are_named_if_only_their_people_or_only_their_labels_overlap():
    adults = with_band(strata(), "adults", ["15-44", "45-64", "65+"])
    assert "'adults' has the people of" in prepare(as_file(adults), BY_AGE)[1]["overlapping_strata"]
    assert "'15-49'" in prepare(as_file(strata(["0-14", "15-49", "45-64"])), BY_AGE)[1]["overlapping_strata"]


@pytest.mark.parametrize(
    "ages", [["0-5", "5-10", "10+"], ["<1", "1-4", "5+", "99"], ["0-11 months", "1-4 years", "5-9 years"], range(40)]
)
def test_bands_that_only_meet_are_quiet(ages):
    assert not doubts(strata(list(ages)), BY_AGE)


def test_strata_that_were_left_out_are_named_unless_they_have_no_people():
    rows = strata(rate=0.0004)
    detail = doubts(rows[rows.cases > 0], BY_AGE)["strata_absent"]
    assert "'0-14'" in detail
    assert f"{(rows.cases == 0).sum()} rows" in detail
    assert not doubts(rows.assign(people=rows.people * (rows.cases > 0)), BY_AGE)


def test_a_population_that_was_joined_without_the_age_is_refused():
    rows = strata().assign(people=lambda rows: rows.groupby("region").people.transform("sum"))
    assert "'people' is the same" in faults(as_file(rows), BY_AGE)["/model/exposure"]
    by_sex = pd.concat([rows.assign(sex="f"), rows.assign(sex="m", people=rows.people + 70)])
    assert "of 'age'" in doubts(by_sex, COUNTS | {"standardise": {"by": ["sex", "age"]}})["whole_population"]


def test_strata_that_the_model_lacks_are_named_only_if_their_mix_matters():
    rows = strata()
    assert "'age'" in doubts(rows, COUNTS)["strata_unused"]
    assert not doubts(rows, COUNTS | {"covariates": ["age"]})
    assert not doubts(rows.assign(cases=np.random.default_rng(0).poisson(rows.people / 100)), COUNTS)


def test_a_hot_spot_beside_a_reading_under_a_limit_is_no_total():
    random = np.random.default_rng(0)
    wells = pd.DataFrame({"name": [f"W{at}" for at in range(20)], "lon": random.random(20), "lat": random.random(20)})
    rows = wells.loc[wells.index.repeat(4)].reset_index(drop=True)
    rows["y"] = (random.lognormal(3, 0.3, 80) * np.where(rows.name == "W7", 2, 1)).round(2)
    mean = pd.DataFrame([{"name": "Mean", **rows[["lon", "lat", "y"]].mean()}])
    rows["y"] = rows.y.astype(object).where(rows.index != 2, "<0.5")
    assert not doubts(rows, GP)
    assert prepare(as_file(pd.concat([rows, mean])), GP)[0].source_row.tolist() == list(range(80))
    rows.loc[79, "name"] = "National Park"
    assert prepare(as_file(pd.concat([rows, mean])), GP)[0].source_row.tolist() == list(range(80))
