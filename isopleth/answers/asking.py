"""What a request asks of a fit, apart from its places: the quantity, the times and the covariates for all."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Points, region_labels
from isopleth.errors import Fault, invalid, pointer
from isopleth.expressions import Covariate
from isopleth.limits import Limits
from isopleth.model.reads import Reads
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.summaries import Question
from isopleth.rasters.raster import NO_BAND
from isopleth.text.cells import cell_text
from isopleth.text.phrases import listed, quoted
from isopleth.text.times import steps_on
from schemas.base import Notice, Remedy, printable, unknown_key_hint
from schemas.predictions import ValueOptions

SIZE_NAMES = frozenset({"trials", "exposure", "standard_error"})
TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Asking:
    """A request's options, checked against a fit. ``prefix`` starts the pointer to one of its covariates.

    Attributes:
        constants: A value for each covariate, NaN where none was sent.
        raster_columns: The covariates that are read from rasters, where a place gives none.
        times, since: Steps of the axis, or past it; no times if the request leaves them to the defaults.
        of_request: The warnings from reading the request's own places, which any caller may see.
    """

    def __init__(
        self, predictor: Predictor, options: ValueOptions, limits: Limits, prefix: str = "/covariates/"
    ) -> None:
        self.predictor, self.options, self.limits, self.prefix = predictor, options, limits, prefix
        self.quantity = Quantity(options.target, self._term(), getattr(options, "nugget", False))
        self.reads, self.question = predictor.reads(self.quantity), Question(options.level, options.threshold)
        self.constants = _read_constants(options.covariates, self.reads, prefix)
        self.times = self._steps("time", options.time)
        self.since = None if options.since is None else int(self._steps("since", [options.since])[0])
        self.of_request: list[Notice] = []
        self.raster_columns = [
            column
            for column in predictor.geography.rasters.by_column
            if np.isnan(self.constants[column])
            and (self.reads.required[column] or any(column in term.columns for term in self.reads.terms))
        ]

    @property
    def map_times(self) -> list[int]:
        """The times of a map or an area: those asked for, or else the last."""
        return list(dict.fromkeys(self.times.tolist())) or [self.predictor.dataset.num_times - 1]

    def points(
        self,
        coordinates: Floats,
        region: Integers,
        time: Integers | int,
        given: Floats | None = None,
        *,
        are_regions: Flags | bool = False,
    ) -> Points:
        """With each covariate as ``given``, or else as the request gives it for all, or else the place's own."""
        values = self.constants if given is None else np.where(np.isnan(given), self.constants, given)
        return self.predictor.geography.points(
            coordinates, region, values, time, self.since, are_regions=are_regions, raster_columns=self.raster_columns
        )

    def lacks_raster(self, points: Points) -> Flags:
        """For each place and covariate, whether a raster has nothing there for a quantity that needs it."""
        lacking = self.predictor.lacking(points, self.quantity)
        return lacking & np.isin(np.arange(lacking.shape[1]), self.raster_columns)

    def lacking_everywhere(self, time: int) -> Flags:
        """The covariates that a place in no region lacks, wherever it lies."""
        bare = self.predictor.geography.points(
            np.zeros((1, 2)), np.array([-1]), self.constants, time, self.since, raster_columns=()
        )
        return (self.predictor.lacking(bare, self.quantity) & ~self.lacks_raster(bare))[0]

    def require_bands(self, time: int) -> None:
        """Refuse a map or an area at a time for which a raster has no band."""
        dataset, rasters = self.predictor.dataset, self.predictor.geography.rasters
        for column, step in product(self.raster_columns, (time, time if self.since is None else self.since)):
            if dataset.axis is not None and rasters.bands(column, np.array([step]))[0] == NO_BAND:
                name, has = dataset.covariates[column].name, listed(rasters.by_column[column].facts.times)
                detail = f"The raster {quoted(name)} has no band for {dataset.axis.label(step)}. Its times are {has}."
                raise invalid(self.pointer_to(name), f"{detail} Ask for one, or give a value.")

    def sized(self, points: Points, given: Floats | float, region: Integers) -> tuple[Points, list[Notice]]:
        """For an observation: with sizes as ``given`` (NaN if not), else those of ``region`` at their time, else 1."""
        predictor, name = self.predictor, self.predictor.size_name
        if self.quantity.target != "observation" or name is None:
            return points, []
        model = predictor.posterior.model
        is_named = bool(getattr(model, name)) or predictor.dataset.support.counts_people
        is_error = name == "standard_error"
        own = predictor.region_sizes.at(region, points.time) if is_named else np.zeros(len(points))
        if points.are_regions is not None:
            # A cell does not hold its whole region's people.
            own = own * points.are_regions
        # No standard error is neutral, as one trial is, so the data's typical one is taken and said.
        default, warnings = float(np.median(predictor.dataset.size)) if is_error else 1.0, []
        if is_error and (np.isnan(given) & (own == 0)).any():
            detail = (
                f"Where neither a place nor its region has a standard error, the data's median is used: {default:.4g}."
            )
            warnings.append(Notice(code="standard_error_assumed", detail=detail))
        earlier = points.earlier
        if earlier is not None:
            # A size that fills a gap belongs to its own time, where the region has one for the earlier time.
            then = predictor.region_sizes.at(region, earlier.time) if is_named else own
            earlier = self.sized(earlier, np.where(np.isnan(own) & ~np.isnan(then), np.nan, given), region)[0]
        size = np.where(np.isnan(given), np.where(own == 0, default, own), given)
        return replace(points, size=size, earlier=earlier), warnings

    def pointer_to(self, covariate: str) -> str:
        return self.prefix + pointer(printable(covariate))[1:]

    def list_regions(self, region: Integers, most: int = 10) -> str:
        """For a message: the first of some regions, by name and ID."""
        regions = self.predictor.dataset.regions
        assert regions is not None
        labels = region_labels(regions.ids, regions.names)
        return listed([labels[one] for one in region], most)

    def require_size(self, name: str) -> None:
        """Refuse one of `SIZE_NAMES` that means nothing to the model."""
        if name != self.predictor.size_name:
            raise invalid(
                pointer(name), f"This model has no {name.replace('_', ' ')}.", [Remedy.to_remove(pointer(name))]
            )

    def _term(self) -> str | None:
        name, terms = self.options.term, self.predictor.model.terms
        if self.options.target != "term" and name is not None:
            raise invalid("/term", "'term' goes with the target 'term'.", [Remedy.to_set("/target", "term")])
        if self.options.target == "term" and name not in terms:
            wrong = "The target 'term' needs 'term', its name" if name is None else f"There is no term {quoted(name)}"
            raise invalid("/term", f"{wrong}. The fit has {listed(terms, 20)}.", [Remedy.to_choose("/term", terms)])
        return name

    def _steps(self, key: str, sent: list[int | str]) -> Integers:
        if not sent:
            return np.empty(0, dtype=np.int64)
        if (axis := self.predictor.dataset.axis) is None:
            detail = f"This fit has no times, so '{key}' means nothing to it. Fit it with model.time."
            raise invalid(pointer(key), detail, [Remedy.to_remove(pointer(key))])
        return steps_on(axis, sent, lambda _, detail: Fault(pointer(key), detail), self.limits)


def _read_constants(sent: Mapping[str, float | bool | str], reads: Reads, prefix: str) -> Floats:
    covariates = reads.model.dataset.covariates
    names, values = [covariate.name for covariate in covariates], np.full(len(covariates), np.nan)
    for name, value in sent.items():
        where = prefix + pointer(printable(name))[1:]
        if name == reads.model.spec.time:
            raise invalid(where, f"{quoted(name)} is the time. Give it as 'time'.")
        if name not in names:
            raise invalid(where, unknown_key_hint(name, names))
        column = names.index(name)
        values[column] = _code(covariates[column], cell_text(value), where, reads.takes_new_levels[column])
    return values


def _code(covariate: Covariate, text: str, where: str, takes_new_levels: bool) -> float:
    number = _number(text)
    if covariate.levels is None:
        if not abs(number) < 1e100:
            raise invalid(where, f"The covariate {quoted(covariate.name)} takes a number, not {quoted(text)}.")
        return number
    alike = [level for level in covariate.levels if level == text or _number(level) == number]
    if not alike and takes_new_levels:
        # Apart from the codes of any new levels that the places name themselves.
        return 1e12
    if text not in alike and len(alike) != 1:
        raise invalid(where, f"The fit has not seen the level {quoted(text)}. It knows {listed(covariate.levels, 30)}.")
    return covariate.levels.index(text if text in alike else alike[0])


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return TRUTHS.get(text.lower(), math.nan)
