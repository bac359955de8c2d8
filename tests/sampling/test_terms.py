"""Sums of terms against brute force: the parameters, each term, forecasts, changes and leave-one-out scores."""

import json
from functools import cache

import numpy as np
import pytest
from scipy import stats

from isopleth.answers.predictions import answer
from isopleth.checks.leave_one_out import leave_one_out
from isopleth.limits import Limits
from isopleth.model.model import Model
from isopleth.prediction.predictor import Predictor
from schemas.predictions import PredictionCreate
from tests.model.requests import EDGES, areal_plan, plan, rows_of
from tests.sampling.reference import assert_alike
from tests.sampling.term_reference import brute_force, left_out_log_scores, weighted_moments

pytestmark = pytest.mark.slow

ADJACENCY = np.zeros((7, 7))
for first, second in np.array(EDGES, dtype=int):
    ADJACENCY[first, second] = ADJACENCY[second, first] = 1
LON, LAT = np.random.default_rng(0).uniform(0, 0.8, (2, 16))

# Twelve rows over five times, of which the third has none. Then places to predict: a gap, a new site or group, and
# forecasts one and three steps ahead. The last two are one place, which gives a change.
ROWS = 12
TIMES = [0, 0, 0, 1, 1, 1, 3, 3, 3, 4, 4, 4, 2, 4, 5, 1, 7]
SITES = {
    "regions": [0, 3, 4, 0, 2, 6, 1, 3, 5, 0, 4, 6, 2, 1, 0, 3, 3],
    "stations": [0, 1, 2, 0, 1, 3, 0, 2, 3, 1, 2, 3, 1, 4, 0, 5, 5],
    "surveys": [*range(11), 0, 12, 13, 9, 14, 14],
}
X = [-1, 0.5, 0, 1, -0.5, 0.3, 0.8, -0.7, 0.2, 0.6, -0.2, 0.1, 0.4, -0.9, 0.7, 0.35, 0.35]
GROUPS = list("abcabcaabbccazbcc")
PRIORS = {
    "intercept": ({"dist": "normal", "mean": 0.2, "sd": 0.3}, stats.norm(0.2, 0.3)),
    "slope": ({"dist": "normal", "sd": 0.5}, stats.norm(0, 0.5)),
    "sd": ({"dist": "gamma", "shape": 4, "rate": 12}, stats.gamma(4, 0, 1 / 12)),
    "nugget_sd": ({"dist": "exponential", "rate": 6}, stats.expon(0, 1 / 6)),
    "lengthscale": ({"dist": "gamma", "mean": 60, "sd": 30}, stats.gamma(4, 0, 15)),
    "smoothness": ({"dist": "uniform", "lower": 0.5, "upper": 2.5}, stats.uniform(0.5, 2)),
    "anisotropy": ({"dist": "normal", "sd": 0.5}, stats.norm(0, 0.5)),
    "correlation": ({"dist": "uniform", "lower": -0.3, "upper": 0.95}, stats.uniform(-0.3, 1.25)),
    "alpha": ({"dist": "uniform", "lower": 0, "upper": 0.8}, stats.uniform(0, 0.8)),
    "spatial_fraction": ({"dist": "beta", "a": 1, "b": 1}, stats.uniform()),
    "noise_sd": ({"dist": "lognormal", "mu": -0.2, "sigma": 0.2}, stats.lognorm(0.2, 0, np.exp(-0.2))),
    "dispersion": ({"dist": "gamma", "shape": 6, "rate": 1}, stats.gamma(6)),
    "degrees_of_freedom": ({"dist": "gamma", "shape": 5, "rate": 1}, stats.gamma(5)),
    "shape": ({"dist": "gamma", "shape": 8, "rate": 4}, stats.gamma(8, 0, 0.25)),
    "scale": ({"dist": "gamma", "shape": 8, "rate": 6}, stats.gamma(8, 0, 1 / 6)),
    "power": ({"dist": "uniform", "lower": 1.3, "upper": 1.8}, stats.uniform(1.3, 0.5)),
    "zero_probability": ({"dist": "beta", "a": 2, "b": 6}, stats.beta(2, 6)),
}
COUNTS = [0, 3, 1, 4, 0, 2, 2, 0, 1, 4, 1, 2]
AMOUNTS = [0.7, 2.1, 1.0, 2.6, 0.5, 1.1, 0.5, 0.4, 0.9, 3.0, 2.2, 1.6]
GP = {"type": "gp", "nugget": False}


def over(kind, column="t"):
    return {"type": kind, "over": column}


QUICKER_CASES = ("walks_on_a_graph", "stations_that_walk_in_groups")
CASES = {
    "walks_on_a_graph": (
        "regions",
        {"family": "poisson", "field": {"type": "bym2"}},
        {"trend": over("rw1"), "local": {"type": "icar", "time": "rw1"}},
        COUNTS,
    ),
    "extra_zeros_and_a_varying_slope": (
        "regions",
        {"family": "negative_binomial", "zero_inflated": True, "field": {"type": "car", "by": "x"}},
        {"trend": over("ar1"), "cell": {"type": "iid", "time": "iid"}},
        COUNTS,
    ),
    "outliers_and_a_smooth": (
        "regions",
        {"family": "student_t", "field": {"type": "leroux", "time": "ar1"}},
        {"curve": over("smooth", "x")},
        [-0.9, 0.7, 0, 4, -0.7, 0.1, 0.9, -1.2, -0.1, 1.2, 0.2, 0.5],
    ),
    "stations_with_a_detection_limit": (
        "stations",
        {"family": "lognormal", "censored_below": 0.6, "field": GP | {"kernel": "matern", "anisotropy": True}},
        {"local": {"type": "gp", "time": "ar1", "nugget": True}},
        [None if amount < 0.6 else amount for amount in AMOUNTS],
    ),
    "stations_that_walk_in_groups": (
        "stations",
        {"family": "gamma", "field": GP | {"time": "rw1", "kernel": "exponential"}},
        {"group": over("iid", "g"), "trend": over("rw2")},
        AMOUNTS,
    ),
    "surveys_under_vecchia": (
        "surveys",
        {"family": "tweedie", "field": GP | {"approximation": "vecchia", "kernel": "matern", "anisotropy": True}},
        {"local": {"type": "gp", "time": "ar1", "approximation": "vecchia"}},
        [0 if amount < 0.6 else amount for amount in AMOUNTS],
    ),
}


def places_of(name):
    layout = CASES[name][0]
    site = np.array(SITES[layout])
    where = {"region": site.astype(str)} if layout == "regions" else {"lon": LON[site], "lat": LAT[site]}
    return where | {"t": TIMES, "x": X, "g": GROUPS}


def prior_of(name):
    return PRIORS[name.rpartition(".")[2].replace("field_sd", "sd")]


def planned(name, **sampler):
    layout, model, terms, y = CASES[name]
    model = model | {"terms": terms, "time": "t", "covariates": ["x"]}
    rows = rows_of(y=np.array(y, dtype=object), **{key: x[:ROWS] for key, x in places_of(name).items()})
    graph = {"neighbours": {"edges": EDGES}} if layout == "regions" else {}
    stated = [key for key, prior in plan(model, rows, **graph).model.priors if prior and key != "coefficients"]
    priors = {key: prior_of(key)[0] for key in stated} | {"coefficients": PRIORS["slope"][0]}
    return plan(model | {"priors": priors}, rows, sampler=sampler, **graph)


@cache
def reference(name):
    request = planned(name)
    model, y = Model(request.model, request.dataset), request.dataset.response
    priors = {"intercept": PRIORS["intercept"], "x": PRIORS["slope"]}
    priors |= {one.name: prior_of(one.prior_key) for one in (*model.parameters, *model.slopes)}

    def log_likelihood(eta, own):
        seen = model.family.log_density(np.nan_to_num(y, nan=1), eta, 1.0, own)
        return np.where(np.isnan(y), stats.norm.logcdf(np.log(0.6), eta, own.get("noise_sd", 1)), seen)

    spec = CASES[name][1] | {"terms": CASES[name][2]}
    return brute_force(
        spec, {key: prior for key, (_, prior) in priors.items()}, places_of(name), ROWS, ADJACENCY, log_likelihood
    )


def assert_predicts(predictor, places, draws, logs, **options):
    request = PredictionCreate(locations=places, nugget=True, **options)
    found = json.loads(b"".join(answer(predictor, request, Limits()).chunks))["predictions"]
    mean, sd = weighted_moments(draws, logs)
    np.testing.assert_array_less(np.abs([row["mean"] for row in found] - mean) / sd, 0.15, err_msg=str(options))
    np.testing.assert_allclose([row["sd"] for row in found], sd, rtol=0.12, err_msg=str(options))


def assert_is_the_brute_force_posterior(posterior, name):
    (draws, logs), predictor, places = reference(name), Predictor(posterior), rows_of(**places_of(name))
    assert posterior.summary.diagnostics.converged
    for key, values in (posterior.parameters | {"x": posterior.coefficients}).items():
        if key in draws:
            assert_alike(values.reshape(-1, 1), *weighted_moments(draws[key], logs))
    assert_predicts(predictor, places, draws["link"], logs, target="link")
    for term in posterior.model.all_terms:
        assert_predicts(predictor, places, draws[f"term {term}"], logs, target="term", term=term)
    assert_predicts(predictor, places[-1:], np.diff(draws["link"][:, -2:]), logs, target="link", since=TIMES[-2])
    assert np.abs(leave_one_out(posterior).scores.log_score - left_out_log_scores(logs)).max() < 0.1


@pytest.mark.parametrize(
    "name", [name if name in QUICKER_CASES else pytest.param(name, marks=pytest.mark.thorough) for name in CASES]
)
def test_the_posterior_is_the_one_found_by_brute_force(fit, name):
    posterior = fit(planned(name))
    assert posterior.summary.diagnostics.method == "auto"
    assert_is_the_brute_force_posterior(posterior, name)


@pytest.mark.parametrize("name", ["walks_on_a_graph", "outliers_and_a_smooth"])
@pytest.mark.thorough
def test_time_modes_which_factor_only_roughly_give_the_same_posterior(fit, name, monkeypatch):
    monkeypatch.setattr("isopleth.sampling.choice.MOST_EXACT_ENTRIES", 0)
    assert_is_the_brute_force_posterior(fit(planned(name)), name)


@pytest.mark.thorough
def test_nuts_gives_the_same_posterior(fit):
    assert_is_the_brute_force_posterior(fit(planned("walks_on_a_graph", method="nuts")), "walks_on_a_graph")


def test_a_lone_field_is_checked_alike_by_its_own_method_and_the_general_one(fit, monkeypatch):
    model, y = (
        {"family": "gaussian", "field": {"type": "bym2"}},
        np.random.default_rng(0).normal(np.arange(28) % 7 / 3, 0.5),
    )
    # The general method takes few draws, so its scores are averaged over several fits.
    posteriors = [fit(areal_plan(model, y=y, sampler={"seed": seed})) for seed in range(4)]

    def scores():
        return np.mean([leave_one_out(posterior).scores.log_score for posterior in posteriors], axis=0)

    own = scores()
    monkeypatch.setattr(Model, "lone_field", None)
    assert scores() == pytest.approx(own, abs=0.15)
