"""The quick sums over a family's distributions, against SciPy at every node."""

import numpy as np
import pytest
from scipy import stats

from isopleth.mixture import Mixture
from isopleth.model.families import FAMILIES
from isopleth.prediction.family_mixtures import FamilyMixture, family_mixture
from isopleth.prediction.observation import TAIL, _discretise

PLACES = np.arange(24)


def both_ways(family, sizes, spread, **own):
    random = np.random.default_rng(0)
    eta = random.normal(0, 1, (24, 1, 1)) + random.normal(0, 0.1, (24, 4, 1)) + spread * np.linspace(-4, 4, 40)
    weights = random.dirichlet(np.ones(160), 24).reshape(eta.shape)
    own = {name: value * np.array([[0.3], [1], [2], [5]]) for name, value in own.items()}
    parts = FAMILIES[family], eta, weights, np.full((24, 1, 1), float(sizes)), own
    return family_mixture(*parts), FamilyMixture(*parts)


@pytest.mark.parametrize("size", [0.01, 3, 500, 1e5, 1e9])
@pytest.mark.parametrize("dispersion", [0.2, 10, 1e3, 1e7])
@pytest.mark.parametrize("spread", [0, 0.05, 0.4, 3])
def test_a_negative_binomial_is_summed_as_scipy_would(size, dispersion, spread):
    quick, plain = both_ways("negative_binomial", size, spread, dispersion=dispersion)
    y = np.append([-1, 0, 0.5], size * np.geomspace(0.02, 50, 21))
    assert quick.cdf(PLACES, y) == pytest.approx(plain.cdf(PLACES, y), abs=1e-7)
    assert quick.noise_variance() == pytest.approx(plain.noise_variance(), rel=1e-6)
    counts = y.round().clip(0, 1e6)
    assert quick.mass(PLACES, counts) == pytest.approx(plain.mass(PLACES, counts), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(("trials", "concentration", "spread"), [(1, 5, 1), (30, 0.1, 1), (200, 20, 1), (200, 1e5, 5)])
def test_a_beta_binomials_recurrence_gives_its_probabilities(trials, concentration, spread):
    counts = np.arange(trials + 1.0)
    quick, plain = (
        x.masses(3, counts) for x in both_ways("beta_binomial", trials, spread, concentration=concentration)
    )
    np.testing.assert_allclose(quick / quick.sum(axis=0), plain / plain.sum(axis=0), atol=1e-10)


@pytest.mark.parametrize("variance", [None, 1e-4, 1.0])
def test_nodes_span_a_mixture_and_take_its_probabilities(variance):
    means = np.random.default_rng(0).standard_t(4, (5, 500))
    part = Mixture(means, variance and np.full(means.shape, variance)).compress()
    nodes, weights = (one[:, 0] for one in _discretise([part], 40))
    half = (nodes[:, 1:2] - nodes[:, :1]) / 2
    edges = np.hstack([nodes - half, nodes[:, -1:] + half])
    below = stats.norm.cdf(edges[..., None], part.means[:, None], part.sds[:, None]) @ part.weights
    assert weights.cumsum(axis=1)[:, :-1] == pytest.approx(below[:, 1:-1], abs=1e-10)
    assert edges[:, [0, -1]] == pytest.approx(part.quantiles(np.array([TAIL, 1 - TAIL])), abs=1e-4)
