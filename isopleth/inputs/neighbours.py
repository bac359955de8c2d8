"""The neighbour graph of a request's regions, and warnings about its pieces."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from isopleth.arrays import Integers
from isopleth.errors import invalid
from isopleth.inputs.contiguity import touching_pairs
from isopleth.inputs.reading import Reading
from isopleth.inputs.regions import Map
from isopleth.inputs.stated_graph import StatedGraph
from isopleth.text.phrases import counted, listed
from schemas.base import Remedy
from schemas.request import Neighbours


def find_edges(reading: Reading, region_map: Map, stated: StatedGraph | Neighbours, needed: bool) -> Integers:
    """The graph is found even for a field that has not ``needed`` it: checks and the graph route use it too."""
    if isinstance(stated, StatedGraph):
        pairs = stated.without_header(reading, region_map.ids).edges(reading, region_map.ids)
    elif region_map.outlines is not None:
        pairs = touching_pairs(region_map.outlines, stated.rule == "rook", stated.tolerance_m, reading.limits)
    elif needed:
        detail = "This field needs to know the neighbours: send the polygons as 'regions', or 'neighbours.edges'."
        remedies = [
            *map(Remedy.to_choose, ("/regions", "/neighbours/edges")),
            Remedy.to_set("/model/field/type", "iid"),
        ]
        raise invalid("/regions", f"{detail} Only the field 'iid' needs neither.", remedies)
    else:
        pairs = np.empty((0, 2), dtype=np.int64)
    edges = _distinct_edges(pairs)
    if needed:
        _warn_of_pieces(reading, region_map.labels, edges)
    return edges


def _distinct_edges(pairs: Integers) -> Integers:
    """Each pair once with its lower index first, in sorted order, and none of a region with itself."""
    pairs = np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1)
    return np.column_stack(np.divmod(np.unique(pairs[:, 0] << 32 | pairs[:, 1]), 1 << 32))


def _warn_of_pieces(reading: Reading, ids: Sequence[str], edges: Integers) -> None:
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(ids), len(ids)))
    piece = connected_components(graph, directed=False)[1]
    sizes = np.bincount(piece)
    if islands := [ids[region] for region in np.flatnonzero(sizes[piece] == 1).tolist()]:
        reading.warn(
            "islands",
            f"{counted(len(islands), 'island')} with no neighbour to borrow strength from: {listed(islands, 20)}. "
            "To link one, send neighbours.edges or a larger neighbours.tolerance_m.",
            [Remedy.to_choose("/neighbours/edges"), Remedy.to_choose("/neighbours/tolerance_m")],
        )
    large = [label for label in np.argsort(-sizes, kind="stable") if sizes[label] > 1]
    if len(large) > 1:
        members = (
            listed([ids[region] for region in np.flatnonzero(piece == label).tolist()], 3) for label in large[:10]
        )
        named = "; ".join(f"{sizes[label]:,} regions ({text})" for label, text in zip(large, members, strict=False))
        besides = " besides its islands" if islands else ""
        detail = f"The map is in {len(large):,} pieces (components){besides}, each smoothed by itself: {named}."
        reading.warn("components", detail)
