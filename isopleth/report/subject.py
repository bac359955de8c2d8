"""What a report maps and lists: the response where every place has its covariates, and else the spatial effect."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from isopleth.answers.asking import Asking
from isopleth.errors import InvalidInputError, invalid
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from isopleth.report.units import Units, response_units, term_units
from isopleth.surfaces.surface import Surface
from isopleth.text.cells import cell_text
from schemas.base import Notice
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

    ``since`` is the step that a rise is measured from, if the request names one.
    """

    predictor: Predictor
    limits: Limits
    units: Units
    options: dict[str, Json]
    time: int
    since: int | None = None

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

    def at(self, time: int) -> Subject:
        return replace(self, time=time)

    def request(self, **changes: Json) -> dict[str, Json]:
        axis = self.predictor.dataset.axis
        return self.options | {"time": [] if axis is None else [axis.label(self.time)]} | changes

    def surface(self, **changes: Json) -> Surface:
        return Surface(self.predictor, LatticeOptions.model_validate(self.request(**changes)), self.limits)


def choose_subject(predictor: Predictor, query: ReportQuery, limits: Limits) -> tuple[Subject, list[Notice]]:
    units = response_units(predictor)
    options = {
        "covariates": query.covariates,
        "threshold": units.neutral if query.threshold is None else query.threshold,
    }
    time = [] if query.time is None else [query.time]
    asking = Asking(predictor, LatticeOptions.model_validate(options | {"time": time}), limits, "/covariate.")
    response = Subject(predictor, limits, units, options, asking.map_times[0])
    response = replace(response, since=_since(response, query))
    if not (lacking := _lacking(response, asking)):
        return response, []
    unused = "" if query.threshold is None else " The threshold is for the response, so it was not used."
    unused += "" if query.since is None else " Only the response has a chance of a rise, so 'since' was not used."
    detail = (
        f"The maps and the table of regions show the spatial effect, and not {predictor.posterior.model.response} "
        f"itself, because the map has no values of {', '.join(lacking)}. The effect is only what the covariates leave "
        f"unexplained, so it does not show where the response is high.{unused} To map the response, fit with rasters "
        "of the covariates, or give each a value."
    )
    return Subject.of_term(predictor, limits, FIELD, response.time), [Notice(code="field_mapped", detail=detail)]


def _since(response: Subject, query: ReportQuery) -> int | None:
    since = Asking(response.predictor, LatticeOptions(since=query.since), response.limits).since
    if since is not None and since >= response.time:
        raise invalid("/since", f"'since' must be earlier than the time that is mapped, which is {response.when}.")
    return since


def _lacking(response: Subject, asking: Asking) -> list[str]:
    """The covariates without which the response has no map, or without outlines no table."""
    predictor, geography = response.predictor, response.predictor.geography
    unknown = asking.lacking_everywhere(response.time)
    if asking.reads.region and geography.outlines is None:
        with_rows = predictor.dataset.region[predictor.dataset.region >= 0]
        points = asking.points(geography.region_coordinates[with_rows], with_rows, response.time, are_regions=True)
        unknown = predictor.lacking(points, asking.quantity).sum(axis=0) > 0
    elif unknown.any():
        try:
            response.surface()
        except InvalidInputError:
            pass
        else:
            return []
    return [covariate.name for covariate, lacks in zip(predictor.dataset.covariates, unknown, strict=True) if lacks]
