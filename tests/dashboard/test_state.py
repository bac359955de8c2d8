"""The question, the view, the pin and the time: every part of a fit's page follows the same ones."""

import re
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from isopleth.examples import NC_SIDS, RADON
from isopleth.surfaces.colours import VIRIDIS
from tests.dashboard.chromium import enter, number, picture, predicted, rows_of, settled, shown
from tests.service.test_time import REQUEST, counts
from tests.service.test_verdicts import missed_pattern


def asked_of_the_report(page):
    return dict(parse_qsl(urlsplit(page.get_by_role("link", name="Report").get_attribute("href")).query))


@pytest.mark.thorough
def test_a_click_that_enters_a_covariate_predicts_under_the_pointer_and_a_reload_keeps_all(visit, server, fitted):
    page = visit(server, fitted(RADON.request()))
    settled(page)
    enter(page, "Threshold", 0.1)
    page.reload()
    expect(page.locator(".advice")).to_contain_text("This is not log_radon itself")
    settled(page)
    page.get_by_label("floor", exact=True).fill("1")
    before = page.locator(".map").bounding_box()
    pointer = round(before["x"]) + 400, round(before["y"]) + 250
    page.mouse.move(*pointer)
    pointed = page.locator(".readout").inner_text()
    page.mouse.click(*pointer, delay=100)
    place, _ = shown(page)
    assert f"{float(place['lat']):.4f}°N, {-float(place['lon']):.4f}°W" in pointed
    assert page.locator(".map").bounding_box() == before
    expect(page.locator(".legend")).to_contain_text("log_radon, with floor = 1")

    for _ in range(8):
        page.locator(".map").press("ArrowRight")
        page.wait_for_function("() => !document.querySelector('.leaflet-pan-anim')")
    copied, pin = page.url, page.locator(".pin").bounding_box()["x"]
    assert pin < before["x"]
    page.reload()
    assert shown(page)[0] == place
    assert (page.url, page.locator(".pin").bounding_box()["x"]) == (copied, pytest.approx(pin, abs=2))


@pytest.mark.thorough
def test_the_readout_the_map_and_the_report_follow_the_time_and_the_change(visit, server, fitted):
    page = visit(server, fitted(REQUEST) + "?observations=on")
    settled(page)
    expect(page.get_by_role("region", name="Checks")).to_contain_text("Pattern left over time")
    readout = page.locator(".readout")
    page.get_by_label("Longitude").fill("1.5")
    enter(page, "Latitude", 1.5)
    page.locator(".map").scroll_into_view_if_needed()
    pin = page.locator(".pin").bounding_box()
    page.mouse.move(pin["x"] + 9, pin["y"] + 9)
    slider, cases = page.get_by_label("year", exact=True), counts().set_index(["region", "year"])["cases"]
    expect(readout).to_contain_text(f"({cases['4', 2006]} / 20,000)")
    slider.evaluate("slider => slider.focus({ preventScroll: true })")
    page.keyboard.press("ArrowLeft")
    expect(readout).to_contain_text(f"({cases['4', 2005]} / 18,000)")

    slider.scroll_into_view_if_needed()
    track = slider.bounding_box()
    page.mouse.move(track["x"] + 2, track["y"] + track["height"] / 2)
    page.mouse.down()
    expect(page.locator(".stamp")).to_have_text("2001")
    page.mouse.up()

    page.get_by_label("Change since").select_option("2002")
    slider.fill("4")
    enter(page, "Threshold", 500)
    assert asked_of_the_report(page) == {"time": "2005", "since": "2002", "change_threshold": "0.005"}
    page.get_by_text("Colours", exact=True).click()
    enter(page, "Lowest", 0)
    expect(page.locator(".legend")).to_contain_text("below 0")
    darkest = ", ".join(map(str, bytes.fromhex(VIRIDIS[1:7])))
    assert darkest in page.locator(".ramp").first.get_attribute("style")
    page.get_by_label("Show", exact=True).select_option("term:local")
    assert asked_of_the_report(page) == {"target": "term", "term": "local", "time": "2005", "since": "2002"}


def test_a_failed_check_is_at_the_top_of_the_page(visit, server, fitted):
    page = visit(server, fitted(missed_pattern()))
    expect(page.locator(".badge")).to_have_text("Converged, but failed a check")
    expect(page.locator(".notice:visible").first).to_contain_text("The model has missed a spatial pattern")
    expect(page.get_by_role("region", name="Checks")).to_contain_text("Failed. Nearby places have like residuals")


@pytest.mark.thorough
def test_a_skewed_forecast_is_shown_by_its_median_and_its_sd_has_colours_of_its_own(visit, server, client, fitted):
    rows = counts()
    swings = np.exp(rows["year"].map({2001: 0, 2002: 2.0, 2004: -1.0, 2005: 1.0, 2006: 0}) + rows.index // 5 / 8)
    rows["cases"] = np.random.default_rng(0).poisson(0.01 * swings * rows["people"])
    address = fitted(REQUEST | {"observations": rows.to_dict("records"), "sampler": {"draws": 150}})
    page = visit(server, f"{address}?time=2007&region=4&table=open")
    expect(page.get_by_label("Statistic")).to_have_value("median")
    expected = predicted(client, address, {"region": "4", "time": 2007})
    assert shown(page)[1] == expected["median"] < 0.75 * expected["mean"]
    assert number(page.locator(".estimate").inner_text()) == pytest.approx(100_000 * expected["median"], rel=0.05)
    for part in (".legend", ".region-table thead", ".series"):
        expect(page.locator(part)).to_contain_text("Median")
    areas = page.get_by_role("region", name="Means and totals over areas")
    areas.get_by_role("button", name="Aggregate").click()
    expect(areas.locator("thead")).to_contain_text("Median")

    page.get_by_label("Statistic").select_option("mean")
    page.reload()
    assert shown(page)[1] == expected["mean"]
    page.get_by_label("Statistic").select_option("sd")
    expect(page.locator(".legend").first).to_contain_text("Standard deviation")
    settled(page)
    drawn = picture(page.locator(".map").first)
    row, column = len(drawn) // 2, drawn.shape[1] // 2
    colours = {
        tuple(drawn[row + down + 20, column + across + 20]) for down in (-150, 0, 150) for across in (-150, 0, 150)
    }
    assert len(colours) > 5


@pytest.mark.thorough
def test_trying_again_mends_the_map_the_prediction_and_the_table_together(visit, server, fitted):
    page, routes = visit(server), re.compile("/(tilejson.json|predictions)")
    page.route(routes, lambda route: route.abort())
    visit(server, fitted(NC_SIDS.request()) + "?region=37007&table=open")
    expect(page.get_by_role("alert")).to_have_count(3)
    page.unroute(routes)
    page.get_by_role("button", name="Try again").first.click()
    shown(page)
    expect(page.get_by_role("alert")).to_have_count(0)
    assert len(rows_of(page.locator(".region-table"))) == 20


@pytest.mark.thorough
def test_a_share_doubts_a_threshold_of_30_a_ratio_is_never_infinite_and_a_tap_is_answered_in_sight(
    visit, server, fitted
):
    rows = counts().assign(x=np.random.default_rng(0).normal(size=45))
    model = {
        "family": "binomial",
        "response": "cases",
        "trials": "people",
        "covariates": ["x"],
        "field": {"type": "icar"},
    }
    request = REQUEST | {"model": model, "observations": rows.to_dict("records"), "sampler": {"draws": 50}}
    page = visit(server, fitted(request) + "?show=response&covariate.x=0")
    enter(page, "Threshold", 30)
    expect(page.locator(".settings")).to_contain_text("No value here is above 1. For 30%, give 0.3.")
    page.get_by_label("Units").select_option(label="Per cent")
    enter(page, "Threshold", 30)
    expect(page.locator(".settings")).not_to_contain_text("No value")

    effects = page.get_by_role("region", name="Effects")
    assert number(rows_of(effects)[0][1]) > 0
    page.get_by_label("Rise in x").fill("1e9")
    assert rows_of(effects)[0][1:] == ["–", "Try a smaller rise"]

    page.set_viewport_size({"width": 360, "height": 640})
    page.locator(".map").evaluate("map => map.scrollIntoView({ block: 'end' })")
    page.locator(".map").click()
    expect(page.locator(".estimate")).to_be_in_viewport()
