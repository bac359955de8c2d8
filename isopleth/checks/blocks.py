"""The map cut into compact blocks with equal numbers of observed sites."""

from typing import Literal

import numpy as np
from scipy.sparse.csgraph import dijkstra

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset
from isopleth.geometry.sphere import to_cartesian
from isopleth.model.graph import Graph


def blocked_by(dataset: Dataset) -> Literal["coordinates", "graph", "random"]:
    if dataset.site_coordinates is not None:
        return "coordinates"
    return "graph" if len(dataset.edges) else "random"


def spatial_blocks(dataset: Dataset, num_blocks: int) -> list[Integers]:
    """The sites of each block, found by cutting across the longest direction again and again.

    The blocks depend on the places alone, so that two models of the same data are tried on the same ones.
    """
    graph = Graph(dataset.num_sites, dataset.edges)

    def cut(sites: Integers, count: int) -> list[Integers]:
        if count == 1:
            return [np.sort(sites)]
        if blocked_by(dataset) == "coordinates":
            order = np.argsort(_along_main_axis(dataset.coordinates[sites]), kind="stable")
        elif blocked_by(dataset) == "graph":
            order = np.lexsort((along_graph(graph, sites), graph.component[sites]))
        else:
            order = np.random.default_rng(0).permutation(len(sites))
        half = count // 2
        first, second = np.split(sites[order], [len(sites) * half // count])
        return cut(first, half) + cut(second, count - half)

    return cut(np.unique(dataset.site), num_blocks)


def _along_main_axis(coordinates: Floats) -> Floats:
    points = to_cartesian(coordinates)
    points -= points.mean(axis=0)
    return points @ np.linalg.eigh(points.T @ points)[1][:, -1]


def along_graph(graph: Graph, sites: Integers) -> Floats:
    """Each site's position between two far ends of its component, in steps through the whole graph."""
    component = graph.component[sites]

    def steps_from_farthest(steps: Floats) -> Floats:
        order = np.lexsort((-steps, component))
        ends = sites[order[np.unique(component[order], return_index=True)[1]]]
        return dijkstra(graph.adjacency, indices=ends, unweighted=True, min_only=True)[sites]

    from_one_end = steps_from_farthest(steps_from_farthest(np.zeros(len(sites))))
    return from_one_end - steps_from_farthest(from_one_end)
