"""Polygons as they come: broken, wound either way, or across 180°."""

import numpy as np
import pytest
import shapely

from tests.inputs.support import (
    AREAL,
    collection,
    counts,
    faults,
    feature,
    polygon,
    prepare,
    prepare_map,
    regions_of_rows,
    ring,
    square,
)


def multipolygon(*rings):
    return {"type": "MultiPolygon", "coordinates": [[shell] for shell in rings]}


@pytest.mark.parametrize(
    ("geometry", "area", "is_repaired"),
    [
        (polygon([[0, 0], [2, 2], [2, 0], [0, 2], [0, 0]]), 2, True),
        (multipolygon(ring(0, 0, 2, 2), ring(1, 1, 3, 3)), 7, True),
        (polygon(ring(0, 0, 2, 2), ring(5, 5, 6, 6)), 5, True),
        (polygon(ring(0, 0, 2, 2)[::-1]), 4, False),
        (polygon(ring(0, 0, 2, 2)[:-1]), 4, False),
        (polygon([[*corner, 99.5] for corner in ring(0, 0, 2, 2)]), 4, False),
        (polygon(ring(0, 0, 3, 3), ring(1, 1, 2, 2)), 8, False),
        (multipolygon(ring(0, 0, 1, 1), ring(5, 5, 7, 7)), 5, False),
        ({"type": "GeometryCollection", "geometries": [square(0), {"type": "Point", "coordinates": [4, 4]}]}, 1, False),
    ],
    ids=["bow tie", "overlap", "part as hole", "clockwise", "open", "heights", "hole", "two parts", "collection"],
)
def test_no_part_of_an_awkward_polygon_is_lost(geometry, area, is_repaired):
    regions, warnings = prepare_map([square(20), geometry])
    outline = regions.outlines[1]
    assert (outline.area, outline.is_valid, outline.has_z) == (area, True, False)
    assert all(part.exterior.is_ccw for part in shapely.get_parts(outline))
    assert ("'b'" in warnings.get("geometry_repaired", "")) == is_repaired


@pytest.mark.parametrize(
    ("geometry", "cause"),
    [
        (None, "Polygon"),
        ({"type": "Point", "coordinates": [1, 2]}, "Polygon"),
        ({"type": "LineString", "coordinates": [[0, 0], [1, 1]]}, "'LineString'"),
        ({"type": "Polygon", "coordinates": ring(0, 0, 1, 1)}, "nested"),
        (polygon(), "empty"),
        (polygon([[0, 0], [1, 1]]), "three corners"),
        (polygon([[0, 0], [1, 1], [2, 2], [0, 0]]), "no area"),
        (polygon([[0, 0], [1, "1"], [2, 0], [0, 0]]), "numbers"),
        (polygon([[0, 0], [1, float("inf")], [2, 0], [0, 0]]), "finite"),
        (polygon(np.random.default_rng(0).random((5_000, 2)).tolist()), "out of order"),
        (square(530_000, 180_000), "looks projected"),
        (square(37, -122), "swapped"),
    ],
)
def test_an_unusable_geometry_is_refused_at_its_feature(geometry, cause):
    regions = collection([feature(square(0), "a"), feature(square(1), "b"), feature(geometry, "c")])
    found = faults(counts("a"), AREAL, regions=regions)
    assert list(found) == ["/regions/features/2/geometry"]
    assert cause in found["/regions/features/2/geometry"]


@pytest.mark.parametrize(
    "across",
    [
        polygon(ring(179, 0, -178, 1)),
        polygon(ring(179, 0, 182, 1)),
        polygon(ring(-181, 0, -178, 1)),
        multipolygon(ring(179, 0, 180, 1), ring(-180, 0, -178, 1)),
    ],
    ids=["jumping", "past 180", "before -180", "cut"],
)
def test_a_polygon_across_180_has_the_right_area_centroid_and_neighbours(across):
    regions, warnings = prepare_map([square(178), across, square(-178), square(0)])
    assert regions.outlines[1].area == pytest.approx(3)
    assert regions.outlines[1].bounds == (-180, 0, 180, 1)
    np.testing.assert_allclose(regions.centroids[1], [-179.5, 0.5])
    assert regions.edges.tolist() == [[0, 1], [1, 2]]
    assert "geometry_repaired" not in warnings


def test_points_find_a_polygon_across_180():
    regions = collection([feature(square(0), "a"), feature(polygon(ring(179, 0, -179, 1)), "b")])
    rows = [{"lon": lon, "lat": 0.5, "y": 1} for lon in (179.5, -179.5, 180.5, 0.5)]
    assert regions_of_rows(prepare(rows, AREAL, regions=regions)[0]) == ["b", "b", "b", "a"]


def test_polygons_with_longitudes_to_360_meet_at_greenwich():
    regions, _ = prepare_map([square(358), polygon(ring(359, 0, 1, 1)), square(1)])
    np.testing.assert_allclose(regions.centroids[:, 0], [-1.5, 0, 1.5], atol=1e-9)
    assert regions.edges.tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    "cap", [ring(-180, -90, 180, -80), [[lon, -80] for lon in (-120, 0, 120, -120)]], ids=["as a box", "as a circle"]
)
def test_a_polygon_round_a_pole_covers_it(cap):
    assert prepare_map([polygon(cap)])[0].outlines[0].area == pytest.approx(3_600)
