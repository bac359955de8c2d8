"""The target that the chains move on: against the dense formulas, and the choice of its factor."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

from isopleth.algebra.lanes import LANES
from isopleth.sampling.cells import SumOverCells
from isopleth.sampling.job import Job, Progress
from isopleth.sampling.target import LatentGaussian
from isopleth.sampling.warmup import WarmUp
from tests.model.requests import EDGES, plan, rows_of
from tests.rasters.support import Districts
from tests.sampling.reference import covariance
from tests.sampling.series import counts_on_a_lattice

pytestmark = pytest.mark.slow


def job_of(planned):
    return Job(planned, ThreadPoolExecutor(1), Progress(lambda *_: None))


def conditioned(target, positions):
    return target.conditioner(target.first_expansion)(target.scale.parameters(positions))


def noise_for(target, given, seed):
    noise = np.random.default_rng(seed).normal(size=(target.triangle.size, 1))
    return target.triangle.constrain(given.factor, np.tile(noise, LANES))


def remainders(target, given):
    return np.concatenate([target.draw(given, noise_for(target, given, seed)).remainder for seed in range(20)])


@pytest.mark.parametrize(
    "field",
    [
        {"type": "icar"},
        {"type": "bym2"},
        {"type": "car", "nugget": True},
        {"type": "leroux"},
        {"type": "gp", "kernel": "matern52", "nugget": True},
        {"type": "gp", "kernel": "exponential", "approximation": "vecchia"},
    ],
    ids=lambda field: "_".join(map(str, field.values())),
)
def test_a_gaussian_fit_has_the_dense_marginal_likelihood(field):
    """Rows share sites but not covariates, so they are pooled. With 30 neighbours Vecchia is exact at 25 sites."""
    rng, site = np.random.default_rng(0), np.arange(60) % (25 if field["type"] == "gp" else 7)
    lon, lat = rng.random((2, 25))[:, site]
    where = {"lon": lon, "lat": lat} if field["type"] == "gp" else {"region": site.astype(str)}
    priors = {name: {"dist": "normal", "mean": 0.3, "sd": 2} for name in ("intercept", "coefficients")}
    model = {"family": "gaussian", "field": field, "covariates": ["x"], "priors": priors}
    graph = {} if field["type"] == "gp" else {"neighbours": {"edges": EDGES}}
    planned = plan(model, rows_of(x=rng.normal(size=60), y=rng.normal(size=60), **where), **graph)
    target, data = LatentGaussian(job_of(planned)), planned.dataset
    positions = rng.normal(0, 0.7, (LANES, len(target.scale.names)))
    given, values = conditioned(target, positions), target.scale.parameters(positions)

    linear = np.column_stack([np.ones(60), data.design()])
    of_sites = covariance(planned.model.field, data, {name: x[:, None, None] for name, x in values.items()})
    of_rows = of_sites[:, data.site][:, :, data.site] + 4 * linear @ linear.T
    expected = [
        stats.multivariate_normal(0.3 * linear.sum(axis=1), one + sd**2 * np.eye(60)).logpdf(data.response)
        for one, sd in zip(of_rows, values["noise_sd"], strict=True)
    ]
    # The ridge of an intrinsic field leaves a remainder, whose mean makes up for it.
    found = given.log_weight[0] + special.logsumexp(remainders(target, given), axis=0)
    assert np.ptp(found - expected) < (0.02 if field["type"] in ("icar", "bym2") else 1e-5)


def in_modes(monkeypatch, process):
    monkeypatch.setattr("isopleth.sampling.choice.MOST_EXACT_ENTRIES", 0)
    target = LatentGaussian(job_of(counts_on_a_lattice(3, 8, 0.3, terms={"local": {"type": "bym2", "time": process}})))
    assert not target.factoring.is_exact
    return target


def over_cells(_):
    job = job_of(Districts().plan())
    target = SumOverCells(job, job.model.field)
    with np.errstate(all="ignore"):
        target.first_expansion = WarmUp(job, target).tuning.expansion
    return target


@pytest.mark.parametrize(
    "target_of",
    [
        lambda _: LatentGaussian(job_of(counts_on_a_lattice(3, 8, 1.0, family="negative_binomial"))),
        lambda monkeypatch: in_modes(monkeypatch, "rw1"),
        lambda monkeypatch: in_modes(monkeypatch, "ar1"),
        over_cells,
    ],
    ids=["constraints", "walk_in_modes", "autoregression_in_modes", "cells"],
)
def test_the_kicks_follow_the_gradient_of_the_remainder(monkeypatch, target_of):
    target = target_of(monkeypatch)
    given = conditioned(target, np.tile(target.first_expansion.positions, (LANES, 1)))
    noise, direction = noise_for(target, given, 0), noise_for(target, given, 1)
    ahead, behind = (target.draw(given, noise + step * direction).remainder[0] for step in (1e-5, -1e-5))
    found = ((target.slope(given, noise) + noise) * target.triangle.signs * direction).sum(axis=0)
    np.testing.assert_allclose(found, (ahead - behind) / 2e-5, rtol=1e-4)


@pytest.fixture(scope="module")
def surveys():
    rng, count = np.random.default_rng(0), 1_200
    rows = rows_of(lon=rng.random(count), lat=rng.random(count), t=np.arange(count) % 4, y=rng.normal(size=count))
    gp = {"type": "gp", "approximation": "vecchia"}
    model = {"family": "gaussian", "time": "t", "field": gp, "terms": {"local": gp | {"time": "iid"}}}
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr("isopleth.sampling.choice.MOST_EXACT_ENTRIES", 0)
        return LatentGaussian(job_of(plan(model, rows)))


def with_lengthscales(target, scores):
    positions = np.zeros((LANES, len(target.scale.names)))
    positions[:, target.scale.names.index("local.lengthscale")] = scores
    positions[:, target.scale.names.index("noise_sd")] = -1
    return conditioned(target, positions)


def test_an_incomplete_factor_holds_far_from_the_parameters_that_it_was_arranged_for(surveys):
    assert not surveys.factoring.is_exact
    assert (remainders(surveys, with_lengthscales(surveys, [-1, 1, 2, 3])).std(axis=0) < 10).all()


def test_a_chain_s_factor_does_not_depend_on_what_the_other_chains_need(surveys):
    mixed = with_lengthscales(surveys, [0, 1, 2, 3])
    for lane in range(LANES):
        assert with_lengthscales(surveys, lane).log_weight[0, 0] == pytest.approx(mixed.log_weight[0, lane], abs=1e-6)


def test_stations_without_gaps_keep_time_modes_and_those_with_gaps_leave_them():
    def target_for(share_missing):
        rng = np.random.default_rng(0)
        time, station = np.divmod(np.flatnonzero(rng.random(200 * 40) >= share_missing), 40)
        lon, lat = rng.random((2, 40))[:, station]
        rows = rows_of(lon=lon, lat=lat, t=time, y=rng.normal(size=len(time)))
        model = {"family": "gaussian", "time": "t", "field": {"type": "gp", "time": "ar1"}}
        priors = {"noise_sd": {"dist": "fixed", "value": 0.05}, "lengthscale": {"dist": "fixed", "value": 10}}
        return LatentGaussian(job_of(plan(model | {"terms": {"mean": {"type": "gp"}}, "priors": priors}, rows)))

    assert not target_for(0).factoring.is_exact
    exact = target_for(0.08)
    given = conditioned(exact, np.full((LANES, len(exact.scale.names)), 0.3))
    assert exact.factoring.is_exact and (remainders(exact, given).std(axis=0) < 1e-4).all()
