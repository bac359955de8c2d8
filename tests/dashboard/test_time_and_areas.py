"""A fit with time: the slider, a place's series, changes, and the tools that follow the map."""

import json

import numpy as np
import pytest
import shapely
from playwright.sync_api import expect
from rasterio import Affine

from tests.dashboard.chromium import number, predicted, rows_of, settled, shown
from tests.rasters.support import geotiff
from tests.service.test_time import REQUEST, RISING, YEARS, counts

RECORD_FRAMES = """() => {
    window.frames_seen = [];
    const text = (selector) => document.querySelector(selector)?.textContent;
    const record = () => frames_seen.push([text(".stamp"), text(".time output"), text(".legend .scale")]);
    new MutationObserver(record).observe(document.querySelector(".stamp"), { childList: true });
}"""


def test_the_map_plays_on_one_scale_and_shows_a_series_and_a_change(visit, server, client, fitted):
    page = visit(server, (address := fitted(REQUEST)) + f"?region={RISING}&table=open")
    assert shown(page)[1] == predicted(client, address, {"region": RISING, "time": 2006})["mean"]
    series = page.get_by_role("region", name="Series")
    heights = series.locator("circle.observed").evaluate_all("dots => dots.map(dot => -dot.cy.baseVal.value)")
    rates = counts().query("region == @RISING").eval("cases / people")
    assert np.corrcoef(heights, rates)[0, 1] > 0.9999
    expect(series.locator(".chart .solid.forecast")).to_have_count(1)
    expect(page.get_by_role("img", name="Curve of trend")).to_be_visible()

    page.evaluate(RECORD_FRAMES)
    page.get_by_role("button", name="Play").click()
    expect(page.locator(".region-table")).to_contain_text("when the map stops playing")
    expect(page.locator(".region-table")).to_contain_text("at 2006, highest first")
    settled(page)
    stamps, sliders, scales = zip(*page.evaluate("frames_seen"), strict=True)
    assert stamps == sliders
    assert (list(dict.fromkeys(stamps)), len(set(scales))) == (list(map(str, YEARS)), 1)

    page.get_by_label("Change since").select_option("2001")
    page.get_by_label("Statistic").select_option("rose")
    page.get_by_label("year", exact=True).fill("6")
    page.reload()
    expect(page.locator(".legend")).to_contain_text("change since 2001, at 2007 (forecast)")
    change = {"time": 2007, "since": 2001, "threshold": 0}
    assert shown(page)[1] == predicted(client, address, change | {"region": RISING})["mean"]
    first, *_, last = rows_of(page.locator(".region-table"))
    assert first[0].split() == ["1", RISING]
    least = predicted(client, address, change | {"region": last[0].split()[1]})
    assert number(last[3]) == round(100 * least["exceedance"])


def test_totals_over_uploaded_areas_and_places_to_survey(visit, server, client, fitted, tmp_path):
    shapes = {"<b>West</b>": shapely.box(0, 0, 1, 3), "Middle": shapely.box(1, 1, 2, 2)}
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    (tmp_path / "areas.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (tmp_path / "people.tif").write_bytes(geotiff(np.full((3, 3), 50_000.0), Affine(1, 0, 0, 0, -1, 3)))
    page = visit(server, (address := fitted(REQUEST)) + "?time=2004")
    areas = page.get_by_role("region", name="Means and totals over areas")
    areas.get_by_label("Areas", exact=True).set_input_files(tmp_path / "areas.geojson")
    areas.get_by_label("Population").set_input_files(tmp_path / "people.tif")
    areas.get_by_label("Work out").select_option("total")
    areas.get_by_role("button", name="Aggregate").click()
    expect(areas).to_contain_text("at 2004, highest first")
    totals = {label.splitlines()[1]: number(mean) for label, mean, *_ in rows_of(areas)}
    regions = client.get(f"{address}/predictions?time=2004").json()["predictions"]
    cases = {region["region"]: 50_000 * region["mean"] for region in regions}
    expected = {"<b>West</b>": cases["0"] + cases["3"] + cases["6"], "Middle": cases["4"]}
    assert totals == pytest.approx(expected, rel=0.01)

    # The totals are of a time that the map no longer shows.
    page.get_by_label("year", exact=True).fill("5")
    expect(areas.get_by_role("table")).to_have_count(0)

    survey = page.get_by_role("region", name="Where to survey next")
    survey.get_by_label("Places to choose").fill("3")
    survey.get_by_label("Threshold to decide on").fill("1000")
    survey.get_by_role("button", name="Choose places").click()
    expect(survey.get_by_role("table")).to_be_visible()
    places = client.post(f"{address}/designs", json={"count": 3, "threshold": 0.01}).json()["places"]
    assert [row[0].split() for row in rows_of(survey)] == [[str(one["rank"]), one["region"]] for one in places]
