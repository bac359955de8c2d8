"""The factors of sums of terms. Under a Gaussian response an exact one leaves a remainder that is constant."""

import numpy as np
import pytest

from isopleth.lanes import LANES
from isopleth.sampling.job import Job, Progress
from tests.model.requests import plan, rows_of


def posterior_of(model, rows):
    from isopleth.sampling.joint.posterior import JointPosterior
    from isopleth.sampling.stand_in import Expansion

    job = Job(plan({"family": "gaussian", "time": "t"} | model, rows), None, Progress(lambda *_: None))
    posterior, usual = JointPosterior(job), np.zeros(len(job.scale.names))
    rough = posterior.likelihood.rough_deviation()
    expansion = Expansion(rough, np.ones(len(rough)), np.zeros(posterior.effects.size), usual)
    posterior.arrange(expansion, usual)
    return posterior, posterior.conditioner(expansion)


def remainders(posterior, given):
    rng, size = np.random.default_rng(1), posterior.factoring.system.size
    return np.array([posterior.draw(given, np.tile(rng.normal(size=(size, 1)), LANES)).remainder for _ in range(20)])


@pytest.fixture(scope="module")
def surveys():
    rng, count = np.random.default_rng(0), 1_200
    rows = rows_of(lon=rng.random(count), lat=rng.random(count), t=np.arange(count) % 4, y=rng.normal(size=count))
    gp = {"type": "gp", "approximation": "vecchia"}
    return posterior_of({"field": gp, "terms": {"local": gp | {"time": "iid"}}}, rows)


def with_lengthscales(posterior, scores):
    position = np.zeros((len(posterior.scale.names), LANES))
    position[posterior.scale.names.index("local.lengthscale")] = scores
    position[posterior.scale.names.index("noise_sd")] = -1
    return position


def test_an_incomplete_factor_holds_far_from_the_parameters_that_it_was_arranged_for(surveys):
    posterior, condition = surveys
    assert not posterior.factoring.is_exact
    spread = remainders(posterior, condition(with_lengthscales(posterior, [-1, 1, 2, 3]))).std(axis=0)
    assert (spread < 10).all()


def test_a_chain_s_factor_does_not_depend_on_what_the_other_chains_need(surveys):
    posterior, condition = surveys
    mixed = condition(with_lengthscales(posterior, [0, 1, 2, 3]))
    for lane in range(LANES):
        alone = condition(with_lengthscales(posterior, lane))
        assert alone.log_weight[0] == pytest.approx(mixed.log_weight[lane], abs=1e-6)


@pytest.mark.parametrize(("share_missing", "is_exact"), [(0.0, False), (0.08, True)])
def test_stations_are_factored_exactly_if_they_have_gaps(share_missing, is_exact):
    rng = np.random.default_rng(0)
    time, station = np.divmod(np.flatnonzero(rng.random(200 * 40) >= share_missing), 40)
    lon, lat = rng.random((2, 40))[:, station]
    rows = rows_of(lon=lon, lat=lat, t=time, y=rng.normal(size=len(time)))
    posterior, condition = posterior_of(
        {"field": {"type": "gp", "time": "ar1"}, "terms": {"mean": {"type": "gp"}}}, rows
    )
    spread = remainders(posterior, condition(np.full((len(posterior.scale.names), LANES), 0.3))).std(axis=0)
    assert posterior.factoring.is_exact == is_exact == (spread < 1e-4).all()
