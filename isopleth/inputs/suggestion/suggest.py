"""From an inspected table and the name of its response to a suggestion."""

import numpy as np
import shapely

from isopleth.arrays import Integers
from isopleth.errors import invalid
from isopleth.inputs.cells import as_cells, code_cells
from isopleth.inputs.outlines import has_polygons
from isopleth.inputs.reading import quoted
from isopleth.inputs.responses import YES_OR_NO
from isopleth.inputs.suggestion.draft import Draft
from isopleth.inputs.suggestion.family import choose_family
from isopleth.inputs.suggestion.layout import Places, choose_field, choose_strata, choose_time, numbered
from isopleth.inputs.table import Table
from schemas.inspections import InspectionCreate, PlaceColumns
from schemas.model import ModelSpec
from schemas.suggestions import Suggestion


def suggest(table: Table, request: InspectionCreate, columns: PlaceColumns) -> Suggestion:
    assert request.response is not None
    response = table.require(request.response, "/response")
    draft = Draft.of(table, response, {columns.lon, columns.lat, columns.region})
    if not len(draft.known) and not any(text.lower() in YES_OR_NO for text in table.coded(response).texts[:10]):
        raise invalid(
            "/response", f"{quoted(response)} holds neither numbers nor yes and no, so it cannot be modelled."
        )
    choose_family(draft, request.family)
    places = _places(table, request, columns)
    place = places.point if places.are_points else places.region
    place = np.arange(table.num_rows) if place is None else place
    choose_strata(draft, choose_time(draft, place))
    choose_field(draft, places, place)
    if any(len(name) > 200 or not name.isprintable() for name in _columns_named(draft)):
        raise invalid("/response", "The model needs a column whose name is too long or has control codes. Rename it.")
    is_plain = all(reason.plain for reason in draft.reasons)
    return Suggestion(model=ModelSpec.model_validate(draft.model), reasons=draft.reasons, plain=is_plain)


def _columns_named(draft: Draft) -> list[str]:
    plain = [value for value in draft.model.values() if isinstance(value, str)]
    return [" ".join(name.split("\n")) for name in (*plain, *draft.model.get("standardise", {}).get("by", ()))]


def _places(table: Table, request: InspectionCreate, columns: PlaceColumns) -> Places:
    point: Integers | None = None
    region = table.coded(columns.region).codes if columns.region else None
    has_graph = request.regions is not None or request.neighbours is not None
    if table.features is not None:
        shapes = code_cells(as_cells(shapely.to_wkb(table.features.geometries, hex=True))).codes
        if has_polygons(table):
            return Places(None, shapes, has_graph=True)
        point = shapes if (shapes >= 0).any() else None
    elif columns.lon and columns.lat and table.coded(columns.lon).texts:
        point = numbered(table.coded(columns.lon).codes, table.coded(columns.lat).codes)
    return Places(point, region, has_graph)
