import numpy as np
import pytest
from scipy import stats

from isopleth.model.model import Model
from isopleth.sampling.polar_scale import PolarScale
from isopleth.sampling.scale import ParameterScale
from schemas.model import ModelSpec
from tests.checks.exact import make_dataset

FINE = np.linspace(-29, 29, 400_001)[:, None]


def scale_of(**priors):
    model = ModelSpec(family="poisson", response="y", field={"type": "iid"}, priors=priors)
    return ParameterScale.build(Model(model, make_dataset([0], [0], edges=[], num_sites=1)))


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        ({"dist": "half_normal", "sd": 2}, stats.halfnorm(0, 2)),
        ({"dist": "exponential", "rate": 4}, stats.expon(0, 0.25)),
        ({"dist": "gamma", "shape": 3, "rate": 2}, stats.gamma(3, 0, 0.5)),
        ({"dist": "inverse_gamma", "shape": 3, "scale": 2}, stats.invgamma(3, 0, 2)),
        ({"dist": "lognormal", "mu": 1, "sigma": 0.5}, stats.lognorm(0.5, 0, np.e)),
        ({"dist": "uniform", "lower": 1, "upper": 8}, stats.uniform(1, 7)),
    ],
    ids=lambda value: value["dist"] if isinstance(value, dict) else "",
)
def test_the_table_implies_the_prior(prior, reference):
    scale = scale_of(field_sd=prior)
    mass = np.exp(scale.log_prior(FINE))
    values = scale.parameters(FINE)["field_sd"]
    np.testing.assert_allclose(mass.cumsum() / mass.sum(), reference.cdf(values), atol=2e-4)


@pytest.mark.parametrize(
    ("priors", "log_prior"),
    [
        ({"field_sd": {"dist": "half_normal", "sd": 0.5}}, lambda sd: -2 * sd**2),
        ({"field_precision": {"dist": "gamma", "shape": 1e-3, "rate": 1e-3}}, lambda sd: -1.002 * np.log(sd)),
    ],
    ids=["far_out", "nearly_improper"],
)
def test_the_posterior_is_right_for_data_far_outside_the_prior(priors, log_prior):
    def log_likelihood(sd):
        return -200 * np.log(sd) - 200 * 30**2 / (2 * sd**2)

    def mean(sd, log_mass):
        return np.average(sd, weights=np.exp(log_mass - log_mass.max()))

    scale, plain = scale_of(**priors), np.linspace(1, 100, 100_000)
    tabulated = scale.parameters(FINE)["field_sd"]
    found = mean(tabulated, scale.log_prior(FINE) + log_likelihood(tabulated))
    assert found == pytest.approx(mean(plain, log_prior(plain) + log_likelihood(plain)), rel=2e-3)


def test_polar_coordinates_imply_the_same_priors():
    priors = {"field_sd": {"dist": "fixed", "value": 1}, "nugget_sd": {"dist": "uniform", "lower": 0.1, "upper": 2}}
    priors["noise_sd"] = {"dist": "gamma", "shape": 3, "rate": 2}
    spec = ModelSpec(family="gaussian", response="y", field={"type": "bym"}, priors=priors)
    model = Model(spec, make_dataset([0, 0, 0, 1], [0, 1, 2, 3], edges=[[0, 1]], num_sites=2))
    scale = PolarScale.over(ParameterScale.build(model), model)
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 700)] * 2), axis=-1).reshape(-1, 2)
    mass, values = np.exp(scale.log_prior(grid)), scale.parameters(grid)
    below = (values["nugget_sd"] < 0.6) & (values["noise_sd"] < 1.2)
    assert np.average(below, weights=mass) == pytest.approx(0.5 / 1.9 * stats.gamma(3, 0, 0.5).cdf(1.2), abs=2e-3)
    assert np.average(values["noise_sd"], weights=mass) == pytest.approx(1.5, rel=5e-3)
