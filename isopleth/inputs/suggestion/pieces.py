"""A level for each piece of a map, where the suggested field would force them all to one."""

from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from isopleth.errors import IsoplethError
from isopleth.inputs.placement import Needs, place_rows
from isopleth.inputs.reading import Reading
from isopleth.inputs.suggestion.draft import Draft
from isopleth.model.structures.areal import AREAL_FORMS
from isopleth.pieces import Pieces
from schemas.inspections import InspectionCreate, PlaceColumns
from schemas.request import Columns, DataRequest


def choose_pieces(draft: Draft, request: InspectionCreate, columns: PlaceColumns, region_id: str | None) -> None:
    field = draft.model["field"]
    if field["type"] not in AREAL_FORMS or not AREAL_FORMS[field["type"]].intrinsic:
        return
    count = _count_pieces(draft, request, columns, region_id)
    if 1 < count <= draft.table.reading.limits.max_levels:
        detail = f"The map is in {count:,} separate pieces, so each gets a level of its own."
        draft.choose("pieces", detail, field=field | {"pieces": "own"})


def _count_pieces(draft: Draft, request: InspectionCreate, columns: PlaceColumns, region_id: str | None) -> int:
    """From the map alone, so that rows which a fit would refuse do not hide them. Without a map it is 0."""
    data = {key: getattr(request, key) for key in ("regions", "neighbours", "crs", "files")}
    kind, table = draft.model["field"]["type"], draft.table
    try:
        sent = DataRequest.model_construct(columns=Columns(**columns.model_dump()), region_id=region_id, **data)
        # A reading of its own keeps a fit's warnings out of the inspection's.
        table = replace(table, reading=Reading(sent, table.reading.limits))
        placed = place_rows(table, sent, Needs(False, (kind,), kind), np.zeros(table.num_rows, dtype=bool), ())
    except IsoplethError, ValidationError:
        return 0
    return 0 if placed.map is None else len(Pieces.of(len(placed.map.ids), placed.edges))
