"""Fits that have not started or ended. The tests take the worker's part, so that each state lasts."""

import json

import geopandas
import numpy as np
import pytest
import shapely
from playwright.sync_api import expect

from benchmarks import servers
from isopleth.archive import load_plan
from isopleth.storage import leases
from isopleth.storage.archives import read_archive
from isopleth.storage.database import Database
from schemas.fits import Failure
from schemas.request import FIT_EXAMPLES
from tests.dashboard.chromium import address_of
from tests.rasters.support import Districts, geotiff


@pytest.fixture(scope="module")
def workerless_server(tmp_path_factory):
    with servers.serve(tmp_path_factory.mktemp("workerless"), workers=0) as running:
        yield running


@pytest.fixture
def submit(workerless_server):
    with workerless_server.client() as client:
        yield lambda name: servers.submit(client, FIT_EXAMPLES["Rates in regions"] | {"name": name})
        for fit in client.get("/v1/fits").json()["fits"]:
            client.delete(fit["links"]["self"])


@pytest.fixture
def database(workerless_server):
    return Database(f"sqlite:///{workerless_server.folder / 'isopleth.db'}")


def test_the_list_follows_a_fit_and_cancels_it(visit, workerless_server, submit, database):
    page = visit(workerless_server)
    expect(page.get_by_text("No fits yet")).to_be_visible()
    submit("<b>Slow</b>")
    row = page.get_by_role("listitem").filter(has_text="<b>Slow</b>")
    expect(row).to_contain_text("Queued")
    row.get_by_role("button", name="Cancel").focus()
    lease = leases.claim_next(database, "test", 600)
    leases.renew(database, lease, 600, progress=0.4, stage="sampling")
    expect(row).to_contain_text("Sampling · 40%")
    # The row has changed under the keyboard's focus, and must have kept it.
    page.keyboard.press("Enter")
    expect(row).to_contain_text("Cancelled")
    assert not leases.renew(database, lease, 600, progress=0.5, stage="sampling")


def test_a_fits_page_follows_it_says_why_it_failed_and_deletes_it(visit, workerless_server, submit, database):
    page = visit(workerless_server, submit("Doomed"))
    expect(page.get_by_text("Waiting for a worker")).to_be_visible()
    failure = Failure(code="time_limit", detail="It took over an hour.")
    leases.fail(database, leases.claim_next(database, "test", 600), failure)
    expect(page.get_by_text("The fit ran out of time. It took over an hour.")).to_be_visible()
    page.once("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Delete").click()
    expect(page.get_by_text("No fits yet")).to_be_visible()


def test_a_fits_page_waits_through_an_outage(visit, workerless_server, submit):
    page = visit(workerless_server, submit("Patient"))
    expect(page.get_by_text("Waiting for a worker")).to_be_visible()
    page.context.set_offline(True)
    expect(page.get_by_text("The service is not answering")).to_be_visible()
    page.context.set_offline(False)
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("This fit was cancelled")).to_be_visible()
    expect(page.get_by_text("The service is not answering")).to_be_hidden()


def queued_model(page, database):
    page.get_by_role("button", name="Start fit").click()
    expect(page.get_by_text("Waiting for a worker")).to_be_visible()
    return load_plan(read_archive(database, address_of(page).rpartition("/")[2], "plan")).model


def test_the_form_maps_strata_takes_a_raster_and_a_refit_opens_at_the_same_model(
    visit, workerless_server, submit, database, tmp_path
):
    squares = {name: shapely.box(10 + at, 4, 11 + at, 7) for at, name in enumerate("abc")}
    geopandas.GeoDataFrame({"region": list(squares)}, geometry=list(squares.values()), crs=4326).to_file(
        tmp_path / "regions.geojson"
    )
    (tmp_path / "rain.tif").write_bytes(geotiff(np.arange(144.0).reshape(12, 12)))
    strata = ["a,old,100,30", "a,young,100,3", "b,old,300,30", "b,young,100,1", "c,old,100,0", "c,young,200,0"]
    (tmp_path / "rows.csv").write_text("\n".join(["region,age,population,cases", *strata]))
    page = visit(workerless_server, "/v1/new")
    for label, name in [("Regions", "regions.geojson"), ("Rasters", "rain.tif")]:
        page.get_by_label(f"{label} (optional)").set_input_files(tmp_path / name)
    page.get_by_label("Observations").set_input_files(tmp_path / "rows.csv")
    page.get_by_label("Response", exact=True).select_option("cases")
    expect(page.get_by_label("Strata by age")).to_be_checked()
    page.get_by_label("Map of the raw data").hover()
    # At rates of 12% for the old and 1% for the young, the middle region expects 36 + 1 cases.
    expect(page.locator(".readout")).to_contain_text("b · 0.84 (31 / 37)")

    page.get_by_label("Kind of response").select_option("negative_binomial")
    page.get_by_label("rain as a curve").check()
    first = queued_model(page, database)
    assert (first.family, first.exposure, first.standardise.by) == ("negative_binomial", "population", ["age"])
    assert ([term.over for term in first.terms.values()], list(first.rasters)) == (["rain"], ["rain"])
    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("link", name="Refit").click()
    expect(page.get_by_label("rain as a curve")).to_be_checked()
    assert queued_model(page, database) == first


def test_the_form_disaggregates_and_a_refit_keeps_the_population(visit, workerless_server, submit, database):
    districts = Districts()
    request = districts.request()
    rows = "region,cases,poverty\nd0,30,0.5\nd1,5,0.1\nd7,12,0.3"
    files = {"Regions (optional)": json.dumps(request["regions"]), "Observations": rows}
    page = visit(workerless_server, "/v1/new")
    for label, content in files.items():
        page.get_by_label(label).set_input_files({"name": "a", "mimeType": "text/plain", "buffer": content.encode()})
    page.get_by_label("Response", exact=True).select_option("cases")
    page.get_by_label("Map within the regions").check()
    people = {"name": "people.tif", "mimeType": "image/tiff", "buffer": districts.tiff(districts.people)}
    page.get_by_label("People in each cell").set_input_files(people)
    first = queued_model(page, database)
    assert (first.field.type, first.disaggregate is None) == ("gp", False)
    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("link", name="Refit").click()
    page.get_by_role("checkbox", name="poverty", exact=True).check()
    second = queued_model(page, database)
    assert (second.disaggregate, second.covariates) == (first.disaggregate, ["poverty"])


def test_the_form_asks_for_a_mesh_and_a_refit_can_leave_it(visit, workerless_server, submit, database):
    rows = ["lon,lat,year,level", *(f"{at % 5},{at % 7},{2001 + at % 3},{at % 11 / 3}" for at in range(35))]
    page = visit(workerless_server, "/v1/new")
    table = {"name": "a.csv", "mimeType": "text/csv", "buffer": "\n".join(rows).encode()}
    page.get_by_label("Observations").set_input_files(table)
    page.get_by_label("Response", exact=True).select_option("level")
    page.get_by_label("Time", exact=True).select_option("year")
    page.get_by_text("More options").click()
    page.get_by_label("Draw the surface on a mesh").check()
    expect(page.get_by_label("Kernel")).to_be_hidden()
    page.get_by_label("Mesh spacing, km").fill("80")
    page.get_by_label("Each place’s own change").select_option("iid")
    first = queued_model(page, database)
    assert (first.field.spacing_km, first.terms["local"].spacing_km, first.terms["local"].time) == (80, 80, "iid")
    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("link", name="Refit").click()
    page.get_by_text("More options").click()
    expect(page.get_by_label("Mesh spacing, km")).to_have_value("80")
    page.get_by_label("Draw the surface on a mesh").uncheck()
    second = queued_model(page, database)
    assert (second.field.approximation, second.terms["local"].approximation) == ("exact", "exact")


def test_a_refusal_names_the_forms_controls_and_says_one_mistake_once(visit, workerless_server):
    page = visit(workerless_server, "/v1/new")
    table = b"lon,lat,level,height\n1,1,0.5,\n2,1,-1.5,\n3,2,2.5,7\n4,3,1.5,9\n"
    page.get_by_label("Observations").set_input_files({"name": "a.csv", "mimeType": "text/csv", "buffer": table})
    page.get_by_label("Response", exact=True).select_option("level")
    page.get_by_role("checkbox", name="height", exact=True).check()
    page.get_by_role("button", name="Start fit").click()
    said = page.get_by_role("alert").filter(has_text="height").get_by_role("listitem").inner_text()
    assert "tick “Leave out rows that lack a covariate”" in said
    assert ("Line 2" in said, "line 3" in said, "model." in said) == (True, True, False)
