import io
import json

import arviz
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

from schemas.checks import Checks, Comparison
from schemas.results import Draws, Observations, RegionCollection
from schemas.simulations import SIMULATION_EXAMPLES, Simulation
from service.cli import main
from tests.support import READ_KEY, WRITE_KEY, problem

SIDE = 6
IDS = ["=cmd()", *(f"{number:02}" for number in range(1, SIDE * SIDE + 1))]


def request(field="bym2", **sampler):
    """Counts on a lattice with a smooth pattern, an island without rows, and a row that is left out."""
    rng = np.random.default_rng(0)
    corners = [*(divmod(number, SIDE) for number in range(SIDE * SIDE)), (9, 9)]
    outlines = [shapely.geometry.mapping(shapely.box(x, y, x + 1, y + 1, ccw=False)) for x, y in corners]
    rows = [
        {"region": region, "cases": int(rng.poisson(30 * np.exp(np.sin(x * 0.9)))), "people": 1000.5}
        | {"intercept": round(rng.normal(), 3), "+kind/of": "ab"[y % 2]}
        for region, (x, y) in zip(IDS[:-1], corners, strict=False)
    ]
    model = {"family": "poisson", "response": "cases", "exposure": "people", "field": {"type": field}}
    priors = {"field_precision": {"dist": "gamma", "shape": 2, "rate": 1}}
    features = [{"type": "Feature", "id": region, "geometry": one} for region, one in zip(IDS, outlines, strict=True)]
    return {
        "model": model | {"covariates": ["intercept", "+kind/of"], "priors": priors},
        "observations": [rows[0] | {"cases": None}, *rows],
        "regions": {"type": "FeatureCollection", "features": features},
        "neighbours": {"rule": "rook"},
        "sampler": sampler,
    }


@pytest.fixture(scope="module")
def address(fitted):
    return fitted(request(folds=2))


@pytest.fixture(scope="module")
def draws(client, address):
    return Draws.model_validate_json(client.get(f"{address}/draws?sites=true").content)


def test_draws_are_those_behind_the_summary(client, address, draws):
    summary = client.get(f"{address}/summary").json()
    for group in ("parameters", "coefficients"):
        means = {name: np.mean(values) for name, values in getattr(draws, group).items()}
        assert means == pytest.approx({name: estimate["mean"] for name, estimate in summary[group].items()})
    fields = client.get(f"{address}/predictions?target=field").json()["predictions"]
    means = dict(zip(draws.sites.ids, np.mean(draws.sites.values, axis=(0, 1)), strict=True))
    assert means == pytest.approx({one["region"]: one["mean"] for one in fields}, abs=0.02)
    assert "sites" not in client.get(f"{address}/draws").json()


def test_a_ratio_is_printed_with_its_step(client, server, address, capsys):
    assert client.get(f"{address}/covariates").json()["steps"] == {"intercept": 1, "+kind/of[b]": 1}
    ratio = client.get(f"{address}/summary").json()["ratios"]["intercept"]["median"]
    assert main(["status", address.rpartition("/")[2], "--url", server.url]) == 0
    *_, step, _, median, _ = next(line for line in capsys.readouterr().out.splitlines() if " per " in line).split()
    assert (step, float(median)) == ("1", pytest.approx(ratio, rel=0.001))


def test_the_csv_of_draws_keeps_clashing_names_apart_and_runs_no_formula(client, address, draws):
    table = pd.read_csv(io.BytesIO(client.get(f"{address}/draws?format=csv&sites=true").content))
    assert table["intercept"].to_numpy() == pytest.approx(np.ravel(draws.parameters["intercept"]))
    assert table["coefficients[intercept]"].to_numpy() == pytest.approx(np.ravel(draws.coefficients["intercept"]))
    assert "'+kind/of[b]" in table
    site = np.array(draws.sites.values)[..., draws.sites.ids.index("07")]
    assert table["site[07]"].dropna().to_numpy() == pytest.approx(site.ravel())


def test_files_of_draws_name_their_fit(client, address, draws):
    plain, named = (
        pd.read_csv(io.BytesIO(client.get(f"{address}/draws?format=csv{more}").content), dtype=str)
        for more in ("", "&provenance=true")
    )
    assert {draws.fit, *named.pop("fit")} == {address.rpartition("/")[2]}
    assert named.equals(plain)


def test_the_netcdf_file_opens_in_arviz(client, address, draws, tmp_path):
    (tmp_path / "draws.nc").write_bytes(client.get(f"{address}/draws?format=netcdf&sites=true").content)
    opened = arviz.from_netcdf(tmp_path / "draws.nc")
    expected = client.get(f"{address}/summary").json()["parameters"]["field_sd"]
    assert arviz.summary(opened, round_to="none").loc["field_sd", "ess_bulk"] == pytest.approx(
        expected["ess_bulk"], rel=0.01
    )
    assert (
        opened.posterior.coefficients.sel(coefficient="+kind/of[b]").values.tolist()
        == draws.coefficients["+kind/of[b]"]
    )
    assert opened.sites.effect.values.tolist() == draws.sites.values
    assert opened.sites.site.values.tolist() == draws.sites.ids
    assert opened.posterior.attrs["fit"] == address.rpartition("/")[2]


def test_the_graph_names_edges_components_and_islands(client, address):
    graph = client.get(f"{address}/graph").json()
    assert len(graph["edges"]) == 2 * SIDE * (SIDE - 1)
    assert {"01", "02"} in map(set, graph["edges"])
    assert [set(component) for component in graph["components"]] == [set(IDS[:-1]), {IDS[-1]}]
    assert graph["islands"] == IDS[-1:]


def test_regions_are_geojson_with_anticlockwise_rings(client, address):
    answer = client.get(f"{address}/regions")
    features = {one.id: one for one in RegionCollection.model_validate_json(answer.content).features}
    outline = shapely.from_geojson(features["01"].geometry.model_dump_json())
    assert set(features) == set(IDS) and answer.headers["content-type"] == "application/geo+json"
    assert outline.equals(shapely.box(0, 1, 1, 2)) and shapely.get_parts(outline)[0].exterior.is_ccw


def test_observations_are_the_rows_used(client, address):
    expected = [{"source_row": at} | row for at, row in enumerate(request()["observations"])][1:]
    assert Observations.model_validate_json(client.get(f"{address}/observations").content).observations == expected
    page = client.get(f"{address}/observations?offset=34&limit=5").json()
    assert (page["total"], page["observations"]) == (36, expected[34:])
    assert client.get(f"{address}/observations?offset=99").json()["observations"] == []
    assert client.get(f"{address}/observations?format=csv").text.splitlines()[1].startswith("1,'=cmd(),")


def test_a_read_key_sees_no_single_row(keyed_server, address):
    with keyed_server.client(READ_KEY) as reader, keyed_server.client(WRITE_KEY) as writer:
        whole, limited = writer.get(f"{address}/checks").json(), reader.get(f"{address}/checks").json()
        problem(reader.get(f"{address}/observations"), 403)
        assert len(writer.get(f"{address}/checks").json()["worst_rows"]) == 10
    assert limited == whole | {"worst_rows": None}


def test_prior_curves_cover_the_posterior_and_follow_a_precision_to_its_sd(client, address, draws):
    curves = client.get(f"{address}/priors").json()
    assert (set(curves["parameters"]), set(curves["coefficients"])) == (set(draws.parameters), set(draws.coefficients))
    precision, sd, fraction = (
        curves["parameters"][name] for name in ("field_precision", "field_sd", "spatial_fraction")
    )
    assert precision["prior_density"] == pytest.approx(stats.gamma.pdf(precision["grid"], 2))
    grid = np.array(sd["grid"])
    assert sd["prior_density"] == pytest.approx(stats.gamma.pdf(grid**-2, 2) * 2 / grid**3)
    assert fraction["grid"][0] > 0 and fraction["grid"][-1] < 1
    for curve in (precision, sd, fraction):
        assert sum(curve["posterior_density"]) * np.diff(curve["grid"])[0] == pytest.approx(1, abs=0.005)


def test_checks_hold_the_cross_validation_that_the_job_ran(client, address):
    checks = Checks.model_validate(client.get(f"{address}/checks").json())
    assert [fold.rows for fold in checks.cross_validation.folds] == [18, 18]
    assert checks.cross_validation.scores.log_score < checks.loo.log_score
    assert sum(checks.loo.pit_histogram) == 36 and checks.morans_i.p_value > 0.01


def test_leave_one_out_agrees_with_refitting(client, address, fitted):
    for row in client.get(f"{address}/checks").json()["worst_rows"][:3]:
        sent = request(draws=4000)
        left_out = sent["observations"].pop(row["row"])
        refit = client.get(f"{fitted(sent)}/draws?sites=true").json()
        kept, sites = refit["sites"]["draws"], refit["sites"]
        values = [1, left_out["intercept"], left_out["+kind/of"] == "b"]
        regression = np.array([refit["parameters"]["intercept"], *refit["coefficients"].values()])[:, :, kept]
        eta = np.tensordot(values, regression, 1) + np.array(sites["values"])[..., sites["ids"].index(row["region"])]
        densities = stats.poisson.pmf(left_out["cases"], left_out["people"] * np.exp(eta))
        assert row["log_score"] == pytest.approx(np.log(densities.mean()), abs=0.25)
        assert row["mean"] == pytest.approx(left_out["people"] * np.exp(eta).mean(), rel=0.05)


def test_a_spatial_field_is_ranked_above_iid_on_a_smooth_map(client, address, fitted):
    ids = [one.rpartition("/")[2] for one in (fitted(request("iid")), address)]
    best, other = Comparison.model_validate(client.get("/v1/comparisons", params={"fit": ids}).json()).fits
    assert (best.id, best.field) == (ids[1], "bym2")
    assert other.difference < -2 * other.difference_se


def test_a_comparison_needs_two_known_fits_of_the_same_rows(client, address, fitted):
    sent = request(draws=20)
    sent["observations"][3]["cases"] += 1
    ours, other = (one.rpartition("/")[2] for one in (address, fitted(sent)))
    assert "different observations" in problem(client.get(f"/v1/comparisons?fit={ours}&fit={other}"), 422)["detail"]
    problem(client.get(f"/v1/comparisons?fit={ours}"), 422)
    problem(client.get(f"/v1/comparisons?fit={ours}&fit=none"), 404)


def test_every_result_of_a_fit_that_has_not_converged_says_so(client, fitted):
    address = fitted(request(draws=20))
    for route in ("draws", "priors", "graph", "regions", "observations", "checks"):
        assert "not_converged" in [warning["code"] for warning in client.get(f"{address}/{route}").json()["warnings"]]
    for route in ("draws?format=csv", "draws?format=netcdf", "observations?format=csv"):
        assert client.get(f"{address}/{route}").headers["Isopleth-Warnings"] == "not_converged"


def test_a_simulation_is_served_from_json_and_from_a_file(client):
    (example,) = SIMULATION_EXAMPLES.values()
    from_json = Simulation.model_validate_json(client.post("/v1/simulations", json=example).content)
    spec = json.dumps({key: value for key, value in example.items() if key != "observations"})
    files = {"observations": pd.DataFrame(example["observations"]).to_csv(index=False).encode()}
    from_file = client.post("/v1/simulations", data={"spec": spec}, files=files).json()
    assert [row["infected"] for row in from_file["observations"]] == [row["infected"] for row in from_json.observations]
    refusal = problem(client.post("/v1/simulations", json=example | {"model": example["model"] | {"priors": {}}}), 422)
    assert len(refusal["errors"]) == 3
