"""Counts that are mostly zero with bursts in the thousands, against the truth that they were made from."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from isopleth.sampling.job import Job, Progress
from isopleth.sampling.target import LatentGaussian
from isopleth.sampling.warmup import WarmUp
from tests.sampling.series import CORRELATION, counts_on_a_lattice, log_rates

pytestmark = pytest.mark.slow

FADING = {"trend": {"type": "ar1", "over": "month"}, "local": {"type": "iid", "time": "ar1"}}


@pytest.mark.parametrize(("sd", "people", "is_exact"), [(0.1, 50, False), (2.5, 1, True)])
def test_the_warm_up_keeps_time_modes_for_steady_counts_and_leaves_them_for_outbreaks(sd, people, is_exact):
    job = Job(counts_on_a_lattice(5, 48, sd, people=people), ThreadPoolExecutor(1), Progress(lambda *_: None))
    target = LatentGaussian(job)
    with np.errstate(all="ignore"):
        WarmUp(job, target)
    assert target.factoring.is_exact == is_exact


@pytest.mark.parametrize(
    "model",
    [
        pytest.param({}, id="default_terms"),
        pytest.param({"family": "negative_binomial", "terms": FADING}, id="overdispersed", marks=pytest.mark.thorough),
    ],
)
def test_outbreaks_converge_and_the_intervals_hold_the_truth(fit, model):
    planned = counts_on_a_lattice(4, 40, 2.5, **model)
    counts, posterior = planned.dataset.response, fit(planned)
    assert (counts == 0).mean() > 0.3 and counts.max() > 1_000
    assert posterior.summary.diagnostics.converged

    effects = posterior.effects
    level = posterior.parameters["intercept"][:, posterior.kept, None, None] + effects["field"][:, :, None]
    draws = level + effects["trend"][..., None] + effects["local"].reshape(*level.shape[:2], 40, 16)
    lower, upper = np.quantile(draws.reshape(-1, 640), [0.025, 0.975], axis=0)
    truth = log_rates(4, 40, 2.5)
    assert 0.9 < np.mean((lower < truth) & (truth < upper)) < 0.99
    if found := posterior.summary.parameters.get("local.correlation"):
        assert abs(found.mean - CORRELATION) < 3 * found.sd
