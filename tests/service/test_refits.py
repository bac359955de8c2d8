"""New fits of stored data. Most stay queued, and their plans are held against those of the same request sent whole."""

import json
from contextlib import closing

import numpy as np
import pytest

from benchmarks import servers
from benchmarks.small_fits import small_fit
from isopleth.archive import load_plan
from isopleth.client import Client
from isopleth.storage.archives import read_archive
from isopleth.storage.database import Database
from isopleth.storage.results import read_posterior
from service.cli import main
from tests.inputs.support import assert_same_rows
from tests.promises import releases
from tests.support import READ_KEY, problem

ROWS = b"lon,lat,ill,n,rain,soil\n" + b"".join(b"%d,5,%d,20,%d,%c\n" % (x, x, x * x, 97 + x % 2) for x in range(6))
MODEL = {"family": "binomial", "response": "ill", "trials": "n", "covariates": ["soil"], "field": {"type": "gp"}}


def planned(server, answer):
    assert answer.status_code == 202, answer.text
    with closing(Database(f"sqlite:///{server.folder / 'isopleth.db'}")) as database:
        return load_plan(read_archive(database, answer.json()["id"], "plan"))


def upload(client, model=MODEL, **files):
    spec = json.dumps({"name": "First", "model": model, "sampler": {"seed": 7}})
    return client.post("/v1/fits", files={"observations": ROWS, **files}, data={"spec": spec})


@pytest.mark.parametrize(
    ("changes", "whole"),
    [
        ({"covariates": ["log(n)", "rain"]}, {"covariates": ["log(n)", "rain"]}),
        ({"covariates": None}, {"covariates": []}),
        ({"field": {"kernel": "matern52"}}, {"field": {"type": "gp", "kernel": "matern52"}}),
        (
            {"family": "gaussian", "response": "rain", "field": {"type": "iid"}},
            {"family": "gaussian", "response": "rain", "field": {"type": "iid"}, "trials": None, "covariates": []},
        ),
    ],
)
def test_a_refit_is_the_fit_that_uploading_again_would_give(idle, idle_server, changes, whole):
    answer = idle.post(f"{upload(idle).headers['location']}/refits", json={"model": changes, "sampler": {"draws": 50}})
    found, expected = planned(idle_server, answer), planned(idle_server, upload(idle, MODEL | whole))
    assert_same_rows(found.dataset, expected.dataset)
    assert (found.model, found.sampler.seed, found.sampler.draws) == (expected.model, 7, 50)
    assert answer.json()["name"] == "First"


def test_a_refit_outlives_the_first_fit_with_its_upload_and_rasters(idle, idle_server):
    grid = b"lon,lat,height\n" + b"".join(b"%d,%d,%d\n" % (x, y, x + y) for x in range(6) for y in (4, 5, 6))
    first = upload(idle, **{"raster.height": grid}).headers["location"]
    second = idle.post(f"{first}/refits", json={"model": {"covariates": []}}).headers["location"]
    idle.delete(first)
    (raster,) = idle.get("/v1/rasters").json()["rasters"]
    problem(idle.delete(f"/v1/rasters/{raster['id']}"), 409)
    third = idle.post(f"{second}/refits", json={"model": {"covariates": ["rain"]}})
    assert planned(idle_server, third).dataset.covariate_values.tolist() == [[x * x, x + 5] for x in range(6)]
    for address in (second, third.headers["location"], f"/v1/rasters/{raster['id']}"):
        assert idle.delete(address).status_code == 204


@pytest.mark.parametrize(
    ("body", "where", "words"),
    [
        ({"model": {"covariates": ["rian"]}}, "/model/covariates/0", "Did you mean 'rain'"),
        ({"model": {"covariate": None}}, "/model/covariate", "'covariates'"),
        ({"model": {"field": None}}, "/model/field", "required"),
        ({"model": {"rasters": {"x": "0" * 32}}}, "/model/rasters/x", "no raster"),
        ({"sampler": {"chains": 0}}, "/sampler/chains", "greater"),
        ({"observations": []}, "/observations", "Unknown key"),
    ],
)
def test_a_faulty_change_is_refused_at_its_place(idle, body, where, words):
    fault = problem(idle.post(f"{upload(idle).headers['location']}/refits", json=body), 422)["errors"][0]
    assert (fault["pointer"], words in fault["detail"]) == (where, True), fault


def test_a_refit_is_not_told_to_correct_a_cell(idle):
    address = upload(idle).headers["location"]
    fault = problem(idle.post(f"{address}/refits", json={"model": {"trials": "soil"}}), 422)["errors"][0]
    assert "Correct it" not in fault["detail"] + fault["gist"]
    assert fault["remedies"][0]["phrase"] == "Mend the file and start a new fit"
    assert fault["remedies"][0]["phrase"] in fault["detail"]


def test_a_refit_on_the_command_line_can_follow_advice_to_leave_an_option_out(idle, idle_server, capsys):
    fit_id = upload(idle).json()["id"]
    command = ["refit", fit_id, "--family", "poisson", "--no-wait", "--url", idle_server.url]
    assert main(command) == 1
    assert "[As options: --without trials]" in capsys.readouterr().err
    assert main([*command, "--without", "trials", "--without", "seed"]) == 0
    stated = idle.get(f"/v1/fits/{capsys.readouterr().out.strip()}/request").json()
    assert (stated["model"]["family"], stated["sampler"]["seed"]) == ("poisson", 0)


def test_an_idempotency_key_holds_for_one_refit_of_one_fit(idle):
    first, other = (f"{upload(idle).headers['location']}/refits" for _ in range(2))
    again = {idle.post(first, json={}, headers={"Idempotency-Key": "k"}).json()["id"] for _ in range(2)}
    assert len(again) == 1
    problem(idle.post(other, json={}, headers={"Idempotency-Key": "k"}), 422)


@pytest.mark.slow
@pytest.mark.parametrize("release", releases.releases()[:2])
def test_a_fit_whose_upload_was_not_kept_is_refitted_from_the_rows_that_it_used(release, tmp_path):
    url = f"sqlite:///{tmp_path / 'isopleth.db'}"
    releases.restore(release, url)
    with servers.serve(tmp_path, workers=0, max_kept_bytes=0) as server, server.client() as client:
        for fit in client.get("/v1/fits?status=succeeded").json()["fits"]:
            found = planned(server, client.post(f"{fit['links']['self']}/refits", json={}))
            with closing(Database(url)) as database:
                expected = read_posterior(database, fit["id"])
            assert_same_rows(found.dataset, expected.dataset, degrees=1e-12)
            np.testing.assert_array_equal(found.dataset.limits, expected.dataset.limits)
            assert (found.model.priors, found.dataset.axis) == (expected.model.priors, expected.dataset.axis)
            assert found.warnings[-1].code == "upload_not_kept"
        points = f"{releases.recorded(release)['points']}/refits"
        # The default prior of a lengthscale does not outlast the field that it was for.
        assert (
            planned(server, client.post(points, json={"model": {"field": {"type": "iid"}}})).model.field.type == "iid"
        )
        fault = problem(client.post(points, json={"model": {"covariates": ["soil", "depth"]}}), 422)["errors"][0]
        assert fault["pointer"] == "/model/covariates/1"
        assert "no 'depth'. Send the files again" in fault["detail"]
        # With a limit of 0 nothing is kept, and a queued fit has no rows to give back yet.
        problem(client.post(f"{upload(client).headers['location']}/refits", json={}), 409)


def test_the_client_and_the_command_refit_and_a_read_key_may_not(server, keyed_server, fitted, capsys):
    address = fitted(small_fit(draws=10))
    quick = ["--url", server.url, "--json"]
    assert main(["refit", address.rpartition("/")[2], "--seed", "3", "--without", "exposure", *quick]) == 0
    second = json.loads(capsys.readouterr().out)
    assert "'people'" in {one["code"]: one["detail"] for one in second["warnings"]}["exposure_unused"]
    with Client(server.url) as api:
        third = api.get(second["id"]).refit({"exposure": "people"}, name="Later")
        stated = third.read("request").json()
    assert (second["model"]["exposure"], stated["model"]["exposure"]) == (None, "people")
    assert (third.state["name"], third.state["status"], stated["sampler"]["seed"]) == ("Later", "succeeded", 3)
    with keyed_server.client(READ_KEY) as reader:
        problem(reader.post(f"{address}/refits", json={}), 403)
        problem(reader.post("/v1/previews", json={}), 403)


def test_a_fits_request_has_the_model_as_stated_and_every_column_and_can_be_sent_back(idle, idle_server):
    first = upload(idle)
    stated = idle.get(f"{first.headers['location']}/request").json()
    assert [column["name"] for column in stated["columns"]] == ROWS.decode().split()[0].split(",")
    assert (stated["model"]["field"]["kernel"], stated["sampler"]["seed"]) == (None, 7)
    again = idle.post(f"{first.headers['location']}/refits", json={"model": stated["model"]})
    assert planned(idle_server, again).model == planned(idle_server, first).model
