"""Where to survey next, against Gaussian conditioning done densely and against simulated outcomes."""

import numpy as np
import pytest
from scipy import special, stats

from isopleth.errors import InvalidInputError
from isopleth.limits import Limits
from isopleth.prediction.batches import choose, misclassification_loss, reading_noise
from isopleth.prediction.predictor import Predictor
from isopleth.surfaces.designs import design
from schemas.designs import Design, DesignCreate
from tests.prediction.posteriors import areal_posterior, at, flat, gp_posterior, krige_each_draw, with_parameters
from tests.rasters.support import codes, column, geotiff, parsed, taken_in


@pytest.fixture(scope="module")
def smooth():
    return Predictor(gp_posterior(sites=12, width=0, regions=True))


def ask(predictor, population=None, **request):
    found = parsed(design(predictor, DesignCreate(**request), Limits(), population))
    Design.model_validate(found)
    return found


def test_each_gain_is_the_fall_in_variance_that_conditioning_gives(smooth):
    candidates = np.random.default_rng(0).uniform([10, 4], [13, 7], (30, 2))
    found = ask(smooth, count=5, candidates=[{"lon": x, "lat": y} for x, y in candidates.tolist()])
    targets = np.mgrid[10.075:13:0.15, 4.075:7:0.15].reshape(2, -1).T
    ((_, means, covariance),) = krige_each_draw(smooth.posterior, np.vstack([candidates, targets]))
    covariance = covariance + np.cov(means + flat(smooth.posterior, "intercept"))
    assert found["current"] == pytest.approx(covariance.diagonal()[30:].mean(), rel=0.03)
    for place in found["places"]:
        gains, chosen = (
            (covariance[30:, :30] ** 2).mean(axis=0) / (covariance.diagonal()[:30] + 0.3**2),
            place["candidate"],
        )
        assert place["gain"] == pytest.approx(gains[chosen], rel=0.2)
        assert gains[chosen] > 0.8 * gains.max()
        covariance = covariance - np.outer(covariance[chosen], covariance[chosen]) / (
            covariance[chosen, chosen] + 0.3**2
        )
    assert found["places"][-1]["remaining"] == pytest.approx(covariance.diagonal()[30:].mean(), rel=0.05)


def test_the_expected_misclassification_is_that_of_simulated_readings(smooth):
    random = np.random.default_rng(0)
    truth = random.normal([[0.0], [0.7], [-2.0]], 1, (3, 200_000))
    loss = misclassification_loss(smooth, truth, 0.0)
    assert loss(np.zeros((3, 1)))[:, 0] == pytest.approx(stats.norm.sf([0, 0.7, 2]), abs=0.003)
    # A reading with noise of variance 0.5 explains two thirds.
    updated = (2 * (truth + random.normal(0, 0.5**0.5, truth.shape)) + truth.mean(axis=1, keepdims=True)) / 3
    wrong = ((updated > 0) != (truth > 0)).mean(axis=1)
    assert loss(np.full((3, 1), 2 / 3))[:, 0] == pytest.approx(wrong, abs=0.003)
    choices = list(choose(truth, np.full(3, 1 / 3), truth, np.full(3, 0.5), loss, 3))
    assert [choice.candidate for choice in choices] == [0, 1, 2]
    assert [choice.gain for choice in choices] == pytest.approx((stats.norm.sf([0, 0.7, 2]) - wrong) / 3, abs=0.002)


def test_a_reading_is_as_noisy_as_its_fisher_information_and_nugget_say():
    posterior, eta = gp_posterior(family="binomial", sites=12, draws=128, width=0), np.full((1, 128), -1.0)
    information = 50 * special.expit(-1) * special.expit(1)
    assert reading_noise(Predictor(posterior), at([[11, 5]], size=50), eta) == pytest.approx(1 / information, rel=1e-3)
    posterior = with_parameters(gp_posterior(nugget=0.5, sites=12, draws=128, width=0), noise_sd=0.2)
    assert reading_noise(Predictor(posterior), at([[11, 5]]), eta) == pytest.approx(0.5**2 + 0.2**2)


def test_the_default_candidates_are_spread_and_a_population_draws_them_to_its_people(smooth):
    assert np.ptp(column(ask(smooth, count=4)["places"], "lon")) > 1
    found = ask(smooth, taken_in(geotiff(np.tile(100.0 * (np.arange(12) < 3), (12, 1)))), count=4)
    assert found["weighting"] == "population"
    assert column(found["places"], "lon").max() < 10.9


def test_regions_are_chosen_once_each_and_more_exposure_gains_more():
    predictor = Predictor(areal_posterior(draws=400))
    few, many = (ask(predictor, count=9, exposure=exposure)["places"] for exposure in (1, 1000))
    assert sorted(place["region"] for place in few) == sorted(predictor.geography.ids)
    assert many[-1]["remaining"] < 0.1 * few[-1]["remaining"]
    assert codes(ask(predictor, count=1, threshold=1e9)) == ["nothing_to_learn"]
    for reason, request in {"Only 9": {"count": 10}, "no trials": {"count": 1, "trials": 5}}.items():
        with pytest.raises(InvalidInputError, match=reason):
            ask(predictor, **request)
