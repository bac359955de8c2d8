import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from isopleth.sampling.diagnostics import diagnose


@pytest.mark.parametrize("shape", [(4, 1000), (2, 333), (3, 20)])
def test_rhat_and_ess_are_arvizs(shape):
    rng = np.random.default_rng(0)
    series = [lfilter([1], [1, -memory], rng.standard_t(4, shape)) for memory in (-0.5, 0, 0.6, 0.97)]
    apart = series[1] + np.arange(shape[0])[:, None]
    uneven = series[1] * (1 + np.arange(shape[0]))[:, None]
    with_rejections = np.take_along_axis(series[2], np.sort(rng.integers(shape[1], size=shape)), axis=1)
    draws = np.dstack([*series, apart, uneven, with_rejections])
    expected = [
        (arviz.rhat(x), arviz.ess(x), arviz.ess(x, method="tail", prob=(0.05, 0.95))) for x in draws.transpose(2, 0, 1)
    ]
    np.testing.assert_allclose(np.transpose(diagnose(draws)), expected, rtol=1e-4)


def test_a_constant_has_no_diagnostics_and_chains_that_never_moved_have_bad_ones():
    stuck = np.broadcast_to(np.arange(4.0)[:, None], (4, 100))
    found = diagnose(np.dstack([np.ones((4, 100)), stuck]))
    assert np.isnan(np.transpose(found)[0]).all()
    assert found.rhat[1] > 100
    assert found.ess_bulk[1] < 10
