"""One fit on a mesh, with time and a nugget, through every route."""

import io

import arviz
import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image
from scipy import special

from benchmarks import servers
from service.cli import main
from tests.model.meshes import scattered
from tests.support import problem

pytestmark = pytest.mark.thorough


def survey():
    """Prevalence rises from west to east, and from year to year."""
    rows = pd.DataFrame(scattered(120), columns=["lon", "lat"]).assign(year=2001 + np.arange(120) % 4, examined=60)
    chance = special.expit(3 * (rows["lon"] - 10.5) + 0.3 * (rows["year"] - 2001))
    return rows.assign(infected=np.random.default_rng(0).binomial(60, chance))


HALVES = [shapely.box(west, 4, west + 0.5, 5).__geo_interface__ for west in (10, 10.5)]
REGIONS = {
    "type": "FeatureCollection",
    "features": [{"type": "Feature", "id": name, "geometry": x} for name, x in zip("we", HALVES, strict=True)],
}
MODEL = {"family": "binomial", "response": "infected", "trials": "examined", "field": {"type": "gp", "spacing_km": 25}}
REQUEST = {
    "model": MODEL | {"time": "year"},
    "observations": survey().to_dict("records"),
    "regions": REGIONS,
    "sampler": {"draws": 100, "folds": 2, "forecast_steps": 1},
}


@pytest.fixture
def address(fitted):
    return fitted(REQUEST)


@pytest.fixture
def get(client, address):
    return lambda route, **query: client.get(f"{address}/{route}", params=query).raise_for_status()


def codes(answer):
    return {warning["code"] for warning in answer["warnings"]}


def test_the_summary_the_report_and_the_draws_name_the_mesh(get, tmp_path):
    summary = get("summary").json()
    found, nodes = summary["diagnostics"], summary["diagnostics"]["mesh_nodes"]
    assert (found["approximation"], found["mesh_spacing_km"], found["sites"]) == ("mesh", 25, 5 * nodes + 120 + 4)
    # The local term has nothing to show, so its lengthscale is the prior's, which is short. The field's is long.
    [coarse] = (one["detail"] for one in summary["warnings"] if one["code"] == "mesh_too_coarse")
    assert coarse.startswith("The local.lengthscale")
    assert f"a mesh of {nodes} nodes, at least 25 km apart" in get("report").text
    (tmp_path / "draws.nc").write_bytes(get("draws", format="netcdf").content)
    posterior = arviz.from_netcdf(tmp_path / "draws.nc").posterior
    assert float(posterior["lengthscale"].mean()) == pytest.approx(summary["parameters"]["lengthscale"]["mean"])


def test_places_maps_and_areas_follow_the_truth(get, client, address):
    grid = pd.DataFrame(get("grid", step=0.1, time=2002).json()["predictions"])
    assert np.abs(grid["mean"] - special.expit(3 * (grid["lon"] - 10.5) + 0.3)).max() < 0.12
    [above] = get("contours", threshold=0.5, probability=0.5, time=2001).json()["features"]
    assert shapely.geometry.shape(above["geometry"]).symmetric_difference(shapely.box(10.5, 4, 11, 5)).area < 0.1
    assert len(Image.open(io.BytesIO(get("tiles/8/135/124.png").content)).convert("RGBA").getcolors(2**16)) > 50
    areas = client.post(f"{address}/aggregates", json={"time": 2002}).json()["aggregates"]
    assert [one["mean"] for one in areas] == pytest.approx(grid.groupby(grid["lon"] > 10.5)["mean"].mean(), abs=0.02)
    change = {"time": 2006, "since": 2001, "threshold": 0}
    assert get("predictions", lon=10.5, lat=4.5, **change).json()["predictions"][0]["exceedance"] > 0.8
    assert client.post(f"{address}/aggregates", json=change).json()["aggregates"][0]["exceedance"] > 0.8
    design = client.post(f"{address}/designs", json={"count": 3}).json()
    assert design["current"] > design["places"][0]["remaining"] > design["places"][2]["remaining"] > 0


def test_a_place_outside_the_mesh_is_less_certain_and_says_so(get):
    inside, outside = (get("predictions", lon=lon, lat=4.5, target="link").json() for lon in (10.5, 80))
    assert "outside_mesh" in codes(outside) - codes(inside)
    assert outside["predictions"][0]["sd"] > 4 * inside["predictions"][0]["sd"]


def test_every_check_scores_the_rows(get):
    checks = get("checks").json()
    for scores in (checks["loo"], checks["cross_validation"]["scores"], checks["forecast"]["scores"]):
        assert scores["coverage"][-1]["share"] > 0.8


def test_a_refit_may_change_the_spacing_and_is_told_when_that_is_too_coarse(client, address):
    model = {"time": None, "field": {"type": "gp", "spacing_km": 60}}
    model["priors"] = {"lengthscale": {"dist": "fixed", "value": 30}}
    sampler = {"folds": None, "forecast_steps": None}
    refit = client.post(f"{address}/refits", json={"model": model, "sampler": sampler}).headers["location"]
    servers.ended(client, refit)
    assert "mesh_too_coarse" in codes(client.get(f"{refit}/summary").json())
    refused = client.post(f"{address}/refits", json={"model": {"field": MODEL["field"] | {"kernel": "exponential"}}})
    assert "smoothness 1" in problem(refused, 422)["detail"]


def test_the_command_line_fits_on_a_mesh(server, tmp_path, capsys):
    survey().to_csv(tmp_path / "rows.csv", index=False)
    options = ["--response", "infected", "--trials", "examined", "--spacing-km", "25", "--draws", "50", "--accept"]
    assert main(["fit", str(tmp_path / "rows.csv"), *options, "--url", server.url]) == 0
    assert "nodes, at least 25 km apart" in capsys.readouterr().out
