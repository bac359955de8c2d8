"""KML, as Google Earth and many agencies publish boundaries: each Placemark becomes a GeoJSON Feature.

It is not given to GDAL, so that links, entities and styles are never followed.
"""

import re
from collections.abc import Iterator
from html import unescape

from isopleth.errors import invalid
from isopleth.inputs.encodings import decode
from isopleth.inputs.files.xml_elements import Element, XmlBudget, XmlError
from isopleth.inputs.json_rows import json_table
from isopleth.inputs.reading import Reading
from isopleth.inputs.table import Table, check_width
from isopleth.text.phrases import counted, listed
from schemas.geojson import Json

_ROOT = re.compile(rb"<(\w{1,20}:)?kml[\s>]")
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]{1,30})", re.IGNORECASE)
# ArcGIS writes a layer's attributes only as a table in the description.
_DESCRIBED = re.compile(r"<tr[^<>]*>\s*<t[dh][^<>]*>([^<]+)</t[dh]>\s*<td[^<>]*>([^<]*)</td>\s*</tr>", re.IGNORECASE)
_HAS_HEIGHT = re.compile(r"\s*[^\s,]+\s*,\s*[^\s,]+\s*,")
_LONGEST_DESCRIPTION = 100_000
_BLOCK_LETTERS = 1 << 20
# A value takes about as much memory as so many bytes of an ordinary file do.
_BYTES_A_VALUE = 20


def is_kml(content: bytes) -> bool:
    return bool(_ROOT.search(content[:10_000]))


def read_kml(reading: Reading, content: bytes, where: str, limit: str) -> Table:
    declared = _DECLARED_ENCODING.match(content[:200])
    text, assumption = decode(content, reading.options.files.encoding or (declared[1].decode() if declared else None))
    if assumption:
        reading.warn_of_encoding(assumption)
    content = (content if content.isascii() and len(content) == len(text) else text.encode()).lstrip()
    del text
    elements = XmlBudget(reading.limits).elements(content, "utf-8")
    try:
        features = list(_features(reading, elements, where, limit))
    except XmlError as error:
        raise invalid(where, f"The KML cannot be read: {error}.") from None
    except ValueError:
        raise invalid(where, "The KML has coordinates that are not 'longitude,latitude' in degrees.") from None
    if not features:
        raise invalid(where, "The KML has no Placemark. Links to other files are never followed: send those files.")
    features = _without_labels(reading, features)
    names = [feature["properties"].get("name") for feature in features]
    if all(names) and len(set(names)) == len(names):
        features = [feature | {"id": name} for feature, name in zip(features, names, strict=True)]
    return json_table(reading, {"features": features, "crs": "EPSG:4326"}, where, limit)


def _features(reading: Reading, elements: Iterator[Element], where: str, limit: str) -> Iterator[Json]:
    properties: dict[str, str] = {}
    points: list[Json] = []
    polygons: list[Json] = []
    shells: list[Json] = []
    holes: list[Json] = []
    ring: list[Json] = []
    value = ""
    num_vertices = num_values = num_features = 0
    for name, parent, attributes, text in elements:
        if name == "coordinates" and parent in ("LinearRing", "Point"):
            # Counted by their commas, before any is built.
            expected = text.count(",") // (2 if _HAS_HEIGHT.match(text[:1_000]) else 1)
            reading.limits.check("max_vertices", num_vertices + expected, "vertices or more")
            positions = _positions(text)
            num_vertices += len(positions) or 1
            if parent == "Point":
                points += positions[:1]
            else:
                ring = positions
        elif name == "LinearRing":
            (holes if parent == "innerBoundaryIs" else shells).append(ring)
            num_vertices, ring = num_vertices + (not ring), []
            reading.limits.check("max_vertices", num_vertices, "vertices or more")
        elif name == "Polygon" and shells:
            polygons += [[shells[0], *holes], *([shell] for shell in shells[1:])]
            shells, holes = [], []
        elif name == "value":
            value = text
        elif name in ("Data", "SimpleData"):
            properties[attributes.get("name", "")], value = text if name == "SimpleData" else value, ""
            check_width(len(properties), where)
        elif name == "name" and parent == "Placemark":
            properties.setdefault("name", text.strip())
        elif name == "description" and parent == "Placemark":
            described = _DESCRIBED.findall(text[:_LONGEST_DESCRIPTION])
            for key, cell in described or [("description", text)]:
                properties.setdefault(unescape(key).strip(), "" if cell == "&lt;Null&gt;" else unescape(cell))
            check_width(len(properties), where)
        elif name == "ExtendedData" and parent != "Placemark":
            properties = {}
        elif name == "Placemark":
            num_features, num_values = num_features + 1, num_values + len(properties)
            reading.limits.check(limit, num_features, f"{limit.removeprefix('max_')} or more")
            reading.limits.check("max_inflated_bytes", _BYTES_A_VALUE * num_values, "bytes once its values are read")
            yield {"properties": properties, "geometry": _geometry(polygons, points)}
            properties, points, polygons, shells, holes = {}, [], [], [], []


def _geometry(polygons: list[Json], points: list[Json]) -> Json:
    """A point beside polygons only says where their label goes."""
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    if polygons or points:
        return {"type": "MultiPolygon" if polygons else "MultiPoint", "coordinates": polygons or points}
    return None


def _positions(text: str) -> list[tuple[float, float]]:
    positions, rest = [], ""
    for start in range(0, len(text), _BLOCK_LETTERS):
        # Some writers put spaces around the commas of a position.
        block = " ".join((rest + text[start : start + _BLOCK_LETTERS] + "|").split())
        words = block.replace(" ,", ",").replace(", ", ",")[:-1].split(" ")
        rest = ""
        if start + _BLOCK_LETTERS < len(text):
            rest, words = " ".join(words[-2:]), words[:-2]
        if len(rest) > 1_000:
            raise ValueError("a position without an end")
        for word in filter(None, words):
            lon, lat, *height = word.split(",", 3)
            if len(height) > 1:
                raise ValueError("positions that run together")
            positions.append((float(lon), float(lat)))
    return positions


def _without_labels(reading: Reading, features: list[Json]) -> list[Json]:
    """Maps made for the eye have pins and lines among their polygons."""
    is_area = [(feature["geometry"] or {}).get("type", "").endswith("Polygon") for feature in features]
    if all(is_area) or not any(is_area):
        return features
    names = [other["properties"].get("name", "") for other, area in zip(features, is_area, strict=True) if not area]
    detail = f"Only the KML's polygons were read, and not {counted(len(names), 'other Placemark')}: {listed(names)}."
    reading.warn("features_skipped", detail)
    return [feature for feature, area in zip(features, is_area, strict=True) if area]
