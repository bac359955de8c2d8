"""From files to a map, and what can be done with a finished fit."""

import re

import numpy as np
import pandas as pd
import pytest
import rasterio
from playwright.sync_api import expect

from isopleth.examples import NC_SIDS, RADON
from isopleth.model.families import FAMILIES
from isopleth.surfaces.colours import BLUE_TO_ORANGE
from schemas.request import FIT_EXAMPLES
from tests.dashboard.chromium import address_of, enter, number, picture, predicted, rows_of, settled, shown
from tests.support import READ_KEY, WRITE_KEY

MARKUP = "<img src=x id=injected>"


def choose_files(page, example):
    page.get_by_role("navigation").get_by_role("link", name="New fit").click()
    page.get_by_label("Regions (optional)").set_input_files(example.regions)
    page.get_by_label("Observations").set_input_files(example.observations)


@pytest.fixture(scope="module")
def pacific(fitted):
    """Radon's rows, which need no new compile, moved across 180° and named in markup."""
    rows = pd.read_csv(RADON.observations)
    rows = pd.DataFrame(
        {"lon": (rows["lon"] + 274.5 + 180) % 360 - 180, "lat": rows["lat"], MARKUP: rows["log_radon"]}
    ).assign(**{f"{MARKUP}?": rows["floor"].map({0: f"{MARKUP}0", 1: f"{MARKUP}1"})})
    model = RADON.model | {"response": MARKUP, "covariates": [f"{MARKUP}?"]}
    return fitted({"name": MARKUP, "model": model, "observations": rows.to_dict("records")})


def test_the_form_offers_every_family_and_asks_for_its_own_column_of_sizes(visit, server):
    page = visit(server)
    choose_files(page, NC_SIDS)
    labels = {"trials": "Trials", "exposure": "Exposure", "standard_error": "Known standard error"}
    for name, family in FAMILIES.items():
        assert page.get_by_label("Kind of response").select_option(label=family.title) == [name]
        for column, label in labels.items():
            expect(page.get_by_label(label, exact=True)).to_be_visible(visible=column == family.size_column)


def test_a_user_uploads_files_waits_and_clicks_the_map_for_a_prediction(visit, server, client):
    page = visit(server)
    choose_files(page, NC_SIDS)
    page.get_by_label("Response", exact=True).select_option("sids_1974")
    expect(page.locator(".suggestion")).to_contain_text("Exposure: 'births_1974'")
    page.get_by_role("button", name="Start fit").click()
    settled(page)
    address = address_of(page)
    summary = client.get(f"{address}/summary").json()
    assert (summary["model"]["family"], summary["model"]["field"]["type"]) == ("poisson", "bym2")
    assert summary["model"]["exposure"] == "births_1974"

    expect(page.locator(".legend")).to_contain_text("sids_1974 per 100,000 births_1974")
    enter(page, "Threshold", 200)
    page.locator(".map").click(position={"x": 520, "y": 200})
    place, mean = shown(page)
    expected = predicted(client, address, place | {"threshold": 0.002})
    assert mean == expected["mean"]
    panel = page.get_by_role("region", name="Prediction")
    expect(panel).to_contain_text(f"{expected['name']} ({expected['region']})")
    interval, _, chance, observed = panel.locator("dd").all_inner_texts()
    (row,) = (row for row in NC_SIDS.request()["observations"] if row["region"] == expected["region"])
    assert observed.endswith(f"({row['sids_1974']} / {row['births_1974']:,})")
    ends = [number(end) / 1e5 for end in interval.split(" to ")]
    assert ends == pytest.approx([expected["lower"], expected["upper"]], abs=expected["sd"] / 10)
    assert float(chance.removesuffix("%")) == round(100 * expected["exceedance"])

    for name, estimate in summary["parameters"].items():
        cell = page.get_by_role("row").filter(has=page.get_by_text(name, exact=True)).get_by_role("cell").first
        assert float(cell.inner_text().replace("−", "-")) == pytest.approx(estimate["mean"], abs=estimate["sd"] / 10)
        expect(page.get_by_role("img", name=f"Trace of {name}").locator(".chain")).to_have_count(4)
        expect(page.get_by_role("img", name=f"Prior and posterior of {name}")).to_be_visible()
    expect(page.get_by_role("region", name="Checks")).to_contain_text("Moran’s I")


def test_the_form_shows_where_a_file_is_wrong_and_keeps_its_choices(visit, server):
    page = visit(server)
    choose_files(page, RADON)
    page.get_by_label("Response", exact=True).select_option("log_radon")
    page.get_by_label("Kind of response").select_option("poisson")
    page.get_by_role("button", name="Start fit").click()
    refusal = page.locator(".card", has_text="Start fit").get_by_role("alert")
    expect(refusal).to_contain_text(re.compile(r"^Observations: 'log_radon' is .*Line 2 of the file"))
    expect(page.get_by_label("Response", exact=True)).to_have_value("log_radon")


def test_the_map_has_the_legends_colour_for_the_predicted_value_and_draws_its_overlays(visit, server, client, fitted):
    address = fitted(NC_SIDS.request())
    page = visit(server, address)
    page.get_by_label("Statistic").select_option("exceedance")
    expect(page.locator(".blank")).to_contain_text("Set a threshold")
    assert page.locator(".leaflet-tile").count() == 0
    enter(page, "Threshold", 200)
    expect(page.locator(".legend")).to_contain_text("Chance above 200")
    before = picture(page.locator(".map"))
    page.locator(".map").click(position={"x": 520, "y": 200})
    value = predicted(client, address, shown(page)[0] | {"threshold": 0.002})["exceedance"]
    stops = client.get(f"{address}/tilejson.json?statistic=exceedance&threshold=0.002").json()["legend"]["stops"]
    channels = np.array([list(bytes.fromhex(stop["colour"][1:])) for stop in stops]).T
    colour = [np.interp(value, [stop["value"] for stop in stops], channel) for channel in channels]
    assert np.median(before[197:204, 517:524], axis=(0, 1)) == pytest.approx(colour, abs=3)

    inked = (
        "canvas => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.filter(Boolean).length"
    )
    for label, caption in [("Observations", "Dots mark the sites"), ("Neighbour graph", "245 pairs of neighbours")]:
        ink = page.locator(".sketch").evaluate(inked)
        page.get_by_role("checkbox", name=label).check()
        expect(page.locator(".captions")).to_contain_text(caption)
        assert page.locator(".sketch").evaluate(inked) > 1.1 * ink
    # However many sites there are, the only marker is the prediction's.
    assert page.locator(".leaflet-marker-icon, .leaflet-interactive").count() == 1


def test_a_covariate_is_asked_for_and_the_keyboard_gets_a_prediction_on_a_narrow_screen(visit, server, client, fitted):
    address = fitted(RADON.request())
    page = visit(server, address)
    page.set_viewport_size({"width": 340, "height": 700})
    expect(page.locator(".advice")).to_contain_text("give a value for floor")
    expect(page.locator(".legend")).to_contain_text("Spatial effect alone")
    expect(page.get_by_label("Show", exact=True)).to_have_value("field")
    # A threshold belongs to the quantity that it was set for.
    enter(page, "Threshold", 0.2)
    page.get_by_label("Show", exact=True).select_option("response")
    expect(page.get_by_label("Threshold", exact=True)).to_have_value("")
    expect(page.locator(".blank")).to_contain_text("give a value for floor")
    assert page.locator(".leaflet-tile").count() == 0
    enter(page, "floor", 1)
    expect(page.locator(".legend")).to_contain_text("log_radon, with floor = 1")
    for key in ("Tab", "Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    place, mean = shown(page)
    assert mean == predicted(client, address, place | {"covariate.floor": 1})["mean"]
    assert page.evaluate("document.documentElement.scrollWidth") == 340

    # The surface is so smooth that the table's digits could not tell areas from centroids, so the request must.
    with page.expect_request(lambda sent: "support=area" in sent.url or '"support":"area"' in (sent.post_data or "")):
        page.get_by_text("All regions as a table").click()
    page.set_viewport_size({"width": 1280, "height": 900})
    expect(page.locator(".region-table")).to_contain_text("averaged over each region’s area")
    listed = {label.split()[-1]: number(mean) for label, mean, *_ in rows_of(page.locator(".region-table"))}
    query = {"region": list(listed), "covariate.floor": 1}
    answer = client.get(f"{address}/predictions", params=query | {"support": "area"}).json()["predictions"]
    assert listed == pytest.approx({one["region"]: one["mean"] for one in answer}, abs=0.0051)
    page.get_by_label("Find a region").fill("st. LOUIS")
    ((label, *_),) = rows_of(page.locator(".region-table"))
    assert "St. Louis" in label
    assert page.get_by_role("link", name="Report").get_attribute("href").endswith("/report?covariate.floor=1")


def test_a_smooth_fit_predicts_with_the_covariate_of_the_region_under_the_click(visit, server, client, fitted):
    address = fitted(RADON.request() | {"model": RADON.model | {"covariates": ["log_uranium"]}})
    aitkin = RADON.request()["observations"][0]
    page = visit(server, address)
    page.get_by_label("Longitude").fill(str(aitkin["lon"]))
    enter(page, "Latitude", aitkin["lat"])
    place, mean = shown(page)
    assert mean == pytest.approx(
        predicted(client, address, place | {"covariate.log_uranium": aitkin["log_uranium"]})["mean"]
    )
    enter(page, "Latitude", 52)
    expect(page.locator(".answer")).to_contain_text("No region has every covariate here")


def test_a_map_across_180_degrees_shows_both_sides_at_once(visit, server, client, pacific):
    page = visit(server, pacific)
    settled(page)
    longitudes = []
    for x in (350, 550):
        page.locator(".map").click(position={"x": x, "y": 260})
        place, mean = shown(page)
        assert mean == predicted(client, pacific, place | {"target": "field"})["mean"]
        longitudes.append(float(place["lon"]))
    assert 175 < longitudes[0] < 180 and -180 < longitudes[1] < -175


def test_names_from_users_stay_text(visit, server, pacific):
    page = visit(server, pacific)
    page.get_by_label(f"{MARKUP}?", exact=True).select_option(f"{MARKUP}0")
    settled(page)
    page.locator(".map").click()
    shown(page)
    for part in ("h1", ".legend", ".answer", ".plots", "[aria-label=Effects]"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    assert page.locator("#injected").count() == 0
    page.get_by_role("link", name="New fit").click()
    table = f"lon,lat,{MARKUP}\n1,2,{MARKUP}\n".encode()
    page.get_by_label("Observations").set_input_files({"name": MARKUP, "mimeType": "text/csv", "buffer": table})
    expect(page.get_by_role("checkbox", name=MARKUP)).to_be_visible()
    assert page.locator("#injected").count() == 0


def test_a_fit_without_outlines_has_a_table_and_says_if_it_has_not_converged(visit, server, client, fitted):
    address = fitted(FIT_EXAMPLES["Rates in regions"] | {"sampler": {"draws": 10}})
    page = visit(server, address)
    page.get_by_role("button", name="north").click()
    expect(page.locator(".answer")).to_contain_text("has not converged")
    assert (
        float(page.locator(".estimate").get_attribute("value"))
        == predicted(client, address, {"region": "north"})["mean"]
    )
    expect(page.locator(".badge")).to_have_text("Not converged")
    assert page.locator(".map").count() == 0
    with page.expect_download() as saving:
        page.get_by_role("button", name="Regions as CSV").click()
    assert saving.value.suggested_filename == "Cases-by-district-predictions-not-converged.csv"


@pytest.mark.parametrize("key", [WRITE_KEY, READ_KEY])
def test_a_key_is_asked_for_opens_tiles_and_downloads_and_stays_out_of_addresses(visit, keyed_server, fitted, key):
    page = visit(keyed_server, fitted(NC_SIDS.request()))
    page.get_by_label("API key").fill("a wrong key")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not known")
    enter(page, "API key", key)
    assert page.locator(".leaflet-tile-loaded").count() == page.locator(".leaflet-tile").count() > 0
    assert page.get_by_role("checkbox", name="Observations").count() == (key == WRITE_KEY)
    with page.expect_download() as saving:
        page.get_by_role("button", name="Grid as GeoTIFF").click()
    assert saving.value.suggested_filename == "North-Carolina-SIDS-grid.tif"
    with rasterio.open(saving.value.path()) as raster:
        assert "mean" in raster.descriptions
    assert [url for url in page.requested if key in url] == []
    if key == READ_KEY:
        with page.expect_download() as saving:
            page.get_by_role("button", name="Report").click()
        assert NC_SIDS.name in saving.value.path().read_text(encoding="utf-8")
    page.get_by_role("button", name="Forget key").click()
    expect(page.get_by_label("API key")).to_be_visible()


def test_a_click_before_the_map_is_ready_is_answered_and_the_whole_map_stays_in_sight(visit, server, client, fitted):
    address, held = fitted(NC_SIDS.request()), []
    page = visit(server)
    page.route("**/tilejson.json*", lambda route: held.append(route))
    visit(server, address).locator(".map").click(position={"x": 520, "y": 250})
    assert held and page.locator(".estimate").count() == 0
    # Requests that are being held go on when their route is removed.
    page.unroute("**/tilejson.json*")
    place, mean = shown(page)
    assert mean == predicted(client, address, place)["mean"]

    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.querySelector('.sketch').width < 360")
    settled(page)
    colours = picture(page.locator(".map"))
    _, columns = np.nonzero(np.ptp(colours, axis=2) > 60)
    assert 0 < columns.min() < 80 and colours.shape[1] - 40 < columns.max() < colours.shape[1] - 3


def test_an_address_opens_a_relative_risk_that_is_then_refitted_and_compared(visit, server, client, fitted):
    request = NC_SIDS.request()
    rows = pd.DataFrame(request["observations"])
    rows["expected"] = rows.births_1974 * rows.sids_1974.sum() / rows.births_1974.sum()
    model = NC_SIDS.model | {"exposure": "expected"}
    first = fitted(request | {"model": model, "observations": rows.to_dict("records"), "sampler": {"draws": 100}})
    view = "show=response&statistic=median&low=0.5&high=4&view=-80.1,35,9&at=-80.1,35&table=open"
    page = visit(server, f"{first}?{view}")
    anson = predicted(client, first, {"region": "37007"})
    assert shown(page)[1] == anson["median"]
    expect(page.locator(".legend")).to_contain_text("Log scale. Colours stop changing below 0.50 and above 4.00")
    raw = rows.set_index("region").eval("sids_1974 / expected")["37007"]
    assert number(rows_of(page.locator(".region-table"))[0][3].split()[0]) == pytest.approx(raw, abs=0.005)
    # The middle colour is 1, so the upper half runs from 1 to 4 in logarithms.
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in BLUE_TO_ORANGE.split()]).T
    along = 0.5 + np.log(anson["median"]) / np.log(4) / 2
    colour = [np.interp(along, np.linspace(0, 1, len(channel)), channel) for channel in channels]
    drawn = picture(page.locator(".map"))
    row, column = len(drawn) // 2, drawn.shape[1] // 2 + 20
    assert np.median(drawn[row - 3 : row + 4, column - 3 : column + 4], axis=(0, 1)) == pytest.approx(colour, abs=3)

    page.get_by_role("link", name="Refit", exact=True).click()
    page.get_by_text("More options").click()
    page.get_by_label("Draws a chain").fill("10")
    page.get_by_role("button", name="Start fit").click()
    settled(page)

    ids = [address.rpartition("/")[2] for address in (first, address_of(page))]
    page.get_by_role("link", name="Compare with the fit before").click()
    expect(page.locator(".side .ramp")).to_have_count(2)
    expect(page.locator(".waiting")).to_have_count(0)
    assert len(set(page.locator(".side .scale").all_inner_texts())) == 1
    ranked = client.get("/v1/comparisons", params={"fit": ids}).json()["fits"]
    for fit, row in zip(ranked, rows_of(page.get_by_role("group", name="Scores")), strict=True):
        assert (row[0].splitlines()[0], number(row[2])) == (fit["name"], pytest.approx(fit["log_score"], abs=0.05))
