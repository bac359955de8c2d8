from typing import get_args

import numpy as np
import pytest
from scipy import special, stats

from isopleth.model.families import FAMILIES
from isopleth.model.families.zero_inflated import ZeroInflated
from schemas.model import FamilyName

ETA = np.array([-3.0, -0.4, 0.0, 1.1, 2.5])
OWN = dict.fromkeys(["noise_sd", "dispersion", "concentration", "shape", "degrees_of_freedom"], 6.5)
IN_SCIPY = {name: family for name, family in FAMILIES.items() if name != "tweedie"}


def sizes(family):
    return np.array([1.0, 3, 8, 20, 50]) if family.size_column else np.ones(5)


def test_the_schema_and_the_modules_name_the_same_families():
    assert set(FAMILIES) == set(get_args(FamilyName))


@pytest.mark.parametrize("family", IN_SCIPY.values(), ids=IN_SCIPY)
def test_the_log_density_is_scipys(family):
    reference = family.distribution(ETA, sizes(family), OWN)
    y = reference.rvs(random_state=1).astype(float)
    expected = reference.logpmf(y) if family.is_count else reference.logpdf(y)
    np.testing.assert_allclose(family.log_density(y, ETA, sizes(family), OWN), expected, rtol=1e-9)
    assert family.allows(y, sizes(family)).all()


@pytest.mark.parametrize(
    ("name", "mean", "variance"),
    [
        ("negative_binomial", 10, 10 + 100 / 4),
        ("beta_binomial", 5, 2.5 * (4 + 10) / (4 + 1)),
        ("gamma", 1, 1 / 4),
        ("beta", 0.5, 0.25 / (4 + 1)),
    ],
)
def test_the_parameters_mean_what_the_docs_say(name, mean, variance):
    np.testing.assert_allclose(
        FAMILIES[name].distribution(0.0, 10, {"dispersion": 4.0, "concentration": 4.0, "shape": 4.0}).stats(),
        (mean, variance),
    )


@pytest.mark.parametrize("name", ["poisson", "negative_binomial", "binomial", "beta_binomial"])
def test_a_censored_count_has_the_probability_of_all_below_the_limit(name):
    family = FAMILIES[name]
    found = np.exp(family.log_probability_below(5, ETA, sizes(family), OWN, 5))
    np.testing.assert_allclose(found, family.distribution(ETA, sizes(family), OWN).cdf(4), rtol=1e-8)


@pytest.mark.parametrize("power", [1.05, 1.3, 1.6, 1.95])
@pytest.mark.parametrize("scale", [0.05, 1.0, 30.0])
def test_the_tweedie_density_is_a_poisson_mixture_of_gammas(power, scale):
    y, mean, counts = np.array([0.02, 0.7, 4.0, 90.0]), np.array([0.1, 1.0, 3.0, 70.0]), np.arange(1, 20_000)[:, None]
    rate, shape = mean ** (2 - power) / (scale * (2 - power)), (2 - power) / (power - 1)
    amounts = stats.gamma.logpdf(y, counts * shape, scale=mean / (rate * shape))
    expected = special.logsumexp(stats.poisson.logpmf(counts, rate) + amounts, axis=0)
    tweedie, own = FAMILIES["tweedie"], {"scale": scale, "power": power}
    np.testing.assert_allclose(tweedie.log_density(y, np.log(mean), 1.0, own), expected, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(tweedie.log_density(0 * y, np.log(mean), 1.0, own), -rate)


def test_tweedie_draws_have_the_stated_mean_and_variance():
    draws = FAMILIES["tweedie"].replicate(
        np.full(400_000, np.log(3)), 1.0, {"scale": 2, "power": 1.4}, np.random.default_rng(0)
    )
    assert (draws.mean(), draws.var()) == pytest.approx((3, 2 * 3**1.4), rel=0.02)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial", "binomial", "beta_binomial"])
def test_extra_zeros_take_their_share_from_every_count(name):
    counts, y, own = FAMILIES[name], np.arange(9.0), OWN | {"zero_probability": 0.2}
    expected = 0.8 * counts.distribution(-1.0, 8.0, own).pmf(y) + 0.2 * (y == 0)
    np.testing.assert_allclose(np.exp(ZeroInflated(counts).log_density(y, -1.0, 8.0, own)), expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["gaussian", "lognormal"])
def test_a_reading_below_a_detection_limit_has_the_probability_of_that(name):
    found = FAMILIES[name].log_probability_below(0.5, 20 * ETA, 1.0, OWN, 1)
    np.testing.assert_allclose(found, FAMILIES[name].distribution(20 * ETA, 1.0, OWN).logcdf(0.5), rtol=1e-8)


@pytest.mark.slow
def test_the_log_gamma_function_for_jax_and_its_gradient_are_scipy_s():
    import jax
    from scipy import special

    from isopleth.model.families.base import log_gamma

    x = np.concatenate([np.logspace(-30, 30, 121), np.linspace(0.1, 20, 200), [8.0]])
    with jax.enable_x64(True):
        found, slopes = jax.vmap(jax.value_and_grad(log_gamma))(x)
    np.testing.assert_allclose(found, special.gammaln(x), rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(slopes, special.digamma(x), rtol=1e-11, atol=1e-11)
