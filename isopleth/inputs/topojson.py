"""TopoJSON, whose polygons share arcs, as the GeoJSON that it stands for.

It is not given to GDAL, since a small file can use one arc many times, and vertices must be counted as they are made.
"""

from itertools import chain

import numpy as np

from isopleth.arrays import Floats
from isopleth.errors import invalid
from isopleth.inputs.reading import Reading, choose_layer
from schemas.geojson import Json

_POSITIONS_AT_ONCE = 100_000


def topology_features(reading: Reading, topology: dict[str, Json], where: str, limit: str) -> dict[str, Json]:
    """The only object of a topology, or the one that `files.layer` names, as a FeatureCollection."""
    objects = topology.get("objects")
    if not isinstance(objects, dict) or not objects:
        raise invalid(f"{where}/objects", "A TopoJSON topology must have at least one object.")
    layer = objects[choose_layer(reading, objects)]
    try:
        members = layer["geometries"] if layer["type"] == "GeometryCollection" else [layer]
        reading.limits.check(limit, len(members), limit.removeprefix("max_"))
        with np.errstate(all="ignore"):
            arcs = _Arcs(reading, topology)
            features = [
                {"id": member.get("id"), "properties": member.get("properties"), "geometry": arcs.geometry(member)}
                for member in members
            ]
            arcs.fill_rings()
    except LookupError, TypeError, ValueError, AttributeError, OverflowError:
        detail = "The TopoJSON is damaged: its geometries must refer to its arcs, which are lists of positions."
        raise invalid(where, detail) from None
    return {"type": "FeatureCollection", "features": features, "crs": topology.get("crs")}


class _Arcs:
    def __init__(self, reading: Reading, topology: dict[str, Json]) -> None:
        self._limits = reading.limits
        self._num_vertices = 0
        self._rings: list[tuple[list[Json], Floats]] = []
        transform = topology.get("transform")
        self._scale: Floats = _pairs([transform["scale"] if transform else [1, 1]])
        self._shift: Floats = _pairs([transform["translate"] if transform else [0, 0]])
        lengths = np.fromiter(map(len, topology["arcs"]), np.int64)
        # An arc repeats the end of the one before it, so arcs have at most twice the vertices of their rings.
        self._limits.check("max_vertices", int(lengths.sum()) // 2, "vertices or more")
        if (lengths == 0).any():
            raise ValueError("an empty arc")
        self._starts = np.append(0, np.cumsum(lengths))
        positions = _pairs(list(chain.from_iterable(topology["arcs"])))
        if transform:
            # Each position but an arc's first is a step from the one before.
            sums = np.vstack([[0, 0], np.cumsum(positions, axis=0)])
            positions = sums[1:] - np.repeat(sums[self._starts[:-1]], lengths, axis=0)
        self._positions = positions * self._scale + self._shift

    def geometry(self, member: dict[str, Json]) -> Json:
        kind = member.get("type")
        if kind == "Polygon":
            return {"type": kind, "coordinates": self._polygon(member["arcs"])}
        if kind == "MultiPolygon":
            return {"type": kind, "coordinates": [self._polygon(rings) for rings in member["arcs"]]}
        if kind == "GeometryCollection":
            self._count(len(member["geometries"]))
            return {"type": kind, "geometries": [self.geometry(part) for part in member["geometries"]]}
        if kind in ("Point", "MultiPoint"):
            sent = [member["coordinates"]] if kind == "Point" else member["coordinates"]
            self._count(len(sent))
            return {"type": "MultiPoint", "coordinates": (_pairs(sent) * self._scale + self._shift).tolist()}
        return kind and {"type": kind}

    def _polygon(self, rings: list[list[int]]) -> list[Json]:
        """Rounding to a grid leaves some small rings with no corners, and those are dropped."""
        self._count(not rings)
        traced = [self._trace(arcs) for arcs in rings]
        kept: list[tuple[list[Json], Floats]] = [
            ([], positions) for positions in traced if len(positions) > 2 and len(traced[0]) > 2
        ]
        self._rings += kept
        return [ring for ring, _ in kept]

    def fill_rings(self) -> None:
        """Rings are empty until all have been counted, since a list of positions takes eight times an array's room."""
        for ring, positions in self._rings:
            for start in range(0, len(positions), _POSITIONS_AT_ONCE):
                ring += positions[start : start + _POSITIONS_AT_ONCE].tolist()

    def _trace(self, arcs: list[int]) -> Floats:
        parts: list[Floats] = []
        self._count(not arcs)
        for arc in arcs:
            # A negative number stands for an arc that is run backwards.
            index = arc if arc >= 0 else ~arc
            positions = self._positions[self._starts[index] : self._starts[index + 1]]
            parts.append((positions if arc >= 0 else positions[::-1])[bool(parts) :])
            self._count(len(parts[-1]) or 1)
        return np.concatenate([np.empty((0, 2)), *parts])

    def _count(self, num_vertices: int) -> None:
        """One long arc may be used any number of times."""
        self._num_vertices += num_vertices
        self._limits.check("max_vertices", self._num_vertices, "vertices or more")


def _pairs(positions: list[Json]) -> Floats:
    numbers = [number for position in positions for number in (position[0], position[1])]
    if set(map(type, numbers)) - {int, float}:
        raise TypeError("a position that is not of numbers")
    return np.array(numbers, dtype=np.float64).reshape(-1, 2)
