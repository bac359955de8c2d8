"""Maps and aggregates over HTTP, opened as a GIS would and held against the prediction route."""

import io

import numpy as np
import pytest
import rasterio
import shapely
from PIL import Image

from benchmarks.small_fits import small_fit
from isopleth.examples import NC_SIDS, RADON
from isopleth.surfaces.tiles import pixel_coordinates
from tests.support import READ_KEY, problem

BASEMENT = {"covariate.floor": 0, "threshold": 1.4}


@pytest.fixture
def radon(fitted):
    return fitted(RADON.request())


def predict(client, address, places):
    request = {"locations": [{"lon": lon, "lat": lat, "floor": 0} for lon, lat in places.tolist()], "threshold": 1.4}
    return client.post(f"{address}/predictions", json=request).raise_for_status().json()["predictions"]


def test_a_geotiff_and_its_contour_hold_what_the_prediction_route_gives(client, radon):
    answer = client.get(f"{radon}/grid", params={"step": 0.06, "format": "geotiff", **BASEMENT})
    assert answer.headers["content-disposition"] == 'attachment; filename="grid.tif"'
    with rasterio.open(io.BytesIO(answer.content)) as raster:
        bands = dict(zip(raster.descriptions, raster.read(), strict=True))
        cells = tuple(np.argwhere(~np.isnan(bands["mean"]))[::17].T)
        places = np.column_stack(raster.xy(*cells))
    expected = predict(client, radon, places)
    for name, band in bands.items():
        assert band[cells] == pytest.approx([row[name] for row in expected], rel=1e-6, abs=1e-30)
    features = client.get(f"{radon}/contours", params={"probability": 0.8, **BASEMENT}).json()["features"]
    inside = shapely.contains_xy(
        shapely.union_all([shapely.geometry.shape(f["geometry"]) for f in features]), *places.T
    )
    exceedance = bands["exceedance"][cells]
    assert exceedance[inside].min() > 0.79
    assert exceedance[~inside].max() < 0.81


def test_a_tiles_colours_read_back_through_its_legend(client, radon):
    described = client.get(f"{radon}/tilejson.json", params=BASEMENT).json()
    answer = client.get(described["tiles"][0].format(z=5, x=7, y=11))
    pixels = np.asarray(Image.open(io.BytesIO(answer.content)))
    assert pixels[0, 0, 3] == 0
    assert pixels.shape[:2] == (described["tileSize"],) * 2
    chosen = tuple(np.argwhere(pixels[..., 3] == 255)[::200].T)
    means = [row["mean"] for row in predict(client, radon, pixel_coordinates(5, 7, 11)[chosen])]
    stops = described["legend"]["stops"]
    for channel, colours in enumerate(zip(*(bytes.fromhex(stop["colour"][1:]) for stop in stops), strict=True)):
        expected = np.interp(means, [stop["value"] for stop in stops], colours)
        assert np.abs(pixels[chosen][:, channel] - expected).max() < 6
    assert "max-age" in answer.headers["cache-control"]
    assert client.get(answer.url, headers={"If-None-Match": answer.headers["etag"]}).status_code == 304


def test_with_keys_a_signed_address_opens_one_fits_tiles_and_nothing_else(radon, fitted, keyed_server):
    other = fitted(NC_SIDS.request())
    with keyed_server.client(READ_KEY) as reader, keyed_server.client() as web_map:
        address = reader.get(f"{radon}/tilejson.json?target=field").json()["tiles"][0].format(z=2, x=0, y=1)
        assert READ_KEY not in address
        assert web_map.get(address).headers["content-type"] == "image/png"
        problem(web_map.get(address.replace(radon, other)), 401)
        problem(web_map.get(address.replace("expires=", "expires=9")), 401)
        problem(web_map.get(address.partition("&expires")[0]), 401)


def test_a_group_of_one_region_is_that_regions_prediction(client, fitted):
    address = fitted(NC_SIDS.request())
    (expected,) = client.get(f"{address}/predictions?region=37119").json()["predictions"]
    request = {"groups": {"city": [37119], "high": ["37007", "37155"]}, "weighting": "size"}
    city, high = client.post(f"{address}/aggregates", json=request).json()["aggregates"]
    assert [city["mean"], city["upper"]] == pytest.approx([expected["mean"], expected["upper"]])
    assert high["probability_highest"] > 0.95


def test_polygons_and_weights_may_be_files(client, radon):
    files = {"polygons": RADON.regions.read_bytes(), "points": b"lon,lat,weight,floor\n-93.3,45,10,0\n"}
    features = client.post(f"{radon}/aggregates", files=files, data={"spec": '{"format": "geojson"}'}).json()[
        "features"
    ]
    (held,) = [feature["properties"] for feature in features if feature["properties"]["places"]]
    (expected,) = predict(client, radon, np.array([[-93.3, 45]]))
    assert held["id"] == "27053"
    assert [held["mean"], held["sd"]] == pytest.approx([expected["mean"], expected["sd"]], rel=0.05)


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("grid", 422, "covariate.floor=VALUE"),
        ("grid?target=field&step=0.00001", 413, "MAX_GRID_CELLS"),
        ("grid?target=field&bbox=1,2,3", 422, "/bbox"),
        ("grid?target=field&bbox=1,5,3,4", 422, "south below north"),
        ("grid?target=field&clip=2705", 422, "Near matches"),
        ("contours?target=field", 422, "/threshold"),
        ("tilejson.json?target=field&statistic=exceedance", 422, "threshold"),
        ("tiles/1/2/0.png?target=field", 404, "0 to 1"),
    ],
)
def test_a_map_that_cannot_be_drawn_says_why(client, radon, path, status, words):
    assert words in problem(client.get(f"{radon}/{path}"), status)["detail"]


def test_regions_without_outlines_have_aggregates_but_no_map(client, fitted):
    address = fitted(small_fit())
    assert "no outlines" in problem(client.get(f"{address}/grid"), 422)["detail"]
    ranks = [row["probability_highest"] for row in client.post(f"{address}/aggregates", json={}).json()["aggregates"]]
    assert (len(ranks), sum(ranks)) == (12, pytest.approx(1))
