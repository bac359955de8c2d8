"""Means, intervals and exceedance of a mixture, seen through a link."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import logit, ndtri, roots_hermitenorm

from isopleth.arrays import Floats, Integers
from isopleth.mixture import Mixture, Normals
from isopleth.model.families.base import Link

STATISTICS = ("mean", "sd", "median", "lower", "upper", "exceedance")
# A vague posterior can overflow exp. Its answers stop here, at about 1e130, and so stay finite when squared.
LARGEST_LOG = 300.0
# The widest normal whose logistic moments each number of Gauss-Hermite nodes gives to about four digits.
NODES_BY_SD = ((0.5, 5), (1.0, 8), (2.0, 18), (4.0, 60), (np.inf, 200))

# An array a statistic, with a value a place.
Statistics = dict[str, Floats]


@dataclass(frozen=True)
class Question:
    """What to say of each place. Statistics that are not `wanted` may be skipped; ``fineness`` is `compress`'s."""

    level: float = 0.95
    threshold: float | None = None
    wanted: Collection[str] = STATISTICS
    fineness: int = 1

    @property
    def names(self) -> list[str]:
        return [name for name in STATISTICS if name in self.wanted and (name != "exceedance" or self.has_threshold)]

    @property
    def has_threshold(self) -> bool:
        return self.threshold is not None

    @property
    def probabilities(self) -> dict[str, float]:
        tails = {"median": 0.5, "lower": (1 - self.level) / 2, "upper": (1 + self.level) / 2}
        return {name: probability for name, probability in tails.items() if name in self.wanted}


def summarise(mixture: Mixture, link: Link, question: Question, factor: Floats | None = None) -> Statistics:
    """The statistics of the inverse link of a mixture, times any ``factor``, which has a value a draw."""
    if mixture.variances is None:
        return summarise_draws(inverse(link, mixture.means) * (1 if factor is None else factor), question)
    if factor is not None:
        eta, draw = fill_in(mixture, 2 * len(factor))
        return summarise_draws(inverse(link, eta) * factor[draw], question)
    if (is_known := ~mixture.variances.any(axis=1)).any():
        # A place is summarised in the same way whatever others are asked about with it.
        merged: Statistics = {name: np.empty(len(mixture.means)) for name in question.names}
        for rows, variances in ((is_known, None), (~is_known, mixture.variances[~is_known])):
            if rows.any():
                for name, values in summarise(Mixture(mixture.means[rows], variances), link, question).items():
                    merged[name][rows] = values
        return merged
    names, probabilities = question.names, question.probabilities
    found: Statistics = {}
    normals = mixture.compress(question.fineness)
    if "mean" in names or "sd" in names:
        found["mean"], found["sd"] = moments(mixture, normals, link)
    if probabilities:
        quantiles = inverse(link, normals.quantiles(np.array(list(probabilities.values()))))
        found.update(zip(probabilities, quantiles.T, strict=True))
    if question.threshold is not None:
        found["exceedance"] = normals.exceedance(on_link_scale(link, question.threshold))
    return {name: found[name] for name in names}


def repeated(num_draws: int, count: int) -> Integers:
    """Each draw equally often, about ``count`` in all."""
    return np.tile(np.arange(num_draws), max(round(count / num_draws), 1))


@cache
def scores(count: int, sets: int) -> Floats:
    """Evenly spread standard normal scores in shuffled orders, shape ``(sets, count)``. They are the same each time."""
    even = ndtri((np.arange(count) + 0.5) / count)
    return np.random.default_rng(0).permuted(np.tile(even / (even.std() or 1), (sets, 1)), axis=1)


def fill_in(mixture: Mixture, count: int) -> tuple[Floats, Integers]:
    """About ``count`` values of a mixture at each place, and the draw of each."""
    draw = repeated(mixture.means.shape[1], count)
    errors = 0.0 if mixture.variances is None else np.sqrt(mixture.variances)[:, draw] * scores(len(draw), 1)
    return mixture.means[:, draw] + errors, draw


def summarise_draws(draws: Floats, question: Question) -> Statistics:
    """The statistics of draws of shape ``(num_places, num_draws)``."""
    found: Statistics = dict(zip(("mean", "sd"), Mixture(draws).moments(), strict=True))
    ordered = np.sort(draws, axis=1)
    for name, probability in question.probabilities.items():
        # NumPy's own rule for quantiles; sorting once is several times faster than its partitions.
        below, share = divmod(probability * (draws.shape[1] - 1), 1)
        low, high = ordered[:, int(below)], ordered[:, min(int(below) + 1, draws.shape[1] - 1)]
        found[name] = low + share * (high - low)
    if question.threshold is not None:
        found["exceedance"] = (draws > question.threshold).mean(axis=1)
    return {name: found[name] for name in question.names}


def moments(mixture: Mixture, normals: Normals, link: Link) -> tuple[Floats, Floats]:
    """The mean and standard deviation of the inverse link of a mixture, whose compressed form is ``normals``.

    Under the log link, a draw with mean m and variance v has mean exp(m + v/2) and variance exp(2m + v)(exp v − 1). The
    logit has no closed form, and takes Gauss-Hermite quadrature. Both results have shape ``(num_places,)``.
    """
    if link.name == "identity" or mixture.variances is None:
        return Mixture(inverse(link, mixture.means), mixture.variances).moments()
    if link.name == "log":
        # The widest draws rule a lognormal's moments, so none is merged with another.
        means = inverse(link, mixture.means + mixture.variances / 2)
        with np.errstate(over="ignore"):
            variances = means**2 * np.expm1(np.minimum(mixture.variances, LARGEST_LOG))
        return Mixture(means, np.minimum(variances, np.exp(2 * LARGEST_LOG))).moments()
    mean, sd = np.empty((2, len(normals.means)))
    tier = np.searchsorted([widest for widest, _ in NODES_BY_SD], normals.sds.max(axis=1))
    for number in set(tier.tolist()):
        rows = tier == number
        nodes, weights = normal_nodes(NODES_BY_SD[number][1])
        values = link.inverse(normals.means[rows, :, None] + normals.sds[rows, :, None] * nodes)
        mean[rows] = values @ weights @ normals.weights
        sd[rows] = np.sqrt((values - mean[rows, None, None]) ** 2 @ weights @ normals.weights)
    return mean, sd


def average_over_noise(link: Link, eta: Floats, variance: Floats | None) -> Floats:
    """E g⁻¹(eta + ε) for the link g and ε ~ Normal(0, ``variance``); all have shape ``(num_places, num_draws)``."""
    if link.name == "identity" or variance is None or not variance.any():
        return inverse(link, eta)
    if link.name == "log":
        return inverse(link, eta + variance / 2)
    sd = np.sqrt(variance)
    typical = np.quantile(sd[sd.sum(axis=1).argmax()], 0.9)
    nodes, weights = normal_nodes(next(count for widest, count in NODES_BY_SD if typical <= widest))
    terms = (weight * link.inverse(eta + node * sd) for node, weight in zip(nodes, weights, strict=True))
    return sum(terms, np.zeros_like(eta))


def inverse(link: Link, eta: Floats) -> Floats:
    return link.inverse(np.minimum(eta, LARGEST_LOG) if link.name == "log" else eta)


def on_link_scale(link: Link, value: float) -> float:
    """The linear predictor that gives ``value``; infinite for one that the link cannot reach."""
    if link.name == "identity":
        return value
    if value <= 0:
        return -np.inf
    return float(np.log(value) if link.name == "log" else logit(min(value, 1.0)))


@cache
def normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes and weights for a standard normal."""
    nodes, weights = roots_hermitenorm(count)
    return nodes, weights / weights.sum()
