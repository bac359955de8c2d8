"""Each card's table, held against the file that goes with it."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from playwright.sync_api import expect

from isopleth.examples import RADON
from isopleth.geometry.sphere import KM_A_DEGREE
from tests.dashboard.chromium import number, rows_of, settled
from tests.service.test_time import REQUEST

PER = 100_000


def saved(page, button):
    with page.expect_download() as saving:
        page.get_by_role("button", name=button).click()
    return saving.value.path()


def saved_table(page, button):
    return pd.read_csv(saved(page, button), dtype={"region": str, "id": str, "code": str})


def rounds_to(text):
    """Whatever is shown as this text, whose zeros before the point may be rounding."""
    whole, _, decimals = text.replace(",", "").removesuffix("%").partition(".")
    step = 10.0 ** -len(decimals) if decimals else 10.0 ** (len(whole) - len(whole.rstrip("0") or whole))
    return pytest.approx(number(text), abs=0.5001 * step)


def assert_estimate(cells, row, factor=1):
    shown = [cells[0], *cells[1].split(" to ")]
    assert [factor * row[name] for name in ("mean", "lower", "upper")] == [rounds_to(text) for text in shown]


def aggregated(page, card):
    card.get_by_role("button", name="Aggregate").click()
    expect(card.locator("tfoot")).to_be_visible()
    file = saved_table(page, "Means and totals over areas as CSV").set_index("id")
    return rows_of(card), card.locator("tfoot td").all_inner_texts(), file


def test_the_regions_the_parameters_and_the_checks_are_those_of_their_files(visit, server, fitted):
    address = fitted(RADON.request())
    page = visit(server, f"{address}?show=response&covariate.floor=1&threshold=0.7&statistic=sd&table=open")
    table = page.locator(".region-table")
    expect(table).to_contain_text("with floor = 1, averaged over each region’s area, highest standard deviation first")
    expect(table).to_contain_text("Observed, whatever the floor")
    settled(page)
    file = saved_table(page, "Regions as CSV").sort_values("sd", ascending=False, kind="stable")
    for (label, *cells), (_, row) in zip(rows_of(table), file.iterrows(), strict=False):
        assert label.split()[-1] == row["region"]
        assert_estimate(cells, row)
        assert (row["sd"], 100 * row["exceedance"]) == (rounds_to(cells[2]), pytest.approx(percent(cells[3]), abs=1))
    asked = {"fit": address.rpartition("/")[2], "threshold": 0.7, "covariate.floor": 1}
    assert file[list(asked)].drop_duplicates().to_dict("records") == [asked]
    with rasterio.open(saved(page, "Grid as GeoTIFF")) as raster:
        tags = raster.tags()
    assert (tags["fit"], tags["threshold"], json.loads(tags["covariates"])) == (asked["fit"], "0.7", {"floor": "1"})

    summary = json.loads(saved(page, "Summary as JSON").read_bytes())
    estimates = summary["parameters"] | summary["coefficients"]
    listed = rows_of(page.get_by_role("region", name="Parameters"))
    assert [label.split()[0] for label, *_ in listed] == list(estimates)
    for (_, *cells), estimate in zip(listed, estimates.values(), strict=True):
        assert_estimate(cells, estimate)
    ((_, difference, _),) = rows_of(page.get_by_role("region", name="Effects"))
    rise = float(page.get_by_label("Rise in floor").input_value())
    assert rise * estimates["floor"]["median"] == rounds_to(difference)

    checks, card = json.loads(saved(page, "Checks as JSON").read_bytes()), page.get_by_role("region", name="Checks")
    for verdict in checks["verdicts"][1:]:
        expect(card).to_contain_text(f"{verdict['title']}{verdict['outcome'].capitalize()}. {verdict['finding']}")
    observations = saved_table(page, "Observations as CSV").set_index("row_number")
    for (row_number, _, observed, *cells), row in zip(rows_of(card), checks["worst_rows"], strict=False):
        assert int(row_number) == row["row_number"]
        assert observations.loc[int(row_number), "log_radon"] == rounds_to(observed)
        assert_estimate(cells, row)


def percent(text):
    return number(text.split()[-1])


def test_the_areas_and_the_places_to_survey_are_those_of_their_files(visit, server, fitted, tmp_path):
    page = visit(server, fitted(REQUEST) + "?time=2004")
    card = page.get_by_role("region", name="Means and totals over areas")
    card.get_by_label("Work out").select_option(label="Total cases")
    rows, overall, file = aggregated(page, card)
    for label, *cells in rows:
        assert_estimate(cells, file.loc[label.split()[1]])
    assert_estimate(overall, file.loc["all"])
    cases = sum(row["cases"] for row in REQUEST["observations"] if row["year"] == 2004)
    assert (len(rows), number(overall[0])) == (9, pytest.approx(cases, rel=0.05))

    shapes = {("007", "West"): shapely.box(0, 0, 1, 3), ("012", "Middle"): shapely.box(1, 1, 2, 2)}
    features = [
        {"type": "Feature", "properties": {"name": name, "code": code}, "geometry": shape.__geo_interface__}
        for (code, name), shape in shapes.items()
    ]
    (tmp_path / "areas.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    card.get_by_label("Areas", exact=True).set_input_files(tmp_path / "areas.geojson")
    rows, overall, file = aggregated(page, card)
    expect(card.get_by_label("Region ID in the polygons")).to_have_value("code")
    assert [label.split()[1:] for label, *_ in rows] == [["Middle", "012"], ["West", "007"]]
    for label, *cells in rows:
        assert_estimate(cells, file.loc[label.split()[2]], PER)
    assert_estimate(overall, file.loc["all"], PER)

    (tmp_path / "clinics.csv").write_text("name,code,region\nElm,01,2\nOak,02,4\nAsh,03,7\n")
    card = page.get_by_role("region", name="Where to survey next")
    card.get_by_label("Candidates").set_input_files(tmp_path / "clinics.csv")
    card.get_by_label("Places to choose").fill("2")
    card.get_by_role("button", name="Choose places").click()
    expect(card.get_by_role("table")).to_be_visible()
    file = saved_table(page, "Where to survey next as CSV")
    for (_, candidate, name, code, gain, left), (_, row) in zip(rows_of(card), file.iterrows(), strict=True):
        assert [int(candidate), name, code] == row[["candidate_number", "candidate_name", "code"]].tolist()
        assert (name, row["region"]) == [("Elm", "2"), ("Oak", "4"), ("Ash", "7")][int(candidate) - 1]
        assert [100 * row["gain_share"], 100 * row["remaining_share"]] == [rounds_to(gain), rounds_to(left)]
    assert (file["time"] == 2004).all()


@pytest.mark.thorough
def test_a_total_over_square_kilometres_is_a_sum_also_without_polygons(visit, server, fitted):
    levels = np.random.default_rng(0).normal(50, 1, 18).tolist()
    rows = [{"region": str(at % 9), "income": level} for at, level in enumerate(levels)]
    model = {"family": "gaussian", "response": "income", "field": {"type": "icar"}}
    page = visit(server, fitted(REQUEST | {"model": model, "observations": rows, "sampler": {"draws": 100}}))
    card = page.get_by_role("region", name="Means and totals over areas")
    card.get_by_label("Work out").select_option(label="Total, summed over square kilometres")
    rows, overall, file = aggregated(page, card)
    for label, *cells in rows:
        assert_estimate(cells, file.loc[label.split()[1]])
    assert number(overall[0]) == pytest.approx(9 * KM_A_DEGREE**2 * np.mean(levels), rel=0.01)
