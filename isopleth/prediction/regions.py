"""The summary of each region, which a job stores for SQL."""

from typing import NamedTuple

import numpy as np

from isopleth.posterior import Posterior
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.summaries import Question
from schemas.predictions import Target

STORED_TARGETS: tuple[Target, ...] = ("response", "field")
# Kriging more regions and times than this would take longer than the fit, so only the last time is stored.
MOST_KRIGED = 20_000


class RegionSummary(NamedTuple):
    """What the prediction route gives for a region, a target and a time (or none), with a central 95% interval."""

    region: str
    target: Target
    time: str
    mean: float
    sd: float
    median: float
    lower: float
    upper: float


def region_summaries(posterior: Posterior) -> list[RegionSummary]:
    """A row a region, stored target and time. A region without covariates of its own has no row for `response`."""
    if posterior.dataset.regions is None:
        return []
    predictor = Predictor(posterior)
    ids, axis, steps = predictor.geography.ids, posterior.dataset.axis, np.arange(posterior.dataset.num_times)
    if predictor.reads(Quantity()).coordinates and len(ids) * len(steps) > MOST_KRIGED:
        steps = steps[-1:]
    times = [""] if axis is None else list(map(str, axis.labels()))
    points = predictor.geography.region_points(np.tile(np.arange(len(ids)), len(steps)), time=steps.repeat(len(ids)))
    rows = []
    for target in STORED_TARGETS:
        answered = points[predictor.answerable(points, Quantity(target))]
        table = np.column_stack(list(predictor.predict(answered, Quantity(target), Question()).values())).tolist()
        places = zip(answered.region.tolist(), answered.time.tolist(), table, strict=True)
        rows += [
            RegionSummary(ids[region], target, times[time], *values)
            for region, time, values in places
            if np.isfinite(values).all()
        ]
    return rows
