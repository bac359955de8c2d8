import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import integrate as reference
from scipy import stats

from isopleth.checks.pareto import smooth_log_weights
from isopleth.checks.quadrature import integrate
from isopleth.checks.scores import score_rows, summarise_scores


def test_smoothed_weights_and_shapes_agree_with_arviz():
    """The tail has 3√draws of them, which ArviZ rounds down and the paper up. With 900 there is nothing to round."""
    log_ratios = np.random.default_rng(0).exponential(size=(4, 900)) * np.array([[0.1], [0.5], [0.9], [3]])
    weights, shapes = smooth_log_weights(log_ratios)
    expected_weights, expected_shapes = array_stats.psislw(-log_ratios)
    assert shapes == pytest.approx(expected_shapes, abs=1e-6)
    assert weights == pytest.approx(expected_weights, abs=1e-6)


def test_equal_tied_and_hopeless_ratios_give_finite_weights():
    log_ratios = np.array([np.zeros(400), np.arange(400) // 390, np.arange(400) * 1e3])
    weights, shapes = smooth_log_weights(log_ratios)
    assert np.exp(weights).sum(axis=1) == pytest.approx(1)
    assert shapes[0] == 0 and np.isfinite(shapes[1]) and shapes[2] > 0.7


@pytest.mark.parametrize(("count", "mean", "sd"), [(0, 1, 2), (1, -6, 3), (3, 0, 0.01), (50_000, 8, 1), (400, 0, 0.5)])
def test_quadrature_finds_narrow_skewed_and_distant_peaks(count, mean, sd):
    def log_factor(z):
        return stats.poisson.logpmf(count, np.exp(mean + sd * z))

    z = np.linspace(-15, 15, 100_001)
    expected = np.log(reference.trapezoid(np.exp(log_factor(z)) * stats.norm.pdf(z), z))
    assert integrate(log_factor, np.zeros(1)).log_value[0] == pytest.approx(expected, abs=0.01)


def test_crps_and_rmse_match_the_normal_closed_forms():
    y = np.array([-3.0, 0.2, 1.0])
    replicates = np.tile(stats.norm.ppf((np.arange(4000) + 0.5) / 4000), (3, 1))
    scores = summarise_scores(score_rows(y, stats.norm.logpdf(y), replicates, np.full(3, np.nan)))
    crps = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - np.pi**-0.5
    assert scores.crps == pytest.approx(crps.mean(), abs=1e-3)
    assert scores.rmse == pytest.approx(np.sqrt(np.mean(y**2)))
    assert scores.log_score_se == pytest.approx(3 * stats.sem(stats.norm.logpdf(y)))
    assert [coverage.share for coverage in scores.coverage] == pytest.approx([1 / 3, 2 / 3, 2 / 3])


@pytest.mark.parametrize("censored_below", [None, 2])
def test_small_counts_from_the_right_model_are_calibrated_and_the_histogram_repeats(censored_below):
    rng = np.random.default_rng(0)
    y = rng.poisson(1.2, 3000).astype(float)
    y[y < (censored_below or 0)] = np.nan
    rows = score_rows(
        y, np.zeros(3000), rng.poisson(1.2, (3000, 500)).astype(float), np.full(3000, censored_below or np.nan)
    )
    scores = summarise_scores(rows)
    assert stats.chisquare(scores.pit_histogram).pvalue > 0.01
    assert [coverage.share for coverage in scores.coverage] == pytest.approx([0.5, 0.8, 0.95], abs=0.02)
    assert scores == summarise_scores(rows)
