"""Predictions from Vecchia fits, against kriging from every site."""

import numpy as np
import pytest

from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.summaries import Question
from tests.distances import chord_distances
from tests.model.requests import plan, rows_of
from tests.prediction.posteriors import (
    assemble,
    assert_close,
    at,
    dense_mixture,
    gp_posterior,
    integrated_posterior,
    mixture_statistics,
    whole_conditional,
)

PLACES = np.random.default_rng(0).uniform([9.7, 3.7], [13.3, 7.3], (20, 2))
QUESTION = Question(threshold=-0.5)


@pytest.mark.parametrize(("kernel", "nugget"), [("exponential", 0.0), ("matern32", 0.3)])
def test_neighbours_stand_in_for_all_sites(kernel, nugget):
    posterior = gp_posterior(kernel, nugget, sites=500, draws=400, width=0.1, approximation="vecchia", lengthscale=50.0)
    predictor = Predictor(posterior)
    expected = mixture_statistics(*dense_mixture(posterior, PLACES), -0.5)
    assert_close(predictor.predict(at(PLACES), Quantity("link"), QUESTION), expected, 0.15, 0.05)
    assert "60 neighbouring sites" in predictor.approximation(Quantity())


@pytest.mark.parametrize("known_errors", [False, True])
def test_a_field_that_was_integrated_out_is_kriged_from_the_rows(known_errors):
    posterior = integrated_posterior(known_errors)
    places = np.vstack([PLACES, posterior.dataset.coordinates[:3]])
    for nugget in (False, True):
        means, covariance = whole_conditional(posterior, places, nugget)
        expected = mixture_statistics(means, np.diag(covariance)[:, None] + 0 * means, -0.5)
        found = Predictor(posterior).predict(at(places, np.ones((23, 1))), Quantity("field", nugget=nugget), QUESTION)
        assert_close(found, expected, 0.1, 0.04)


@pytest.mark.parametrize("approximation", ["exact", "vecchia"])
def test_a_new_place_has_the_jitter_that_the_sites_were_fitted_with(approximation):
    lon, lat = np.random.default_rng(1).uniform([10, 4], [13, 7], (40, 2)).T
    field = {"type": "gp", "kernel": "squared_exponential", "approximation": approximation, "jitter": 0.01}
    planned = plan({"family": "gaussian", "field": field}, rows_of(lon=lon, lat=lat, y=lon))
    values = {"field_sd": 1.0, "lengthscale": 300.0, "noise_sd": 0.1, "intercept": 0.0}
    draws = {name: np.full(64, value) for name, value in values.items()}
    model = {"family": "gaussian", "field": field}
    posterior = assemble(planned.dataset, model, draws, np.empty((64, 0)), np.zeros((64, 40)), approximation)
    places = np.vstack([planned.dataset.coordinates, PLACES])
    covariance = np.exp(-((chord_distances(places, places) / 300) ** 2) / 2) + 0.01 * np.eye(60)
    left = covariance[40:, 40:] - covariance[40:, :40] @ np.linalg.solve(covariance[:40, :40], covariance[:40, 40:])
    sds = Predictor(posterior).mixture(at(PLACES), Quantity("field")).moments()[1]
    np.testing.assert_allclose(sds, np.sqrt(left.diagonal()), rtol=1e-3)
