"""What a report maps and lists: the response where every place has its covariates, and else the spatial effect."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from isopleth.answers.asking import Asking
from isopleth.arrays import Flags, Integers
from isopleth.errors import InvalidInputError, invalid
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from isopleth.report.units import Units, response_units, term_units
from isopleth.surfaces.surface import Surface
from isopleth.text.cells import cell_text
from schemas.base import Notice, Remedy, printable
from schemas.geojson import Json
from schemas.model import FIELD
from schemas.reports import ReportQuery
from schemas.surfaces import LatticeOptions


class Figure(NamedTuple):
    title: str
    caption: str
    image: str
    is_wide: bool = False


@dataclass(frozen=True)
class Subject:
    """One quantity at one step of time. ``options`` ask for it, with a threshold in its own units.

    ``since`` is the step that a change is measured from, if the request names one.
    """

    predictor: Predictor
    limits: Limits
    units: Units
    options: dict[str, Json]
    time: int
    since: int | None = None
    change_threshold: float = 0

    @classmethod
    def of_term(cls, predictor: Predictor, limits: Limits, name: str, time: int) -> Subject:
        target = {"target": "field"} if name == FIELD else {"target": "term", "term": name}
        return cls(predictor, limits, term_units(predictor, name), target | {"threshold": 0}, time)

    @property
    def is_response(self) -> bool:
        return "target" not in self.options

    @property
    def changes(self) -> bool:
        terms = self.predictor.model.terms
        if self.is_response:
            return self.predictor.dataset.axis is not None
        return terms[self.options.get("term", FIELD)].varies_in_time

    @property
    def when(self) -> str:
        axis = self.predictor.dataset.axis
        if axis is None or not self.changes:
            return ""
        return f"{axis.label(self.time)}{' (a forecast)' * (self.time >= axis.length)}"

    @property
    def title(self) -> str:
        given = (f"{name} is {cell_text(value)}" for name, value in self.options.get("covariates", {}).items())
        where = " and ".join(given)
        return self.units.name + (f", if everywhere {where}" if where else "")

    @property
    def rise(self) -> str:
        """The change whose chance is given."""
        return f"a change above {self.units.stated(self.change_threshold)}" if self.change_threshold else "a rise"

    def at(self, time: int) -> Subject:
        return replace(self, time=time)

    def change(self, since: int) -> Subject:
        """The change in this quantity since a step."""
        axis = self.predictor.dataset.axis
        assert axis is not None
        options = self.options | {"since": axis.label(since), "threshold": self.change_threshold}
        return replace(self, options=options, units=self.units.of_change(axis.label(since)))

    def request(self, **changes: Json) -> dict[str, Json]:
        axis = self.predictor.dataset.axis
        return self.options | {"time": [] if axis is None else [axis.label(self.time)]} | changes

    def surface(self, **changes: Json) -> Surface:
        return Surface(self.predictor, LatticeOptions.model_validate(self.request(**changes)), self.limits)


def choose_subject(predictor: Predictor, query: ReportQuery, limits: Limits) -> tuple[Subject, list[Notice]]:
    asked = query.model_dump(include={"target", "term", "covariates", "time"})
    asking = Asking(predictor, LatticeOptions.model_validate(asked), limits, "/covariate.")
    if query.target != "response":
        term = Subject.of_term(predictor, limits, query.term or FIELD, asking.map_times[0])
        return _as_asked(term, query), []
    units = response_units(predictor)
    options = {"covariates": query.covariates, "threshold": units.neutral}
    response = _as_asked(Subject(predictor, limits, units, options, asking.map_times[0]), query)
    if not (lacking := _lacking(response, asking)):
        return response, []
    unused = "" if query.threshold is None else " The threshold is for the response, so it was not used."
    unused += "" if query.since is None else " The change in the response cannot be shown either."
    detail = (
        f"The maps and the table of regions show the spatial effect, and not {predictor.posterior.model.response} "
        f"itself, because the map has no values of {', '.join(lacking)}. The effect is only what the covariates leave "
        f"unexplained, so it does not show where the response is high.{unused} To map the response, fit with rasters "
        "of the covariates, or give each a value."
    )
    return Subject.of_term(predictor, limits, FIELD, response.time), [Notice(code="field_mapped", detail=detail)]


def _as_asked(subject: Subject, query: ReportQuery) -> Subject:
    """With the query's thresholds, and the time that it measures a change from."""
    since = Asking(subject.predictor, LatticeOptions(since=query.since), subject.limits).since
    if since is not None and not subject.changes:
        raise invalid(
            "/since", "This term is the same at every time, so it has no change.", [Remedy.to_remove("/since")]
        )
    if since is not None and since >= subject.time:
        detail = f"'since' must be earlier than the time that is mapped, which is {subject.when}."
        raise invalid("/since", detail, [Remedy.to_choose("/since")])
    if since is None and query.change_threshold is not None:
        raise invalid("/change_threshold", "'change_threshold' needs 'since', the time that a change is measured from.")
    options = subject.options | ({} if query.threshold is None else {"threshold": query.threshold})
    return replace(subject, options=options, since=since, change_threshold=query.change_threshold or 0)


def _lacking(response: Subject, asking: Asking) -> list[str]:
    """The covariates without which the response has no map, or without outlines no table."""
    predictor, geography, dataset = response.predictor, response.predictor.geography, response.predictor.dataset
    names = [covariate.name for covariate in dataset.covariates]

    def lacking_in(regions: Integers) -> Flags:
        points = asking.points(geography.region_coordinates[regions], regions, response.time, are_regions=True)
        return predictor.lacking(points, asking.quantity).sum(axis=0) > 0

    with_rows = np.unique(dataset.region[dataset.region >= 0])
    if asking.reads.region and geography.outlines is None:
        return list(compress(names, lacking_in(with_rows)))
    unknown = asking.lacking_everywhere(response.time)
    if not unknown.any():
        return []
    try:
        response.surface()
    except InvalidInputError as error:
        # A covariate that each region has for itself is not to blame, and nor is any if a given value was refused.
        if geography.outlines is not None and len(with_rows):
            unknown &= lacking_in(with_rows)
        if error.faults[0].pointer.removeprefix("/covariate.") not in map(printable, asking.options.covariates):
            return list(compress(names, unknown))
    return []
