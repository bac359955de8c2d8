"""The warnings that answers share."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import logsumexp

from isopleth.answers.asking import Asking
from isopleth.arrays import Flags, Floats
from isopleth.dataset import Points
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.summaries import Question, Statistics
from isopleth.text.phrases import counted, listed, quoted
from schemas.base import Notice, Remedy

# A covariate is far outside what the fit saw when it lies this share of that range beyond it.
FAR_BEYOND_RANGE = 1.0
# Means are held against their intervals at this many of an answer's places, the farthest from the data among them.
PLACES_PROBED = 48
MOST_FROM_VARIANCE = 1.75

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


def _can_run_away(asking: Asking) -> bool:
    """The interval of an observation that is nearly always zero may be just that, and rightly leave out the mean."""
    family = asking.predictor.family
    if asking.options.target == "observation":
        return family.link.name == "log" and not (family.is_count or family.has_zero_mass)
    return asking.predictor.link(asking.quantity).name == "log"


def runaway_means(asking: Asking, found: Statistics) -> list[Notice]:
    """Under a log link a few wide draws can carry the mean past the interval."""
    if not _can_run_away(asking):
        return []
    # A narrow interval may well leave out the mean of a skewed posterior.
    beyond: Flags = ((found["mean"] > found["upper"]) | (found["mean"] < found["lower"])) & (
        asking.question.level >= 0.8
    )
    if not beyond.any():
        return []
    mean, median = (found[name][beyond.argmax()] for name in ("mean", "median"))
    detail = (
        f"In places the mean lies beyond its own interval: it is {mean:.3g} where the median is {median:.3g}. A few "
        "draws with a very uncertain field decide it. Use the median, and the interval in place of the sd."
    )
    return [Notice(code="mean_outside_interval", detail=detail)]


def means_from_variance(asking: Asking, points: Points, weight: Floats) -> list[Notice]:
    """Under a log link, what is unknown of the field between the data raises a mean by exp(variance / 2)."""
    predictor = asking.predictor
    if not _can_run_away(asking) or not len(points):
        return []
    drawn = weight.cumsum().searchsorted((np.arange(PLACES_PROBED) + 0.5) / PLACES_PROBED * weight.sum())
    mixture = predictor.mixture(points[drawn], asking.quantity)
    if mixture.variances is None:
        return []
    # Medians over the draws, since the means are the very thing in doubt.
    level, variance = (np.median(part, axis=1) for part in (mixture.means, mixture.variances))
    log_factor = logsumexp(level + variance / 2) - logsumexp(level)
    if log_factor <= np.log(MOST_FROM_VARIANCE):
        return []
    detail = (
        f"The field is so uncertain between the data that its variance alone multiplies these means by about "
        f"{np.exp(min(log_factor, 50)):.2g}. They rest on the upper tail that the model assumes, and may be far too "
        "high. Compare them with the rows' own mean, and with a fit that has a model.cutoff_km."
    )
    return [Notice(code="mean_from_variance", detail=detail)]


def runaway_means_among(asking: Asking, points: Points) -> list[Notice]:
    """The same before a long answer is made, from those of its answerable places that are likeliest to show it."""
    predictor = asking.predictor
    if not _can_run_away(asking) or not len(points):
        return []
    spread = np.arange(0, len(points), -(-len(points) // PLACES_PROBED))
    remote = np.lexsort((predictor.distance_from_data(points.coordinates), points.time))[-PLACES_PROBED:]
    probes = points[np.union1d(spread, remote)]
    return runaway_means(asking, predictor.predict(probes, asking.quantity, Question(asking.question.level)))
