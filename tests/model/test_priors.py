import numpy as np
import pytest
from scipy.integrate import quad

from isopleth.model.fraction_prior import PenalisedFraction, distance_from_iid
from isopleth.model.graph import Graph
from isopleth.model.model import Model
from isopleth.model.priors import parameter_priors
from schemas.model import ModelSpec
from tests.checks.exact import make_dataset

GRAPH = Graph(9, np.array([[0, 1], [0, 2], [1, 2], [2, 3], [3, 4], [4, 5], [6, 7]]))
ONE = {"dist": "fixed", "value": 1}


def priors_of(field, **priors):
    return parameter_priors(
        Model(
            ModelSpec(family="poisson", response="y", field={"type": field}, priors=priors),
            make_dataset([0], [0], edges=GRAPH.edges, num_sites=9),
        )
    )


def test_a_pc_prior_has_the_stated_tail():
    pc = {"dist": "pc", "threshold": 2, "probability": 0.05}
    priors = priors_of("gp", field_sd=pc, lengthscale=pc)
    assert priors["field_sd"].cdf(2) == pytest.approx(0.95)
    assert priors["lengthscale"].cdf(2) == pytest.approx(0.05)


def test_the_distance_of_a_bym2_field_from_iid_is_the_dense_divergence():
    covariance = np.linalg.pinv(GRAPH.icar_scaling * GRAPH.laplacian.toarray() + np.diag(GRAPH.degree == 0), rtol=1e-9)
    fractions = np.array([0.01, 0.4, 0.99])
    mixed = [(1 - rho) * np.eye(9) + rho * covariance for rho in fractions]
    expected = [np.sqrt(np.trace(matrix) - 9 - np.linalg.slogdet(matrix)[1]) for matrix in mixed]
    np.testing.assert_allclose(distance_from_iid(GRAPH, fractions), expected, rtol=1e-7)


@pytest.mark.parametrize("probability", [0.02, 2 / 3, 0.99])
def test_the_pc_prior_of_the_fraction_has_the_stated_tail_and_a_density_to_match(probability):
    prior = PenalisedFraction(GRAPH, 0.5, probability)
    assert prior.ppf(probability) == pytest.approx(0.5, abs=1e-4)
    assert quad(lambda x: np.exp(prior.logpdf(x)), 0, 0.5, epsabs=1e-5)[0] == pytest.approx(probability, rel=1e-3)


def test_a_prior_on_a_precision_becomes_one_on_the_sd():
    prior = priors_of("iid", field_precision={"dist": "gamma", "shape": 3, "rate": 2})["field_sd"]
    sds = np.random.default_rng(0).gamma(3, 1 / 2, 400_000) ** -0.5
    np.testing.assert_allclose(prior.ppf(np.array([0.1, 0.5, 0.9])), np.quantile(sds, [0.1, 0.5, 0.9]), rtol=0.01)
    assert quad(lambda x: np.exp(prior.logpdf(x)), 0, 1)[0] == pytest.approx((sds < 1).mean(), abs=0.005)
    assert priors_of("iid", field_precision={"dist": "fixed", "value": 4}) == {"field_sd": 0.5}


def test_a_gamma_prior_may_be_given_by_its_mean_and_sd():
    prior = priors_of("gp", field_sd=ONE, lengthscale={"dist": "gamma", "mean": 200, "sd": 50})["lengthscale"]
    assert (prior.mean(), prior.std()) == pytest.approx((200, 50))
