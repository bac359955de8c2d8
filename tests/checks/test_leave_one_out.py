from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from isopleth.checks import budget, gp, site_effects
from isopleth.checks.leave_one_out import leave_one_out
from isopleth.checks.pareto import smooth_log_weights
from isopleth.checks.report import check_fit
from tests.checks.exact import (
    gaussian_posterior,
    latent_prior,
    lattice_edges,
    make_dataset,
    make_model,
    make_posterior,
    weighted_prior_posterior,
)

# Components of 25, 9, 3 and 2 regions, and an island.
EDGES = np.vstack([lattice_edges(5), lattice_edges(3, first=25), [[34, 35], [35, 36], [37, 38]]])
AREAL_FIELDS = [
    ({"type": "icar", "scaled": True}, {}),
    ({"type": "icar", "nugget": True}, {"nugget_sd": 0.3}),
    ({"type": "bym"}, {"nugget_sd": 0.05}),
    ({"type": "bym2"}, {"spatial_fraction": 0.8}),
    ({"type": "car", "nugget": True}, {"alpha": 0.9, "nugget_sd": 0.2}),
    ({"type": "leroux"}, {"alpha": 0.7}),
    ({"type": "iid"}, {}),
]


def with_gaussian_response(model, parameters, dataset, seed=1):
    rng = np.random.default_rng(seed)
    root, to_rows = latent_prior(model, parameters, dataset)
    noise = dataset.size * parameters.get("noise_sd", 1.0) * rng.normal(size=len(dataset.site))
    return replace(dataset, response=to_rows @ root @ rng.normal(size=len(root)) + noise)


def gaussian_case(field, settings, site, size=1.0, **options):
    rng = np.random.default_rng(2)
    if field["type"] == "gp":
        places = {"coordinates": rng.uniform(0, 2, (max(site) + 1, 2))}
    else:
        places = {"edges": EDGES, "num_sites": 40}
    dataset = make_dataset(site, np.zeros(len(site)), size, covariate=rng.normal(size=len(site)), **places)
    model = make_model("gaussian", field, **options)
    return gaussian_posterior(model, settings, with_gaussian_response(model, settings[len(settings) // 2], dataset))


def assert_matches_closed_form(posterior, weights, means, sds, tolerance=0.1):
    found, y = leave_one_out(posterior), posterior.dataset.response
    errors = found.scores.log_score - special.logsumexp(stats.norm.logpdf(y, means, sds), b=weights, axis=0)
    assert np.abs(errors).max() < tolerance
    assert np.abs(errors).mean() < tolerance / 5
    assert np.abs(found.scores.mid_pit - (weights * stats.norm.cdf(y, means, sds)).sum(axis=0)).max() < tolerance / 2
    assert np.abs((found.scores.mean - (weights * means).sum(axis=0)) / sds.mean(axis=0)).max() < 1.5 * tolerance
    return found


@pytest.mark.parametrize(("field", "parameters"), AREAL_FIELDS, ids=[field["type"] for field, _ in AREAL_FIELDS])
def test_every_areal_field_matches_the_closed_form_with_small_components_and_an_island(field, parameters):
    site = [*range(1, 40), 7, 7, 30, 37, 39]
    settings = [{"field_sd": sd, "noise_sd": 0.4} | parameters for sd in (0.7, 0.9, 1.2)]
    assert_matches_closed_form(*gaussian_case(field, settings, site))


@pytest.mark.parametrize("intercept", [{"dist": "fixed", "value": 0}, {"dist": "normal", "sd": 0.02}])
def test_the_sum_to_zero_holds_when_the_intercept_cannot_take_up_the_slack(intercept):
    settings = [{"field_sd": 1.0, "noise_sd": 0.5}]
    assert_matches_closed_form(*gaussian_case({"type": "icar"}, settings, range(40), priors={"intercept": intercept}))


def test_integrating_the_effect_out_succeeds_where_plain_importance_sampling_fails():
    case = gaussian_case({"type": "leroux"}, [{"field_sd": 1.0, "alpha": 0.7, "noise_sd": 0.02}], range(40))
    posterior, dataset = case[0], case[0].dataset
    eta = posterior.parameters["intercept"][..., None] + posterior.coefficients @ dataset.design().T
    plain = stats.norm.logpdf(dataset.response, eta + posterior.effects["field"], 0.02).reshape(-1, 40).T
    assert (smooth_log_weights(-plain)[1] > 0.7).mean() > 0.5
    assert assert_matches_closed_form(*case).summary.pareto_k.rows_above == 0


GP_SETTINGS = [
    {"field_sd": sd, "lengthscale": length, "noise_sd": noise, "nugget_sd": 0.1}
    for sd in (0.7, 1.0, 1.4)
    for length in (50, 80, 120)
    for noise in (0.15, 0.2, 0.3)
]


def test_a_gaussian_gp_with_unknown_parameters_matches_the_closed_form():
    site = [*range(40), 3, 3, 3, 9]
    assert_matches_closed_form(*gaussian_case({"type": "gp", "nugget": True}, GP_SETTINGS, site))


def test_a_gp_without_site_draws_is_kriged_from_the_nearest_data(monkeypatch):
    monkeypatch.setattr(gp, "MOST_DENSE_SITES", 50)
    site, errors = [*range(80), 3, 3, 9], np.linspace(0.1, 0.5, 83)
    field, settings = {"type": "gp", "kernel": "exponential"}, [{"field_sd": 1.0, "lengthscale": 60}]
    posterior, *exact = gaussian_case(field, settings, site, errors, standard_error="se")
    collapsed = replace(posterior, stored_sites=np.arange(2), effects={"field": posterior.effects["field"][..., :2]})
    found = assert_matches_closed_form(collapsed, *exact)
    assert "data at the 30 nearest sites" in " ".join(found.summary.approximations)


def test_rows_of_a_crowded_site_are_reweighted_and_a_dominant_one_is_still_integrated(monkeypatch):
    monkeypatch.setattr(site_effects, "COUPLED_DRAWS", 0)
    site, errors = [*range(40), *[5] * 30, *[6] * 30], np.full(100, 0.5)
    errors[5] = 0.01
    case = gaussian_case({"type": "iid"}, [{"field_sd": 1.0}], site, errors, standard_error="se")
    assert "For 61 rows" in " ".join(assert_matches_closed_form(*case).summary.approximations)


RESPONSES = {
    "poisson": ([0, 3, 7, 1, 4, 2, 9], 3.0, {}),
    "negative_binomial": ([0, 3, 7, 1, 4, 2, 9], 3.0, {"dispersion": 4.0}),
    "binomial": ([0, 3, 6, 1, 4, 2, 5], 6.0, {}),
    "beta_binomial": ([0, 3, 6, 1, 4, 2, 5], 6.0, {"concentration": 8.0}),
    "bernoulli": ([0, 1, 1, 0, 1, 0, 1], 1.0, {}),
    "lognormal": ([0.4, 1.5, 3.0, 0.7, 1.1, 0.9, 2.2], 1.0, {"noise_sd": 0.6}),
    "gamma": ([0.4, 1.5, 3.0, 0.7, 1.1, 0.9, 2.2], 1.0, {"shape": 3.0}),
    "student_t": ([-0.9, 0.4, 3.0, -0.3, 0.1, 0.6, 0.8], 1.0, {"noise_sd": 0.6, "degrees_of_freedom": 4.0}),
    "tweedie": ([0, 1.5, 3.0, 0, 1.1, 0.9, 2.2], 1.0, {"scale": 1.0, "power": 1.5}),
    "beta": ([0.1, 0.5, 0.9, 0.3, 0.6, 0.4, 0.7], 1.0, {"concentration": 6.0}),
}


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize("field", ["bym2", "gp"])
def test_every_family_matches_leaving_the_row_out(family, field):
    response, size, own = RESPONSES[family]
    censored_below = 3 if family in ("poisson", "binomial", "negative_binomial") else None
    if censored_below:
        response = [np.nan if count < censored_below and row else count for row, count in enumerate(response)]
    if field == "gp":
        places = {"coordinates": np.random.default_rng(0).uniform(0, 1, (6, 2))}
        parameters = {"lengthscale": 40.0}
    else:
        places, parameters = {"edges": [[0, 1], [1, 2], [3, 4]], "num_sites": 6}, {"spatial_fraction": 0.9}
    dataset = make_dataset([0, 1, 2, 3, 4, 5, 2], response, size, **places)
    if censored_below:
        dataset = replace(dataset, limit=np.where(np.isnan(response), censored_below, np.nan))
    model = make_model(family, {"type": field}, censored_below=censored_below)
    posterior, log_scores, means = weighted_prior_posterior(model, {"field_sd": 0.7} | parameters | own, dataset)
    found = leave_one_out(posterior)
    assert np.abs(found.scores.log_score - log_scores).max() < 0.1
    assert found.scores.mean == pytest.approx(means, rel=0.1, abs=0.03 * (family == "student_t"))


def test_a_field_fixed_at_zero_leaves_a_plain_regression():
    assert_matches_closed_form(*gaussian_case({"type": "icar"}, [{"field_sd": 0.0, "noise_sd": 0.5}], range(40)))


def test_a_large_fit_scores_a_stated_subset_that_depends_on_the_observations_alone(monkeypatch):
    monkeypatch.setattr(budget, "MOST_ROWS", 15)
    first, *exact = gaussian_case({"type": "iid"}, [{"field_sd": 1.0, "noise_sd": 0.5}], range(40))
    second = gaussian_case({"type": "gp"}, [{"field_sd": 1.0, "lengthscale": 50, "noise_sd": 0.5}], range(40))[0]
    found = leave_one_out(first)
    assert (found.summary.rows, found.summary.total_rows) == (15, 40)
    assert "15 of the 40 rows" in " ".join(found.summary.approximations)
    assert np.array_equal(found.rows, leave_one_out(second).rows)
    expected = stats.norm.logpdf(first.dataset.response, exact[1][0], exact[2][0])
    assert found.scores.log_score == pytest.approx(expected[found.rows], abs=0.05)


def test_too_few_draws_are_called_unreliable():
    dataset = make_dataset(range(6), [0, 1, 2, 3, 4, 5], edges=[], num_sites=6)
    draws = np.random.default_rng(0).normal(size=(10, 7))
    model = make_model("poisson", {"type": "iid"})
    posterior = make_posterior(dataset, model, {"field_sd": 1.0}, draws[:, :1], draws[:, 1:])
    checks = check_fit(posterior, leave_one_out(posterior))
    assert checks.loo.pareto_k.max is None
    assert "loo_unreliable" in [warning.code for warning in checks.warnings]
