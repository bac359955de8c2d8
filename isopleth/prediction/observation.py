"""The distribution of a new observation: the family's, averaged over the linear predictor and its own parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from isopleth.arrays import Floats, Integers
from isopleth.mixture import Mixture, Normals
from isopleth.model.families.base import Family
from isopleth.model.parameters import Values
from isopleth.prediction.family_mixtures import FamilyMixture, family_mixture
from isopleth.prediction.summaries import Question, Statistics, fill_in, moments, summarise, summarise_draws

PARAMETER_STRATA = 8
# Values of the linear predictor: in all without a parameter, and in each stratum with one.
NODES, NODES_A_STRATUM = 160, 40
TAIL = 2e-5
# Up to this many trials every count's probability is computed; above, that of this many counts.
KNOTS = 200
# Past these, the families' formulas overflow or round a probability to 1.
LINK_BOUND = {"log": 300.0, "logit": 30.0}
LARGEST_COUNT = 2.0**53
MAX_STEPS = 200
# A search for a count starts with this many Newton steps, up to the count at which its probability loses its digits.
NEWTON_STEPS, LARGEST_NEWTON_COUNT = 4, 1e6
FAR_SDS = 7.5
# New observations drawn at each place, for a family without a quick distribution function.
REPLICATES = 16_384


def summarise_observations(
    mixture: Mixture, family: Family, own: Values, sizes: Floats, question: Question
) -> Statistics:
    """The statistics of a new observation at each place.

    Args:
        mixture: Of the whole linear predictor.
        own: The family's own parameters in each draw.
        sizes: Each place's trials, exposure or standard error.
    """
    if family.is_normal:
        noise = np.square(sizes[:, None] * own.get("noise_sd", np.ones(mixture.means.shape[1])))
        return summarise(mixture + Mixture(np.zeros(1), noise), family.link, question)
    if not family.has_scipy_form:
        eta, draw = fill_in(mixture, REPLICATES)
        replicates = simulate_observations(eta, family, {name: x[draw] for name, x in own.items()}, sizes, seed=0)
        # Heavy tails would make the replicates' own mean erratic.
        mean = summarise(mixture, family.link, Question(wanted=("mean",)), family.mean_factor(own))["mean"]
        return summarise_draws(replicates, question) | {"mean": mean * (sizes if family.is_count else 1.0)}

    normals = mixture.compress()
    mean, sd = moments(mixture, normals, family.link)
    scale = sizes if family.is_count else 1.0
    found = {"mean": scale * mean, "sd": scale * sd}
    if varying := [values for values in own.values() if np.ptp(values) > 0]:
        strata = np.array_split(np.argsort(varying[0], kind="stable"), PARAMETER_STRATA)
        eta, weights = _discretise([mixture[draws].compress() for draws in strata], NODES_A_STRATUM)
        in_strata = {name: np.array([[np.median(x[draws])] for draws in strata]) for name, x in own.items()}
    else:
        eta, weights = _discretise([normals], NODES)
        in_strata = {name: values[:1, None] for name, values in own.items()}
    eta = np.clip(eta, -LINK_BOUND[family.link.name], LINK_BOUND[family.link.name])
    observed = family_mixture(family, eta, weights, sizes[:, None, None], in_strata)
    found["sd"] = np.sqrt(found["sd"] ** 2 + observed.noise_variance())
    return _Tails(observed).find(found["mean"], found["sd"], question) | found


def simulate_observations(eta: Floats, family: Family, own: Values, sizes: Floats, seed: int) -> Floats:
    """One for each value of ``eta``, which has a row a place. Each place starts from the same seed."""
    replicates = np.empty(eta.shape)
    for place, (values, size) in enumerate(zip(eta, sizes, strict=True)):
        replicates[place] = family.replicate(values, size, own, np.random.default_rng(seed))
    return replicates


def _discretise(parts: list[Normals], count: int) -> tuple[Floats, Floats]:
    """Evenly spaced values of each part, and the probability around each; ``(num_places, num_parts, count)``."""
    nodes, weights = [], []
    for part in parts:
        # So far out, the one normal that reaches farthest holds most of the tail.
        reach = -ndtri(TAIL / part.weights.clip(min=2 * TAIL)) * part.sds
        near = np.column_stack([(part.means - reach).min(axis=1), (part.means + reach).max(axis=1)])
        low, high = part.quantiles(np.array([TAIL, 1 - TAIL]), near).T
        edges = np.linspace(low, high, count + 1, axis=1)
        nodes.append((edges[:, 1:] + edges[:, :-1]) / 2)
        weights.append(np.diff(_below(part, edges[:, 1:-1]), axis=1, prepend=0.0, append=1.0) / len(parts))
    return np.stack(nodes, axis=1), np.stack(weights, axis=1)


def _below(part: Normals, edges: Floats) -> Floats:
    """The distribution function at evenly spaced ``edges``, which have a row a place.

    Where the draws are the values themselves, the normals are narrow, and each is near only a few edges.
    """
    places, count = edges.shape
    with np.errstate(all="ignore"):
        step = (edges[:, -1:] - edges[:, :1]) / (count - 1)
        ends = [(part.means + far * part.sds - edges[:, :1]) / step for far in (-FAR_SDS, FAR_SDS)]
    if not np.isfinite(ends).all() or np.mean(ends[1] - ends[0]) > count / 3:
        return ndtr((edges[:, :, None] - part.means[:, None]) / part.sds[:, None]) @ part.weights
    first, past = (np.ceil(end).clip(0, count).astype(np.int64).ravel() for end in ends)
    place, weights = np.repeat(np.arange(places), len(part.weights)), np.tile(part.weights, places)
    passed = np.bincount(place * (count + 1) + past, weights, places * (count + 1)).reshape(places, -1).cumsum(axis=1)
    normal = np.repeat(np.arange(len(first)), past - first)
    edge = np.arange(len(normal)) + (place * count + past - np.cumsum(past - first))[normal]
    near = ndtr((edges.take(edge) - part.means.take(normal)) / part.sds.take(normal)) * weights[normal]
    return passed[:, :-1] + np.bincount(edge, near, edges.size).reshape(places, count)


@dataclass(frozen=True)
class _Tails:
    """Finds the quantiles and the exceedance of a new observation."""

    observed: FamilyMixture

    def find(self, mean: Floats, sd: Floats, question: Question) -> Statistics:
        family = self.observed.family
        names = [name for name in question.names if name not in ("mean", "sd")]
        found = {name: np.empty(len(mean)) for name in names}
        # SciPy sums a beta-binomial's probabilities one count at a time; a table of them is far quicker.
        tabled = np.full(len(mean), family.is_count and family.link.name == "logit")
        tabled &= (self.observed.sizes.ravel() <= KNOTS) | bool(self.observed.own)
        for place in np.flatnonzero(tabled).tolist():
            counts, below = self._table(place, mean[place], sd[place])
            for name, probability in question.probabilities.items():
                found[name][place] = np.ceil(np.interp(probability, below, counts) - 1e-9).clip(min=0) + 0.0
            if question.threshold is not None and "exceedance" in found:
                found["exceedance"][place] = 1 - np.interp(np.floor(question.threshold), counts, below)
        if len(places := np.flatnonzero(~tabled)):
            if goals := question.probabilities:
                rows = np.tile(places, len(goals))
                quantiles = self._search(rows, np.repeat(list(goals.values()), len(places)), mean[rows], sd[rows])
                for name, values in zip(goals, quantiles.reshape(len(goals), -1), strict=True):
                    found[name][places] = values
            if question.threshold is not None and "exceedance" in found:
                found["exceedance"][places] = 1 - self.observed.cdf(places, np.full(len(places), question.threshold))
        return found

    def _table(self, place: int, mean: float, sd: float) -> tuple[Floats, Floats]:
        """Counts from one below the least, and P(observation ≤ each)."""
        size = self.observed.sizes[place].item()
        counts = np.arange(min(size, KNOTS) + 1)
        if size > KNOTS:
            # Closer together at the ends, where the probabilities can change fast.
            low, high = max(mean - 12 * sd - 1, 0), min(mean + 12 * sd + 1, size)
            counts = np.unique(np.round(low + (high - low) * np.sin(counts / KNOTS * np.pi / 2) ** 2))
        mass = self.observed.masses(place, counts)
        if size > KNOTS:
            # The counts skipped between two knots take the mean of their probabilities.
            mass[1:] += (np.diff(counts)[:, None] - 1) * (mass[1:] + mass[:-1]) / 2
        below = np.cumsum(mass @ (self.observed.weights[place].ravel() / mass.sum(axis=0)))
        return np.append(counts[0] - 1, counts), np.append(0.0, below / below[-1])

    def _search(self, places: Integers, goal: Floats, mean: Floats, sd: Floats) -> Floats:
        """The least value at which the distribution function reaches ``goal``, by interpolation in a bracket."""
        whole = self.observed.family.is_count
        # Cantelli's inequality brackets any quantile; the factor 2 allows for the discretising.
        low = np.maximum(mean - 2 * sd * np.sqrt((1 - goal) / goal), 0)
        high = np.minimum(mean + 2 * sd * np.sqrt(goal / (1 - goal)), LARGEST_COUNT if whole else 1.0)
        if whole:
            low, high = np.floor(np.minimum(low, high)) - 1, np.ceil(high)
            self._close_in(places, goal, _gamma_quantile(goal, mean, sd), low, high)
        aim = ndtri(goal)
        # Signed distances from the goal, on the probit scale; the first are a normal's.
        under, over = (np.clip((end - mean) / (sd + 1e-300) - aim, -1e6, 1e6) for end in (low, high))
        for step in range(MAX_STEPS):
            active = np.flatnonzero(high - low > (1.5 if whole else 1e-6 * np.minimum(sd, high) + 1e-15))
            if not len(active):
                break
            start, end = low[active], high[active]
            share = np.nan_to_num(under[active] / np.minimum(under[active] - over[active], -1e-300))
            y = start + np.clip(share, 1e-3, 1 - 1e-3) * (end - start)
            if step % 3 == 2:
                # Halving, on a log scale for counts, rescues a search in a long tail.
                y = np.sqrt((start + 2) * (end + 2)) - 2 if whole else (start + end) / 2
            if whole:
                y = np.clip(np.round(y), start + 1, end - 1)
            miss = np.clip(ndtri(self.observed.cdf(places[active], y)), -8, 8) - aim[active]
            reached = miss >= 0
            high[active[reached]], over[active[reached]] = y[reached], miss[reached]
            low[active[~reached]], under[active[~reached]] = y[~reached], miss[~reached]
        return high + 0.0

    def _close_in(self, places: Integers, goal: Floats, guess: Floats, low: Floats, high: Floats) -> None:
        """Narrow each bracket of counts in place, by Newton's method on the probit scale.

        A count's own probability is cheap. It gives both the slope and the distribution function one count lower.
        """
        for _ in range(NEWTON_STEPS):
            active = np.flatnonzero((high - low > 1.5) & (np.abs(guess) < LARGEST_NEWTON_COUNT))
            if not len(active):
                break
            rows, wanted = places[active], goal[active]
            y = np.clip(np.round(guess[active]), low[active] + 1, high[active])
            with np.errstate(all="ignore"):
                up_to = self.observed.cdf(rows, y)
                before = up_to - self.observed.mass(rows, y)
                slope = ndtri(up_to) - ndtri(before.clip(min=1e-12))
                guess[active] = np.ceil(y + (ndtri(wanted) - ndtri(up_to)) / slope)
            for count, below in ((y, up_to), (y - 1, before)):
                high[active] = np.where(below >= wanted, np.minimum(high[active], count), high[active])
                low[active] = np.where(below < wanted, np.maximum(low[active], count), low[active])


def _gamma_quantile(probability: Floats, mean: Floats, sd: Floats) -> Floats:
    """Near that of the gamma distribution with these moments (Wilson and Hilferty, 1931)."""
    with np.errstate(all="ignore"):
        spread = sd / (3 * mean)
        return mean * (1 - spread**2 + spread * ndtri(probability)) ** 3
