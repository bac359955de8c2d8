"""The recipe for a new term, followed in a copy of the source: one file, and one name."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks import servers
from tests.model.requests import rows_of

ROOT, TRIALS = Path(__file__).parents[2], Path(__file__).with_name("trial_terms")
LEVELS, NOISE = np.array([0.0, 1.0, 2.0, 3.0]), 0.2
QUARTERS = [{"lon": lon, "lat": lat} for lat in (4.2, 4.8) for lon in (10.2, 10.8)]


def wave(hour):
    return np.sin(np.asarray(hour) * np.pi / 12)


def request(terms, count=100):
    rng = np.random.default_rng(0)
    lon, lat = np.indices((10, count // 10)).reshape(2, -1) / [[9], [count // 10 - 1]]
    hour = rng.integers(24, size=count)
    y = LEVELS[(lon > 0.5) + 2 * (lat > 0.5)] + wave(hour) * bool(terms) + rng.normal(0, NOISE, count)
    model = {"family": "gaussian", "response": "y", "field": {"type": "zones"}, "terms": terms}
    return {"model": model, "observations": rows_of(lon=10 + lon, lat=4 + lat, hour=hour, y=y)}


@pytest.fixture(scope="module")
def trial_server(tmp_path_factory, worker_settings):
    source = tmp_path_factory.mktemp("source")
    for package in ("isopleth", "schemas", "alembic"):
        shutil.copytree(ROOT / package, source / package)
    names = (source / "schemas" / "model.py").read_text()
    for trial, listed in (("zones", "FieldName = Literal["), ("wave", "TermType = Literal[")):
        shutil.copy(TRIALS / f"{trial}.py", source / "isopleth" / "model" / "terms")
        names = names.replace(listed, f'{listed}"{trial}", ')
    (source / "schemas" / "model.py").write_text(names)
    server = servers.serve(tmp_path_factory.mktemp("service"), **worker_settings)
    server.environment["PYTHONPATH"] = f"{source}:{ROOT}"
    with server, server.client() as client:
        yield client


@pytest.mark.parametrize("terms", [{}, {"daily": {"type": "wave", "over": "hour"}}], ids=["alone", "with_another"])
def test_a_new_term_is_fitted_predicted_checked_and_reported(trial_server, terms):
    address = servers.fit(trial_server, request(terms))

    def get(route):
        return trial_server.get(f"{address}/{route}").raise_for_status()

    summary = get("summary").json()
    assert (summary["diagnostics"]["converged"], summary["warnings"]) == (True, [])
    assert summary["parameters"]["noise_sd"]["median"] == pytest.approx(NOISE, abs=0.04)

    places = {"locations": [place | {"hour": 6} for place in QUARTERS]}
    predictions = trial_server.post(f"{address}/predictions", json=places).json()["predictions"]
    assert [one["mean"] for one in predictions] == pytest.approx(LEVELS + bool(terms), abs=0.15)
    assert get("checks").json()["loo"]["rmse"] == pytest.approx(NOISE, abs=0.04)

    report = get("report").text
    assert "an effect for each quarter of the map" in report
    if terms:
        assert "a daily wave in hour (‘daily’)" in report
        curve = get("terms/daily").json()["values"]
        assert [one["mean"] for one in curve] == pytest.approx(wave(range(24)), abs=0.1)


def test_a_new_term_says_what_it_reads_and_what_memory_it_needs(trial_server):
    placeless = request({}) | {"observations": rows_of(region=["a", "b"], y=[1, 2])}
    refusal = trial_server.post("/v1/fits", json=placeless)
    assert refusal.status_code == 422
    assert "'lon' and 'lat'" in refusal.text
    assert "MB of memory" in trial_server.post("/v1/fits", json=request({}, count=3_000)).text
