"""The summary of each region, which a job stores for SQL."""

from typing import NamedTuple

import numpy as np

from isopleth.posterior import Posterior
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.summaries import Question
from schemas.predictions import Target

STORED_TARGETS: tuple[Target, ...] = ("response", "field")


class RegionSummary(NamedTuple):
    """What the prediction route gives for a region and a target, with a central 95% interval."""

    region: str
    target: Target
    mean: float
    sd: float
    median: float
    lower: float
    upper: float


def region_summaries(posterior: Posterior) -> list[RegionSummary]:
    """A row a region and stored target. A region without covariates of its own has no row for `response`."""
    if posterior.dataset.regions is None:
        return []
    predictor = Predictor(posterior)
    ids = predictor.geography.ids
    points = predictor.region_points(np.arange(len(ids)))
    rows = []
    for target in STORED_TARGETS:
        table = np.column_stack(list(predictor.predict(points, target, Question()).values()))
        answered = np.flatnonzero(predictor.answerable(points, target))
        rows += [RegionSummary(ids[region], target, *table[region].tolist()) for region in answered]
    return rows
