"""One fit with time, through every route, the command line and the client."""

import csv
import io
import sqlite3
from contextlib import closing

import arviz
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray
from scipy import stats

from isopleth.client import Client
from service.cli import main
from tests.support import problem

YEARS, RISING = list(range(2001, 2007)), "4"


def counts():
    """Nine squares whose people double from the first year to the last. The rate rises in one, and 2003 has no rows."""
    rows = pd.DataFrame(
        [(str(at), year) for at in range(9) for year in YEARS if year != 2003], columns=["region", "year"]
    )
    rows["people"] = 10_000 + 2_000 * (rows["year"] - 2001)
    rate = 0.01 * np.exp(0.2 * (rows["region"] == RISING) * (rows["year"] - 2001))
    return rows.assign(cases=np.random.default_rng(0).poisson(rate * rows["people"]))


SQUARES = [shapely.box(at % 3, at // 3, at % 3 + 1, at // 3 + 1).__geo_interface__ for at in range(9)]
REQUEST = {
    "model": {
        "family": "poisson",
        "response": "cases",
        "exposure": "people",
        "time": "year",
        "field": {"type": "icar"},
    },
    "observations": counts().to_dict("records"),
    "regions": {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "id": str(at), "geometry": x} for at, x in enumerate(SQUARES)],
    },
    "sampler": {"draws": 150, "forecast_steps": 1},
}


@pytest.fixture
def address(fitted):
    return fitted(REQUEST)


@pytest.fixture
def get(client, address):
    return lambda route, **query: client.get(f"{address}/{route}", params=query).raise_for_status()


def predicted(get, **query):
    return pd.DataFrame(get("predictions", **query).json()["predictions"])


def test_a_region_has_a_series_that_follows_its_counts_and_the_same_rows_in_sql(get, server, address):
    assert get("summary").json()["time"]["times"] == YEARS
    series = predicted(get, region=RISING)
    assert series["year"].tolist() == YEARS
    assert pd.Series(0.01 * np.exp(0.2 * np.arange(6))).between(series["lower"], series["upper"]).sum() >= 5
    assert series["sd"][2] > series["sd"][[1, 3]].max()
    assert predicted(get, lon=1.5, lat=1.5)[["year", "mean"]].values.tolist() == [[2006, series["mean"][5]]]
    query = (
        "SELECT time, mean FROM region_summaries WHERE fit_id = ? AND region = ? AND target = 'response' ORDER BY time"
    )
    with closing(sqlite3.connect(server.folder / "isopleth.db")) as database:
        stored = database.execute(query, [address.rpartition("/")[2], RISING]).fetchall()
    assert stored == list(zip(map(str, YEARS), series["mean"], strict=True))


def test_a_change_is_the_difference_of_the_same_draws_on_every_route(get, client, address):
    change = {"time": 2006, "since": 2001, "threshold": 0}
    found = predicted(get, **change).set_index("region")
    first, last = (predicted(get, time=year)["mean"] for year in (2001, 2006))
    assert found["mean"].tolist() == pytest.approx((last - first).tolist(), abs=1e-9)
    assert found["exceedance"][RISING] > 0.99
    [risen] = get("contours", **change | {"threshold": 0.005}).json()["features"]
    assert shapely.geometry.shape(risen["geometry"]).equals(shapely.box(1, 1, 2, 2))
    assert get("grid", **change, step=1).json()["predictions"][4]["mean"] == found["mean"][RISING]
    [area] = client.post(f"{address}/aggregates", json=change | {"groups": {"one": [RISING]}}).json()["aggregates"]
    assert (area["year"], area["mean"]) == (2006, pytest.approx(found["mean"][RISING]))
    tiles = [get("tiles/6/32/31.png", time=year, range="0,0.03").content for year in (2001, 2006)]
    assert tiles[0] != tiles[1]


def test_an_observation_has_the_exposure_of_its_own_time_and_a_forecast_must_be_given_one(get, client, address):
    for year, people in ((2001, 10_000), (2006, 20_000)):
        rate, count = (predicted(get, region="0", time=year, target=x)["mean"][0] for x in ("response", "observation"))
        assert count == pytest.approx(rate * people, rel=1e-3)
    ahead = {"region": "0", "time": 2008, "target": "observation"}
    assert "'people' changes over time" in problem(client.get(f"{address}/predictions", params=ahead), 422)["detail"]
    answer = get("predictions", **ahead, exposure=1_000).json()
    assert answer["predictions"][0]["forecast"]
    assert "forecast" in [warning["code"] for warning in answer["warnings"]]


@pytest.mark.parametrize(
    "query", [{"time": 2000}, {"time": "2001-06-01"}, {"since": "x"}, {"target": "term", "term": "x"}]
)
def test_a_time_or_a_term_that_the_fit_cannot_have_is_refused(client, address, query):
    assert (
        problem(client.get(f"{address}/predictions", params=query), 422)["errors"][0]["pointer"] == f"/{[*query][-1]}"
    )


def test_the_terms_add_up_to_the_linear_predictor(get, client, address):
    trend = pd.DataFrame(get("terms/trend").json()["values"])
    assert (trend["at"].tolist(), trend["mean"].sum()) == (YEARS, pytest.approx(0, abs=1e-5))
    field, local = (predicted(get, region="0", target="term", term=name)["mean"] for name in ("field", "local"))
    intercept = get("summary").json()["parameters"]["intercept"]["mean"]
    whole = predicted(get, region="0", target="link")["mean"]
    assert whole.tolist() == pytest.approx((intercept + field + local + trend["mean"]).tolist(), abs=1e-5)
    assert problem(client.get(f"{address}/terms/season"), 404)["code"] == "term_not_found"


def test_a_grid_of_several_times_opens_in_xarray(get, tmp_path):
    (tmp_path / "grid.nc").write_bytes(get("grid", step=1, time=[2001, 2007], format="netcdf").content)
    with xarray.open_dataset(tmp_path / "grid.nc") as grid:
        assert grid.attrs["Conventions"].startswith("CF")
        centre = grid["mean"].sel(lon=1.5, lat=1.5).to_numpy()
    assert centre == pytest.approx(predicted(get, region=RISING, time=[2001, 2007])["mean"], rel=1e-6)


def test_the_draws_carry_each_rows_log_likelihood_for_arviz(get, tmp_path):
    (tmp_path / "draws.nc").write_bytes(get("draws", format="netcdf", log_likelihood=True).content)
    data, rows, draws = arviz.from_netcdf(tmp_path / "draws.nc"), counts(), get("draws", sites=True).json()
    eta = np.array(draws["parameters"]["intercept"])
    for effects, label in (
        (draws["sites"], "0"),
        (draws["terms"]["trend"], "2001"),
        (draws["terms"]["local"], "0 2001"),
    ):
        eta += np.array(effects["values"])[..., effects["ids"].index(label)]
    [found] = data.log_likelihood.data_vars.values()
    np.testing.assert_allclose(found[..., 0], stats.poisson.logpmf(rows["cases"][0], 10_000 * np.exp(eta)), atol=1e-3)
    with pytest.warns(UserWarning, match="Pareto"):
        assert arviz.loo(data).elpd == pytest.approx(get("checks").json()["loo"]["log_score"], rel=0.05)


def test_the_checks_score_the_held_out_year_and_show_residuals_by_time(get):
    checks = get("checks").json()
    [step] = checks["forecast"]["steps"]
    assert (checks["forecast"]["fitted_until"], step["time"], step["scores"]["rows"]) == (2005, 2006, 9)
    # A year that was not seen is harder to predict than a row that was left out.
    assert checks["loo"]["mean_log_score"] - 2 < step["scores"]["mean_log_score"] < checks["loo"]["mean_log_score"]
    assert [one["time"] for one in checks["residuals_in_time"]["times"]] == [2001, 2002, 2004, 2005, 2006]


def test_the_client_repeats_a_place_for_each_of_its_times(server, address):
    with Client(server.url) as api:
        fit = api.get(address.rpartition("/")[2])
        places = pd.DataFrame({"region": ["0", RISING], "year": [2002, None]}, index=["once", "series"])
        with pytest.warns(UserWarning, match="converged"):
            assert fit.predict(places).index.tolist() == ["once", *["series"] * 6]
            assert fit.predict(places, time=range(2005, 2007))["year"].tolist() == [2002, 2005, 2006]
            assert fit.term("trend")["at"].tolist() == YEARS


def test_the_command_line_states_terms_and_asks_for_times(server, client, address, get, capsys, tmp_path):
    def run(*arguments):
        assert main([*map(str, arguments), "--url", server.url]) == 0
        return capsys.readouterr().out

    fit_id = address.rpartition("/")[2]
    [row] = csv.DictReader(io.StringIO(run("predict", fit_id, "--region", RISING, "--time", 2006, "--since", 2001)))
    assert float(row["mean"]) == predicted(get, region=RISING, time=2006, since=2001)["mean"][0]
    assert run("predict", fit_id, "--term", "trend").startswith("at,mean")
    counts().to_csv(tmp_path / "counts.csv", index=False)
    model = ["--family", "poisson", "--response", "cases", "--exposure", "people", "--field", "iid", "--time", "year"]
    printed = run(
        "fit", tmp_path / "counts.csv", *model, "--field-time", "ar1", "--term", "drift=rw2,over=year", "--draws", 10
    )
    assert all(
        words in printed
        for words in ("6 times from 2001 to 2006", "drift: rw2 over year", "drift.slope", "\ncorrelation")
    )


def test_the_maps_of_all_times_can_share_one_colour_scale(get):
    def span(**options):
        return get("tilejson.json", **options).json()["legend"]["range"]

    assert span(time=2001, range_over="times") == span(time=2006, range_over="times")
    assert span(time=2001)[1] < 0.6 * span(time=2001, range_over="times")[1]
