"""Values, places and rows that do not belong with the others are named, and ordinary ones are not."""

import numpy as np
import pytest

from tests.inputs.support import AREAL, GP, faults, points, prepare, regions_of_rows, strip

READINGS = [12.4, 9.1, 15.0, 11.8, 13.3, 10.6, 14.2, 12.9, 8.7, 11.1]
POISSON = AREAL | {"exposure": "n"}
IID = POISSON | {"field": {"type": "iid"}}
REGIONS = strip(*"abcdef")


def wells(seed=0, count=14):
    rng = np.random.default_rng(seed)
    columns = rng.normal([-71.5, 44.2, 20], [0.15, 0.1, 3], (count, 3)).round(4).tolist()
    return [{"name": f"P{n}", "lon": lon, "lat": lat, "y": y} for n, (lon, lat, y) in enumerate(columns)]


@pytest.mark.parametrize("code", [-9999, -999.9, -99, -9, 99, 999, 9998, 32767, -32768, 2**31 - 1, -888888888, 1e20])
@pytest.mark.parametrize("column", ["y", "x"])
def test_a_code_for_missing_is_named_with_its_row(code, column):
    rows = points(y=READINGS, x=READINGS[::-1])
    rows[3][column] = code
    detail = prepare(rows, GP | {"covariates": "x"})[1]["suspect_values"]
    assert f"'{column}' is {code:.12g} in 1 row (counting from 0: 3)" in detail


def test_several_codes_are_named_though_they_fill_most_rows():
    detail = prepare(points(y=[*READINGS[:4], *[-9999, -8888, 9999] * 3]), GP)[1]["suspect_values"]
    assert "-9999 or -8888 or 9999 in 9 rows" in detail


def test_a_code_among_exposures_is_named():
    rows = points(y=[3, 4, 5, 6], n=[2100, 3400, 99999999, 2800])
    assert "'n' is 99999999" in prepare(rows, GP | {"family": "poisson", "exposure": "n"})[1]["suspect_values"]


@pytest.mark.parametrize(
    "values",
    [[940, 999, 870, 910, 965], [-1, 1, 1, -1], [-1, 0, 1, 2], [-9, -4, 0, 3, 8], [2, 5, 11, 30, 48, 99], [0, 0, 1, 9]],
)
def test_true_values_that_resemble_codes_are_not_named(values):
    assert not prepare(points(y=values), GP)[1]


def test_a_rasters_no_data_value_is_refused_at_its_cell():
    rows = points(x=[1.5, -3.4028234663852886e38, 2.5])
    assert "no-data" in faults(rows, GP | {"covariates": "x"})["/observations/1/x"]


@pytest.mark.parametrize(
    "slip",
    [{"lon": 71.5}, {"lat": -44.2}, {"lon": 44.2, "lat": -71.5}, {"lat": 47.2}, {"lon": -7.15}],
    ids=["lost sign", "added sign", "swapped", "wrong digit", "slipped point"],
)
@pytest.mark.parametrize("slipped", [[5], [5, 9]])
def test_a_place_far_from_all_others_is_named_and_kept(slip, slipped):
    rows = [row | slip if position in slipped else row for position, row in enumerate(wells())]
    dataset, warnings = prepare(rows, GP)
    assert f"counting from 0: {', '.join(map(str, slipped))})" in warnings["distant_places"]
    assert len(dataset.response) == len(rows)


def test_the_origin_of_a_grid_is_named():
    rows = [{"x": 2.6e6 + 900 * n, "northing": 1.2e6 + 500 * n, "y": n} for n in range(4)] + [
        {"x": 0, "northing": 0, "y": 1}
    ]
    warnings = prepare(rows, GP, crs=2056, columns={"lon": "x", "lat": "northing"})[1]
    assert "counting from 0: 4" in warnings["zero_coordinates"]


def test_ordinary_surveys_are_quiet():
    assert not any(prepare(wells(seed, 6 + seed), GP)[1] for seed in range(40))
    two_towns = wells() + [row | {"lon": row["lon"] + 30} for row in wells(1, 8)]
    assert not prepare(two_towns, GP)[1]


def strata(total, seed=0, mean=25, years=(2020,)):
    """Two groups in each region and year, and a row of their totals with the label ``total``."""
    rng = np.random.default_rng(seed)
    rows = []
    for region in "abcdef":
        for year in years:
            parts = [{"group": group, "y": int(rng.poisson(mean)), "n": int(rng.integers(900, 1500))} for group in "FM"]
            summed = {"group": total, "y": sum(part["y"] for part in parts), "n": sum(part["n"] for part in parts)}
            rows += [{"region": region, "year": year} | row for row in [summed, *parts]]
    return rows


@pytest.mark.parametrize("label", ["Total", "Both sexes", "All", "Persons", "Insgesamt", "T", None])
@pytest.mark.parametrize("model", [POISSON, AREAL])
def test_totals_within_regions_are_left_out(label, model):
    rows = strata(label, years=(2020, 2021))
    dataset, warnings = prepare(rows, model, regions=REGIONS)
    assert dataset.source_row.tolist() == [position for position in range(len(rows)) if position % 3]
    assert "'group'" in warnings["totals_left_out"]


@pytest.mark.parametrize("label", ["Kopā", 0])
def test_totals_under_an_unknown_label_are_named(label):
    dataset, warnings = prepare(strata(label), POISSON, regions=REGIONS)
    assert len(dataset.response) == 18
    assert f"'group' is '{label}'" in warnings["possible_totals"]


def test_totals_with_no_label_are_named():
    rows = [{name: row[name] for name in ("region", "y", "n")} for row in strata("Total")]
    assert "0, 3, 6, 9, 12, 15" in prepare(rows, POISSON, regions=REGIONS)[1]["possible_totals"]


def test_totals_are_found_beside_hidden_counts():
    rows = [row | {"y": None} if row["y"] < 10 else row for row in strata("Total", mean=8)]
    assert len(prepare(rows, POISSON | {"censored_below": 10}, regions=REGIONS)[0].response) == 12


def test_totals_in_two_columns_are_both_left_out():
    rows = strata("Total", years=(2020, 2021))
    both = [a | {"year": "All years", "y": a["y"] + b["y"], "n": a["n"] + b["n"]} for a in rows for b in rows
            if (a["region"], a["group"], a["year"], b["year"]) == (b["region"], b["group"], 2020, 2021)]  # fmt: skip
    assert len(prepare(rows + both, POISSON, regions=REGIONS)[0].response) == 24


def test_a_region_that_has_only_its_total_keeps_it():
    rows = [row for row in strata("Total") if row["region"] != "a" or row["group"] == "Total"]
    assert regions_of_rows(prepare(rows, POISSON, regions=REGIONS)[0]).count("a") == 1


@pytest.mark.parametrize("mean", [0.5, 3, 25])
def test_groups_that_are_not_totals_are_quiet(mean):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        # The first group has as many people as the other two, so only its counts tell that it is not their total.
        rows = [
            {"region": region, "group": group, "y": int(rng.poisson(mean * share)), "n": 50 * share}
            for region in "abcdef"
            for group, share in (("young", 2), ("middle", 1), ("old", 1))
        ]
        assert not prepare(rows, POISSON, regions=REGIONS)[1]


def with_mean(rows, name):
    return [*rows, {"name": name} | {key: round(np.mean([row[key] for row in rows]), 3) for key in ("lon", "lat", "y")}]


@pytest.mark.parametrize("name", ["Mean", "AVERAGE", "Mittelwert", "All wells"])
def test_a_row_of_means_is_left_out(name):
    dataset, warnings = prepare(with_mean(wells(), name), GP)
    assert len(dataset.response) == 14
    assert f"'{name}' is a summary" in warnings["totals_left_out"]


def test_a_row_of_means_under_an_unknown_label_is_named():
    assert "counting from 0: 14" in prepare(with_mean(wells(), "Ø"), GP)[1]["possible_totals"]


def test_a_total_that_would_be_a_region_is_refused_or_named():
    rows = [row for row in strata("Total") if row["group"] == "F"]
    total = {"y": sum(row["y"] for row in rows), "n": sum(row["n"] for row in rows)}
    assert "summary" in faults([*rows, total | {"region": "All counties"}], IID)["/observations/6/region"]
    assert "counting from 0: 0" in prepare([total | {"region": "Vermont"}, *rows], IID)[1]["possible_totals"]
    assert not prepare([*rows, {"region": "All Saints", "y": 20, "n": 1000}], IID)[1]


def test_a_code_among_counts_is_not_answered_with_another_family():
    advice = faults(points(y=[3, -9999, 5]), GP | {"family": "poisson"})["/observations/1/y"]
    assert "code" in advice
    assert "gaussian" not in advice


def test_a_last_row_that_is_called_a_total_is_left_out_if_it_has_no_place_and_else_named():
    rows = [{"notes": None, "region": region, "y": 2, "n": 9} for region in "abc"]
    total = {"notes": "Total", "region": None, "y": 6, "n": 27}
    dataset, warnings = prepare([*rows, total], POISSON, regions=REGIONS)
    assert (dataset.account.used, dataset.account.skipped, list(warnings)) == (3, 1, ["totals_left_out"])
    assert "summary" in faults([*rows, total | {"region": "US"}], POISSON, regions=REGIONS)["/observations/3/region"]
    assert "no place" in faults([*rows, total | {"notes": "new"}], POISSON, regions=REGIONS)["/observations/3"]


def test_rates_for_both_sexes_are_named_but_an_answer_of_average_is_not():
    model = IID | {"family": "gaussian", "exposure": None}
    rates = [row | {"y": row["y"] / row["n"]} for row in strata("Both sexes")]
    assert "'Both sexes'" in prepare(rates, model)[1]["possible_totals"]
    rng = np.random.default_rng(0)
    answers = rng.choice(["Poor", "Average", "Good"], 120)
    assert not prepare(
        [{"region": "abcd"[n % 4], "health": str(answers[n]), "y": rng.normal()} for n in range(120)], model
    )[1]


def test_a_long_code_is_named_though_the_values_range_widely():
    heights = [-40, 15, 380, 910, 1400, 2100, 2650, -999]
    assert "-999 in 1 row" in prepare(points(x=heights), GP | {"covariates": "x"})[1]["suspect_values"]
