"""A table from parsed JSON: a list of rows, GeoJSON Features, or TopoJSON."""

from itertools import chain, repeat

import numpy as np

from isopleth.errors import Fault, invalid
from isopleth.inputs.geojson import read_features
from isopleth.inputs.reading import Reading
from isopleth.inputs.table import Features, Table, check_width
from isopleth.inputs.topojson import topology_features
from isopleth.text.cells import Cells
from isopleth.text.faults import refuse
from schemas.geojson import Json

_ROWS_AT_ONCE = 200


def json_table(reading: Reading, sent: Json, where: str, limit: str) -> Table:
    if isinstance(sent, dict) and sent.get("type") == "Topology" and "arcs" in sent:
        sent = topology_features(reading, sent, where, limit)
    collection = _as_collection(sent, where)
    items = _as_list(sent if collection is None else collection.get("features"))
    reading.limits.check(limit, len(items), limit.removeprefix("max_"))
    features: Features | None = None
    if collection is None:
        _require_objects(items, where + "/{}", "A row must be an object of values by column name.")
    else:
        _require_objects(items, where + "/features/{}", "A Feature must be an object.")
        features = read_features(collection, items, where, reading.limits)
        items = [feature.get("properties") or {} for feature in items]
        _require_objects(items, where + "/features/{}/properties", "A Feature's properties must be an object.")
    names = _column_names(items, where)

    def load(position: int) -> Cells:
        return np.fromiter(map(dict.get, items, repeat(names[position])), object, len(items))

    return Table(reading, where, names, len(items), load, features)


def _column_names(rows: list[Json], where: str) -> list[str]:
    names: dict[str, None] = {}
    check_width(max(map(len, rows), default=0), where)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        names |= dict.fromkeys(chain.from_iterable(rows[start : start + _ROWS_AT_ONCE]))
        check_width(len(names), where)
    return list(names)


def _as_collection(sent: Json, where: str) -> dict[str, Json] | None:
    match sent:
        case {"spatialReference": _, "features": _}:
            raise invalid(where, "This is Esri JSON. Save it as GeoJSON.")
        case {"type": "FeatureCollection"} | {"features": list()}:
            return sent
        case {"type": "Feature", "geometry": _} | [{"type": "Feature", "geometry": _}, *_]:
            return {"features": sent}
        case {"type": "Polygon" | "MultiPolygon" | "Point", "coordinates": _}:
            return {"features": {"geometry": sent}}
        case dict() if any(isinstance(cell, list) and len(cell) > 1 for cell in sent.values()):
            raise invalid(where, "Send a list of rows, one object a row, rather than an object of columns.")
    return None


def _as_list(sent: Json) -> list[Json]:
    """R writes a list of one as its element."""
    return sent if isinstance(sent, list) else [sent] if sent else []


def _require_objects(items: list[Json], where: str, detail: str) -> None:
    if set(map(type, items)) - {dict}:
        refuse(np.array([not isinstance(item, dict) for item in items]), lambda at: Fault(where.format(at), detail))
