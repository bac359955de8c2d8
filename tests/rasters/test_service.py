"""Rasters and designs through a running service: the page on prevalence, the routes, the client and the teams."""

import json

import numpy as np
import pandas
import pytest
import rasterio

from isopleth.client import Client, ServiceError
from service.cli import main
from tests.documents import follow_page
from tests.rasters.support import geotiff
from tests.support import TEAM_KEYS, problem

FILE = geotiff(np.arange(144.0).reshape(12, 12))


@pytest.fixture(scope="module")
def survey(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    printed, _, fit_id = follow_page("docs/prevalence.md", server.url, folder)
    with Client(server.url) as client:
        yield client.get(fit_id), folder, int(printed.split()[0])


def test_the_walk_from_a_survey_finds_the_people_who_are_infected(survey):
    fit, folder, infected = survey
    districts = pandas.read_csv(folder / "infected.csv")
    with rasterio.open(folder / "prevalence.tif") as found, rasterio.open(folder / "people.tif") as people:
        assert found.transform.almost_equals(people.transform)
        assert districts.population.sum() == pytest.approx(people.read(1).sum(), rel=1e-5)
        assert districts["mean"].sum() == pytest.approx((found.read(1) * people.read(1)).sum(), rel=0.02)
    assert abs(districts["mean"].sum() - infected) < 3 * np.hypot.reduce(districts.sd)
    rain = fit.summary().loc["rain"]
    assert abs(rain["mean"] - 1 / 200) < 3 * rain["sd"]
    assert districts.set_index("id").loc["north-west", "mean"] == pytest.approx(22_700, rel=0.02)
    assert len(pandas.read_csv(folder / "next.csv")) == 5


def test_such_a_fit_needs_no_constants_and_keeps_its_raster(survey):
    fit, _, _ = survey
    (covariate,) = fit.read("covariates").json()["covariates"]
    assert fit.read("tiles/10/517/489.png").headers["content-type"] == "image/png"
    with pytest.raises(ServiceError, match=fit.id) as refusal:
        fit.client.delete_raster(covariate["raster"])
    assert (refusal.value.status, refusal.value.problem["code"]) == (409, "raster_in_use")


def test_the_client_and_the_command_line_ask_for_the_same_design(survey, server, capsys):
    fit, folder, _ = survey
    stored = fit.client.add_raster(folder / "people.tif")
    places = fit.design(3, folder / "survey.csv", threshold=0.2, population=stored)
    files = [str(folder / "survey.csv"), "--population", str(folder / "people.tif")]
    assert main(["design", fit.id, *files, "--count", "3", "--threshold", "0.2", "--json", "--url", server.url]) == 0
    assert [place["candidate"] for place in json.loads(capsys.readouterr().out)["places"]] == places.candidate.tolist()
    assert places.attrs["weighting"] == "population"


def test_a_raster_is_stored_with_its_fit_or_not_at_all_and_is_free_once_that_is_cancelled(keyed_server):
    model = {"family": "gaussian", "response": "y", "field": {"type": "gp"}, "rasters": {"x": FILE}}
    rows = [{"lon": 10.1 + at / 4, "lat": 5, "y": at % 3} for at in range(8)]
    with Client(keyed_server.url, TEAM_KEYS["south"]) as client:
        before = len(list(client.rasters()))
        with pytest.raises(ServiceError, match="no data at"):
            client.submit([*rows, {"lon": 9, "lat": 5, "y": 1}], model)
        fit, again = (client.submit(rows, model, idempotency_key="with a raster") for _ in range(2))
        fit.cancel()
        newest, *others = client.rasters()
        assert (again.id, len(others), newest["name"], newest["team"]) == (fit.id, before, "x", "south")
        assert (newest["bbox"], newest["maximum"]) == ([10, 4, 13, 7], 143)
        client.delete_raster(newest)
        assert len(list(client.rasters())) == before


def test_a_bad_upload_is_a_problem_document(client):
    for parts in ({"raster": b"II*\0junk"}, {"raster": b"\x89PNG\r\n\x1a\n\0"}, {"spec": b"{}"}, {"raster.x": FILE}):
        problem(client.post("/v1/rasters", files=parts), 422)
    assert problem(client.get(f"/v1/rasters/{'0' * 32}"), 404)["code"] == "raster_not_found"
