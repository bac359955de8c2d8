"""Coordinates that are not two columns of decimal degrees."""

import geopandas
import numpy as np
import pytest
import shapely
from pyproj import CRS

from isopleth.inputs.angles import parse_angle
from tests.inputs.support import GP, faults, prepare, shapefile_members, zipped


@pytest.mark.parametrize(
    ("text", "axis", "degrees"),
    [
        ("12°30′36″S", "lat", -12.51),
        ("12° 30' 36\" N", "lat", 12.51),
        ("12º30'36''W", "lon", -12.51),
        ("W 012 30.6", "lon", -12.51),
        ("12 30 36", "lon", 12.51),
        ("-0:30:36", "lon", -0.51),
        ("12-30-36S", "lat", -12.51),
        ("12d30m36s", "lat", 12.51),
        ("12d30m36sS", "lat", -12.51),
        ("12°30,6'E", "lon", 12.51),
        ("12.51 w", "lon", -12.51),
        ("−12.51°", "lat", -12.51),
        ("12°30′N", "lon", np.nan),
        ("-12.5 N", "lat", np.nan),
        ("12°75′N", "lat", np.nan),
        ("12.5°30′N", "lat", np.nan),
        ("12°30′O", "lon", np.nan),
        ("12 30.5", "lon", np.nan),
    ],
)
def test_an_angle_is_read_only_where_it_has_one_meaning(text, axis, degrees):
    assert parse_angle(text, axis) == pytest.approx(degrees, nan_ok=True)


def test_angles_may_stand_among_decimal_degrees():
    dataset, warnings = prepare("lon,lat,y\n3°15′W,50°30′N,1\n-2.5,51.25,2\n".encode(), GP)
    assert dataset.coordinates.tolist() == [[-3.25, 50.5], [-2.5, 51.25]]
    assert "-3.25" in warnings["degrees_converted"]
    assert "decimal degrees" in faults("lon,lat,y\n50°30′N,3°15′W,1\n".encode(), GP)["/observations/0/lon"]


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("geometry", "POINT (-3.25 50.5)"),
        ("the_geom", "SRID=4326;point z(-3.25 50.5 12)"),
        ("gps", "50.5 -3.25 120.0 4.8"),
        ("lat_lon", "(50.5, -3.25)"),
        ("LongLat", "-3.25 50.5"),
    ],
)
@pytest.mark.parametrize("is_named", [False, True])
def test_a_point_in_one_cell_is_read(column, cell, is_named):
    named = {"lon": column, "lat": column} if is_named else {}
    dataset, warnings = prepare([{column: None, "y": None}, {column: cell, "y": 1}], GP, columns=named)
    assert dataset.coordinates.tolist() == [[-3.25, 50.5]]
    assert column in warnings["column_assumed"]


def test_wkt_is_in_the_system_that_it_or_the_request_states():
    expected = prepare([{"lon": 2600000, "lat": 1200000, "y": 1}], GP, crs=2056)[0].coordinates
    for cell, options in (("SRID=2056;POINT(2600000 1200000)", {}), ("POINT(2600000 1200000)", {"crs": 2056})):
        np.testing.assert_array_equal(prepare([{"at": cell, "y": 1}], GP, **options)[0].coordinates, expected)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"at": "50.5, -3.25"}, "'lat_lon'"),
        ({"from": "POINT (1 2)", "to": "POINT (3 4)"}, "columns.lon"),
        ({"at": "POLYGON ((0 0, 1 0, 1 1, 0 0))"}, "WKT polygons"),
    ],
)
def test_a_place_in_one_cell_that_is_in_doubt_is_refused(row, cause):
    assert cause in faults([row | {"y": 1}] * 2, GP)["/observations"]


def test_a_datum_with_no_known_shift_is_named(tmp_path):

    frame = geopandas.GeoDataFrame({"y": [1]}, geometry=[shapely.Point(3_500_000, 5_500_000)], crs=31467)
    members = shapefile_members(frame, tmp_path)
    assert "datum_unknown" not in prepare(zipped(members), GP)[1]
    nameless = CRS.from_proj4("+proj=tmerc +lon_0=9 +x_0=3500000 +ellps=bessel").to_wkt("WKT1_ESRI")
    assert "hundreds of metres" in prepare(zipped(members | {"map.prj": nameless}), GP)[1]["datum_unknown"]


def test_a_known_datum_has_no_shift_far_from_home():
    assert "datum_unknown" not in prepare([{"lon": -80, "lat": 35, "y": 1}], GP, crs=4267)[1]
    assert "datum_unknown" in prepare([{"lon": 30, "lat": -20, "y": 1}], GP, crs=4267)[1]
