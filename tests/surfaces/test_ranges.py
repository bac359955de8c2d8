"""One colour scale for all of a fit's times."""

from dataclasses import replace

import numpy as np
import pytest

from isopleth.limits import Limits
from isopleth.model.model import Model
from isopleth.prediction.predictor import Predictor
from isopleth.surfaces.colours import legend
from isopleth.surfaces.surface import Surface
from schemas.surfaces import TileOptions
from tests.model.requests import plan
from tests.prediction.posteriors import assemble
from tests.prediction.test_regions_in_time import FEATURES


def with_levels(levels):
    """A posterior in which each of three regions has exactly these values, a row a time."""
    rows = [{"region": "abc"[at], "t": time, "z": z, "y": at} for (time, at), z in np.ndenumerate(levels)]
    model = {"family": "gaussian", "field": {"type": "iid"}}
    in_time = {"time": "t", "covariates": ["z"], "terms": {"trend": {"type": "rw1", "over": "t"}}}
    planned = plan(model | in_time, rows, regions={"type": "FeatureCollection", "features": FEATURES})
    whole = Model(planned.model, planned.dataset)
    parameters = {one.name: np.ones(16) for one in whole.parameters} | {"intercept": np.zeros(16)}
    bare = assemble(planned.dataset, model, parameters, np.ones((16, 1)), np.zeros((16, 1)))
    effects = {name: np.zeros((2, 8, term.size), np.float32) for name, term in whole.terms.items()}
    return Predictor(replace(bare, summary=bare.summary.model_copy(update={"model": planned.model}), effects=effects))


@pytest.mark.parametrize(("since", "expected"), [(None, (-20, 50)), (100, (-50, 50))])
def test_a_shared_scale_holds_a_peak_and_a_dip_that_last_one_time_in_hundreds(since, expected):
    levels = np.random.default_rng(0).uniform(0, 0.1, (300, 3))
    levels[137], levels[58, 1], levels[20] = 50, -20, 45
    options = TileOptions(range_over="times", since=since)
    assert legend(Surface(with_levels(levels), options, Limits()), options).range == pytest.approx(expected, abs=0.5)
