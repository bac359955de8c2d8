"""A statistic of a map as it would be if the linear predictor were normal. Predictions must then correct it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, ndtr, ndtri

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Points
from isopleth.model.families.base import IDENTITY, Link
from isopleth.prediction.moments import Moments
from isopleth.prediction.summaries import LARGEST_LOG, inverse, normal_nodes, on_link_scale
from isopleth.surfaces.surface import Surface

TINY = 1e-150
# Few, since each is paid for at every pixel, and predictions correct what they miss.
LOGIT_NODES = 6
# The draws of a fit are commonly worth about this share of as many independent ones.
EFFECTIVE_SHARE = 0.5


class Estimates(NamedTuple):
    """Each has a value a place.

    Attributes:
        unit: What the error of the value is nearly proportional to, among places that are close together.
        noise: The Monte Carlo error that a prediction of the value has.
        mean, sd: Of the linear predictor, or of the change in the target.
    """

    value: Floats
    unit: Floats
    noise: Floats
    mean: Floats
    sd: Floats


def can_estimate(surface: Surface, statistic: str) -> bool:
    """The spread of an observation that is not normal, and the steps of a count, do not follow from two moments."""
    return surface.options.target != "observation" or surface.predictor.family.is_normal or statistic == "mean"


def estimate(
    surface: Surface,
    statistic: str,
    points: Points,
    moments: Moments,
    places: Integers,
    interpolation: sparse.csr_array | None,
) -> Estimates:
    """At some ``places`` among the ``points`` of the ``moments``.

    A change g(η₁) − g(η₀), for the inverse link g, is taken as normal with the variance of g′(η₁)η₁ − g′(η₀)η₀.
    """
    predictor, target, threshold = surface.predictor, surface.options.target, surface.options.threshold or 0.0
    family, own, link = predictor.family, predictor.draws.family_values, predictor.link(surface.asking.quantity)

    def sd_of(weights: Floats) -> Floats:
        variance = moments.variance(places, interpolation, weights)
        if target == "observation" and family.is_normal:
            sizes = np.array([end.size[places] for end in filter(None, (points, points.earlier))])
            variance += np.mean(np.square(own.get("noise_sd", 1.0))) * np.square(weights * sizes).sum(axis=0)
        return np.sqrt(variance) + TINY

    means = moments.means(places, interpolation)
    mean, weights = means[0], np.ones(means.shape)
    if points.earlier is not None:
        # Every link rises, so a value has risen just when its linear predictor has.
        link = IDENTITY if statistic == "exceedance" and threshold == 0 else link
        ends = inverse(link, means)
        if statistic == "mean" and link.name != "identity":
            alone = (weights * one[:, None] for one in np.eye(2))
            ends = np.array(
                [_moment(link, "mean", end, sd_of(own_end)) for end, own_end in zip(means, alone, strict=True)]
            )
        mean, weights, link = ends[0] - ends[1], _slope(link, means) * [[1], [-1]], IDENTITY
    sd, effective = sd_of(weights), EFFECTIVE_SHARE * len(predictor.draws)
    factor = family.response_factor(own) if target == "response" else None
    size: Floats | float = 1.0 if factor is None else float(np.mean(factor))
    if statistic == "exceedance":
        value = ndtr((mean - on_link_scale(link, threshold / float(size))) / sd)
        return Estimates(value, np.ones(len(sd)), np.sqrt(value * (1 - value) / effective), mean, sd)
    if statistic in ("mean", "sd"):
        value = _moment(link, statistic, mean, sd)
        noise = sd * _slope(link, mean) if statistic == "mean" else value / np.sqrt(2)
    else:
        score = ndtri(probability := surface.asking.question.probabilities[statistic])
        value, density = inverse(link, mean + sd * score), np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        noise = sd * _slope(link, mean + sd * score) * np.sqrt(probability * (1 - probability)) / density
    size = points.size[places] if target == "observation" and family.is_count else size
    unit = sd if link.name == "identity" else value + TINY
    return Estimates(size * value, size * unit, size * noise / np.sqrt(effective), mean, sd)


def _slope(link: Link, eta: Floats) -> Floats:
    if link.name == "identity":
        return np.ones(eta.shape)
    return inverse(link, eta) * (expit(-eta) if link.name == "logit" else 1.0)


def _moment(link: Link, statistic: str, mean: Floats, sd: Floats) -> Floats:
    """The mean or the sd of the inverse link of a normal."""
    if link.name == "identity":
        return mean if statistic == "mean" else sd
    if link.name == "log":
        level = inverse(link, mean + sd**2 / 2)
        return level if statistic == "mean" else level * np.sqrt(np.expm1(np.minimum(sd**2, LARGEST_LOG)))
    nodes, weights = normal_nodes(LOGIT_NODES)
    values = expit(mean + sd * nodes[:, None])
    level = weights @ values
    return level if statistic == "mean" else np.sqrt(weights @ np.square(values - level))
