"""Coordinates, their systems, and both kinds of place with both kinds of field."""

import numpy as np
import pytest

from tests.distances import chord_distances
from tests.inputs.support import AREAL, GP, collection, counts, faults, feature, prepare, regions_of_rows, square, strip

IID = AREAL | {"field": {"type": "iid"}}
# The origin of the Dutch grid, the tower at Amersfoort, as its definition gives it.
AMERSFOORT_RD, AMERSFOORT = [155_000, 463_000], [5.387206, 52.155174]


def at(*places, names=("lon", "lat")):
    return [dict(zip(names, place, strict=True), y=1) for place in places]


def point_features(*places):
    return collection(feature({"type": "Point", "coordinates": place}, y=1) for place in places)


def test_rows_at_one_point_share_a_site_and_one_a_millimetre_away_is_kept():
    dataset, _ = prepare(at((5, 50), (5, 50 + 9e-9), (5, 50), (4, 50)), GP)
    assert dataset.site.tolist() == [1, 2, 1, 0]


def test_sites_do_not_depend_on_the_order_of_rows():
    rows = at((3, 1), (1, 2), (2, 0))
    np.testing.assert_array_equal(prepare(rows, GP)[0].coordinates, prepare(rows[::-1], GP)[0].coordinates)


def test_point_features_are_rows_whatever_their_height():
    assert prepare(point_features([5, 50, 312.5], [6, 51]), GP)[0].coordinates.tolist() == [[5, 50], [6, 51]]


def test_in_a_gp_a_region_stands_at_its_centroid_unless_the_row_has_coordinates():
    rows = [{"region": "a", "y": 1}, {"region": "b", "lon": 1.25, "lat": 0.75, "y": 2}]
    dataset, _ = prepare(rows, GP, regions=strip("a", "b", "c"))
    assert dataset.coordinates.tolist() == [[0.5, 0.5], [1.25, 0.75]]
    assert dataset.regions.ids == ("a", "b", "c")
    assert not dataset.sites_are_regions


def test_in_a_gp_polygons_as_observations_stand_at_their_centroids():
    dataset, _ = prepare(collection([feature(square(0, side=2), "a", y=1), feature(square(4), "b", y=2)]), GP)
    assert dataset.coordinates.tolist() == [[1, 1], [4.5, 0.5]]


def test_a_gp_takes_an_outline_that_has_nothing_to_do_with_its_region_column():
    rows = [row | {"region": "north"} for row in at((0.5, 0.5), (7, 7))]
    dataset, warnings = prepare(rows, GP, regions=collection([feature(square(0))]))
    assert dataset.region.tolist() == [0, -1]
    assert "'north'" in warnings["unknown_regions"]


def test_in_an_areal_field_a_point_belongs_to_its_region_unless_the_row_names_one():
    rows = [*at((1.5, 0.5), (1, 0.5)), {"region": "a", "lon": 1.5, "lat": 0.5, "y": 1}]
    assert regions_of_rows(prepare(rows, AREAL, regions=strip("a", "b"))[0]) == ["b", "a", "a"]


def test_in_an_areal_field_a_point_outside_every_region_is_refused():
    found = faults(at((0.5, 0.5), (9, 9), (0.5, 1.5)), AREAL, regions=strip("a", "b"))
    assert list(found) == ["/observations/1", "/observations/2"]
    assert ["swapped" in detail for detail in found.values()] == [False, True]


def test_iid_needs_neither_polygons_nor_a_graph():
    by_region, warnings = prepare(counts("b", "a", "b"), IID)
    assert (by_region.site.tolist(), by_region.site_coordinates, warnings) == ([1, 0, 1], None, {})
    by_point, _ = prepare(at((1, 2), (3, 4), (1, 2)), IID)
    assert (by_point.site.tolist(), by_point.regions) == ([0, 1, 0], None)


@pytest.mark.parametrize(
    ("rows", "model", "where", "cure"),
    [
        (at((1, 2), (3, 4)), AREAL, "/regions", "'gp'"),
        (counts("a", "b"), AREAL, "/regions", "neighbours.edges"),
        (counts("a", "b"), GP, "/observations", "'regions'"),
        ([*at((1, 2)), {"y": 1}], GP, "/observations/1", "'lon' and 'lat'"),
        ([*at((1, 2)), {"lon": 3, "y": 1}], GP, "/observations/1/lat", "no 'lat'"),
        (at((37.8, -122.4)), GP, "/observations/0/lat", "swapped"),
        (at((530_000, 180_000)), GP, "/observations/0/lon", "looks projected"),
        (at((1, 2), (3, 4), (-999, 4)), GP, "/observations/2/lon", "-180 to 360"),
        (at((-200, 4)), GP, "/observations/0", "-180 to 360"),
        (point_features([37.8, -122.4]), GP, "/observations/features/0/geometry", "swapped"),
        (point_features([530_000, 180_000]), GP, "/observations/features/0/geometry", "looks projected"),
    ],
)
def test_rows_without_a_usable_place_are_refused_with_the_cure(rows, model, where, cure):
    assert cure in faults(rows, model)[where]


def test_points_on_both_sides_of_180_are_near_each_other():
    dataset, _ = prepare(at((179.5, 0), (-179.5, 0), (180, 0), (-180, 0)), GP)
    assert dataset.num_sites == 3
    assert chord_distances(dataset.coordinates, dataset.coordinates).max() == pytest.approx(111.3, abs=0.1)


def test_longitudes_to_360_are_the_same_sites():
    dataset, warnings = prepare(at((266.6, 45), (-93.4, 45)), GP)
    assert dataset.coordinates.tolist() == [[-93.4, 45]]
    assert "longitudes_wrapped" in warnings


def test_rows_at_zero_zero_far_from_the_rest_are_pointed_out():
    assert "zero_coordinates" in prepare(at((36, -1), (37, 0), (38, 1), (0, 0)), GP)[1]
    assert not prepare(at((0, 1), (1, 0), (1, 1), (0, 0)), GP)[1]


@pytest.mark.parametrize("crs", ["EPSG:28992", "epsg:28992", 28992, "urn:ogc:def:crs:EPSG::28992"])
def test_projected_coordinates_are_converted(crs):
    dataset, _ = prepare(at(AMERSFOORT_RD, names=("e", "n")), GP, crs=crs, columns={"lon": "e", "lat": "n"})
    np.testing.assert_allclose(dataset.coordinates, [AMERSFOORT], atol=1e-5)


def test_with_a_crs_eastings_are_found_but_a_response_called_y_is_no_northing():
    dataset, _ = prepare(at(AMERSFOORT_RD, names=("Easting", "Northing")), GP, crs="EPSG:28992")
    np.testing.assert_allclose(dataset.coordinates, [AMERSFOORT], atol=1e-5)
    assert "has a place" in faults([{"x": 155_000, "y": 463_000}], GP, crs="EPSG:28992")["/observations/0"]


def test_a_geojson_crs_is_honoured_and_a_contrary_one_refused():
    features = point_features(AMERSFOORT_RD) | {"crs": {"type": "name", "properties": {"name": "EPSG:28992"}}}
    np.testing.assert_allclose(prepare(features, GP)[0].coordinates, [AMERSFOORT], atol=1e-5)
    assert "their own system" in faults(features, GP, crs="EPSG:27700")["/crs"]


def test_a_crs_may_be_meant_for_the_table_alone():
    regions = collection([feature(square(5, 52), "a"), feature(square(6, 52), "b")])
    dataset, warnings = prepare(at(AMERSFOORT_RD), AREAL, regions=regions, crs="EPSG:28992")
    assert regions_of_rows(dataset) == ["a"]
    assert "regions look like degrees" in warnings["crs_not_applied"]


@pytest.mark.parametrize("crs", ["EPSG:28992", "EPSG:999999", "EPSG:5703", "+proj=utm +zone=3", "/etc/hostname"])
def test_a_crs_that_is_unknown_or_cannot_apply_is_refused(crs):
    assert list(faults(at(AMERSFOORT), GP, crs=crs)) == ["/crs"]


def test_coordinates_far_outside_their_system_are_pointed_out():
    assert "outside_crs_area" in prepare(at((5_000_000, 463_000)), GP, crs="EPSG:28992")[1]
