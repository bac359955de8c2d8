"""A fit's regions: their outlines, and which are neighbours."""

from collections.abc import Iterator

import numpy as np
import shapely
from pydantic_core import from_json

from isopleth.dataset import Regions
from isopleth.model.graph import Graph
from schemas.base import Notice
from schemas.results import NeighbourGraph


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
        yield {"type": "Feature", "id": region, "properties": properties, "geometry": geometry}
