"""The form, from files to a queued fit. No worker runs."""

import json
import os

import numpy as np
import pytest
from playwright.sync_api import expect
from rasterio import Affine

from benchmarks import servers
from isopleth.archive import load_plan
from isopleth.storage.archives import read_archive
from isopleth.storage.database import Database
from schemas.request import FIT_EXAMPLES
from tests.dashboard.chromium import address_of
from tests.inputs.support import collection, feature, square
from tests.rasters.support import geotiff
from tests.support import READ_KEY, TEAM_KEYS, WRITE_KEY

PEOPLE = [900, 400, 1500, 250, 700, 1200, 300, 800]
CASES = [9, 3, 17, 2, 8, 10, 4, 7]
HEIGHTS = [3.5, 8.1, 2.2, 6.4, 9.9, 1.3, 7.7, 5.6]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    keys = {"api_keys": WRITE_KEY, "read_keys": READ_KEY, "team_keys": f"north:{TEAM_KEYS['north']}"}
    with servers.serve(tmp_path_factory.mktemp("form"), workers=0, **keys) as running:
        yield running


@pytest.fixture
def api(service):
    with service.client() as client:
        client.headers["Authorization"] = f"Bearer {WRITE_KEY}"
        yield client
        for fit in client.get("/v1/fits").json()["fits"]:
            client.delete(fit["links"]["self"])


def give_key(page, key):
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


@pytest.fixture
def page(visit, service, api):
    page = visit(service)
    give_key(page, WRITE_KEY)
    expect(page.get_by_text("No fits yet")).to_be_visible()
    page.get_by_role("navigation").get_by_role("link", name="New fit").click()
    return page


def save(path, **columns):
    """Eight places, with these columns."""
    columns = {"lon": [10 + at / 4 for at in range(8)], "lat": [5 + at % 3 / 2 for at in range(8)]} | columns
    earlier = path.stat().st_mtime if path.exists() else None
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)]))
    if earlier:
        # Nobody mends a file within one tick of the file system's clock.
        os.utime(path, (earlier + 5, earlier + 5))
    return path


def choose(page, path, response=None):
    page.get_by_label("Observations").set_input_files(path)
    if response:
        page.get_by_label("Response", exact=True).select_option(response)
    expect(page.locator(".suggestion")).to_be_visible()


def tick(page, name):
    page.get_by_role("checkbox", name=name, exact=True).check()


def refusal(page):
    page.get_by_role("button", name="Start fit").click()
    alert = page.locator(".card", has_text="Start fit").get_by_role("alert")
    expect(alert).to_be_visible()
    return alert


def queued(page, service):
    page.get_by_role("button", name="Start fit").click()
    expect(page.get_by_text("Waiting for a worker")).to_be_visible()
    database = Database(f"sqlite:///{service.folder / 'isopleth.db'}")
    return load_plan(read_archive(database, address_of(page).rpartition("/")[2], "plan"))


def test_a_file_that_is_mended_and_saved_under_its_name_is_asked_for_and_read_again(page, service, tmp_path):
    path = save(tmp_path / "rows.csv", cases=CASES, population=PEOPLE, height=["", *HEIGHTS[1:]])
    choose(page, path, "cases")
    tick(page, "height")
    expect(refusal(page)).to_contain_text("Line 2")
    save(path, cases=CASES, population=PEOPLE, height=HEIGHTS)
    alert = refusal(page)
    expect(alert).to_contain_text("“rows.csv” has been changed or moved since it was chosen")
    with page.expect_file_chooser() as chooser:
        alert.get_by_role("button", name="Choose the file again").click()
    chooser.value.set_files(path)
    expect(page.get_by_role("alert")).to_have_count(0)
    assert queued(page, service).dataset.covariate_values[:, 0].tolist() == HEIGHTS


@pytest.mark.thorough
def test_a_file_that_could_not_be_read_is_read_when_it_is_chosen_again(page, tmp_path):
    (path := tmp_path / "rows.csv").write_bytes(b"PK\x03\x04 cut short")
    page.get_by_label("Observations").set_input_files(path)
    expect(page.get_by_role("alert")).to_be_visible()
    page.get_by_label("Observations").set_input_files(save(path, cases=CASES))
    expect(page.get_by_text("Found 8 rows of 3 columns")).to_be_visible()
    expect(page.get_by_role("alert")).to_have_count(0)


@pytest.mark.parametrize(("kind", "pieces"), [("icar", "own"), ("leroux", None)])
def test_a_map_in_pieces_keeps_its_levels_under_any_field_that_needs_them(page, service, tmp_path, kind, pieces):
    features = [feature(square(at + at // 4), f"r{at}") for at in range(8)]
    for one, cases, people in zip(features, CASES, PEOPLE, strict=True):
        one["properties"] = {"cases": cases, "population": people}
    (path := tmp_path / "map.geojson").write_text(json.dumps(collection(features)))
    choose(page, path, "cases")
    expect(page.locator(".suggestion")).to_contain_text("2 separate pieces")
    page.get_by_label("Spatial effect").select_option(kind)
    assert queued(page, service).model.field.pieces == pieces


def test_another_file_gets_its_own_suggestion_and_keeps_what_was_chosen_by_hand(page, service, tmp_path):
    common = {"a": [20 + at for at in range(8)], "b": [40 + at % 3 for at in range(8)], "height": HEIGHTS}
    choose(page, save(tmp_path / "one.csv", cases=[0.2, 1.1, 0.5, 90.5, 2.4, 0.9, 31.7, 4.2], **common), "cases")
    expect(page.get_by_label("Kind of response")).to_have_value("lognormal")
    page.get_by_label("Longitude or easting").select_option("a")
    page.get_by_label("Latitude or northing").select_option("b")
    tick(page, "height")
    choose(page, save(tmp_path / "two.csv", cases=CASES, population=PEOPLE, **common))
    expect(page.locator(".suggestion")).to_contain_text("Exposure: 'population'")
    plan = queued(page, service)
    assert (plan.model.family, plan.model.exposure, plan.model.covariates) == ("poisson", "population", ["height"])
    assert plan.dataset.coordinates[:, 0].min() == 20


def test_back_finds_the_form_with_both_its_rasters_and_a_link_finds_it_empty(page, service, tmp_path):
    for at, name in enumerate(["rain", "heat", "wind"]):
        (tmp_path / f"{name}.tif").write_bytes(geotiff(np.random.default_rng(at).random((12, 12))))
        page.get_by_label("Rasters (optional)").set_input_files(tmp_path / f"{name}.tif")
    page.get_by_role("button", name="Remove wind.tif").click()
    choose(page, save(tmp_path / "rows.csv", cases=CASES, population=PEOPLE), "cases")
    page.get_by_label("Kind of response").select_option("negative_binomial")
    page.get_by_label("Name", exact=True).fill("Mine")
    first, address = queued(page, service).model, address_of(page)
    assert (first.family, sorted(first.rasters)) == ("negative_binomial", ["heat", "rain"])
    page.go_back()
    expect(page.get_by_label("Name", exact=True)).to_have_value("Mine")
    second = queued(page, service).model
    assert second.model_dump(exclude={"rasters"}) == first.model_dump(exclude={"rasters"})
    assert address_of(page) != address
    page.get_by_role("navigation").get_by_role("link", name="New fit").click()
    expect(page.get_by_label("Observations")).to_have_value("")


@pytest.mark.thorough
def test_the_preview_leaves_out_the_rows_that_a_raster_lacks_as_the_fit_does(page, service, tmp_path):
    choose(page, save(tmp_path / "rows.csv", cases=CASES, population=PEOPLE), "cases")
    tick(page, "Leave out rows that lack a covariate")
    expect(page.get_by_text("8 places with data")).to_be_visible()
    (tmp_path / "rain.tif").write_bytes(geotiff(np.arange(6.0).reshape(1, 6), Affine(0.25, 0, 9.875, 0, -3, 7)))
    page.get_by_label("Rasters (optional)").set_input_files(tmp_path / "rain.tif")
    expect(page.get_by_text("6 places with data")).to_be_visible()
    assert len(queued(page, service).dataset.response) == 6


def test_a_lost_answer_makes_no_second_fit(page, service, api, tmp_path):
    choose(page, save(tmp_path / "rows.csv", cases=CASES, population=PEOPLE), "cases")
    page.evaluate("""() => {
        const real = fetch;
        window.fetch = async (path, options) => {
            const answer = await real(path, options);
            if (path !== "v1/fits") return answer;
            window.fetch = real;
            throw new TypeError("The connection broke.");
        };
    }""")
    expect(refusal(page)).to_contain_text("cannot be reached")
    (made,) = api.get("/v1/fits").json()["fits"]
    queued(page, service)
    assert [fit["id"] for fit in api.get("/v1/fits").json()["fits"]] == [made["id"]]


def test_a_remedy_is_a_button_which_the_preview_heeds_and_a_refit_is_not_told_to_mend_rows(page, service, tmp_path):
    rows = {
        "cases": CASES,
        "population": ["", *PEOPLE[1:]],
        "height": [*HEIGHTS[:-1], ""],
        "depth": ["deep", *CASES[1:]],
    }
    choose(page, save(tmp_path / "rows.csv", **rows), "cases")
    tick(page, "height")
    refusal(page).get_by_role("button", name="Tick “Leave out rows that lack a covariate”").first.click()
    expect(page.get_by_text("6 places with data")).to_be_visible()
    assert queued(page, service).model.missing == "drop"

    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("link", name="Refit", exact=True).click()
    tick(page, "depth")
    alert = refusal(page)
    expect(alert).to_contain_text("Mend the file and start a new fit; or if the column holds categories, tick")
    expect(alert).to_contain_text("A refit cannot change the data")
    alert.get_by_role("button", name="Tick “as categories” beside “depth”").click()
    expect(page.get_by_label("depth as categories")).to_be_checked()


@pytest.mark.thorough
def test_a_fits_warning_leads_to_a_refit_that_follows_its_remedy(page, service, tmp_path):
    choose(page, save(tmp_path / "rows.csv", cases=CASES, population=PEOPLE), "cases")
    page.get_by_label("Exposure", exact=True).select_option("")
    assert queued(page, service).model.exposure is None
    page.get_by_role("link", name="Refit and set “Exposure” to “population”").click()
    expect(page.get_by_label("Exposure", exact=True)).to_have_value("population")
    assert queued(page, service).model.exposure == "population"


def test_a_read_key_sees_teams_is_offered_no_change_and_outlasts_a_mistyped_key(visit, service, api, tmp_path):
    as_north = {"Authorization": f"Bearer {TEAM_KEYS['north']}"}
    address = api.post("/v1/fits", json=FIT_EXAMPLES["Rates in regions"], headers=as_north).headers["Location"]
    assert api.get("/v1/caller", headers=as_north).json() == {"team": "north", "may_write": True}
    page = visit(service)
    give_key(page, READ_KEY)
    expect(page.get_by_role("listitem")).to_contain_text("team north")
    expect(page.get_by_role("button", name="Cancel")).to_have_count(0)
    api.post(f"{address}/cancel")
    visit(service, address).reload()
    expect(page.get_by_text("This fit was cancelled")).to_be_visible()
    assert page.locator("main header").locator("a:visible, button:visible").count() == 0

    visit(service, "/v1/new").get_by_label("Observations").set_input_files(save(tmp_path / "rows.csv", cases=CASES))
    give_key(page, "mistyped")
    expect(page.get_by_role("dialog")).to_contain_text("not known")
    page.get_by_role("button", name="Not now").click()
    expect(visit(service, address).get_by_text("This fit was cancelled")).to_be_visible()
    visit(service, f"{address}/refit")
    give_key(page, WRITE_KEY)
    expect(page.get_by_role("button", name="Start fit")).to_be_visible()
    expect(visit(service, address).get_by_role("button", name="Delete")).to_be_visible()


@pytest.mark.thorough
def test_every_columns_fault_is_shown_at_once_though_one_column_has_hundreds(page, tmp_path):
    rows = [f"{at / 50},{at % 7},{-3 if at == 5 else at % 9},{'' if at % 2 else at},{at / 3}" for at in range(300)]
    (path := tmp_path / "rows.csv").write_text("\n".join(["lon,lat,cases,height,depth", *rows, "1,1,1,1,deep"]))
    choose(page, path, "cases")
    tick(page, "height")
    tick(page, "depth")
    alert = refusal(page)
    faults = ["'cases' is -3", "'height' is missing", "'deep' in 'depth'"]
    expect(alert.get_by_role("listitem")).to_contain_text(faults)
    # One bad count is no reason for another family.
    expect(alert.get_by_role("button", name="Kind of response")).to_have_count(0)


@pytest.mark.thorough
def test_a_refusal_is_overruled_by_an_option_that_has_no_control_and_a_refit_keeps_it(page, service, tmp_path):
    rows = [f"{at},{at % 3},{20 + at % 11},{1000 + 37 * at}" for at in range(30)]
    (path := tmp_path / "rows.csv").write_text("\n".join(["lon,lat,cases,population", *rows, *rows]))
    choose(page, path, "cases")
    refusal(page).get_by_role("button", name="Allow “repeated rows”").click()
    expect(page.get_by_role("checkbox", name="Allow “repeated rows”")).to_be_checked()
    assert queued(page, service).model.allow == ["repeated_rows"]
    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("link", name="Refit", exact=True).click()
    assert queued(page, service).model.allow == ["repeated_rows"]


@pytest.mark.thorough
def test_a_response_may_have_a_column_for_each_time(page, service, tmp_path):
    years = {"cases_2020": CASES, "cases_2021": CASES[::-1], "cases_2022": sorted(CASES)}
    choose(page, save(tmp_path / "rows.csv", population=PEOPLE, **years), "cases")
    plan = queued(page, service)
    assert (plan.model.time, plan.model.exposure, plan.dataset.response.sum()) == ("year", "population", 3 * sum(CASES))


@pytest.mark.thorough
def test_a_fit_that_is_deleted_is_no_longer_ticked_for_comparing(page, service, api):
    addresses = [servers.submit(api, FIT_EXAMPLES["Rates in regions"] | {"name": name}) for name in "ab"]
    page.get_by_role("navigation").get_by_role("link", name="Fits").click()
    for name in "ab":
        # Only a fit that has succeeded can be ticked, and no worker runs.
        page.get_by_label(f"Compare {name}").evaluate("box => { box.disabled = false; box.click(); }")
    expect(page.get_by_role("button", name="Compare", exact=True)).to_be_enabled()
    api.delete(addresses[0])
    expect(page.get_by_role("button", name="Compare", exact=True)).to_be_disabled()
