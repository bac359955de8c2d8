"""Neighbours from polygons, edges and matrices."""

import json
import math

import numpy as np
import pytest
import shapely
from pydantic import ValidationError

from isopleth.examples import NC_SIDS, RADON
from tests.inputs.support import AREAL, counts, faults, polygon, prepare, prepare_map, ring, square, strip

METRE = 1 / 111_319.5
ROOK = {"rule": "rook"}


def mapping(shape):
    return json.loads(shapely.to_geojson(shape))


def two_by_two(side=0.01, gap=0.0, west=10, south=0):
    return [square(west + column * side, south + row * side, side - gap) for row in (0, 1) for column in (0, 1)]


def edges(geometries, **options):
    return prepare_map(geometries, **options)[0].edges.tolist()


@pytest.mark.parametrize(
    "grid",
    [
        two_by_two(),
        two_by_two(gap=0.05 * METRE),
        two_by_two(gap=-0.05 * METRE),
        two_by_two(side=0.5 * METRE),
        two_by_two(side=1, west=179, south=60),
        [
            mapping(shapely.segmentize(shapely.box(x, y, x + 1e-4, y + 1e-4), 1e-6))
            for y in (0, 1e-4)
            for x in (0, 1e-4)
        ],
    ],
    ids=["exact", "gaps", "overlaps", "tiny plots", "across 180", "dense vertices"],
)
def test_a_two_by_two_grid_has_four_rook_and_six_queen_edges(grid):
    assert edges(grid, neighbours=ROOK) == [[0, 1], [0, 2], [1, 3], [2, 3]]
    assert len(edges(grid)) == 6


@pytest.mark.parametrize("rule", ["queen", "rook"])
def test_a_shared_side_needs_no_shared_vertex(rule):
    assert edges([polygon(ring(0, 0, 1, 3)), square(1, 1)], neighbours={"rule": rule}) == [[0, 1]]


@pytest.mark.parametrize("rule", ["queen", "rook"])
def test_a_long_straight_side_in_a_projection_keeps_its_neighbour(rule):
    shapes = [polygon(ring(100_000, 400_000, 200_000, 450_000)), square(150_000, 450_000, 1_000)]
    shapes.append(square(150_000, 399_000, 1_000))
    assert edges(shapes, neighbours={"rule": rule}, crs="EPSG:28992") == [[0, 1], [0, 2]]


def test_polygons_that_overlap_widely_or_lie_in_one_another_share_a_border():
    assert edges([square(0, 0, 4), square(3, 3, 4), square(1, 1)], neighbours=ROOK) == [[0, 1], [0, 2]]


@pytest.mark.parametrize(("gap_m", "tolerance_m", "touch"), [(0.9, None, True), (1.2, None, False), (40, 50, True)])
def test_the_tolerance_is_in_metres_in_every_direction(gap_m, tolerance_m, touch):
    east = square(0.01 + gap_m * METRE / math.cos(math.radians(70)), 70, 0.005)
    north = square(0, 70.01 + gap_m * METRE, 0.005)
    found = edges([square(0, 70, 0.01), east, north], neighbours={"tolerance_m": tolerance_m})
    assert found == ([[0, 1], [0, 2]] if touch else [])


def test_shaken_borders_give_the_graph_of_exact_ones():
    rng = np.random.default_rng(4)
    frame = shapely.box(10, 50, 11, 51)
    sites = shapely.multipoints(rng.random((25, 2)) + np.array([10, 50]))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=frame)), frame)
    shared = shapely.length(shapely.intersection(cells[:, None], cells[None, :])) > 0
    expected = np.argwhere(np.triu(shared, 1)).tolist()
    corners = [shapely.get_coordinates(cell)[:-1] for cell in cells]
    shaken = [polygon((xy + rng.uniform(-0.1, 0.1, xy.shape) * METRE).tolist()) for xy in corners]
    for rule in ("queen", "rook"):
        assert edges(shaken, neighbours={"rule": rule}) == expected


@pytest.mark.parametrize(("example", "num_edges"), [(RADON, 222), (NC_SIDS, 245)])
def test_the_shipped_maps_have_their_known_edges(example, num_edges):
    dataset, warnings = prepare(example.observations.read_bytes(), example.model, regions=example.regions.read_bytes())
    assert (len(dataset.regions.edges), warnings) == (num_edges, {})


def test_islands_and_pieces_are_named():
    _, warnings = prepare_map([square(0), square(1), square(2), square(10), square(20), square(21)])
    assert "1 island" in warnings["islands"]
    assert "'d'" in warnings["islands"]
    assert "3 regions ('a', 'b', 'c'); 2 regions ('e', 'f')" in warnings["components"]


@pytest.mark.parametrize(
    "neighbours",
    [
        {"edges": [["07", "05"], ["05", "07"], [6, 7], ["06", "06"]]},
        {"edges": [{"from": "05", "to": "07"}, {"from": "06", "to": "07"}]},
        {"ids": ["07", "05", "06"], "matrix": [[0, 1, 1], [1, 0, 0], [1, 0, 0]]},
        {"ids": [7, 5, 6], "matrix": [[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]]},
        {"ids": [7, 5, 6], "matrix": [[0, 1, 1], [0, 0, 0], [0, 0, 0]]},
        b"a,b\n05,07\n06,07\n",
        b"05 07\n06 07\n",
        b"county;touches\n05;07\n06;07\n",
        b"Queen weights\n\n,focal,neighbor,weight\n0,05,07,1\n1,06,07,1\n2,05,06,0\n",
        b",07,05,06\n05,1,0,0\n06,1,0,0\n07,0,1,1\n",
        b"07,05,06\n0,1,1\n1,0,0\n1,0,0\n",
        b'"","X07","X05","X06"\n"07",0,1,1\n"05",1,0,0\n"06",1,0,0\n',
    ],
)
@pytest.mark.parametrize("regions", [strip("05", "06", "07"), None], ids=["polygons", "no polygons"])
def test_stated_neighbours_in_any_form_replace_those_of_the_polygons(neighbours, regions):
    dataset, _ = prepare(counts("05", "06", "07"), AREAL, regions=regions, neighbours=neighbours)
    assert dataset.edges.tolist() == [[0, 2], [1, 2]]


@pytest.mark.parametrize(
    ("neighbours", "where", "cause"),
    [
        ({"edges": [["a", "b"], ["b", "cc"]]}, "/neighbours/edges/1/1", "Near matches: 'c'"),
        ({"edges": [["a", "b"], ["a", "b", "c"]]}, "/neighbours/edges/1", "pair"),
        ({"edges": [["a", None]]}, "/neighbours/edges/0/1", "empty"),
        ({"ids": ["a", "b"], "matrix": [[0, 1]]}, "/neighbours/matrix", "2 rows"),
        ({"ids": ["a", "a"], "matrix": [[0, 1], [1, 0]]}, "/neighbours/ids/1", "of its own"),
        ({"ids": ["a", "b"], "matrix": [[0, 12.5], [12.5, 0]]}, "/neighbours/matrix/0/1", "distances"),
        ({"ids": list("abc"), "matrix": [[0, 1, 1], [1, 0, 0], [0, 0, 0]]}, "/neighbours/matrix/0/2", "symmetric"),
        (b"from,to\na,b\nb,x\n", "/neighbours/edges/1/1", "Line 3"),
        (b"0,1,0\n1,0,1\n0,1,0\n", "/neighbours", "IDs in its first row"),
    ],
)
def test_faulty_neighbours_are_refused_at_their_place(neighbours, where, cause):
    assert cause in faults(counts("a"), AREAL, regions=strip("a", "b", "c"), neighbours=neighbours)[where]


@pytest.mark.parametrize("neighbours", [{"matrix": [[0]]}, {"rule": "rook", "edges": []}])
def test_neighbours_are_given_in_one_whole_way(neighbours):
    with pytest.raises(ValidationError, match="Give"):
        prepare(counts("a"), AREAL, neighbours=neighbours)
