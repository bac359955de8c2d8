"""The warnings that answers share."""

from collections.abc import Iterator, Sequence

import numpy as np

from isopleth.answers.asking import Asking
from isopleth.arrays import Flags
from isopleth.dataset import Points
from isopleth.prediction.predictor import Predictor
from isopleth.text.phrases import counted, listed, quoted
from schemas.base import Notice, Remedy

# A covariate is far outside what the fit saw when it lies this share of that range beyond it.
FAR_BEYOND_RANGE = 1.0

AT_CENTROIDS = Notice(
    code="centroid",
    detail="Each region is predicted at its centroid, whose value may be far from the region's mean. To rank "
    "regions, ask for support=area.",
    remedies=[Remedy.to_set("/support", "area", "ask for support=area")],
)


def mean_not_median(asking: Asking) -> list[Notice]:
    """For means over areas."""
    family = asking.predictor.family
    if asking.options.target != "response" or not (family.is_normal and family.link.name == "log"):
        return []
    detail = "These are means of the readings, noise included. A prediction's response is their median, which is lower."
    return [Notice(code="lognormal_mean", detail=detail)]


def far_from_data(subject: str, predictor: Predictor) -> Notice:
    """``subject`` ends with its verb."""
    detail = f"{subject} over {predictor.reach_km:,.4g} km from all data, so the answer there rests on the prior."
    return Notice(code="far_from_data", detail=detail)


def empty_areas(ids: Sequence[str]) -> Notice:
    return Notice(code="empty_area", detail=f"There is nothing to average in {listed(ids)}, so the answer is null.")


def no_data(asking: Asking, lacks_raster: Flags, consequence: str) -> Notice:
    """``consequence`` is a sentence without its end, which says what became of the places."""
    names = [asking.predictor.dataset.covariates[column].name for column in np.flatnonzero(lacks_raster.any(axis=0))]
    detail = f"{consequence}, where {listed(names)} has no data, or a value or category that the model cannot take."
    return Notice(code="no_data", detail=detail)


def of_points(asking: Asking, points: Points) -> list[Notice]:
    """Where answerable places lie beyond what the fit saw: in time, or in a covariate."""
    if not len(points):
        return []
    of_terms = (notice for term in asking.reads.terms for notice in term.doubts(points))
    return [*_forecast(asking, points), *of_terms, *_outside_ranges(asking, points)]


def _forecast(asking: Asking, points: Points) -> Iterator[Notice]:
    axis = asking.predictor.dataset.axis
    if axis is not None and (latest := max(int(points.time.max()), asking.since or 0)) >= axis.length:
        detail = (
            f"Times after {axis.label(axis.length - 1)}, the last of the fit, are forecasts: up to "
            f"{counted(latest - axis.length + 1, 'step')} ahead here. They hold only if things go on as they have."
        )
        yield Notice(code="forecast", detail=detail)


def _outside_ranges(asking: Asking, points: Points) -> Iterator[Notice]:
    covariates = asking.predictor.dataset.covariates
    for column, low, high in asking.predictor.geography.ranges:
        values, margin = points.covariate_values[:, column], FAR_BEYOND_RANGE * (high - low)
        if asking.reads.required[column] and (far := (values < low - margin) | (values > high + margin)).any():
            # A map is checked at a sample of its places.
            where = f" at {far.sum():,} of the {len(far):,} places checked" * (len(far) > 1)
            name = quoted(covariates[column].name)
            detail = (
                f"The fit saw {name} only from {low:.6g} to {high:.6g}, and it lies far outside that{where}. "
                f"{'At one of them' if far.sum() > 1 else 'Here'}, {name} is {values[far.argmax()]:.6g}. "
                "The answer is an extrapolation; check that this is not a code for a missing value."
            )
            yield Notice(code="outside_covariate_range", detail=detail)
