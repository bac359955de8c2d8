"""What the API holds for each fit: its posterior, and what has been worked out from it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from threading import Lock
from typing import Literal

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.model.families import FAMILIES
from isopleth.model.families.base import IDENTITY, Link
from isopleth.posterior import Posterior
from isopleth.prediction.effects import Effects, SmoothEffects, effects_of
from isopleth.prediction.geography import Geography
from isopleth.prediction.mixture import Mixture
from isopleth.prediction.observation import summarise_observations
from isopleth.prediction.summaries import Question, Statistics, summarise

Target = Literal["response", "link", "field", "observation"]

# Places times draws in one step: it bounds memory, and keeps the arrays near the processor.
VALUES_AT_ONCE = 2**18
THREADS = 2
# Matrix products round differently for different numbers of places. These digits do not show it.
DIGITS = 10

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
        self.geography = Geography(posterior.dataset)
        self._effects: Effects | None = None
        self._lock = Lock()

    @property
    def effects(self) -> Effects:
        with self._lock:
            if self._effects is None:
                self._effects = effects_of(self.posterior)
            return self._effects

    @property
    def is_ready(self) -> bool:
        """Whether the slow first step has been taken."""
        return self._effects is not None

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
        step, names = self.places_at_once, question.names

        def summarise_from(start: int) -> Floats:
            found = self._summarise(asked[start : start + step], target, question, nugget)
            return _round(np.array([found[name] for name in names]))

        starts = range(0, len(asked), step)
        table = np.full((len(names), len(points)), np.nan)
        if starts:
            # A turn at a time, so that the pool serves requests alike, however large.
            spread = _pool.map if len(starts) > 1 else map
            turns = (spread(summarise_from, starts[at : at + 8 * THREADS]) for at in range(0, len(starts), 8 * THREADS))
            table[:, rows] = np.hstack([part for turn in turns for part in turn])[:, source]
        return dict(zip(names, table, strict=True))

    def _summarise(self, points: Points, target: Target, question: Question, nugget: bool) -> Statistics:
        mixture = self.mixture(points, target, nugget)
        if target == "observation":
            return summarise_observations(mixture, self.family, self.family_parameter, points.size, question)
        return summarise(mixture, self.link(target), question)


def _round(values: Floats) -> Floats:
    """To `DIGITS` significant digits."""
    scale = 10.0 ** (DIGITS - np.ceil(np.log10(np.abs(values) + 1e-290)))
    return np.where(scale >= 1, np.round(values * scale) / scale, values)
