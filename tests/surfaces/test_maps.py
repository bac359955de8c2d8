"""Grids, contours and tiles, opened as a GIS would and held against predictions at the same places."""

import io
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from PIL import Image

from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.summaries import Question
from isopleth.surfaces.colours import legend, paint
from isopleth.surfaces.contours import contours
from isopleth.surfaces.grids import grid
from isopleth.surfaces.pixels import pixel_coordinates
from isopleth.surfaces.surface import Surface
from isopleth.surfaces.tiles import tile, tile_json, tile_values
from schemas.surfaces import ContourQuery, Grid, GridQuery, TileOptions
from tests.prediction.posteriors import areal_posterior, at, gp_posterior, with_parameters

POINTS = Predictor(gp_posterior(regions=True, draws=128))
WITH_COVARIATE = Predictor(gp_posterior(regions=True, covariate=True, draws=128))
PACIFIC = Predictor(gp_posterior(regions=True, west=178.0, draws=128))
AREAL = Predictor(areal_posterior(covariate=True, draws=200))


def grid_of(predictor, **options):
    query = GridQuery(**options)
    return b"".join(grid(predictor, query, Limits()).chunks)


def cells_of(predictor, **options):
    return pd.DataFrame(json.loads(grid_of(predictor, **options))["predictions"])


def contours_of(predictor, **options):
    query = ContourQuery(**options)
    features = json.loads(b"".join(contours(Surface(predictor, query, Limits()), query).chunks))["features"]
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    assert all(shape.is_valid for shape in shapes)
    return shapely.union_all(shapes), features


def style(predictor, **options):
    chosen = TileOptions(**options)
    surface = Surface(predictor, chosen, Limits())
    return surface, legend(surface, chosen)


def test_every_format_of_a_grid_holds_the_predictions_at_its_centres():
    options = {"step": 0.25, "threshold": -1, "clip": ["a0,c1"]}
    assert Grid.model_validate_json(grid_of(POINTS, **options)).grid.bbox == (10, 4, 13, 6)
    cells = cells_of(POINTS, **options)
    assert len(cells) == 32
    places, expected = cells[["lon", "lat"]].to_numpy(), cells.drop(columns=["lon", "lat"])
    assert pd.DataFrame(POINTS.predict(at(places), Quantity("response"), Question(threshold=-1))).equals(expected)
    pd.testing.assert_frame_equal(pd.read_csv(io.BytesIO(grid_of(POINTS, format="csv", **options))), cells)
    features = json.loads(grid_of(POINTS, format="geojson", **options))["features"]
    assert [feature["properties"] for feature in features] == cells.to_dict("records")
    assert shapely.geometry.shape(features[0]["geometry"]).bounds == (12, 5.75, 12.25, 6)
    with rasterio.open(io.BytesIO(grid_of(POINTS, format="geotiff", **options))) as raster:
        assert (raster.crs.to_epsg(), tuple(raster.bounds)) == (4326, (10, 4, 13, 6))
        assert raster.descriptions == tuple(expected.columns)
        assert raster.tags()["target"] == "response"
        assert raster.read(1, masked=True).count() == 32
        np.testing.assert_allclose(list(raster.sample(places)), expected, rtol=1e-6, atol=1e-30)


def test_a_grid_takes_covariates_from_regions_or_constants_and_never_assumes_them():
    own, zero = (cells_of(WITH_COVARIATE, step=1, covariates=given)["mean"] for given in ({}, {"x": 0}))
    values = np.arange(9).reshape(3, 3)[::-1].ravel() / 4
    assert (own - zero).tolist() == pytest.approx(values * WITH_COVARIATE.posterior.coefficients.mean(), abs=1e-8)
    bare = Predictor(gp_posterior(covariate=True, draws=64))
    with pytest.raises(InvalidInputError, match=r"covariate\.x=VALUE"):
        grid_of(bare)
    assert cells_of(bare, step=1, target="field")["mean"].notna().all()


def test_an_areal_grid_is_a_choropleth_and_names_the_regions_left_blank():
    document = json.loads(grid_of(AREAL, step=0.1))
    cells = pd.DataFrame(document["predictions"])
    expected = AREAL.predict(AREAL.geography.region_points(np.arange(8)), Quantity("response"), Question())["mean"]
    assert cells.groupby("region")["mean"].agg(set).to_dict() == {
        region: {mean} for region, mean in zip(AREAL.geography.ids, expected, strict=False)
    }
    assert "'c2'" in document["warnings"][0]["detail"]


def test_a_grid_beyond_the_data_warns_and_one_too_fine_is_refused():
    document = json.loads(grid_of(POINTS, clip=["none"], bbox="0,0,20,10", step=5))
    assert (len(document["predictions"]), document["warnings"][0]["code"]) == (8, "far_from_data")
    assert json.loads(grid_of(POINTS, bbox="50,0,60,10", step=5))["predictions"] == []
    with pytest.raises(LimitExceededError, match="MAX_GRID_CELLS"):
        grid_of(POINTS, step=1e-5)


def test_a_grids_memory_does_not_grow_with_its_cells():
    predictor, peaks = Predictor(gp_posterior(draws=16, sites=5)), []
    for step in (0.04, 0.02):
        query = GridQuery(step=step, format="geotiff")
        tracemalloc.start()
        for _ in grid(predictor, query, Limits()).chunks:
            pass
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(("predictor", "west"), [(POINTS, 10), (WITH_COVARIATE, 10), (PACIFIC, 178)])
def test_a_contour_holds_the_places_that_pass_and_no_others(predictor, west):
    shape, _ = contours_of(predictor, threshold=-1, probability=0.7, step=0.04)
    places = np.random.default_rng(0).uniform([west, 4], [west + 3, 7], (600, 2))
    places = places[(np.abs(places - places.round()) > 0.03).all(axis=1) | (predictor is not WITH_COVARIATE)]
    places[:, 0] -= 360 * (places[:, 0] > 180)
    points = predictor.geography.points(places, predictor.geography.regions_at(places), np.nan)
    exceedance = predictor.predict(points, Quantity("response"), Question(threshold=-1))["exceedance"]
    clear = np.abs(exceedance - 0.7) > 0.03
    assert 0.05 < (exceedance > 0.7).mean() < 0.95
    assert (shapely.contains_xy(shape, *places.T) == (exceedance > 0.7))[clear].all()
    assert shapely.union_all(predictor.geography.outlines).buffer(1e-9).covers(shape)


def test_a_contour_may_be_everything_or_nothing():
    assert contours_of(POINTS, threshold=-99, step=0.3)[0].area == pytest.approx(9)
    assert contours_of(POINTS, threshold=-99, step=0.3, bbox="10.5,0,12,5")[0].bounds == (10.5, 4, 12, 5)
    assert contours_of(POINTS, threshold=99, step=0.3)[1] == []


def test_an_areal_contour_is_the_regions_that_pass():
    exceedance = AREAL.predict(
        AREAL.geography.region_points(np.arange(8)), Quantity("response"), Question(threshold=0.5)
    )["exceedance"]
    shape, features = contours_of(AREAL, threshold=0.5)
    passing = list(AREAL.geography.names(np.flatnonzero(exceedance >= 0.8)))
    assert [feature["properties"]["region"] for feature in features] == passing
    assert 0 < shape.area == len(passing) < 8


@pytest.mark.parametrize("statistic", ["mean", "sd", "exceedance"])
def test_a_tile_shows_the_predictions_at_its_pixels(statistic):
    surface, scale = style(POINTS, statistic=statistic, threshold=-1)
    coordinates, values = pixel_coordinates(7, 68, 62)[:256, :256], tile_values(surface, scale, 7, 68, 62)
    assert (np.isnan(values) == ~shapely.contains_xy(shapely.box(10, 4, 13, 7), *coordinates.T).T).all()
    chosen = np.flatnonzero(~np.isnan(values))[::23]
    exact = POINTS.predict(at(coordinates.reshape(-1, 2)[chosen]), Quantity("response"), Question(threshold=-1))[
        statistic
    ]
    errors = np.abs(values.ravel()[chosen].clip(*scale.range) - exact.clip(*scale.range)) / np.ptp(scale.range)
    assert np.quantile(errors, 0.99) < 0.01
    assert errors.max() < 0.04


def test_an_areal_tile_has_the_legends_colour_for_each_region():
    surface, scale = style(AREAL)
    pixels = np.asarray(Image.open(io.BytesIO(tile(surface, scale, 5, 17, 15))))
    region = AREAL.geography.regions_at(pixel_coordinates(5, 17, 15)[:256, :256].reshape(-1, 2))
    means = AREAL.predict(AREAL.geography.region_points(np.arange(9)), Quantity("response"), Question())["mean"]
    assert (pixels.reshape(-1, 4) == paint(np.append(means, np.nan)[region], scale)).all()
    assert 0 < pixels[..., 3].mean() < 255
    assert paint(np.array(scale.range[:1]), scale).tobytes().hex() == scale.stops[0].colour[1:] + "ff"
    assert scale.units == "y per unit of n"


def test_one_scale_serves_a_fit_and_tiles_fade_out_far_from_its_data():
    assert style(POINTS, clip=["a0"])[1] == style(POINTS)[1] == style(POINTS, clip=["none"])[1]
    surface, scale = style(POINTS, clip=["none"])
    coordinates, drawn = pixel_coordinates(4, 8, 7)[:256, :256], ~np.isnan(tile_values(surface, scale, 4, 8, 7))
    assert 13.5 < coordinates[drawn][:, 0].max() < 15.5
    assert np.isnan(tile_values(surface, scale, 4, 2, 2)).all()


def test_a_map_across_180_degrees_does_not_span_the_globe():
    assert json.loads(grid_of(PACIFIC, step=1))["grid"]["bbox"] == [178, 4, 181, 7]
    assert sorted(set(cells_of(PACIFIC, step=1, bbox="179,4,-179,5")["lon"])) == [-179.5, 179.5]
    assert json.loads(grid_of(PACIFIC, step=1, clip=["none"]))["grid"]["columns"] <= 5
    features = json.loads(grid_of(PACIFIC, step=0.7, format="geojson"))["features"]
    assert [shapely.geometry.shape(cell["geometry"]).area for cell in features] == pytest.approx([0.49] * len(features))
    surface, scale = style(PACIFIC)
    assert tile_json(surface, scale, "", "").center[:2] == (179.5, 5.5)
    assert all((~np.isnan(tile_values(surface, scale, 3, x, 3))).any() for x in (0, 7))


def test_a_tile_shows_bumps_at_sites_that_are_narrower_than_its_first_spacing():
    predictor = Predictor(gp_posterior(sites=12, draws=64, lengthscale=5.0, width=0.05))
    surface, scale = style(predictor, statistic="sd")
    values, coordinates = tile_values(surface, scale, 5, 17, 15), pixel_coordinates(5, 17, 15)[:256, :256]
    drawn = ~np.isnan(values)
    exact = predictor.predict(at(coordinates[drawn]), Quantity("response"), Question())["sd"]
    assert np.abs(values[drawn] - exact).max() < 0.1 * np.ptp(exact)


def test_means_that_soar_between_the_sites_do_not_take_the_colours():
    posterior = gp_posterior(family="poisson", sites=12, draws=64, lengthscale=15.0, width=0.05)
    predictor = Predictor(with_parameters(posterior, field_sd=3.5))
    surface, scale = style(predictor)
    largest = np.exp(posterior.effects["field"] + posterior.parameters["intercept"][..., None]).max()
    between = surface.predict(surface.points(*surface.sample(surface.extent)))["mean"]
    assert np.median(between) > 20 * largest > 20 * scale.range[1]
    assert "beyond_colour_scale" in [one.code for one in tile_json(surface, scale, "", "").warnings]
    assert style(predictor, statistic="median")[1].share_beyond < 0.05


def test_a_log_scale_gives_equal_ratios_equal_steps_about_its_centre():
    scale = style(AREAL, scale="log", centre=1)[1]
    low, high = scale.range
    assert low * high == pytest.approx(1, rel=0.01)
    colours = paint(np.array([low / 2, low**0.5, 1, high**0.5, high]), scale)[:, :3]
    assert ["#" + colour.tobytes().hex() for colour in colours] == [stop.colour for stop in scale.stops[::2]]
    assert not style(AREAL, target="link")[1].allows_log
    with pytest.raises(InvalidInputError, match="above zero"):
        style(AREAL, target="link", scale="log")
