"""Predictions from Vecchia fits, against kriging from every site."""

import numpy as np
import pytest

from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.summaries import Question
from tests.prediction.posteriors import (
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
