from dataclasses import replace

import numpy as np
import pytest

from isopleth.checks.leave_one_out import leave_one_out
from isopleth.checks.report import check_fit
from isopleth.checks.residuals import morans_i, variogram
from isopleth.checks.verdicts import in_time, judge
from isopleth.model.graph import Graph
from schemas.checks import ResidualsInTime
from schemas.model import ModelSpec
from tests.checks.exact import gaussian_posterior, lattice_edges, make_dataset, make_model
from tests.distances import chord_distances

GRAPH = Graph(64, lattice_edges(8))
COORDINATES = np.column_stack(np.divmod(np.arange(64), 8)) / 4
NOISE = np.random.default_rng(3).normal(size=64)
WAVE = np.sqrt(2) * np.sin(3 * COORDINATES[:, 0])


def posterior_of(response, field_sd=0.8, **places):
    dataset = make_dataset(range(64), response, **(places or {"edges": GRAPH.edges, "num_sites": 64}))
    dataset = replace(dataset, source_row=dataset.source_row + 100)
    settings = [{"field_sd": field_sd, "noise_sd": 0.6 * field_sd}]
    return gaussian_posterior(make_model("gaussian", {"type": "iid"}), settings, dataset, draws=1000)[0]


def checks_of(*arguments, **options):
    posterior = posterior_of(*arguments, **options)
    return check_fit(posterior, leave_one_out(posterior))


def codes(checks):
    return [warning.code for warning in checks.warnings]


def test_morans_i_is_the_textbook_ratio_over_the_regions_that_have_residuals():
    regions = np.arange(5, 60)
    weights, z = GRAPH.adjacency.toarray()[np.ix_(regions, regions)], WAVE[regions] - WAVE[regions].mean()
    expected = len(z) / weights.sum() * (z @ weights @ z) / (z @ z)
    assert morans_i(GRAPH, regions, WAVE[regions]).statistic == pytest.approx(expected)


def test_a_variogram_bin_is_half_the_mean_squared_difference_of_its_pairs():
    coordinates = np.random.default_rng(0).uniform(0, 1, (64, 2))
    nearest = variogram(coordinates, NOISE).bins[0]
    first, second = np.triu_indices(64, 1)
    pairs = np.argsort(chord_distances(coordinates, coordinates)[first, second])[: nearest.pairs]
    assert nearest.semivariance == pytest.approx(np.mean((NOISE[first] - NOISE[second])[pairs] ** 2) / 2 / NOISE.var())


def test_p_values_are_uniform_without_a_pattern():
    noises = np.random.default_rng(0).normal(size=(60, 64))
    tests = [(morans_i(GRAPH, np.arange(64), z).p_value, variogram(COORDINATES, z).p_value) for z in noises]
    assert np.mean(tests, axis=0) == pytest.approx(0.5, abs=3 / np.sqrt(12 * 60))


def test_a_missed_pattern_is_found_in_regions_and_at_points():
    in_regions, at_points = checks_of(WAVE + 0.3 * NOISE), checks_of(WAVE + 0.3 * NOISE, coordinates=COORDINATES)
    assert in_regions.morans_i.p_value == at_points.variogram.p_value == 0.001
    assert in_regions.variogram is None and at_points.morans_i is None
    assert "residual_autocorrelation" in codes(in_regions) and "residual_autocorrelation" in codes(at_points)


def test_the_right_model_gets_no_warning_and_an_overconfident_one_does():
    assert codes(checks_of(NOISE)) == []
    assert "too narrow" in checks_of(NOISE, field_sd=0.4).warnings[-1].detail


@pytest.mark.parametrize(
    ("shares", "outcome"),
    [
        ((0.52, 0.82, 0.96), "passed"),
        ((0.56, 0.86, 0.97), "doubtful"),
        ((0.65, 0.86, 0.97), "failed"),
        ((0.5, 0.75, 0.95), "failed"),
    ],
)
def test_intervals_that_are_a_little_too_wide_are_doubted_and_those_too_narrow_fail(shares, outcome):
    posterior = posterior_of(NOISE)
    checks = check_fit(posterior, leave_one_out(posterior))
    checks.loo.rows = 5_000
    for coverage, share in zip(checks.loo.coverage, shares, strict=True):
        coverage.share = share
    assert judge(posterior.summary, posterior.dataset, checks)[1].outcome == outcome


def test_an_outlier_heads_the_worst_rows_under_its_place_in_the_request():
    worst = checks_of(np.where(np.arange(64) == 17, 7.0, NOISE)).worst_rows[0]
    assert (worst.row, worst.region, worst.observed, worst.pit) == (117, "r17", 7, 1)


def test_regions_without_neighbours_or_outlines_have_no_spatial_test():
    checks = checks_of(NOISE, edges=[], num_sites=64)
    assert checks.morans_i is None and checks.variogram is None


@pytest.mark.parametrize(
    ("process", "advice"), [(None, "carry over"), ("iid", "carry over"), ("ar1", "stays the same")]
)
def test_only_a_sizeable_correlation_in_time_warns_and_the_advice_fits_the_model(process, advice):
    model = ModelSpec(family="gaussian", response="y", time="year", field={"type": "gp", "time": process})
    slight, clear = (ResidualsInTime(autocorrelation=r, p_value=0.001, pairs=5_000, times=[]) for r in (0.08, 0.3))
    assert next(in_time(slight, model)).outcome == "passed"
    assert advice in next(in_time(clear, model)).warning.detail
