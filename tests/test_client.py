"""The Python client, against a live service."""

import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest

from benchmarks.servers import free_port
from isopleth.client import Client, NotConvergedWarning, ServiceError
from isopleth.examples import NC_SIDS, RADON
from tests.support import READ_KEY


@pytest.fixture(scope="module")
def api(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture(scope="module")
def radon(api, fitted):
    return api.get(fitted(RADON.request()).rpartition("/")[2])


@pytest.fixture(scope="module")
def sids(api, fitted):
    return api.get(fitted(NC_SIDS.request()).rpartition("/")[2])


def counties():
    return geopandas.read_file(NC_SIDS.regions).set_index("id")


def test_the_client_imports_nothing_else_of_ours():
    code = "import sys, isopleth.client; print(*sorted(sys.modules))"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    ours = [name for name in modules if name.partition(".")[0] in ("isopleth", "schemas", "service", "workers")]
    assert ours == ["isopleth", "isopleth.client"]


def test_shuffled_frames_in_a_projection_give_the_estimates_of_the_clean_request(api, sids):
    rows = pd.read_csv(NC_SIDS.observations).sample(frac=1, random_state=1).set_index("region")
    seen = []
    fit = api.submit(rows, NC_SIDS.model, regions=counties().to_crs(2264)).wait(on_progress=seen.append)
    assert seen[-1]["progress"] == 1
    found, expected = fit.predict(), sids.predict()
    assert found["region"].tolist() == expected["region"].tolist()
    assert (np.abs(found["mean"] - expected["mean"]) < 0.2 * expected["sd"]).all()
    assert set(api.compare(fit, sids.id)["id"]) == {fit.id, sids.id}


def test_the_summary_is_a_frame_by_name(radon):
    summary = radon.summary()
    assert summary.loc["floor", "upper"] < 0 < summary.loc["noise_sd", "lower"]
    assert summary.attrs["diagnostics"]["converged"]


def test_predictions_keep_the_index_and_geometry_of_the_places(radon):
    table = pd.DataFrame({"lon": [-93.3, -95.8], "lat": [45.0, 44.4], "floor": [0, np.nan]}, index=[7, 3])
    plain = radon.predict(table, covariates={"floor": 1})
    assert plain.index.tolist() == [7, 3]
    places = geopandas.GeoDataFrame(table[["floor"]], geometry=geopandas.points_from_xy(table.lon, table.lat), crs=4326)
    mapped = radon.predict(places.to_crs(32615), covariates={"floor": 1})
    assert mapped.crs.to_epsg() == 32615
    assert mapped.attrs["target"] == "response"
    pd.testing.assert_series_equal(mapped["mean"], plain["mean"], atol=1e-6)


def test_surfaces_and_averages_are_frames(radon, sids, tmp_path):
    options = {"step": 0.5, "bbox": (-96, 44, -94, 45), "covariates": {"floor": 0}}
    grid = radon.grid(**options)
    np.testing.assert_allclose(grid["mean"], radon.predict(grid[["lon", "lat"]].assign(floor=0))["mean"])
    assert len(radon.grid(geometry=True, **options).geometry) == len(grid) == 8
    assert len(pd.read_csv(radon.download("grid", tmp_path / "grid.csv", format="csv", **options))) == 8
    assert radon.contours(1.0, **options).union_all().contains(geopandas.points_from_xy([-95], [44.5])[0])
    assert sids.aggregates(counties()[:2])["id"].tolist() == counties().index[:2].tolist()
    assert sids.checks()["loo"]["rows"] == 100


def test_a_simulation_keeps_a_categorical_column_categorical(api):
    places = pd.DataFrame({"region": list("abc"), "band": pd.Categorical([1, 2, 3])})
    priors = {name: {"dist": "fixed", "value": 1} for name in ("intercept", "coefficients", "field_sd")}
    model = {"family": "poisson", "response": "y", "covariates": ["band"], "field": {"type": "icar"}, "priors": priors}
    rows = api.simulate(places, model, neighbours=pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"]}))
    assert len(rows["y"]) == 3
    assert list(rows.attrs["truth"]["coefficients"]) == ["band[2]", "band[3]"]


def test_a_result_that_has_not_converged_raises_a_warning(api):
    fit = api.fit(NC_SIDS.observations, NC_SIDS.model, regions=NC_SIDS.regions, sampler={"draws": 20})
    with pytest.warns(NotConvergedWarning):
        fit.predict()


def test_a_fit_can_time_out_be_cancelled_and_be_deleted(api):
    fit = api.submit(NC_SIDS.observations, NC_SIDS.model, regions=NC_SIDS.regions, sampler={"draws": 20_000})
    with pytest.raises(TimeoutError):
        fit.wait(timeout=0)
    with pytest.raises(ServiceError, match="was cancelled"):
        fit.cancel().wait()
    assert fit.id in [other.id for other in api.fits("cancelled")]
    fit.delete()
    with pytest.raises(ServiceError) as refusal:
        fit.refresh()
    assert refusal.value.status == 404


def test_a_refusal_carries_its_faults(api):
    with pytest.raises(ServiceError, match="'many'") as refusal:
        api.submit(pd.DataFrame({"region": ["a", "b"], "sids_1974": [1, "many"]}), NC_SIDS.model)
    assert refusal.value.errors[0]["pointer"] == "/observations/1/sids_1974"


def test_the_key_comes_from_the_environment(keyed_server, sids, monkeypatch):
    with Client(keyed_server.url) as stranger, pytest.raises(ServiceError) as refusal:
        stranger.get(sids.id)
    assert refusal.value.status == 401
    monkeypatch.setenv("ISOPLETH_API_KEY", READ_KEY)
    with Client(keyed_server.url) as reader:
        assert reader.get(sids.id).status == "succeeded"


def test_a_service_that_is_not_there_is_said_plainly():
    with Client(f"127.0.0.1:{free_port()}") as absent, pytest.raises(ServiceError, match="cannot be reached"):
        next(absent.fits())
