"""A raster is a covariate of a fit's rows, and of every place, cell, pixel and area that is asked about."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
import shapely
from rasterio.transform import Affine

from isopleth.answers.aggregates import aggregate
from isopleth.answers.predictions import answer
from isopleth.errors import InvalidInputError
from isopleth.expressions import Expression, Factor
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from isopleth.model.model import Model
from isopleth.prediction.geography import Geography
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.summaries import Question
from isopleth.surfaces.colours import legend
from isopleth.surfaces.contours import contours
from isopleth.surfaces.grids import grid
from isopleth.surfaces.pixels import pixel_coordinates
from isopleth.surfaces.surface import Surface
from isopleth.surfaces.tiles import tile_values
from schemas.aggregates import AggregateCreate
from schemas.predictions import PredictionCreate
from schemas.request import FitCreate
from schemas.surfaces import ContourQuery, GridQuery, TileOptions
from tests.prediction.posteriors import areal_posterior, at, gp_posterior
from tests.rasters.support import QUARTERS, centres, codes, column, geotiff, parsed, reading, taken_in
from tests.surfaces.test_aggregates import collection

LIMITS = Limits()
VALUES = np.random.default_rng(0).normal(size=(12, 12))
VALUES[5, 5] = np.nan
HOLE = {"lon": 11.375, "lat": 5.625}
HALVES = collection({"west": (10, 4, 11.5, 7), "east": (11.5, 4, 13, 7)})


@pytest.fixture(scope="module")
def smooth():
    return reading(gp_posterior(draws=128, covariate=True, regions=True), taken_in(geotiff(VALUES)))


def by_hand(predictor, coordinates, values):
    points = at(coordinates, np.reshape(values, (-1, 1)))
    points = replace(points, region=predictor.geography.regions_at(points.coordinates))
    return predictor.predict(points, Quantity(), Question(wanted=("mean",)))["mean"]


def planned(rows, raster, model=None, **request):
    model = {"family": "gaussian", "response": "y", "field": {"type": "gp"}, "rasters": {"x": "ID"}} | (model or {})
    return prepare_fit(FitCreate(observations=rows, model=model, **request), LIMITS, {"x": raster})


def rows_at(cells, **columns):
    return [{"lon": x, "lat": y, "y": x * y % 1, **columns} for x, y in (centres()[cells] + 0.1).tolist()]


def test_rows_take_the_cell_under_them_and_no_data_follows_missing():
    raster, cells = taken_in(geotiff(VALUES)), np.arange(5, 144, 12)
    with pytest.raises(InvalidInputError, match="'x' has no data at") as refusal:
        planned(rows_at(cells), raster)
    assert refusal.value.faults[0].pointer == "/observations/5"
    plan = planned(rows_at(cells, x=7), raster, {"missing": "drop"})
    assert plan.model.covariates == ["x"]
    assert plan.dataset.covariate_values[:, 0].tolist() == np.delete(VALUES[:, 5], 5).tolist()
    assert {"rows_dropped", "raster_over_column"} <= {notice.code for notice in plan.warnings}
    with pytest.raises(InvalidInputError, match="no data under any row"):
        planned(rows_at(cells), taken_in(geotiff(VALUES, Affine(0.25, 0, 50, 0, -0.25, 7))))


def test_a_raster_that_an_expression_reads_is_not_added_again():
    plan = planned(
        rows_at(np.arange(0, 144, 13)), taken_in(geotiff(np.exp(np.nan_to_num(VALUES)))), {"covariates": ["log(x)"]}
    )
    assert plan.dataset.coefficient_names == ["log(x)"]


def test_categories_and_one_that_the_fit_has_not_seen():
    raster = taken_in(geotiff(np.tile(np.array([40, 9, 120, 7], np.uint8), (12, 3))))
    plan = planned(rows_at([0, 1, 2, 12, 13, 14]), raster, {"categorical": ["x"]})
    assert plan.dataset.coefficient_names == ["x[40]", "x[120]"]
    geography = Geography(Model(plan.model, replace(plan.dataset, rasters={"x": raster})))
    found = geography.points(centres()[4:8], np.full(4, -1), np.array(np.nan)).covariate_values
    assert found[:, 0] == pytest.approx([1, 0, 2, np.nan], nan_ok=True)


def test_regions_take_the_mean_of_each_times_band_in_forecasts_too():
    bands = np.arange(4)[:, None, None] * 10.0 + np.arange(12)
    raster = taken_in(geotiff(bands), times=[2000, 2001, 2002, 2003])
    rows = [
        {"region": name, "year": year, "y": year % 3 + len(name) * at}
        for at, name in enumerate(("west", "east"))
        for year in (2001, 2002)
    ]
    plan = planned(rows, raster, {"field": {"type": "iid"}, "time": "year"}, regions=HALVES)
    assert plan.dataset.covariate_values[:, 0] == pytest.approx([12.5, 22.5, 18.5, 28.5])
    geography = Geography(Model(plan.model, replace(plan.dataset, rasters={"x": raster})))
    east, time = np.full(4, geography.ids.index("east")), np.arange(4)
    assert geography.region_points(east, time=time).covariate_values[:, 0] == pytest.approx(
        [18.5, 28.5, 38.5, np.nan], nan_ok=True
    )
    under = geography.points(centres()[[11] * 4], east, np.array(np.nan), time, since=0)
    assert under.covariate_values[:, 0] == pytest.approx([21, 31, 41, np.nan], nan_ok=True)
    assert (under.earlier.covariate_values == 21).all()
    with pytest.raises(InvalidInputError, match="the model has no time"):
        planned(rows, raster, {"field": {"type": "iid"}}, regions=HALVES)


def test_a_place_takes_its_own_value_then_the_cell_and_is_null_without_either(smooth):
    places = [{"lon": 10.1, "lat": 6.9}, {"lon": 10.1, "lat": 6.9, "x": 3}, HOLE, {"region": "c0"}]
    found = parsed(answer(smooth, PredictionCreate(locations=places), LIMITS))
    expected = by_hand(smooth, [[10.1, 6.9]] * 3 + [[12.5, 4.5]], [VALUES[0, 0], 3, np.nan, 0.5])
    assert column(found["predictions"], "mean") == pytest.approx(expected, nan_ok=True)
    assert codes(found) == ["no_data", "centroid"]


def test_a_grid_has_the_rasters_own_cells(smooth):
    document = grid(smooth, GridQuery(format="geotiff"), LIMITS)
    with rasterio.MemoryFile(b"".join(document.chunks)) as memory, memory.open() as file:
        assert file.transform.almost_equals(QUARTERS)
        assert file.read(1).ravel() == pytest.approx(by_hand(smooth, centres(), VALUES), nan_ok=True, rel=1e-6)
    assert "no_data" in [notice.code for notice in document.warnings]
    coarse = parsed(grid(smooth, GridQuery(), Limits(max_grid_cells=100)))
    assert (coarse["grid"]["step"], codes(coarse)) == (0.75, ["grid_coarsened"])


def test_a_cell_that_log_cannot_take_is_blank(smooth):
    logged = replace(smooth.dataset, regressors=(Expression("log(x)", (Factor(0, "log"),)),))
    found = parsed(grid(Predictor(replace(smooth.posterior, dataset=logged)), GridQuery(clip=["none"]), LIMITS))
    assert len(found["predictions"]) == (VALUES > 0).sum()
    assert "no_data" in codes(found)


@pytest.mark.parametrize("kind", ["gp", "areal"])
def test_pixels_follow_the_cells_to_their_edges(kind, smooth):
    predictor = (
        smooth if kind == "gp" else reading(areal_posterior(covariate=True, draws=128), smooth.dataset.rasters["x"])
    )
    surface = Surface(predictor, options := TileOptions(), LIMITS)
    scale, where = legend(surface, options), (9, 272, 247)
    pixels = pixel_coordinates(*where)[:256, :256].reshape(-1, 2)[::23]
    found = tile_values(surface, scale, *where).ravel()[::23]
    expected = by_hand(
        predictor, pixels, VALUES[((7 - pixels[:, 1]) // 0.25).astype(int), ((pixels[:, 0] - 10) // 0.25).astype(int)]
    )
    assert 0 < np.isnan(expected).mean() < 0.2
    assert found == pytest.approx(expected, nan_ok=True, abs=0.01 * np.ptp(scale.range))


def test_contours_hold_the_cells_that_pass(smooth):
    options = ContourQuery(threshold=-1, probability=0.5)
    shape = shapely.from_geojson(b"".join(contours(Surface(smooth, options, LIMITS), options).chunks))
    means = by_hand(smooth, centres(), VALUES)
    is_clear = np.abs(means + 1) > 0.1
    assert (shapely.intersects_xy(shape, *centres().T) == (means > -1))[is_clear].all()


def test_an_area_is_averaged_over_the_cells_with_data(smooth):
    found = parsed(aggregate(smooth, AggregateCreate(polygons=HALVES), LIMITS))
    fine = centres((48, 48), Affine(1 / 16, 0, 10, 0, -1 / 16, 7))
    means = by_hand(smooth, fine, np.kron(VALUES, np.ones((4, 4)))).reshape(48, 2, 24)
    assert column(found["aggregates"], "mean") == pytest.approx(np.nanmean(means, axis=(0, 2)), abs=0.01)
    assert "no_data" in codes(found)
