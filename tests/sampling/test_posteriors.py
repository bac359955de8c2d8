"""The tuned sampler against brute force on seven sites: every family, and every field."""

import numpy as np
import pytest

from isopleth.model.families import FAMILIES
from isopleth.model.model import Model
from tests.model.requests import areal_plan, plan, rows_of
from tests.sampling.reference import assert_alike, assert_same_posterior, columns_of, covariance

pytestmark = pytest.mark.slow

NUM_DRAWS = 300_000
X = [-1, 0.5, 0, 1, -0.5, 0.3, 1, -1, 0.2]
PRIORS = {
    "field_sd": ({"dist": "half_normal", "sd": 0.6}, lambda rng: np.abs(rng.normal(0, 0.6, NUM_DRAWS))),
    "nugget_sd": ({"dist": "exponential", "rate": 4}, lambda rng: rng.exponential(0.25, NUM_DRAWS)),
    "lengthscale": ({"dist": "gamma", "mean": 60, "sd": 30}, lambda rng: rng.gamma(4, 15, NUM_DRAWS)),
    "alpha": ({"dist": "uniform", "lower": 0, "upper": 0.8}, lambda rng: rng.uniform(0, 0.8, NUM_DRAWS)),
    "spatial_fraction": ({"dist": "beta", "a": 0.5, "b": 0.5}, lambda rng: rng.beta(0.5, 0.5, NUM_DRAWS)),
    "noise_sd": ({"dist": "lognormal", "mu": 0, "sigma": 0.3}, lambda rng: rng.lognormal(0, 0.3, NUM_DRAWS)),
    "dispersion": ({"dist": "gamma", "shape": 3, "rate": 1}, lambda rng: rng.gamma(3, 1, NUM_DRAWS)),
    "concentration": ({"dist": "gamma", "shape": 4, "rate": 1}, lambda rng: rng.gamma(4, 1, NUM_DRAWS)),
}
# The eighth row repeats the first one's site and covariate, so that they are pooled where the family allows.
CASES = {
    "gaussian_bym": ({"family": "gaussian", "field": {"type": "bym"}}, [-1.2, 0.4, 1.1, 1.2, -0.3, -0.6, 1.5, 0.8, 0]),
    "binomial_gp": (
        {"family": "binomial", "trials": "n", "field": {"type": "gp", "kernel": "exponential"}},
        [0, 2, 1, 4, 1, 3, 2, 1, 1],
    ),
    "bernoulli_car": ({"family": "bernoulli", "field": {"type": "car"}}, [0, 1, 1, 1, 0, 0, 1, 0, 1]),
    "censored_poisson_bym2": (
        {"family": "poisson", "exposure": "n", "censored_below": 3, "field": {"type": "bym2"}},
        [None, 4, 3, 7, None, 5, 6, None, 3],
    ),
    "negative_binomial_icar": (
        {"family": "negative_binomial", "exposure": "n", "field": {"type": "icar"}},
        [1, 4, 0, 12, 2, 5, 6, 1, 3],
    ),
    "beta_binomial_leroux": (
        {"family": "beta_binomial", "trials": "n", "field": {"type": "leroux"}},
        [0, 2, 1, 4, 0, 3, 4, 0, 1],
    ),
    "beta_iid": ({"family": "beta", "field": {"type": "iid"}}, [0.1, 0.6, 0.5, 0.9, 0.3, 0.4, 0.8, 0.25, 0.7]),
    "known_errors_iid": (
        {"family": "gaussian", "standard_error": "se", "field": {"type": "iid"}},
        [-1.2, 0.4, 0.1, 2, -0.3, 1, 1.5, -0.2, 0.6],
    ),
}


def parameter_names(plan):
    return [parameter.name for parameter in Model(plan.model, plan.dataset).parameters]


def planned(name, **sampler):
    model, y = CASES[name]
    columns = {"y": y, "x": X, "n": 4, "se": np.linspace(0.6, 1.4, 9)}

    def build(model):
        if model["field"]["type"] != "gp":
            return areal_plan(model, sampler=sampler, **columns)
        lon, lat = np.random.default_rng(0).uniform(0, 1, (2, 7))[:, np.arange(9) % 7]
        return plan(model, rows_of(lon=lon, lat=lat, **columns), sampler=sampler)

    priors = {name: PRIORS[name][0] for name in parameter_names(build(model))}
    priors |= {"intercept": {"dist": "normal", "mean": 0.2, "sd": 0.5}, "coefficients": {"dist": "normal", "sd": 0.7}}
    return build(model | {"covariates": ["x"], "priors": priors})


def by_importance_sampling(plan):
    """Draws from the prior, weighted by SciPy's likelihood."""
    model, dataset, rng = plan.model, plan.dataset, np.random.default_rng(0)
    intercept, slope = rng.normal(0.2, 0.5, NUM_DRAWS), rng.normal(0, 0.7, NUM_DRAWS)
    parameters = {name: PRIORS[name][1](rng) for name in parameter_names(plan)}
    prior = covariance(model.field, dataset, {name: values[:, None, None] for name, values in parameters.items()})
    effects = (np.linalg.cholesky(prior + 1e-10 * np.eye(7)) @ rng.normal(size=(NUM_DRAWS, 7, 1)))[..., 0]
    eta = intercept[:, None] + slope[:, None] * dataset.design()[:, 0] + effects[:, dataset.site]
    family, own = FAMILIES[model.family], {name: values[:, None] for name, values in parameters.items()}
    rows = family.distribution(eta, dataset.size, own)
    likelihoods = rows.pmf(dataset.response) if family.is_count else rows.pdf(dataset.response)
    if model.censored_below:
        likelihoods = np.where(dataset.censored, rows.cdf(model.censored_below - 1), likelihoods)
    weights = likelihoods.prod(axis=1) / likelihoods.prod(axis=1).sum()
    assert 1 / (weights @ weights) > 5_000
    columns = np.column_stack([intercept, *parameters.values(), slope, effects])
    mean = weights @ columns
    return mean, np.sqrt(weights @ (columns - mean) ** 2)


@pytest.mark.parametrize("name", CASES)
def test_the_posterior_is_the_one_found_by_brute_force(fit, name):
    posterior = fit(planned(name))
    assert posterior.summary.diagnostics.converged
    assert posterior.summary.diagnostics.method == "auto"
    assert_alike(columns_of(posterior), *by_importance_sampling(planned(name)))


@pytest.mark.parametrize("name", ["binomial_gp", "censored_poisson_bym2", "bernoulli_car"])
@pytest.mark.thorough
def test_nuts_on_the_plain_model_agrees(fit, name):
    by_nuts = fit(planned(name, method="nuts"))
    assert by_nuts.summary.diagnostics.method == "nuts"
    assert_same_posterior(fit(planned(name)), by_nuts)


@pytest.mark.thorough
def test_a_sampler_that_does_not_mix_is_lengthened_and_then_replaced_by_nuts(fit, monkeypatch):
    from isopleth.sampling.proposal import Proposal

    honest = Proposal.sample
    monkeypatch.setattr(Proposal, "sample", lambda *arguments: honest(*arguments) + 100)
    stages = []
    posterior = fit(planned("bernoulli_car"), lambda share, stage: stages.append((share, stage)))
    diagnostics = posterior.summary.diagnostics
    assert (diagnostics.method, diagnostics.remedy, diagnostics.converged) == ("nuts", "nuts", True)
    assert sum(stage == "diagnosing" for _, stage in stages) > 3
    assert [share for share, _ in stages] == sorted(share for share, _ in stages)
    assert_alike(columns_of(posterior), *by_importance_sampling(planned("bernoulli_car")))
