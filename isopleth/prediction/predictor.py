"""What the API holds for each fit: its posterior, and what has been worked out from it."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from threading import Lock
from typing import TypeVar

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.model.families import FAMILIES
from isopleth.model.families.base import IDENTITY, Link
from isopleth.posterior import Posterior
from isopleth.prediction.effects import Effects, RegionEffects, SmoothEffects, effects_of
from isopleth.prediction.geography import Geography
from isopleth.prediction.mixture import Mixture
from isopleth.prediction.observation import summarise_observations
from isopleth.prediction.summaries import Question, Statistics, summarise
from isopleth.sphere import extent_km, to_cartesian
from schemas.predictions import Target

T = TypeVar("T")

# Places times draws in one step: it bounds memory, and keeps the arrays near the processor.
VALUES_AT_ONCE = 2**18
THREADS = 2
# Matrix products round differently for different numbers of places. These digits do not show it.
DIGITS = 10
# A place is far from the data when no site is within this many lengthscales, held between these shares of its extent.
FAR_LENGTHSCALES, FAR_SHARES = 3.0, (0.2, 0.5)
# The reach of data at a single place.
LONE_SITE_KM = 1.0
# Factors of up to this many numbers predict one place in about a millisecond.
QUICK_FACTORS = 1_500_000

_pool = ThreadPoolExecutor(THREADS, thread_name_prefix="predict")


@dataclass(frozen=True)
class Points:
    """Places with all that the model needs of them. One that lacks something (NaN, or region -1) is answered with NaN.

    Attributes:
        coordinates: WGS84 degrees, shape ``(num_places, 2)``; read only by fields of points.
        region: Read only by fields of regions.
        covariate_values: Shape ``(num_places, num_covariates)``, coded as in the dataset.
        size: Trials, exposure or standard error; read only for an observation.
    """

    coordinates: Floats
    region: Integers
    covariate_values: Floats
    size: Floats

    def __len__(self) -> int:
        return len(self.region)

    def __getitem__(self, rows: slice | Integers | Flags) -> "Points":
        return Points(self.coordinates[rows], self.region[rows], self.covariate_values[rows], self.size[rows])


class Predictor:
    """Predicts from one posterior. It is cheap to make, works things out on first use, and may be shared by threads."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self.dataset = posterior.dataset
        self.family = FAMILIES[posterior.model.family]
        column = self.family.size_column
        # Any rate can be given an exposure, but standard errors mean nothing beside a `noise_sd`.
        self.size_name = None if column == "standard_error" and not posterior.model.standard_error else column
        self.geography = Geography(posterior.dataset)
        self._effects: Effects | None = None
        self._lock = Lock()

    @property
    def effects(self) -> Effects:
        with self._lock:
            if self._effects is None:
                self._effects = effects_of(self.posterior)
            return self._effects

    def is_quick(self) -> bool:
        """Whether the linear predictor at one place takes only about a millisecond."""
        if not isinstance(effects := self.effects, SmoothEffects) or effects.is_large:
            return True
        return len(effects.groups.lengthscale) * len(effects.sites) ** 2 <= QUICK_FACTORS

    @cached_property
    def reach_km(self) -> float:
        """In a field of points: how far from every site a place has to be, to be far from all data."""
        least, most = np.multiply(FAR_SHARES, extent_km(self.dataset.coordinates))
        lengthscale = np.median(self.effects.draws.parameter("lengthscale", np.inf))
        return float(np.clip(FAR_LENGTHSCALES * lengthscale, least, most)) or LONE_SITE_KM

    def is_far(self, coordinates: Floats, km: float | None = None) -> Flags:
        """Whether no site is within ``km`` of each place, or by default within `reach_km`."""
        if isinstance(effects := self.effects, RegionEffects):
            return np.zeros(len(coordinates), dtype=bool)
        return np.isinf(effects.tree.query(to_cartesian(coordinates), distance_upper_bound=km or self.reach_km)[0])

    @cached_property
    def family_parameter(self) -> Floats:
        """The family's own parameter in each draw of a mixture; ones if the model has none."""
        return self.effects.draws.parameter(self.family.parameter_name, 1.0)

    @cached_property
    def approximation(self) -> str | None:
        """What stands in for kriging each draw from every site, in words."""
        if not isinstance(effects := self.effects, SmoothEffects):
            return None
        count = len(effects.groups.lengthscale)
        sites = f"{effects.neighbourhoods.size} neighbouring sites" if effects.is_large else "every site"
        return (
            f"{len(effects.draws):,} draws kriged from {sites}, in {count} group{'s' * (count > 1)} of like covariance"
        )

    def link(self, target: Target) -> Link:
        return IDENTITY if target in ("link", "field") else self.family.link

    def points(self, coordinates: Floats, region: Integers, covariate_values: Floats) -> Points:
        """Places of size 1 whose missing covariates (NaN; one row will do for all) are filled in where they can be."""
        given = np.broadcast_to(covariate_values, (len(region), len(self.dataset.covariates)))
        return Points(coordinates, region, self.geography.covariates(given, coordinates, region), np.ones(len(region)))

    def region_points(self, region: Integers, covariate_values: Floats | None = None) -> Points:
        given = np.array(np.nan) if covariate_values is None else covariate_values
        return self.points(self.geography.region_coordinates[region], region, given)

    def mixture(self, points: Points, target: Target = "link", nugget: bool = False) -> Mixture:
        """The linear predictor, or for `field` the spatial effect, at places that lack nothing.

        It takes memory for every place and draw: ask for `places_at_once` at a time.
        """
        effects = self.effects
        mixture = effects.at(points.coordinates, points.region, nugget or target == "observation")
        if target != "field":
            regression = effects.draws.regression
            np.add(mixture.means, regression[0], out=mixture.means)
            if len(regression) > 1:
                np.add(mixture.means, self.dataset.design(points.covariate_values) @ regression[1:], out=mixture.means)
        return mixture

    @property
    def places_at_once(self) -> int:
        return max(16, min(VALUES_AT_ONCE // len(self.effects.draws), 512))

    def answerable(self, points: Points, target: Target) -> Flags:
        placed = points.region >= 0 if self.dataset.sites_are_regions else ~np.isnan(points.coordinates[:, 0])
        return placed if target == "field" else placed & ~np.isnan(points.covariate_values).any(axis=1)

    def predict(self, points: Points, target: Target, question: Question, nugget: bool = False) -> Statistics:
        """Each wanted statistic at each place."""
        rows = np.flatnonzero(self.answerable(points, target))
        source: slice | Integers = slice(None)
        asked = points[rows]
        if self.dataset.sites_are_regions and len(rows) > self.places_at_once:
            # A map asks for each region many times over.
            keys = np.column_stack([asked.region, asked.size, np.nan_to_num(asked.covariate_values)])
            _, first, source = np.unique(keys.view(f"V{keys[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
            asked = asked[first]
        names = question.names

        def summarise_rows(chunk: slice) -> Floats:
            found = self._summarise(asked[chunk], target, question, nugget)
            return _round(np.array([found[name] for name in names]))

        table = np.full((len(names), len(points)), np.nan)
        if len(asked):
            table[:, rows] = np.hstack(list(self.in_chunks(summarise_rows, len(asked))))[:, source]
        return dict(zip(names, table, strict=True))

    def in_chunks(self, work: Callable[[slice], T], count: int) -> Iterator[T]:
        """Do ``work`` on `places_at_once` of ``count`` places at a time, in order."""
        step = self.places_at_once
        chunks = [slice(start, start + step) for start in range(0, count, step)]
        # A few at a time, so that the pool serves requests alike, however large.
        for turn in range(0, len(chunks), 8 * THREADS):
            yield from (_pool.map if len(chunks) > 1 else map)(work, chunks[turn : turn + 8 * THREADS])

    def _summarise(self, points: Points, target: Target, question: Question, nugget: bool) -> Statistics:
        mixture = self.mixture(points, target, nugget)
        if target == "observation":
            return summarise_observations(mixture, self.family, self.family_parameter, points.size, question)
        return summarise(mixture, self.link(target), question)


def _round(values: Floats) -> Floats:
    """To `DIGITS` significant digits."""
    scale = 10.0 ** (DIGITS - np.ceil(np.log10(np.abs(values) + 1e-290)))
    return np.where(scale >= 1, np.round(values * scale) / scale, values)
