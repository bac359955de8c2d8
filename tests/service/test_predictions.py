"""The prediction routes, over HTTP on real fits."""

import io

import pandas as pd
import pytest

from benchmarks.small_fits import small_fit
from isopleth.examples import NC_SIDS, RADON
from schemas.predictions import Predictions
from tests.support import problem


@pytest.fixture
def radon(fitted):
    return f"{fitted(RADON.request())}/predictions"


@pytest.fixture
def sids(fitted):
    return f"{fitted(NC_SIDS.request())}/predictions"


def rows(answer):
    Predictions.model_validate_json(answer.raise_for_status().content)
    return answer.json()["predictions"]


def test_places_are_answered_in_the_order_asked_with_their_own_covariates(client, radon):
    query = "region=27051&lon=-93.3&lat=45&region=27053&covariate.floor=0&covariate.floor=1&covariate.floor=0"
    places = [{"region": "27051", "floor": 0}, {"lon": -93.3, "lat": 45, "floor": 1}, {"region": 27053, "floor": 0}]
    found = rows(client.get(f"{radon}?{query}&threshold=1.4&level=0.5"))
    assert found == rows(client.post(radon, json={"locations": places, "threshold": 1.4, "level": 0.5}))
    assert [row["region"] for row in found] == ["27051", None, "27053"]
    assert all(row["upper"] - row["lower"] == pytest.approx(1.35 * row["sd"], rel=0.1) for row in found)


@pytest.mark.parametrize("place", [{"lon": -93.3, "lat": 45.0}, {"region": "27125"}, {"lon": 45.0, "lat": -9.0}])
def test_one_place_is_what_a_post_gives_however_often_it_is_asked(client, radon, place):
    expected = client.post(radon, json={"locations": [place], "covariates": {"floor": 1}, "threshold": 1}).json()
    for _ in range(3):
        assert client.get(radon, params={**place, "covariate.floor": 1, "threshold": 1}).json() == expected


def test_a_region_that_was_read_before_takes_nothing_from_the_earlier_question(client, radon):
    for floor, target in [(0, "response"), (0, "response"), (1, "response"), (1, "field"), (0, "link")]:
        request = {"locations": [{"region": "27137"}], "covariates": {"floor": floor}, "target": target}
        found = client.get(radon, params={"region": "27137", "covariate.floor": floor, "target": target})
        assert rows(found) == rows(client.post(radon, json=request))
    refusals = [
        client.get(radon, params={"region": "27137"}),
        client.post(radon, json={"locations": request["locations"]}),
    ]
    assert [one.status_code for one in refusals] == [422, 422]
    assert refusals[0].json()["errors"] == refusals[1].json()["errors"]


def test_a_coordinate_in_an_areal_field_is_its_region(client, sids):
    every = {row["region"]: row for row in rows(client.get(sids))}
    assert len(every) == 100
    place = {"lon": -80.84, "lat": 35.23}
    assert rows(client.get(sids, params=place)) == [place | every["37119"]]
    at_sea = client.get(sids, params={"lon": -76.5, "lat": 34.2})
    assert (rows(at_sea)[0]["mean"], at_sea.headers["Isopleth-Warnings"]) == (None, "outside_regions")


def test_an_observation_is_a_count_for_the_exposure_given(client, sids):
    (rate,) = rows(client.get(f"{sids}?region=37119"))
    small, large = rows(client.get(f"{sids}?region=37119&region=37119&target=observation&exposure=100&exposure=1e5"))
    assert [small["mean"], large["mean"]] == pytest.approx([100 * rate["mean"], 1e5 * rate["mean"]])
    assert (small["median"], large["upper"] % 1) == (0, 0)


def test_a_file_of_places_comes_back_as_csv(client, radon):
    lines = [f"{-96 + number / 4000};45,5;{number % 2}".replace(".", ",") for number in range(9000)]
    table = "\n".join(["Longitude;Latitude;floor", *lines])
    answer = client.post(radon, files={"locations": table.encode()}, data={"spec": '{"format": "csv"}'})
    assert answer.headers["content-type"].startswith("text/csv")
    found = pd.read_csv(io.BytesIO(answer.content))
    assert len(found) == 9000
    assert found.iloc[8000].to_dict() == rows(client.get(f"{radon}?lon=-94&lat=45.5&covariate.floor=0"))[0]


def test_a_fit_that_has_not_converged_says_so_in_every_format(client, fitted):
    address = f"{fitted(small_fit(draws=10))}/predictions?region=1"
    for form in ("json", "json", "json", "csv", "geojson"):
        answer = client.get(f"{address}&format={form}")
        assert answer.headers["Isopleth-Warnings"] == "not_converged"
        assert form == "csv" or answer.json()["warnings"][0]["code"] == "not_converged"


@pytest.mark.parametrize(
    ("query", "where", "words"),
    [
        ("lon=-93&lat=45", "/locations/0/floor", "covariate.floor=VALUE"),
        ("lon=-93&lat=45&floor=1", "/floor", "'covariate.floor'"),
        ("lon=-93&lat=45&covariate.flor=1", "/covariate.flor", "'floor'"),
        ("lon=-93&lat=45&covariate.floor=nan", "/covariate.floor", "number"),
        ("lon=-93&lat=45&treshold=1", "/treshold", "'threshold'"),
        ("lon=-93", "/lat", "needs its 'lat'"),
        ("lon=nan&lat=45", "/lon", "finite"),
        ("lon=45&lat=-93", "/locations/0/lat", "swapped"),
        ("region=2705", "/locations/0/region", "Near matches"),
        ("region=27051&level=1", "/level", "less than"),
        ("region=27051&level=0.5&level=0.9", "/level", "once"),
        ("region=27051&trials=5", "/trials", "no trials"),
        ("region=27051&covariate.floor=0&covariate.floor=1", "/covariate.floor", "once"),
    ],
)
def test_a_faulty_query_is_refused_at_its_place(client, radon, query, where, words):
    fault = problem(client.get(f"{radon}?{query}"), 422)["errors"][0]
    assert fault["pointer"] == where
    assert words in fault["detail"]


def test_a_regions_name_is_the_last_column_of_every_table(client, fitted):
    address = fitted(NC_SIDS.request())
    tables = [
        client.get(f"{address}/predictions?format=csv"),
        client.get(f"{address}/observations?format=csv"),
        client.get(f"{address}/grid?format=csv&step=0.1"),
        client.post(f"{address}/aggregates", json={"format": "csv"}),
        client.post(f"{address}/designs", json={"count": 100, "format": "csv"}),
    ]
    for answer in tables:
        table = pd.read_csv(io.BytesIO(answer.content), dtype=str).rename(columns={"id": "region"})
        assert (table.columns[-1], set(table["name"][table["region"] == "37007"])) == ("name", {"Anson"})
    for route in ("regions", "contours?threshold=0.003"):
        features = [feature["properties"] for feature in client.get(f"{address}/{route}").json()["features"]]
        assert {row["region"]: row["name"] for row in features}["37007"] == "Anson"
    names = client.get(f"{address}/graph").json()["names"]
    worst = client.get(f"{address}/checks").json()["worst_rows"][0]
    assert (names["37007"], worst["name"]) == ("Anson", names[worst["region"]])


@pytest.mark.parametrize("route", ["predictions?lon=-93.3&lat=45&", "predictions?", "grid?step=1&", "tilejson.json?"])
def test_a_code_for_a_missing_covariate_gets_a_warning(client, fitted, route):
    for _ in range(2):  # A single place is answered without a thread the second time.
        warnings = client.get(f"{fitted(RADON.request())}/{route}covariate.floor=-9999").json()["warnings"]
        assert "'floor' is -9999" in {one["code"]: one["detail"] for one in warnings}["outside_covariate_range"]
