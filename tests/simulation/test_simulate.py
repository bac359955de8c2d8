import json

import numpy as np
import pytest
from scipy import stats

from isopleth import simulation as simulating
from isopleth.answers.simulations import answer_simulation
from isopleth.errors import InvalidInputError
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from isopleth.model.families import FAMILIES
from schemas.geojson import UploadedFile
from schemas.request import FitCreate
from schemas.simulations import Simulation, SimulationCreate

OWN = dict.fromkeys(["noise_sd", "dispersion", "concentration", "shape", "degrees_of_freedom", "scale"], 3) | {
    "power": 1.5
}


def fixed(value):
    return {"dist": "fixed", "value": value}


def request(family="gaussian", rows=12, priors=None, **options):
    kind = FAMILIES[family]
    own = {parameter.name: fixed(OWN[parameter.name]) for parameter in kind.parameters}
    model = {"family": family, "response": "y", "field": {"type": "iid"}, "covariates": ["x"]}
    model["priors"] = {"intercept": fixed(0.3), "coefficients": fixed(-0.5), "field_sd": fixed(0.6)} | own
    model["priors"] |= priors or {}
    if kind.is_count and kind.size_column:
        model[kind.size_column] = "n"
    observations = [{"lon": row % 50, "lat": 1, "x": row % 3, "n": 10 + row % 4, "note": "kept"} for row in range(rows)]
    return {"model": model | options, "observations": observations}


def answer(sent):
    text = b"".join(answer_simulation(SimulationCreate.model_validate(sent), Limits()))
    Simulation.model_validate_json(text)
    return json.loads(text)


def refusal(sent):
    with pytest.raises(InvalidInputError) as raised:
        answer_simulation(SimulationCreate.model_validate(sent), Limits())
    return raised.value.faults


def refitted(sent, found):
    return prepare_fit(
        FitCreate.model_validate(sent | {key: found[key] for key in ("model", "observations")}), Limits()
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_responses_follow_the_truth_and_are_ready_to_fit(family):
    sent = request(family, rows=2000)
    found = answer(sent)
    dataset, truth = refitted(sent, found).dataset, found["truth"]
    effects = np.array([site["effect"] for site in truth["sites"]])[[row["site"] for row in truth["rows"]]]
    eta = 0.3 - 0.5 * dataset.covariate_values[:, 0] + effects
    assert [row["link"] for row in truth["rows"]] == pytest.approx(eta)
    distribution, y = FAMILIES[family].distribution(eta, dataset.size, OWN), dataset.response
    others = distribution.rvs(size=(500, len(y)), random_state=np.random.default_rng(1))
    pit = np.random.default_rng(0).uniform((others < y).sum(axis=0), (others <= y).sum(axis=0) + 1) / 501
    assert stats.kstest(pit, "uniform").pvalue > 0.001
    assert found["observations"][5]["note"] == "kept"


def test_parameters_follow_their_priors_and_a_precision_is_reported_both_ways():
    priors = {"intercept": {"dist": "normal", "mean": 2, "sd": 3}, "field_sd": None}
    sent = request(priors=priors | {"field_precision": {"dist": "gamma", "shape": 3, "rate": 2}})
    truths = [answer(sent | {"seed": seed})["truth"]["parameters"] for seed in range(150)]
    assert stats.kstest([one["intercept"] for one in truths], stats.norm(2, 3).cdf).pvalue > 0.001
    assert stats.kstest([one["field_precision"] for one in truths], stats.gamma(3, scale=0.5).cdf).pvalue > 0.001
    assert truths[0]["field_sd"] == pytest.approx(truths[0]["field_precision"] ** -0.5)


def test_the_seed_decides_the_data_and_may_stand_in_the_sampler():
    assert answer(request() | {"seed": 5}) == answer(request() | {"sampler": {"seed": 5}})
    assert answer(request() | {"seed": 5})["observations"] != answer(request())["observations"]


def test_each_missing_prior_is_named():
    sent = request("poisson", field={"type": "gp"}, categorical=["x"])
    sent["model"]["priors"] = {"field_sd": fixed(1), "coefficients": {"x[1]": fixed(0)}}
    faults = refusal(sent)
    names = ["intercept", "lengthscale", "nugget_sd", "coefficients/x[2]"]
    assert [fault.pointer for fault in faults] == [f"/model/priors/{name}" for name in names]
    assert "intercept, lengthscale, nugget_sd, x[2]" in faults[0].detail


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("intercept", [36, 60, 1e6])
def test_counts_too_large_to_draw_are_refused(family, intercept):
    assert "too extreme" in refusal(request(family, priors={"intercept": fixed(intercept)}))[0].detail


def test_a_prior_that_draws_an_unusable_value_is_named():
    vague = {"field_sd": None, "field_precision": {"dist": "gamma", "shape": 0.001, "rate": 0.001}}
    assert refusal(request(priors=vague) | {"seed": 1})[0].pointer == "/model/priors/field_precision"


def test_small_counts_are_censored_and_a_row_without_exposure_counts_zero():
    sent = request("poisson", rows=60, censored_below=8)
    sent["observations"][0]["n"] = 0
    found = answer(sent)
    counts = [row["y"] for row in found["observations"]]
    assert counts[0] == 0 and None in counts and min(count for count in counts[1:] if count is not None) >= 8
    assert refitted(sent, found).dataset.censored.sum() == counts.count(None)


def test_proportions_that_round_to_zero_or_one_can_still_be_fitted():
    sent = request("beta", rows=200, priors={"concentration": fixed(0.005)})
    assert len(refitted(sent, answer(sent)).dataset.response) == 200


def test_projected_features_come_back_as_they_were_sent():
    points = [{"type": "Point", "coordinates": [155_000 + 900 * step, 463_000]} for step in range(5)]
    features = [{"type": "Feature", "geometry": point, "properties": None} for point in points]
    sent = request(covariates=[]) | {"observations": {"type": "FeatureCollection", "features": features}, "crs": 28992}
    found = answer(sent)
    sites = [[site["lon"], site["lat"]] for site in found["truth"]["sites"]]
    assert refitted(sent, found).dataset.coordinates.tolist() == sites


def test_a_file_comes_back_as_rows_and_regions_without_rows_have_their_truth():
    sent = request("poisson", field={"type": "icar"}) | {"neighbours": {"edges": [["01", "02"], ["02", "03"]]}}
    found = answer(sent | {"observations": UploadedFile(b"region,x,n\n01,1,30\n03,2,40\n")})
    assert refitted(sent, found).dataset.size.tolist() == [30, 40]
    assert [site["region"] for site in found["truth"]["sites"]] == ["01", "02", "03"]


def test_many_points_are_drawn_by_a_named_approximation(monkeypatch):
    sent = request(rows=50, field={"type": "gp"}, priors={"lengthscale": fixed(200)})
    assert answer(sent)["approximation"] == "exact"
    monkeypatch.setattr(simulating, "MOST_EXACT_SITES_BY_DEFAULT", 20)
    monkeypatch.setattr(simulating, "MOST_EXACT_SITES", 40)
    found = answer(sent)
    assert (found["approximation"], found["warnings"][-1]["code"]) == ("vecchia", "approximate_simulation")
    sent["model"]["field"]["approximation"] = "exact"
    assert refusal(sent)[0].pointer == "/model/field/approximation"


@pytest.mark.parametrize("time", [None, "ar1"])
def test_a_mesh_gives_its_truth_at_the_sites_and_a_model_that_can_be_fitted(time):
    priors = {"lengthscale": fixed(3_000), "nugget_sd": fixed(0.5)} | ({"correlation": fixed(0.5)} if time else {})
    field = {"type": "gp", "approximation": "mesh", "nugget": True, "time": time}
    sent = request(rows=150, priors=priors, field=field, time=time and "x")
    found = answer(sent)
    sites = [found["truth"]["sites"][row["site"]] for row in found["truth"]["rows"]]
    assert (found["approximation"], len(found["truth"]["sites"])) == ("mesh", 150 if time else 50)
    for row, true, site in zip(sent["observations"], found["truth"]["rows"], sites, strict=True):
        assert (site["lon"], true["link"]) == (row["lon"], pytest.approx(0.3 - 0.5 * row["x"] + site["effect"]))
    assert np.std([site["effect"] - site["structured"] for site in sites]) == pytest.approx(0.5, abs=0.15)
    assert np.diff([site["structured"] for site in sites[0:48:3]]).std() < 0.2
    again = FitCreate.model_validate({key: found[key] for key in ("model", "observations")})
    assert prepare_fit(again, Limits()).model.field.approximation == "mesh"
