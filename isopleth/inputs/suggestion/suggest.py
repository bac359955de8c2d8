"""From an inspected table and the name of its response to a suggestion."""

import numpy as np
import shapely
from pydantic import ValidationError

from isopleth.arrays import Integers
from isopleth.errors import invalid
from isopleth.inputs.groups import numbered
from isopleth.inputs.outlines import has_polygons
from isopleth.inputs.suggestion.draft import Draft
from isopleth.inputs.suggestion.family import choose_family
from isopleth.inputs.suggestion.layout import PlaceCodes, choose_field, choose_strata, choose_time
from isopleth.inputs.suggestion.pieces import choose_pieces
from isopleth.inputs.suggestion.trial import try_model
from isopleth.inputs.table import Table
from isopleth.text.cells import as_cells, code_cells
from isopleth.text.phrases import quoted
from schemas.inspections import InspectionCreate, PlaceColumns
from schemas.model import ModelSpec
from schemas.suggestions import Suggestion


def suggest(table: Table, request: InspectionCreate, columns: PlaceColumns, region_id: str | None) -> Suggestion:
    assert request.response is not None
    response = table.require(request.response, "/response")
    draft = Draft.of(table, response, {columns.lon, columns.lat, columns.region})
    if not len(draft.known) and not draft.has_yes_or_no:
        raise invalid(
            "/response", f"{quoted(response)} holds neither numbers nor yes and no, so it cannot be modelled."
        )
    choose_family(draft, request.family)
    places = _places(table, request, columns)
    place = places.point if places.are_points else places.region
    place = np.arange(table.num_rows) if place is None else place
    choose_strata(draft, choose_time(draft, place))
    choose_field(draft, places, place)
    choose_pieces(draft, request, columns, region_id)
    try:
        model = ModelSpec.model_validate(draft.model)
    except ValidationError:
        detail = "The model needs a column whose name is too long, or has control characters. Rename it."
        raise invalid("/observations", detail) from None
    reasons = draft.reasons
    if _is_complete(draft, places):
        doubted = {reason.topic for reason in reasons if not reason.plain} & {"exposure", "time", "censoring"}
        trial = try_model(model, request, columns, region_id, table.reading.limits)
        reasons += [reason for reason in trial if reason.topic not in doubted]
    return Suggestion(model=model, reasons=reasons, plain=all(reason.plain for reason in reasons))


def _is_complete(draft: Draft, places: PlaceCodes) -> bool:
    """Otherwise a reason already says what the user must add, and a fit would only be refused for the same."""
    lacks = {"trials": "trials", "censoring": "censored_below"}
    if any(reason.topic in lacks and lacks[reason.topic] not in draft.model for reason in draft.reasons):
        return False
    return places.point is not None or places.region is not None


def _places(table: Table, request: InspectionCreate, columns: PlaceColumns) -> PlaceCodes:
    point: Integers | None = None
    region = table.coded(columns.region).codes if columns.region else None
    has_graph = request.regions is not None or request.neighbours is not None
    if table.features is not None:
        shapes = code_cells(as_cells(shapely.to_wkb(table.features.geometries, hex=True))).codes
        if has_polygons(table):
            return PlaceCodes(None, shapes, has_graph=True)
        point = shapes if (shapes >= 0).any() else None
    elif columns.lon and columns.lat and table.coded(columns.lon).texts:
        point = numbered(table.coded(columns.lon).codes, table.coded(columns.lat).codes)
    return PlaceCodes(point, region, has_graph)
