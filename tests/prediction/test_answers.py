"""What a request for predictions is answered with, and what it is refused for."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from pyproj import Transformer

from isopleth.answers.aggregates import aggregate
from isopleth.answers.predictions import answer
from isopleth.errors import InvalidInputError
from isopleth.expressions import Covariate
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from schemas.aggregates import AggregateCreate
from schemas.base import Notice
from schemas.predictions import PredictionCreate, Predictions
from tests.prediction.posteriors import areal_posterior, gp_posterior, with_parameters

POINTS = Predictor(gp_posterior(regions=True))
WITH_COVARIATE = Predictor(gp_posterior(covariate=True, regions=True, draws=256))
AREAL = Predictor(areal_posterior(covariate=True))


def content(predictor, locations=None, **options):
    return b"".join(answer(predictor, PredictionCreate(locations=locations, **options), Limits()).chunks)


def ask(predictor, locations=None, **options):
    sent = content(predictor, locations, **options)
    Predictions.model_validate_json(sent)
    return json.loads(sent)


def means(predictor, locations=None, **options):
    return [row["mean"] for row in ask(predictor, locations, **options)["predictions"]]


def codes(document):
    return [warning["code"] for warning in document["warnings"]]


def refusal(predictor, locations=None, **options):
    with pytest.raises(InvalidInputError) as caught:
        answer(predictor, PredictionCreate(locations=locations, **options), Limits())
    return caught.value.faults[0]


def test_in_a_gp_a_region_stands_at_its_centroid():
    by_region, by_point = ask(POINTS, [{"region": "b1"}, {"lon": 11.5, "lat": 5.5}])["predictions"]
    assert (by_region["region"], by_point["lon"]) == ("b1", 11.5)
    assert by_region["mean"] == by_point["mean"]
    assert [row["region"] for row in ask(POINTS)["predictions"]] == list(POINTS.geography.ids)


def test_in_an_areal_field_a_coordinate_takes_its_region_or_gets_nulls():
    document = ask(AREAL, [{"lon": 11.2, "lat": 5.9}, {"lon": 40, "lat": 40}, {"region": "b1"}], threshold=1)
    inside, outside, named = document["predictions"]
    assert (inside["region"], inside["mean"]) == ("b1", named["mean"])
    assert outside == {"lon": 40, "lat": 40} | dict.fromkeys(outside.keys() - {"lon", "lat"})
    assert codes(document) == ["outside_regions"]


def test_far_and_swapped_places_are_answered_with_warnings():
    assert codes(ask(POINTS, [{"lon": 11, "lat": 5}])) == []
    document = ask(POINTS, [{"lon": 5, "lat": 11}])
    assert codes(document) == ["swapped_coordinates", "far_from_data"]
    assert document["predictions"][0]["mean"] == pytest.approx(-1, abs=0.02)


def test_a_fit_that_has_not_converged_says_so():
    posterior = gp_posterior(draws=64)
    posterior.summary.warnings += [Notice(code=code, detail="…") for code in ("rows_dropped", "not_converged")]
    assert codes(ask(Predictor(posterior), [{"lon": 11, "lat": 5}])) == ["not_converged"]


def test_a_covariate_comes_from_the_place_then_the_request_then_the_region():
    own, stated = means(AREAL, [{"region": "b1"}, {"region": "b1", "x": 3}], target="link")
    assert stated - own == pytest.approx(2 * AREAL.posterior.coefficients.mean())
    places = [{"region": "b1"}, {"region": "b1", "x": 1}]
    assert means(AREAL, places, target="link", covariates={"x": 3}) == [stated, own]


def test_a_missing_covariate_is_refused_unless_only_the_field_is_asked_for():
    places = [{"lon": 11, "lat": 5, "x": 1}, {"lon": 11, "lat": 5}]
    assert refusal(WITH_COVARIATE, places).pointer == "/locations/1/x"
    assert len(set(means(WITH_COVARIATE, places, target="field"))) == 1
    assert "'c2'" in refusal(AREAL).detail
    assert "'x'" in refusal(AREAL, covariates={"xx": 1}).detail
    assert refusal(AREAL, covariates={"x": "high"}).pointer == "/covariates/x"


def test_a_category_is_given_by_its_level():
    posterior = gp_posterior(covariate=True, draws=64)
    dataset = replace(posterior.dataset, covariates=(Covariate("x", ("1", "2")),))
    predictor, place = Predictor(replace(posterior, dataset=dataset)), [{"lon": 11, "lat": 5}]
    (first,), (second,) = (means(predictor, place, covariates={"x": level}) for level in (1, "2.0"))
    assert second - first == pytest.approx(posterior.coefficients.mean())
    assert "'1', '2'" in refusal(predictor, place, covariates={"x": 3}).detail


def test_a_trend_reads_the_coordinates_and_runs_on_across_180_degrees():
    posterior = gp_posterior(covariate=True, draws=64, west=176.5)
    values = posterior.dataset.coordinates[:, :1]
    dataset = replace(posterior.dataset, covariates=(Covariate("lon"),), covariate_values=values)
    predictor, places = (
        Predictor(replace(posterior, dataset=dataset)),
        [{"lon": 179, "lat": 5}, {"lon": -179, "lat": 5}],
    )
    trend = np.subtract(means(predictor, places), means(predictor, places, target="field"))
    assert trend[1] - trend[0] == pytest.approx(2 * posterior.coefficients.mean())


def test_an_observation_has_the_regions_total_exposure_unless_given_one():
    places = [{"region": "b1"}, {"region": "b1", "n": 7}, {"region": "c2", "x": 0}]
    expected = np.multiply(means(AREAL, places), [100, 7, 1])
    assert means(AREAL, places, target="observation") == pytest.approx(expected)


def test_known_errors_default_to_the_regions_own_and_else_to_the_median():
    posterior = areal_posterior("gaussian")
    posterior.model.standard_error = "se"
    predictor, places = Predictor(posterior), [{"region": "a0"}, {"region": "a0", "se": 3}, {"region": "c2"}]
    smooth, noisy = (ask(predictor, places, target=target) for target in ("link", "observation"))
    added = [
        new["sd"] ** 2 - old["sd"] ** 2 for old, new in zip(smooth["predictions"], noisy["predictions"], strict=True)
    ]
    assert added == pytest.approx([0.5, 9, 1])
    assert codes(noisy) == ["standard_error_assumed"]


def test_csv_and_geojson_hold_the_same_values():
    expected = means(POINTS)
    assert pd.read_csv(io.BytesIO(content(POINTS, format="csv")))["mean"].tolist() == pytest.approx(expected)
    features = json.loads(content(POINTS, format="geojson"))["features"]
    assert [feature["properties"]["mean"] for feature in features] == expected
    assert shapely.geometry.shape(features[0]["geometry"]).equals(shapely.box(10, 4, 11, 5))
    point = json.loads(content(POINTS, [{"lon": 11, "lat": 5}], format="geojson"))["features"][0]["geometry"]
    assert point == {"type": "Point", "coordinates": [11, 5]}


def test_a_regions_id_cannot_run_in_a_spreadsheet():
    posterior = areal_posterior()
    regions = replace(posterior.dataset.regions, ids=("=1+1", *posterior.dataset.regions.ids[1:]))
    predictor = Predictor(replace(posterior, dataset=replace(posterior.dataset, regions=regions)))
    assert content(predictor, format="csv").splitlines()[1].startswith(b"'=1+1,")


@pytest.mark.parametrize(("epsg", "origin", "step"), [(4326, (10.2, 4.1), 1 / 15), (32632, (700_000, 500_000), 5000)])
def test_a_rounded_table_with_holes_comes_back_as_a_raster(epsg, origin, step):
    cells = [(column, row) for column in range(12) for row in range(9) if column != 4 and (column + row) % 5]
    xy = np.round(np.array(origin) + step * np.array(cells), 5)[::-1]
    rows = [{"lon": x, "lat": y, "x": number / 50} for number, (x, y) in enumerate(xy.tolist())]
    expected = ask(WITH_COVARIATE, rows, crs=epsg)["predictions"]
    assert Transformer.from_crs(epsg, 4326, always_xy=True).transform(*xy[0])[0] == pytest.approx(expected[0]["lon"])
    with rasterio.open(io.BytesIO(content(WITH_COVARIATE, rows, crs=epsg, format="geotiff"))) as raster:
        assert (raster.crs.to_epsg(), raster.shape) == (epsg, (9, 12))
        assert [bands[0] for bands in raster.sample(xy)] == pytest.approx([row["mean"] for row in expected], rel=1e-6)
        assert raster.read(1, masked=True).count() == len(rows)


@pytest.mark.parametrize("digits", [2, 12])
def test_scattered_places_are_not_made_a_raster(digits):
    rows = [{"lon": x, "lat": y} for x, y in np.random.default_rng(0).uniform(4, 7, (30, 2)).round(digits).tolist()]
    assert "regular grid" in refusal(POINTS, rows, format="geotiff").detail


def test_a_mean_that_runs_beyond_its_own_interval_points_to_the_median():
    posterior = gp_posterior(family="poisson", draws=256)
    place = [{"lon": 13.6, "lat": 7.6}]
    assert "mean_outside_interval" not in codes(ask(Predictor(posterior), place))
    found = ask(Predictor(with_parameters(posterior, field_sd=7.0)), place)
    assert found["predictions"][0]["mean"] > found["predictions"][0]["upper"]
    assert "mean_outside_interval" in codes(found)


def test_an_aggregate_that_the_fields_variance_decides_says_so():
    posterior, request = gp_posterior(family="poisson", regions=True, draws=256, lengthscale=15.0), AggregateCreate()
    calm, wild = (
        json.loads(b"".join(aggregate(Predictor(with_parameters(posterior, field_sd=sd)), request, Limits()).chunks))
        for sd in (0.5, 2.0)
    )
    assert ("mean_from_variance" in codes(calm), "mean_from_variance" in codes(wild)) == (False, True)


def test_a_regions_mean_over_its_area_is_that_of_its_cells_whatever_else_is_asked():
    predictor = Predictor(gp_posterior(covariate=True, regions=True, draws=256, lengthscale=40.0))
    cells = [{"lon": 11 + (i + 0.5) / 20, "lat": 5 + (j + 0.5) / 20} for i in range(20) for j in range(20)]
    expected = ask(predictor, [cell | {"x": 0.3} for cell in cells])["predictions"]
    region, one_area = {"region": "b1", "x": 0.3}, {"groups": {"one": "b1"}, "covariates": {"x": 0.3}}
    alone, at_centroid = ask(predictor, [region], support="area"), ask(predictor, [region])
    (found,) = alone["predictions"]
    assert found["mean"] == pytest.approx(np.mean([row["mean"] for row in expected]), abs=0.2 * found["sd"])
    (whole,) = json.loads(b"".join(aggregate(predictor, AggregateCreate(**one_area), Limits()).chunks))["aggregates"]
    assert found["sd"] == pytest.approx(whole["sd"], rel=0.15)
    assert found["sd"] < 0.7 * at_centroid["predictions"][0]["sd"]
    assert (codes(alone), codes(at_centroid), alone["support"]) == ([], ["centroid"], "area")
    among = ask(predictor, [{"region": "a0"}, cells[0] | {"x": 0.3}, region], support="area")["predictions"]
    assert [among[1]["mean"], among[2]["upper"]] == [expected[0]["mean"], found["upper"]]


def test_support_changes_nothing_in_an_areal_field_and_is_refused_for_an_observation():
    assert ask(AREAL, [{"region": "a0"}], support="area") == ask(AREAL, [{"region": "a0"}])
    with pytest.raises(InvalidInputError, match="support=centroid"):
        ask(POINTS, support="area", target="observation")
