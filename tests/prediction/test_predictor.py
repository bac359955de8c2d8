"""Predictions against kriging each draw densely, and against brute force through the links."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from isopleth.mixture import Mixture
from isopleth.model.families import FAMILIES
from isopleth.model.kernels import KERNELS
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.regions import region_summaries
from isopleth.prediction.summaries import Question, summarise
from tests.prediction.posteriors import (
    areal_posterior,
    assert_close,
    at,
    dense_mixture,
    flat,
    gp_posterior,
    mixture_statistics,
    with_parameters,
)

PLACES = np.random.default_rng(0).uniform([9, 3], [14, 8], (16, 2))
QUESTION = Question(threshold=-0.5)


@pytest.mark.parametrize("nugget", [0.0, 0.4])
@pytest.mark.parametrize("kernel", KERNELS)
def test_grouped_draws_match_kriging_each_draw(kernel, nugget):
    posterior = gp_posterior(kernel, nugget)
    places = np.vstack([PLACES, posterior.dataset.coordinates[:4]])
    found = Predictor(posterior).predict(at(places), Quantity("link"), QUESTION)
    means, variances = dense_mixture(posterior, places)
    expected = mixture_statistics(means, variances + 1e-4, -0.5)
    assert_close(found, {name: expected[name] for name in ("mean", "sd")}, sds=0.05)
    assert_close({k: v[:16] for k, v in found.items()}, {k: v[:16] for k, v in expected.items()}, 0.12, 0.02)


@pytest.mark.parametrize("nugget", [0.0, 0.4])
def test_the_smoothest_kernel_is_within_a_twentieth_of_an_sd_even_if_its_lengthscale_is_vague(nugget):
    posterior = gp_posterior("squared_exponential", nugget, width=0.5)
    found = Predictor(posterior).predict(at(PLACES), Quantity("link"), QUESTION)
    assert_close(found, mixture_statistics(*dense_mixture(posterior, PLACES), -0.5), sds=0.05)


def test_a_narrow_posterior_takes_fewer_groups_and_says_so():
    narrow, wide = (Predictor(gp_posterior(nugget=0.4, width=width)) for width in (0.02, 0.5))
    assert "in 1 group " in narrow.approximation(Quantity())
    assert int(re.search(r"in (\d+) groups", wide.approximation(Quantity()))[1]) >= 16


def test_a_gaussian_model_with_known_parameters_matches_its_closed_form():
    posterior = with_parameters(gp_posterior(width=0, draws=2048), intercept=-1.0)
    data = replace(posterior, effects={"field": np.tile(posterior.dataset.response + 1, (2, 1024, 1))})
    means, variances = dense_mixture(with_parameters(data, nugget_sd=0.3), PLACES)
    expected = mixture_statistics(means, variances + 0.3**2, -0.5)
    assert_close(Predictor(posterior).predict(at(PLACES), Quantity("observation"), QUESTION), expected, 0.08, 0.025)


def test_the_nugget_is_a_sites_own_and_new_elsewhere():
    posterior = gp_posterior(nugget=0.4)
    predictor, places = Predictor(posterior), at([posterior.dataset.coordinates[3], PLACES[0]])
    smooth, whole = (predictor.predict(places, Quantity("field", nugget=nugget), QUESTION) for nugget in (False, True))
    own = posterior.effects["field"][:, :, 3].astype(float)
    assert [whole["mean"][0], whole["sd"][0]] == pytest.approx([own.mean(), own.std()])
    assert whole["upper"][0] == pytest.approx(np.quantile(own, 0.975), abs=0.1 * own.std())
    assert whole["mean"][1] == smooth["mean"][1]
    assert whole["sd"][1] ** 2 - smooth["sd"][1] ** 2 == pytest.approx(np.mean(flat(posterior, "nugget_sd") ** 2))


def test_site_draws_go_with_the_parameters_that_were_kept():
    posterior = gp_posterior(covariate=True)
    spaced = replace(
        posterior,
        parameters={name: np.repeat(x, 2, axis=1) * np.tile([9, 1], 512) for name, x in posterior.parameters.items()},
        coefficients=np.repeat(posterior.coefficients, 2, axis=1) * np.tile([9, 1], 512)[:, None],
        kept=2 * posterior.kept + 1,
    )
    places = at(PLACES, np.full((16, 1), 2.0))
    first, second = (Predictor(one).predict(places, Quantity("link"), QUESTION) for one in (posterior, spaced))
    assert_close(second, first, 1e-9, 1e-9)
    field = Predictor(posterior).predict(places, Quantity("field"), QUESTION)["mean"]
    assert first["mean"] == pytest.approx(
        field + flat(posterior, "intercept").mean() + 2 * posterior.coefficients.mean()
    )


@pytest.mark.parametrize("target", ["response", "observation"])
def test_an_answer_does_not_depend_on_what_else_is_asked(target):
    posterior = gp_posterior(nugget=0.4, family="binomial")
    places = at(np.random.default_rng(3).uniform([9, 3], [14, 8], (300, 2)), size=30)
    together = Predictor(posterior).predict(places, Quantity(target), Question(threshold=0.3))
    alone = Predictor(posterior).predict(places[290:291], Quantity(target), Question(level=0.95, threshold=0.3))
    assert {name: values[0] for name, values in alone.items()} == {name: x[290] for name, x in together.items()}


def test_a_field_fixed_at_zero_is_flat():
    posterior = with_parameters(gp_posterior(nugget=0.4), field_sd=0.0, intercept=2.0)
    found = Predictor(posterior).predict(at(PLACES), Quantity("link"), Question(threshold=1.0))
    for name, value in {"mean": 2, "sd": 0, "lower": 2, "upper": 2, "exceedance": 1}.items():
        assert found[name] == pytest.approx(value, abs=1e-9)


def test_a_fit_of_ten_draws_can_be_predicted_from():
    found = Predictor(gp_posterior(draws=10, family="poisson")).predict(at(PLACES), Quantity("observation"), QUESTION)
    assert np.isfinite(list(found.values())).all()


def test_compressing_keeps_skew_and_heavy_tails():
    random = np.random.default_rng(4)
    skewed = np.log(stats.expon.ppf((random.permutation(2048) + 0.5) / 2048))
    means = np.stack([skewed, random.normal(0, 0.1, 2048), random.choice([-3.0, 3], 2048)])
    variances = np.stack([np.full(2048, 0.01), random.lognormal(0, 1.2, 2048), np.ones(2048)])
    found = summarise(Mixture(means, variances), FAMILIES["gaussian"].link, Question(threshold=1))
    expected = mixture_statistics(means, variances, 1)
    assert_close({k: v[:2] for k, v in found.items()}, {k: v[:2] for k, v in expected.items()}, 0.04)
    # The worst case is two modes far apart: the bin that spans the gap widens the interval a little.
    assert 0 <= found["upper"][2] - expected["upper"][2] < 0.1 * expected["sd"][2]


@pytest.mark.parametrize(
    ("family", "centre", "sd"), [("poisson", -7, 1), *(("binomial", -6, sd) for sd in (0.3, 1.8, 9))]
)
def test_moments_through_a_link_match_integration(family, centre, sd):
    random, link = np.random.default_rng(5), FAMILIES[family].link
    means, variances = random.normal(centre, sd / 4, (1, 512)), sd**2 * random.lognormal(0, 0.3, (1, 512))
    z = np.linspace(-12, 12, 1201)
    values, weights = link.inverse(means.T + np.sqrt(variances.T) * z), stats.norm.pdf(z) * 0.02 / 512
    mean = (values * weights).sum()
    found = summarise(Mixture(means, variances), link, Question(threshold=float(link.inverse(centre + 1.0))))
    assert found["mean"] == pytest.approx(mean, rel=0.01)
    assert found["sd"] == pytest.approx(np.sqrt(((values - mean) ** 2 * weights).sum()), rel=0.02)
    assert found["exceedance"] == pytest.approx(special.ndtr((means - centre - 1) / variances**0.5).mean(), abs=0.003)


@pytest.mark.parametrize("target", ["response", "observation"])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_wildly_vague_posterior_stays_finite(family, target):
    predictor = Predictor(with_parameters(gp_posterior(family=family), field_sd=500.0))
    found = predictor.predict(at([[60, 60]], size=1000), Quantity(target), Question(threshold=-1))
    assert np.isfinite(list(found.values())).all()
    assert found["exceedance"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("family", "size", "own"),
    [
        ("poisson", 3, {}),
        ("poisson", 1e6, {}),
        ("binomial", 25, {}),
        ("binomial", 5000, {}),
        ("bernoulli", 1, {}),
        ("negative_binomial", 200, {"dispersion": 3}),
        ("beta_binomial", 40, {"concentration": 6}),
        ("beta_binomial", 20_000, {"concentration": 6}),
        ("beta", 1, {"concentration": 6}),
        ("gaussian", 2, {"noise_sd": 0.5}),
        ("lognormal", 1, {"noise_sd": 0.15}),
    ],
)
def test_an_observation_matches_simulated_ones(family, size, own):
    posterior, kind = areal_posterior(family, **own), FAMILIES[family]
    predictor = Predictor(posterior)
    eta = np.tile(posterior.effects["field"][:, :, 5].ravel() + flat(posterior, "intercept"), 100)
    parameter = {name: np.tile(flat(posterior, name), 100) for name in own}
    simulated = kind.distribution(eta, size, parameter).rvs(random_state=6)
    threshold = float(np.quantile(simulated, 0.6, method="lower"))
    points = replace(predictor.geography.region_points(np.array([5])), size=np.array([size], dtype=float))
    found = {
        k: v[0] for k, v in predictor.predict(points, Quantity("observation"), Question(threshold=threshold)).items()
    }
    assert [found["mean"], found["sd"]] == pytest.approx([simulated.mean(), simulated.std()], abs=0.02 * found["sd"])
    assert found["exceedance"] == pytest.approx((simulated > threshold).mean(), abs=0.01)
    for name, probability in {"lower": 0.025, "median": 0.5, "upper": 0.975}.items():
        slack = 0.015 if name == "median" else 0.004
        assert (simulated < found[name]).mean() - slack <= probability <= (simulated <= found[name]).mean() + slack
        assert not kind.is_count or found[name] == round(found[name])


def test_a_region_is_summarised_from_its_own_draws():
    posterior = areal_posterior(covariate=True)
    rows = {(row.region, row.target): row for row in region_summaries(posterior)}
    rate = np.exp(
        posterior.effects["field"][:, :, 4] + posterior.parameters["intercept"] + posterior.coefficients[:, :, 0]
    )
    assert rows["b1", "response"][3:] == pytest.approx(
        [rate.mean(), rate.std(), *np.quantile(rate, [0.5, 0.025, 0.975])]
    )
    assert ("c2", "field") in rows
    assert ("c2", "response") not in rows


def test_an_iid_field_of_points_is_new_away_from_its_sites():
    posterior = gp_posterior()
    posterior.model.field.type = "iid"
    found = Predictor(posterior).predict(at([posterior.dataset.coordinates[0], PLACES[0]]), Quantity("field"), QUESTION)
    assert found["mean"] == pytest.approx([posterior.effects["field"][:, :, 0].mean(), 0], abs=1e-6)
    assert found["sd"][1] ** 2 == pytest.approx(np.mean(flat(posterior, "field_sd") ** 2))
