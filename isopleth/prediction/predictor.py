"""What the API holds for each fit: its posterior, and what has been worked out from it."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, partial
from threading import Lock
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Points
from isopleth.geometry.sphere import extent_km, to_cartesian
from isopleth.mixture import Mixture
from isopleth.model.families.base import IDENTITY, Link
from isopleth.model.model import Model
from isopleth.model.reads import Reads
from isopleth.model.sample import PosteriorSample
from isopleth.model.terms import Conditional, Term
from isopleth.posterior import Posterior
from isopleth.prediction.change import Pair, summarise_change, summarise_observed_change
from isopleth.prediction.geography import Geography
from isopleth.prediction.observation import summarise_observations
from isopleth.prediction.region_sizes import RegionSizes
from isopleth.prediction.summaries import Question, Statistics, summarise
from schemas.model import FIELD
from schemas.predictions import Target

# Places times draws in one step: it bounds memory, and keeps the arrays near the processor.
VALUES_AT_ONCE = 2**18
THREADS = 2
# Matrix products round differently for different numbers of places. These digits do not show it.
DIGITS = 10
# A place is far from the data when no site is within this many lengthscales, held between these shares of its extent.
FAR_LENGTHSCALES, FAR_SHARES = 3.0, (0.2, 0.5)
# The reach of data at a single place.
LONE_SITE_KM = 1.0
# Measuring to so few sites is quicker than setting up a search of their tree.
FEW_SITES = 2_000

_pool = ThreadPoolExecutor(THREADS, thread_name_prefix="predict")


class Quantity(NamedTuple):
    """What is predicted: a target, the term's name for the target `term`, and whether a `gp`'s nugget is in it."""

    target: Target = "response"
    term: str | None = None
    nugget: bool = False

    @property
    def lone_term(self) -> str | None:
        """The term that it is, if it is not made from the whole linear predictor."""
        return FIELD if self.target == "field" else self.term


class Predictor:
    """Predicts from one posterior. It is cheap to make, works things out on first use, and may be shared by threads."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.dataset = posterior, posterior.dataset
        self.model = Model(posterior.model, posterior.dataset)
        self.family = self.model.family
        column = self.family.size_column
        # Any rate can be given an exposure, but standard errors mean nothing beside a `noise_sd`.
        self.size_name = None if column == "standard_error" and not posterior.model.standard_error else column
        self.geography, self.region_sizes = Geography(self.model), RegionSizes(self.model)
        self._reads = {name: Reads(self.model, name) for name in (None, *self.model.terms)}
        self._conditionals: dict[str, Conditional] = {}
        self._lock = Lock()

    @cached_property
    def draws(self) -> PosteriorSample:
        """Those that every term can afford, in the order that suits the field."""
        draws = PosteriorSample.of(self.posterior)
        for term in reversed(self.model.terms.values()):
            draws = term.arranged(draws)
        return draws

    @property
    def conditionals(self) -> dict[str, Conditional]:
        with self._lock:
            if not self._conditionals:
                self._conditionals = {name: term.conditional(self.draws) for name, term in self.model.terms.items()}
            return self._conditionals

    def reads(self, quantity: Quantity) -> Reads:
        return self._reads[quantity.lone_term]

    def is_quick(self) -> bool:
        """Whether the linear predictor at one place takes only about a millisecond."""
        return all(conditional.is_quick for conditional in self.conditionals.values())

    def approximation(self, quantity: Quantity) -> str | None:
        """What stands in for the exact conditional of each term, in words."""
        named = ((term.name, self.conditionals[term.name].approximation) for term in self.reads(quantity).terms)
        return "; ".join(words if name == FIELD else f"in '{name}', {words}" for name, words in named if words) or None

    @cached_property
    def reach_km(self) -> float:
        """Where sites are points: how far from every one a place has to be, to be far from all data."""
        least, most = np.multiply(FAR_SHARES, extent_km(self.dataset.seen_coordinates))
        named = (self.draws.values(name).get("lengthscale") for name in self.model.terms)
        lengthscale = max((np.median(draws) for draws in named if draws is not None), default=np.inf)
        reach = float(np.clip(FAR_LENGTHSCALES * lengthscale, least, most)) or LONE_SITE_KM
        return max(reach, self.dataset.cutoff_km or 0)

    def is_far(self, coordinates: Floats, km: float | None = None) -> Flags:
        """Whether no site is within ``km`` of each place, or by default within `reach_km`."""
        if not self._reads[None].coordinates:
            return np.zeros(len(coordinates), dtype=bool)
        if len(coordinates) == 1 and self._sites.n <= FEW_SITES:
            return ~(cdist(to_cartesian(coordinates), self._sites.data).min(axis=1) < (km or self.reach_km))
        return np.isinf(self._sites.query(to_cartesian(coordinates), distance_upper_bound=km or self.reach_km)[0])

    def distance_from_data(self, coordinates: Floats) -> Floats:
        """In km, to the nearest site; zero where sites are regions."""
        if not self._reads[None].coordinates:
            return np.zeros(len(coordinates))
        return self._sites.query(to_cartesian(np.nan_to_num(coordinates)))[0]

    def link(self, quantity: Quantity) -> Link:
        return self.family.link if quantity.target in ("response", "observation") else IDENTITY

    def addends(self, points: Points, quantity: Quantity) -> Iterator[tuple[Term, Mixture, Floats | None]]:
        """Each term that the quantity reads, its effect with any line, and any `by` that multiplies that."""
        for term in self.reads(quantity).terms:
            yield term, self.effect(term, points, quantity), None if quantity.lone_term else term.multiplier(points)

    def effect(self, term: Term, points: Points, quantity: Quantity) -> Mixture:
        """Of one term, with any line and without any `by`."""
        conditional, observed = self.conditionals[term.name], quantity.target == "observation"
        at = conditional.alone if quantity.lone_term else partial(conditional.at, observed=observed)
        effect = at(points, nugget=quantity.nugget or observed)
        if (line := term.line(points)) is not None:
            np.add(effect.means, line[:, None] * self.draws.values(term.name)["slope"], out=effect.means)
        return effect

    def mixture(self, points: Points, quantity: Quantity) -> Mixture:
        """The linear predictor, or one term, at places that lack nothing.

        It takes memory for every place and draw: ask for `places_at_once` at a time.
        """
        return self.total(points, quantity, list(self.addends(points, quantity)))

    def total(self, points: Points, quantity: Quantity, addends: list[tuple[Term, Mixture, Floats | None]]) -> Mixture:
        """The sum of the ``addends`` and the regression. A lone term gets the coefficients of its `by` and its pieces.

        The terms are independent given a draw. So the linear predictor has mean intercept + xᵀβ + Σ by × mean, and
        variance Σ by² × variance, each of shape ``(num_places, num_draws)``.
        """
        first, *others = (effect if by is None else effect.times(by) for _, effect, by in addends)
        total, regression = sum(others, first), self.draws.regression
        if quantity.lone_term is None:
            np.add(total.means, regression[0], out=total.means)
            if len(regression) > 1:
                design = self.dataset.design(points.covariate_values, points.region)
                np.add(total.means, design @ regression[1:], out=total.means)
            return total
        if (by := addends[0][0].spec.by) is not None:
            np.add(total.means, regression[1 + self.dataset.coefficient_names.index(by)], out=total.means)
        if len(rows := self._piece_rows.get(quantity.lone_term, ())):
            np.add(total.means, self.dataset.pieces.design(points.region) @ regression[rows], out=total.means)
        return total

    def pair(self, points: Points, quantity: Quantity) -> Pair:
        """The `mixture` at places and at their `earlier` time, with the covariance of the two."""
        assert points.earlier is not None
        now, before = (list(self.addends(end, quantity)) for end in (points, points.earlier))
        shared: Floats | float = 0.0
        for (term, first, by), (_, second, earlier_by) in zip(now, before, strict=True):
            own = self.shared_variance(term, points, first, second, quantity)
            shared = shared + (own if by is None or earlier_by is None else own * (by * earlier_by)[:, None])
        return Pair(self.total(points, quantity, now), self.total(points.earlier, quantity, before), shared)

    def shared_variance(
        self, term: Term, points: Points, now: Mixture, before: Mixture, quantity: Quantity
    ) -> Floats | float:
        nugget = quantity.nugget or quantity.target == "observation"
        return self.conditionals[term.name].shared_variance(points, now, before, nugget=nugget)

    @property
    def places_at_once(self) -> int:
        return max(16, min(VALUES_AT_ONCE // len(self.draws), 512))

    def placed(self, points: Points, quantity: Quantity) -> Flags:
        """Which places have the coordinates and the region that the quantity reads."""
        reads = self.reads(quantity)
        return ((points.region >= 0) | (not reads.region)) & ~(np.isnan(points.coordinates[:, 0]) & reads.coordinates)

    def lacking(self, points: Points, quantity: Quantity) -> Flags:
        """For each place and covariate, whether the quantity needs it and the place has none."""
        unknown = np.isnan(points.covariate_values)
        if points.earlier is not None:
            unknown |= np.isnan(points.earlier.covariate_values)
        return unknown & self.reads(quantity).required

    def answerable(self, points: Points, quantity: Quantity) -> Flags:
        found = self.placed(points, quantity) & ~self.lacking(points, quantity).any(axis=1) & ~np.isnan(points.size)
        return found if points.earlier is None else found & ~np.isnan(points.earlier.size)

    def predict(self, points: Points, quantity: Quantity, question: Question) -> Statistics:
        """Each wanted statistic at each place; NaN at one that lacks something."""
        rows = np.flatnonzero(self.answerable(points, quantity))
        source: slice | Integers = slice(None)
        asked = points if len(rows) == len(points) else points[rows]
        if not self.reads(quantity).coordinates and len(rows) > self.places_at_once:
            # A map asks for each region many times over.
            ends = [asked] if asked.earlier is None else [asked, asked.earlier]
            keys = np.column_stack([x for end in ends for x in (end.region, end.size, end.time, end.covariate_values)])
            _, first, source = np.unique(keys.view(f"V{keys[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
            asked = asked[first]
        names = question.names

        def summarise_rows(chunk: slice) -> Floats:
            found = self._summarise(asked[chunk], quantity, question)
            return _round(np.array([found[name] for name in names]))

        table = np.full((len(names), len(points)), np.nan)
        if len(asked):
            table[:, rows] = np.hstack(list(self.in_chunks(summarise_rows, len(asked))))[:, source]
        return dict(zip(names, table, strict=True))

    def in_chunks[T](self, work: Callable[[slice], T], count: int) -> Iterator[T]:
        """Do ``work`` on `places_at_once` of ``count`` places at a time, in order."""
        step = self.places_at_once
        chunks = [slice(start, start + step) for start in range(0, count, step)]
        # A few at a time, so that the pool serves requests alike, however large.
        for turn in range(0, len(chunks), 8 * THREADS):
            yield from (_pool.map if len(chunks) > 1 else map)(work, chunks[turn : turn + 8 * THREADS])

    @cached_property
    def _piece_rows(self) -> dict[str, Integers]:
        """By term, where the levels of its pieces are in the draws' `regression`, which they end."""
        levels, each = self.dataset.piece_levels, len(self.dataset.pieces) - 1
        return {one.term: (at - len(levels)) * each + np.arange(each) for at, one in enumerate(levels)}

    @cached_property
    def _sites(self) -> KDTree:
        return KDTree(to_cartesian(self.dataset.seen_coordinates))

    def _summarise(self, points: Points, quantity: Quantity, question: Question) -> Statistics:
        own, link = self.draws.family_values, self.link(quantity)
        if (fineness := max(conditional.fineness for conditional in self.conditionals.values())) > 1:
            question = replace(question, fineness=fineness)
        factor = self.family.response_factor(own) if quantity.target == "response" else None
        if points.earlier is None and quantity.target == "observation":
            return summarise_observations(self.mixture(points, quantity), self.family, own, points.size, question)
        if points.earlier is None:
            return summarise(self.mixture(points, quantity), link, question, factor)
        pair = self.pair(points, quantity)
        if quantity.target == "observation":
            found = summarise_observed_change(pair, self.family, own, (points.size, points.earlier.size), question)
        else:
            found = summarise_change(pair, link, question, factor)
        # Rounding would leave a trace of a change from a time to itself.
        nothing = {"exceedance": float((question.threshold or 0) < 0)}
        return {
            name: np.where(points.time == points.earlier.time, nothing.get(name, 0.0), x) for name, x in found.items()
        }


def _round(values: Floats) -> Floats:
    """To `DIGITS` significant digits."""
    scale = 10.0 ** (DIGITS - np.ceil(np.log10(np.abs(values) + 1e-290)))
    return np.where(scale >= 1, np.round(values * scale) / scale, values)
