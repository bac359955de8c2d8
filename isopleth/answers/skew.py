"""Warnings of means that owe much to the upper tail of what is not known, so that the median says more."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from isopleth.answers.asking import Asking
from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Points
from isopleth.model.terms.base import where
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.summaries import Question, Statistics
from schemas.base import Notice, Remedy

# Means are looked into at this many of an answer's places, the farthest from the data among them.
PLACES_PROBED = 48
MOST_FROM_VARIANCE = 1.75
# A mean that is this many times its median owes a quarter of itself to the variance.
MOST_IN_A_FORECAST = 4 / 3
# Short gaps in a series are ordinary, so one is named only where the variance makes up three quarters of the mean.
MOST_IN_A_GAP = 4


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


def runaway_means_among(asking: Asking, points: Points) -> list[Notice]:
    """The same before a long answer is made, from those of its answerable places that are likeliest to show it."""
    if not _can_run_away(asking) or not len(points):
        return []
    probes = _probes(asking.predictor, points)
    return runaway_means(asking, asking.predictor.predict(probes, asking.quantity, Question(asking.question.level)))


def at_places(asking: Asking, points: Points) -> list[Notice]:
    """For places that each have an answer of their own."""
    forecasts = points[_are_skewed_forecasts(asking, points.time)]
    return _of_a_forecast(asking.predictor, _largest_factor(asking, forecasts)) or _in_gaps(asking, points)


def in_areas(asking: Asking, points: Points, weight: Floats, found: Statistics) -> list[Notice]:
    """For weighted places of one time, and what was ``found`` of the areas that they make up."""
    drawn = points[weight.cumsum().searchsorted((np.arange(PLACES_PROBED) + 0.5) / PLACES_PROBED * weight.sum())]
    if _are_skewed_forecasts(asking, drawn.time).any():
        # The median of a sum lies near its mean however skewed its parts are, so both are looked at.
        means, medians = _means_and_medians(asking, drawn)
        of_areas = found["mean"] / found["median"].clip(min=1e-300) if asking.since is None else [0.0]
        return _of_a_forecast(asking.predictor, float(max(means.sum() / medians.sum(), *of_areas)))
    return _between_the_data(asking, drawn)


def _probes(predictor: Predictor, points: Points) -> Points:
    spread = np.arange(0, len(points), max(len(points) // PLACES_PROBED, 1))
    remote = np.lexsort((predictor.distance_from_data(points.coordinates), points.time))[-PLACES_PROBED:]
    return points[np.union1d(spread, remote)]


def _are_skewed_forecasts(asking: Asking, time: Integers) -> Flags:
    predictor = asking.predictor
    return (time >= predictor.dataset.num_times) & (predictor.link(asking.quantity).name != "identity")


def _largest_factor(asking: Asking, points: Points) -> float:
    """Of a mean over its median."""
    if not len(points := points[asking.predictor.answerable(points, asking.quantity)]):
        return 1.0
    means, medians = _means_and_medians(asking, _probes(asking.predictor, points))
    return float(np.max(means / medians))


def _in_gaps(asking: Asking, points: Points) -> list[Notice]:
    """A region's random walk widens through the times at which it has no row, just as in a forecast."""
    dataset = asking.predictor.dataset
    if dataset.time is None or asking.reads.coordinates or not _can_run_away(asking):
        return []
    count = dataset.num_times
    has_row = np.isin(points.region * count + points.time, dataset.region * count + dataset.time)
    if (factor := _largest_factor(asking, points[~has_row & (points.time < count)])) < MOST_IN_A_GAP:
        return []
    detail = (
        "At times when a region has no rows, so little is known that the variance alone multiplies its mean by up to "
        f"{min(factor, 1e20):,.3g}. Use the median and the interval."
    )
    return [Notice(code="mean_from_variance", detail=detail)]


def _means_and_medians(asking: Asking, points: Points) -> tuple[Floats, Floats]:
    """Of the response itself, since a change has no ratio, and the median of a small count is zero anyway."""
    question = Question(wanted=("mean", "median"))
    found = asking.predictor.predict(replace(points, earlier=None), Quantity(nugget=asking.quantity.nugget), question)
    return found["mean"], found["median"].clip(min=1e-300)


def _of_a_forecast(predictor: Predictor, factor: float) -> list[Notice]:
    if factor < MOST_IN_A_FORECAST:
        return []
    detail = (
        f"The forecast is so uncertain that its variance alone multiplies the mean by up to {min(factor, 1e20):,.3g}, "
        "so the mean can rise while nothing is expected to. Use the median and the interval."
    )
    terms = predictor.posterior.model.all_terms
    keys = {name: "time" if term.time else "type" for name, term in terms.items()}
    walks = [
        name
        for name, term in predictor.model.terms.items()
        if term.varies_in_time and getattr(terms[name], keys[name]) in ("rw1", "rw2")
    ]
    if not walks:
        return [Notice(code="mean_from_variance", detail=detail)]
    named = " and ".join(f"'{name}'" for name in walks)
    detail += f" A random walk widens without end; if departures fade, refit with ar1 for {named}."
    # A request has no place for a term that the service added.
    is_stated = all(one.code != "time_terms_added" for one in predictor.posterior.summary.warnings)
    remedies = [Remedy.to_set(where(name, keys[name]), "ar1") for name in walks]
    return [
        Notice(
            code="mean_from_variance",
            detail=detail,
            remedies=remedies if is_stated else [Remedy.to_choose("/model/terms")],
        )
    ]


def _between_the_data(asking: Asking, points: Points) -> list[Notice]:
    """Under a log link, what is unknown of a term between the data raises a mean by exp(variance / 2)."""
    if not _can_run_away(asking) or (mixture := asking.predictor.mixture(points, asking.quantity)).variances is None:
        return []
    # Medians over the draws, since the means are the very thing in doubt.
    level, variance = (np.median(part, axis=1) for part in (mixture.means, mixture.variances))
    log_factor = logsumexp(level + variance / 2) - logsumexp(level)
    if log_factor <= np.log(MOST_FROM_VARIANCE):
        return []
    model, remedies = asking.predictor.posterior.model, []
    if asking.reads.coordinates and not (model.cutoff_km or model.disaggregate):
        remedies = [Remedy.to_choose("/model/cutoff_km", phrase="a fit that has a model.cutoff_km")]
    detail = (
        "So little is known between the data that the variance alone multiplies these means by about "
        f"{np.exp(min(log_factor, 50)):.2g}. They rest on the upper tail that the model assumes, and may be far too "
        f"high. Compare them with the rows' own mean{''.join(f', and with {one.phrase}' for one in remedies)}."
    )
    return [Notice(code="mean_from_variance", detail=detail, remedies=remedies)]
