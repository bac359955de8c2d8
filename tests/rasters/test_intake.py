"""Rasters as people have them, read at places and over polygons."""

import subprocess
import sys

import numpy as np
import pytest
import shapely
from pyproj import Geod, Transformer
from rasterio.transform import Affine

from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.limits import Limits
from isopleth.rasters.coverage import populated_cells, typical_values, uncovered_share
from isopleth.rasters.raster import Raster
from tests.rasters.support import QUARTERS, centres, geotiff, taken_in

VALUES = np.arange(144.0).reshape(12, 12)
TRIANGLE = shapely.Polygon([(10.1, 4.3), (12.6, 4.9), (11.2, 6.8)], [[(11, 5), (11.6, 5.1), (11.3, 5.6)]])


def shapes(*polygons):
    return np.array(polygons, dtype=object)


def degrees(own, crs):
    lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(*own.T)
    return np.column_stack([(lon + 180) % 360 - 180, lat])


LAYOUTS = {
    "degrees": ("EPSG:4326", QUARTERS),
    "south up": ("EPSG:4326", Affine(0.25, 0, 10, 0, 0.5, 4)),
    "across 180": ("EPSG:4326", Affine(0.25, 0, 178.5, 0, -0.25, -16)),
    "0 to 360": ("EPSG:4326", Affine(0.25, 0, 270, 0, -0.25, 45)),
    "another datum": ("EPSG:4267", Affine(0.001, 0, -80, 0, -0.001, 35)),
    "utm, rotated": ("EPSG:32632", Affine(800, 600, 500_000, 600, -800, 600_000)),
    "utm across 180": ("EPSG:32760", Affine(9000, 0, 760_000, 0, -9000, 8_200_000)),
    "sinusoidal": ("+proj=sinu +R=6371007.181", Affine(926.6, 0, 1_200_000, 0, -926.6, 5_000_000)),
}


@pytest.mark.parametrize(("crs", "transform"), LAYOUTS.values(), ids=LAYOUTS)
def test_each_place_reads_its_own_cell_and_a_polygon_around_all_has_everyone(crs, transform):
    raster, places = taken_in(geotiff(VALUES, transform, crs)), degrees(centres(transform=transform), crs)
    assert raster.at(places).tolist() == VALUES.ravel().tolist()
    assert np.isnan(raster.at(np.array([[100.0, 80], [-20, -60]]))).all()
    cells = populated_cells(shapes(shapely.box(-180, -90, 180, 90)), raster)
    assert cells.people.sum() == pytest.approx(VALUES.sum(), rel=1e-5)
    assert raster.at(cells.coordinates).min() == 1


def test_a_map_of_the_world_whose_corners_are_off_the_earth():
    crs, transform = "+proj=moll +datum=WGS84", Affine(500_000, 0, -18_000_000, 0, -500_000, 9_000_000)
    raster, box = taken_in(geotiff(np.ones((36, 72)), transform, crs)), shapely.box(10, 40, 30, 50).segmentize(0.1)
    square_km = abs(Geod(a=6378137, f=0).geometry_area_perimeter(box)[0]) / 1e6
    assert populated_cells(shapes(box), raster).people.sum() == pytest.approx(square_km / 500**2, rel=1e-3)


def test_integers_are_scaled_after_their_no_data_is_set_aside():
    def edit(file):
        file.scales, file.offsets, file.descriptions = (1, 0.02), (0, -273.15), ("quality", "temperature")

    bands = np.stack([VALUES, VALUES + 15_000]).astype(np.uint16)
    content = geotiff(bands, edit=edit, nodata=15_001, tiled=True, blockxsize=16, blockysize=16, compress="lzw")
    for band in (2, "temperature"):
        found = taken_in(content, band=band, no_data=15_002).at(centres()[:4])
        assert found == pytest.approx([26.85, np.nan, np.nan, 26.91], nan_ok=True)
    with pytest.raises(InvalidInputError, match="2 bands: 'quality', 'temperature'"):
        taken_in(content)


def test_a_mask_and_undeclared_marks_of_no_data():
    values = VALUES.astype(np.float32)
    values[0, 1:4] = np.nan, -3.4e38, -9999
    raster = taken_in(geotiff(values, edit=lambda file: file.write_mask(VALUES > 0)))
    assert raster.at(centres()[:5]) == pytest.approx([np.nan] * 3 + [-9999, 4], nan_ok=True)
    assert [notice.code for notice in raster.facts.warnings] == ["no_data_assumed", "no_data_suspected"]


@pytest.mark.parametrize("layout", ["degrees", "utm"])
def test_a_table_of_rounded_grid_points_with_holes(layout):
    transform, crs = (
        (Affine(1 / 15, 0, 10, 0, -1 / 15, 7), 4326)
        if layout == "degrees"
        else (Affine(2000, 0, 300_000, 0, -2000, 5_700_000), 32609)
    )
    places = degrees(centres(transform=transform), crs)
    kept = np.random.default_rng(0).permutation(144)[:120]
    rows = [
        {"lon": x, "lat": y, "depth": int(at), "other": 1}
        for at, (x, y) in zip(kept, places[kept].round(5).tolist(), strict=True)
    ]
    expected = np.where(np.isin(np.arange(144), kept), np.arange(144), np.nan)
    assert taken_in(rows, column="depth").at(places) == pytest.approx(expected, nan_ok=True)
    with pytest.raises(InvalidInputError, match="'depth', 'other'"):
        taken_in(rows)


REFUSED = {
    "damaged": (lambda: b"II*\0" + bytes(100), {}),
    "cut short": (lambda: geotiff(np.ones((300, 300)))[:-2000], {}),
    "where its cells lie": (lambda: geotiff(VALUES, None, None), {}),
    "no coordinate system": (lambda: geotiff(VALUES, crs=None), {}),
    "its own system": (lambda: geotiff(VALUES), {"crs": "EPSG:32632"}),
    "is no place": (lambda: geotiff(VALUES, Affine(1000, 0, 500_000, 0, -1000, 600_000)), {}),
    "No cell": (lambda: geotiff(VALUES * np.nan), {}),
    "complex": (lambda: geotiff(VALUES.astype(np.complex64)), {}),
    "No one band": (lambda: geotiff(VALUES), {"band": 2}),
    "2 times": (lambda: geotiff(VALUES), {"times": [2001, 2002]}),
    "regular grid": (
        lambda: [{"lon": x, "lat": y, "x1": 1} for x, y in np.random.default_rng(0).random((50, 2)).tolist()],
        {},
    ),
}


@pytest.mark.filterwarnings("ignore:.*geotransform")
@pytest.mark.parametrize("reason", REFUSED)
def test_what_is_no_usable_raster_is_refused_with_the_reason(reason):
    content, options = REFUSED[reason]
    with pytest.raises(InvalidInputError, match=reason):
        taken_in(content(), **options)


def test_a_file_that_only_points_at_another_is_not_followed(tmp_path):
    (tmp_path / "other.tif").write_bytes(geotiff(VALUES))
    source = f"<SimpleSource><SourceFilename>{tmp_path / 'other.tif'}</SourceFilename></SimpleSource>"
    head = "<SRS>EPSG:4326</SRS><GeoTransform>10,0.25,0,7,0,-0.25</GeoTransform>"
    band = f'<VRTRasterBand band="1">{source}</VRTRasterBand>'
    virtual = f'<VRTDataset rasterXSize="12" rasterYSize="12">{head}{band}</VRTDataset>'
    for content in (virtual.encode(), b"II*\0" + virtual.encode()):
        with pytest.raises(InvalidInputError):
            taken_in(content)


@pytest.mark.parametrize("limit", ["max_raster_cells", "max_raster_bytes", "max_inflated_bytes"])
def test_limits(limit):
    with pytest.raises(LimitExceededError, match=limit.upper()):
        taken_in(geotiff(VALUES), Limits(**{limit: 143}))


def test_no_read_is_larger_than_a_window(monkeypatch):
    values, transform = (
        np.random.default_rng(0).integers(1, 9, (700, 1100), np.uint8),
        Affine(0.001, 0, 10, 0, -0.001, 5),
    )
    raster, sizes, read = taken_in(geotiff(values, transform)), [], Raster.window
    monkeypatch.setattr(Raster, "window", lambda *arguments: sizes.append(max(arguments[3:5])) or read(*arguments))
    assert (raster.at(centres(values.shape, transform)[::37]) == values.ravel()[::37]).all()
    assert max(sizes) <= 256
    cells = populated_cells(shapes(shapely.box(9, 4, 12, 6)), raster, most=1_000)
    assert (cells.people.sum(), max(sizes)) == (values.sum(), 512)
    assert 900 < len(cells.people) < 1_300


def test_merged_blocks_stand_where_their_people_are():
    values, transform = np.ones((240, 240)), Affine(0.01, 0, 10, 0, -0.01, 7)
    values[::2] = 9
    raster = taken_in(geotiff(values, transform))
    cells = populated_cells(shapes(shapely.box(9, 4, 13, 8)), raster, most=3_700)
    assert cells.merged == 4
    assert (raster.at(cells.coordinates) == 9).mean() == pytest.approx(0.9, abs=0.02)


def test_cells_count_by_the_share_that_an_overlay_gives():
    values = np.where(VALUES == 66, np.nan, VALUES)
    raster, middle = taken_in(geotiff(values)), centres()
    squares = shapely.box(*(middle - 0.125).T, *(middle + 0.125).T)
    shares = shapely.area(shapely.intersection(squares, TRIANGLE)) / 0.25**2 * ~np.isnan(values.ravel())
    cells = populated_cells(shapes(shapely.box(0, 0, 1, 1), TRIANGLE), raster)
    assert set(cells.polygon) == {1}
    assert cells.coordinates == pytest.approx(middle[shares > 0])
    assert cells.people == pytest.approx((shares * VALUES.ravel())[shares > 0], rel=1e-5)
    assert uncovered_share(shapes(TRIANGLE), raster) == pytest.approx(
        1 - shares @ VALUES.ravel() / VALUES.ravel()[shares > 0].sum()
    )
    mean = np.average(VALUES.ravel(), weights=shares * np.cos(np.radians(middle[:, 1])))
    assert typical_values(shapes(TRIANGLE), raster, [1], False)[0, 0] == pytest.approx(mean, rel=1e-6)


def test_a_region_takes_the_category_that_covers_most_of_it():
    raster = taken_in(geotiff(np.tile(np.array([10, 10, 50, 90], np.uint8), (12, 3))))
    assert typical_values(
        shapes(shapely.box(10, 4, 11, 5), shapely.box(10.4, 4, 10.8, 5)), raster, [1], True
    ).tolist() == [[10], [50]]


@pytest.mark.slow
def test_the_api_loads_no_raster_library_until_it_needs_one():
    script = "import sys, service.app; sys.exit(bool({'rasterio', 'exactextract', 'jax'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
