"""Awkward but valid data are fitted and predicted, from the request to the answer."""

import pytest

from isopleth.examples import NC_SIDS, RADON
from tests.inputs.support import feature, square
from tests.support import problem


def codes(answer):
    return {warning["code"]: warning["detail"] for warning in answer["warnings"]}


@pytest.fixture
def homes(fitted):
    """The radon survey with `floor` as text, and one of the first county's homes moved by a millimetre."""
    request = RADON.request()
    for row in request["observations"]:
        row["floor"] = ["basement", "ground"][row["floor"]]
    request["observations"][0]["lat"] += 9e-9
    return fitted(request)


def test_sites_a_millimetre_apart_are_fitted_with_all_their_rows(client, homes, fitted):
    summary, clean = (client.get(f"{address}/summary").json() for address in (homes, fitted(RADON.request())))
    assert (summary["diagnostics"]["sites"], summary["diagnostics"]["converged"]) == (86, True)
    assert client.get(f"{homes}/checks").json()["loo"]["total_rows"] == 919
    expected = clean["coefficients"]["floor"]
    assert summary["coefficients"]["floor[ground]"]["mean"] == pytest.approx(expected["mean"], abs=0.2 * expected["sd"])


def test_an_unseen_category_is_refused_with_the_known_levels(client, homes):
    answer = client.get(f"{homes}/predictions", params={"lon": -93, "lat": 45, "covariate.floor": "attic"})
    problem(answer, 422)
    assert "'basement', 'ground'" in answer.text


def test_a_map_in_pieces_with_an_empty_island_is_fitted_and_predicted(client, fitted):
    request = NC_SIDS.request()
    offshore = {"empty": square(-70, 30), "west": square(-65, 30), "east": square(-64, 30)}
    request["regions"]["features"] += [feature(outline, name) for name, outline in offshore.items()]
    request["observations"] += [
        {"region": "empty", "sids_1974": 0, "births_1974": 0},
        {"region": "west", "sids_1974": 2, "births_1974": 900},
    ]
    address = fitted(request)
    fit = client.get(address).json()
    assert fit["converged"]
    assert "'empty'" in codes(fit)["islands"]
    assert "'west', 'east'" in codes(fit)["components"]
    assert "zero_size" in codes(fit)
    (island,) = client.get(f"{address}/predictions", params={"region": "empty"}).json()["predictions"]
    assert island["lower"] < 667 / 329_962 < island["upper"], "it should hold the state's rate"


def test_a_prediction_with_swapped_coordinates_is_answered_with_a_warning(client, fitted):
    place = {"lon": 45, "lat": -89.9, "covariate.floor": 0}
    answer = client.get(f"{fitted(RADON.request())}/predictions", params=place).json()
    assert answer["predictions"][0]["sd"] > 0
    assert "swapped" in codes(answer)["swapped_coordinates"]
