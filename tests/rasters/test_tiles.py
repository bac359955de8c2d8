"""Tiles of models that read rasters, against predictions at their pixels."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rasterio.transform import Affine
from scipy import sparse

from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from isopleth.model.model import Model
from isopleth.prediction.moments import Moments
from isopleth.prediction.predictor import Predictor
from isopleth.surfaces import raster_tiles
from isopleth.surfaces.colours import legend, position
from isopleth.surfaces.pixels import pixel_coordinates
from isopleth.surfaces.surface import Surface
from isopleth.surfaces.tiles import tile_values
from schemas.request import FitCreate
from schemas.surfaces import TileOptions
from tests.prediction.posteriors import assemble
from tests.rasters.support import Districts, geotiff, taken_in
from tests.surfaces.test_aggregates import collection

DRAWS, SIDE, YEARS = 2048, 600, [2000, 2001, 2002]
# Its pixels are about as large as the cells, and it reaches past the rasters' western edge.
TILE = (8, 135, 123)
# Of each statistic of a normal, times √draws: in posterior sds, or for exceedance as a probability.
STANDARD_ERRORS = {"mean": 1.0, "sd": 0.71, "median": 1.25, "lower": 2.67, "upper": 2.67, "exceedance": 0.5}
GP = {"field": {"type": "gp", "time": "ar1"}, "time": "year"}
MODELS = {
    "linear": {"family": "gaussian", "covariates": ["x", "kind", "log(rain)", "x:rain"], **GP},
    "curved": {
        "family": "poisson",
        "covariates": ["rain"],
        "terms": {"curve": {"type": "smooth", "over": "x"}, "kinds": {"type": "iid", "over": "kind"}},
        **GP,
    },
    "varying": {"family": "binomial", "trials": "n", "terms": {"slope": {"type": "gp", "by": "x"}}, **GP},
    "areal": {"family": "poisson", "field": {"type": "iid"}, "time": "year"},
}


@cache
def rasters():
    """Rough in every cell: `x` has a hole, `rain` a band for each year, and `kind` a rare category."""
    random, transform = np.random.default_rng(0), Affine(3 / SIDE, 0, 10, 0, -3 / SIDE, 7)
    x = np.sin(np.arange(SIDE) / 40) + random.normal(0, 0.5, (SIDE, SIDE))
    x[100:110, 100:130] = np.nan
    rain = random.gamma(9, 1 / 9, (3, SIDE, SIDE))
    kind = random.choice(np.uint8([1, 2, 3]), (SIDE, SIDE), p=[0.6, 0.3, 0.1])
    return {
        "x": taken_in(geotiff(x, transform)),
        "rain": taken_in(geotiff(rain, transform), times=YEARS),
        "kind": taken_in(geotiff(kind, transform)),
    }


def request_of(name):
    random, model = np.random.default_rng(1), MODELS[name]
    rows = [
        {"lon": lon, "lat": lat, "year": year, "n": 20, "y": int(random.integers(1, 15))}
        for lon, lat in random.uniform([10, 4], [13, 7], (30, 2)).tolist()
        for year in YEARS
    ]
    model = model | {"response": "y", "rasters": dict.fromkeys(rasters(), "ID"), "categorical": ["kind"]}
    halves = collection({"west": (10, 4, 10.7, 7), "east": (10.7, 4, 13, 7)})
    return {"model": model, "observations": rows} | ({"regions": halves} if name == "areal" else {})


@cache
def predictor(name):
    """Draws scatter about one draw from the prior, and one error moves the effects and coefficients together."""
    random, districts = np.random.default_rng(2), Districts()
    if name == "disaggregated":
        plan, read = (
            districts.plan(districts.request(rasters={"x": "ID"})),
            {"x": taken_in(districts.tiff(districts.x))},
        )
    else:
        plan, read = prepare_fit(FitCreate.model_validate(request_of(name)), Limits(), rasters()), rasters()
    model, shared, effects = Model(plan.model, plan.dataset), random.normal(0, 0.1, (DRAWS, 1)), {}
    values = {"sd": 0.5, "lengthscale": 90.0, "correlation": 0.7, "nugget_sd": 0.2}
    parameters = {"intercept": -shared[:, 0]}
    for one in [*model.parameters, *model.slopes]:
        centre = next((value for key, value in values.items() if one.name.endswith(key)), 0.5)
        parameters.setdefault(one.name, centre * random.lognormal(0, 0.08, DRAWS))
    count = len(plan.dataset.coefficient_names)
    for term in model.terms.values():
        drawn = np.array([term.effects(term.draw(values, random), np.zeros(1 + count)) for _ in range(33)])
        errors = random.normal(0, 0.3 / 32**0.5, (DRAWS, 32)) @ drawn[1:]
        effects[term.name] = (drawn[0] + errors + shared).reshape(2, DRAWS // 2, -1).astype(np.float32)
    coefficients = random.normal(0.3, 0.05, (DRAWS, count)) + shared * np.cos(np.arange(count))
    bare = assemble(plan.dataset, {"family": "poisson", "field": {"type": "gp"}}, parameters, coefficients, shared)
    summary = bare.summary.model_copy(update={"model": plan.model})
    return Predictor(replace(bare, dataset=replace(plan.dataset, rasters=read), summary=summary, effects=effects))


def points_at(surface, coordinates):
    region, on_map = surface.locate(coordinates)
    return surface.points(coordinates[on_map], region[on_map]), on_map


def errors_in_colours(fit, where=TILE, every=41, **options):
    """How far some pixels lie from their predictions, which are within Monte Carlo error, and the tile's cost."""
    surface = Surface(fit, chosen := TileOptions(**options), Limits())
    scale, predict, counts = legend(surface, chosen), surface.predict, []
    surface.predict = lambda points, wanted: counts.append(len(points)) or predict(points, wanted)
    found = tile_values(surface, scale, *where).ravel()[::every]
    coordinates = pixel_coordinates(*where)[:256, :256].reshape(-1, 2)[::every]
    points, on_map = points_at(surface, coordinates)
    is_near = ~fit.is_far(points.coordinates)
    assert np.isnan(found[~on_map]).all()
    name, found = scale.statistic, found[on_map][is_near]
    exact = predict(points[is_near], (name, "sd"))
    noise = STANDARD_ERRORS[name] / len(fit.draws) ** 0.5 * (1 if name == "exceedance" else exact["sd"])
    errors = 256 * np.abs(position(found, scale) - position(exact[name], scale))
    return errors, np.abs(found - exact[name]) < 2 * noise, sum(counts)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("linear", {}),
        ("linear", {"statistic": "upper", "target": "observation"}),
        ("linear", {"statistic": "sd", "since": 2000}),
        ("curved", {"statistic": "lower", "scale": "log"}),
        ("curved", {"since": 2001}),
        ("curved", {"target": "observation", "exposure": 30}),
        ("varying", {"statistic": "exceedance", "threshold": 0.6}),
        ("varying", {"statistic": "median", "target": "link"}),
        ("areal", {"statistic": "mean"}),
        ("disaggregated", {"statistic": "upper"}),
    ],
)
def test_pixels_are_within_two_colours_or_the_monte_carlo_error_and_few_are_predicted(name, options):
    errors, by_chance, predicted = errors_in_colours(predictor(name), **options)
    assert len(errors) > 1_000
    assert np.median(errors) < 1
    assert np.quantile(errors, 0.99) < 4
    assert ((errors < 2) | by_chance).all()
    assert predicted < 5_000


@pytest.mark.parametrize("name", [*MODELS, "disaggregated"])
@pytest.mark.parametrize("is_change", [False, True])
def test_moments_at_the_knots_are_those_of_the_predictions(name, is_change):
    fit = predictor(name)
    options = {"since": 2000} if is_change and name != "disaggregated" else {}
    surface = Surface(fit, TileOptions(target="link", **options), Limits())
    points = points_at(surface, np.random.default_rng(0).uniform([10, 4], [13, 7], (40, 2)))[0]
    moments, places = Moments.of(fit, points, surface.asking.quantity), np.arange(len(points))
    interpolation = None if surface.is_areal else sparse.eye_array(len(points), format="csr")
    if interpolation is not None:
        moments.add_knots(points.coordinates)
    means, exact = moments.means(places, interpolation), surface.predict(points, ("mean", "sd"))
    signs = np.ones(means.shape) * np.array([[1], [-1]])[: len(means)]
    assert (signs * means).sum(axis=0) == pytest.approx(exact["mean"], abs=0.005)
    assert moments.variance(places, interpolation, signs) ** 0.5 == pytest.approx(exact["sd"], rel=0.005)


def test_estimates_that_predictions_do_not_bear_out_are_not_drawn(monkeypatch):
    estimate = raster_tiles.estimate

    def too_steep(*arguments):
        found = estimate(*arguments)
        return found._replace(value=1.5 * found.value)

    monkeypatch.setattr(raster_tiles, "estimate", too_steep)
    errors, _, predicted = errors_in_colours(predictor("linear"), (12, 2170, 1980))
    assert errors.max() < 4
    assert predicted > 1_000


def test_the_limits_of_a_count_are_whole():
    surface = Surface(
        predictor("areal"), options := TileOptions(target="observation", statistic="upper", exposure=10), Limits()
    )
    values = tile_values(surface, legend(surface, options), 14, 8680, 7920)
    assert len(np.unique(values)) > 2
    assert (values == values.round()).all()
