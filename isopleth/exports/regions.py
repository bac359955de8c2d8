"""A fit's regions: their outlines, and which are neighbours."""

from collections.abc import Iterator

import numpy as np
import shapely
from pydantic_core import from_json

from isopleth.arrays import Integers, NamedColumns
from isopleth.dataset import Regions
from isopleth.model.graph import Graph
from schemas.base import Notice
from schemas.results import NeighbourGraph


def names_by_id(regions: Regions | None) -> dict[str, str]:
    if regions is None or regions.names is None:
        return {}
    return {region: name for region, name in zip(regions.ids, regions.names, strict=True) if name is not None}


def with_names(table: NamedColumns, regions: Regions | None, region: Integers) -> NamedColumns:
    """A table with the name of each row's ``region`` last, if regions have names and no column is called so."""
    if regions is None or regions.names is None or "name" in table:
        return table
    names = (None if one < 0 else regions.names[one] for one in region.tolist())
    return table | {"name": np.fromiter(names, object, len(region))}


def neighbour_graph(regions: Regions | None, warnings: list[Notice]) -> NeighbourGraph:
    if regions is None:
        return NeighbourGraph(edges=[], components=[], islands=[], warnings=warnings)
    graph, ids = Graph(len(regions.ids), regions.edges), np.array(regions.ids, dtype=object)
    components: dict[int, list[str]] = {}
    for component, region in zip(graph.component.tolist(), regions.ids, strict=True):
        components.setdefault(component, []).append(region)
    return NeighbourGraph(
        edges=ids[regions.edges].tolist(),
        components=sorted(components.values(), key=len, reverse=True),
        islands=ids[graph.degree == 0].tolist(),
        names=names_by_id(regions),
        warnings=warnings,
    )


def region_features(regions: Regions | None) -> Iterator[dict[str, object]]:
    """Each region in the shape of `schemas.results.RegionFeature`."""
    if regions is None:
        return
    for index, region in enumerate(regions.ids):
        lon, lat = (None, None) if regions.centroids is None else regions.centroids[index].tolist()
        geometry = None
        if regions.outlines is not None:
            geometry = from_json(shapely.to_geojson(shapely.orient_polygons(regions.outlines[index])))
        properties = {"region": region, "lon": lon, "lat": lat}
        properties |= {} if regions.names is None else {"name": regions.names[index]}
        yield {"type": "Feature", "id": region, "properties": properties, "geometry": geometry}
