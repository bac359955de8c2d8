"""Fits under the Vecchia approximation against exact ones."""

from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

from isopleth.model import sizes
from tests.distances import chord_distances
from tests.model.requests import plan, rows_of
from tests.sampling.reference import assert_alike, assert_same_posterior, columns_of

pytestmark = pytest.mark.slow

COUNT = 120


def planned(approximation, model, field_sd=1, nugget=None, repeats=0):
    rng = np.random.default_rng(3)
    coordinates, x = rng.uniform(0, 2, (COUNT, 2)), rng.normal(size=COUNT)
    root = np.linalg.cholesky(np.exp(-chord_distances(coordinates, coordinates) / 40))
    eta = field_sd * root @ rng.normal(size=COUNT) + x / 2
    y = rng.binomial(15, 1 / (1 + np.exp(-eta))) if "trials" in model else eta + rng.normal(0, 0.4, COUNT)
    field = {"type": "gp", "kernel": "exponential", "approximation": approximation, "nugget": nugget}
    rows = rows_of(lon=coordinates[:, 0], lat=coordinates[:, 1], x=x, y=y, n=15)
    rows += [row | {"y": row["y"] + rng.normal(0, 0.4)} for row in rows[:repeats]]
    return plan(model | {"covariates": ["x"], "field": field}, rows, sampler={"draws": 1_500})


def test_a_binomial_fit_agrees_and_names_its_approximation(fit):
    model = {"family": "binomial", "trials": "n"}
    found = fit(planned("vecchia", model))
    assert (found.summary.diagnostics.approximation, found.summary.diagnostics.neighbours) == ("vecchia", 30)
    assert_same_posterior(found, fit(planned("exact", model)), mean_tolerance=0.2, sd_tolerance=0.2)


@pytest.mark.thorough
def test_a_sum_of_vecchia_terms_agrees_with_the_exact_fit_at_300_sites(fit):
    """Each node has 30 of the 299 others for neighbours, and the factor is incomplete too."""
    rng, count = np.random.default_rng(4), 300
    coordinates, x = rng.uniform(0, 2, (count, 2)), rng.normal(size=count)
    apart = chord_distances(coordinates, coordinates)
    level, slope = (np.linalg.cholesky(np.exp(-apart / reach)) @ rng.normal(size=count) for reach in (30, 90))
    rows = rows_of(
        lon=coordinates[:, 0], lat=coordinates[:, 1], x=x, y=rng.poisson(np.exp(1.5 + level + slope * x / 2))
    )

    def fitted(approximation):
        gp = {"type": "gp", "kernel": "exponential", "approximation": approximation, "nugget": False}
        model = {"family": "poisson", "field": gp, "terms": {"slope": gp | {"by": "x"}}}
        return fit(plan(model, rows, sampler={"draws": 1_500}))

    found, exact = fitted("vecchia"), fitted("exact")
    assert (found.summary.diagnostics.approximation, exact.summary.diagnostics.approximation) == ("vecchia", "exact")
    assert_same_posterior(found, exact, mean_tolerance=0.2, sd_tolerance=0.2)
    slopes = np.concatenate(exact.effects["slope"])
    assert_alike(np.concatenate(found.effects["slope"]), slopes.mean(axis=0), slopes.std(axis=0), mean_tolerance=0.2)


@pytest.mark.parametrize(("field_sd", "has_table"), [(1, True), (0, True), (1, False)])
def test_a_gaussian_fit_with_the_field_integrated_out_agrees(fit, monkeypatch, field_sd, has_table):
    exact = columns_of(fit(planned("exact", {"family": "gaussian"}, field_sd)))
    if not has_table:
        monkeypatch.setattr("isopleth.sampling.collapsed.sampler.MOST_TABLE_VALUES", 0)
    monkeypatch.setattr(sizes, "MOST_SITES_CHECKED", 100)
    monkeypatch.setattr(sizes, "SITES_SAMPLED", 40)
    found = fit(planned("vecchia", {"family": "gaussian"}, field_sd))
    diagnostics = found.summary.diagnostics
    assert (diagnostics.converged, diagnostics.sites, diagnostics.sites_checked) == (True, COUNT, 40)
    assert diagnostics.interpolation_error < 0.02 if has_table else diagnostics.interpolation_error is None
    exact = exact[:, [*range(5), *(5 + found.stored_sites)]]
    assert_alike(columns_of(found), exact.mean(axis=0), exact.std(axis=0), mean_tolerance=0.2, sd_tolerance=0.2)


def test_a_nugget_beside_the_noise_keeps_the_table_and_has_the_dense_posterior(fit, monkeypatch):
    monkeypatch.setattr(sizes, "MOST_SITES_CHECKED", 100)
    monkeypatch.setattr(sizes, "SITES_SAMPLED", 10)
    priors = {name: {"dist": "fixed", "value": value} for name, value in {"field_sd": 1, "lengthscale": 40}.items()}
    priors |= {name: {"dist": "normal", "sd": 1} for name in ("intercept", "coefficients")}
    priors |= {name: {"dist": "half_normal", "sd": 0.5} for name in ("nugget_sd", "noise_sd")}
    request = planned("vecchia", {"family": "gaussian", "priors": priors}, nugget=True, repeats=25)
    found, data = fit(request), request.dataset
    assert found.summary.diagnostics.converged and found.summary.diagnostics.interpolation_error < 0.02

    places, x = data.coordinates[data.site], data.design()
    known, is_one_site = 1 + x @ x.T + np.exp(-chord_distances(places, places) / 40), data.site[:, None] == data.site
    grid = np.array(list(product(np.arange(0.0125, 0.8, 0.025), np.arange(0.1, 0.6, 0.02))))
    logs = -2 * (grid**2).sum(axis=1)
    for at, (nugget_sd, noise_sd) in enumerate(grid):
        covariance = known + nugget_sd**2 * is_one_site + noise_sd**2 * np.eye(len(x))
        logs[at] -= (np.linalg.slogdet(covariance)[1] + data.response @ np.linalg.solve(covariance, data.response)) / 2
    mean = softmax(logs) @ grid
    draws = np.column_stack([found.parameters[name].ravel() for name in ("nugget_sd", "noise_sd")])
    assert_alike(draws, mean, np.sqrt(softmax(logs) @ (grid - mean) ** 2))
