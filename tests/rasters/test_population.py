"""Means and totals over people, against sums worked out draw by draw."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from pyproj import Geod
from scipy import special

from isopleth.answers.aggregates import aggregate
from isopleth.axis import Axis
from isopleth.errors import InvalidInputError
from isopleth.expressions import Covariate, Expression, Factor
from isopleth.geometry.sphere import EARTH_RADIUS_KM
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from schemas.aggregates import AggregateCreate, Aggregates
from schemas.model import Standardise, TermSpec
from tests.prediction.posteriors import areal_posterior, flat, gp_posterior, krige_each_draw
from tests.rasters.support import centres, codes, column, geotiff, parsed, reading, taken_in
from tests.surfaces.test_aggregates import collection

PEOPLE = np.random.default_rng(0).gamma(0.5, 200, (12, 12))
PEOPLE[3, 3] = np.nan
BOXES = {"west": (10, 4, 11.1, 7), "east": (11.1, 4, 13, 7), "both": (10, 4, 13, 7)}
AREAL = areal_posterior(draws=200)


def ask(predictor, people=PEOPLE, times=(), **request):
    raster = None if people is None else taken_in(geotiff(people), times=list(times))
    found = parsed(aggregate(predictor, AggregateCreate(**request), Limits(), raster))
    Aggregates.model_validate(found)
    return found


def people_in(boxes):
    squares = shapely.box(*(centres() - 0.125).T, *(centres() + 0.125).T)
    shares = [shapely.area(shapely.intersection(squares, shapely.box(*box))) / 0.25**2 for box in boxes]
    return np.array(shares) * np.nan_to_num(PEOPLE).ravel()


def rates(posterior):
    return np.exp(flat(posterior, "intercept") + posterior.effects["field"].reshape(-1, 9).T)


def test_totals_of_a_gp_have_the_joint_uncertainty_of_their_cells():
    posterior, random = gp_posterior(family="binomial", covariate=True, width=0), np.random.default_rng(1)
    values = random.normal(size=(12, 12))
    found = ask(reading(posterior, taken_in(geotiff(values))), polygons=collection(BOXES), total=True)
    eta = flat(posterior, "intercept") + values.reshape(-1, 1) * posterior.coefficients.ravel()
    for draws, mean, covariance in krige_each_draw(posterior, centres()):
        eta[:, draws] += mean + np.linalg.cholesky(covariance + 1e-9 * np.eye(144)) @ random.normal(size=mean.shape)
    people, rows = people_in(BOXES.values()), found["aggregates"]
    totals = people @ special.expit(eta)
    assert column(rows, "population") == pytest.approx(people.sum(axis=1))
    assert column(rows, "mean") == pytest.approx(totals.mean(axis=1), rel=0.01)
    assert column(rows, "sd") == pytest.approx(totals.std(axis=1), rel=0.1)
    assert rows[0]["mean"] + rows[1]["mean"] == pytest.approx(rows[2]["mean"], rel=0.003)
    assert (found["weighting"], found["total"], codes(found)) == ("population", True, [])


def test_a_cell_is_split_between_regions_as_between_polygons():
    predictor, box = Predictor(AREAL), (10.4, 4.1, 12.1, 5.6)
    pieces = shapely.intersection(AREAL.dataset.regions.outlines, shapely.box(*box))
    people = np.array([0 if piece.is_empty else people_in([piece.bounds]).sum() for piece in pieces])
    found = ask(predictor, polygons=collection({"across": box}))
    assert found["aggregates"][0]["mean"] == pytest.approx((people @ rates(AREAL)).mean() / people.sum(), rel=1e-5)
    within = people_in([box])[0]
    assert f"{1 - within.sum() / PEOPLE.ravel()[within > 0].sum():.1%}" in found["warnings"][0]["detail"]
    each = people_in(shapely.bounds(AREAL.dataset.regions.outlines)).sum(axis=1)
    assert column(ask(predictor, total=True)["aggregates"], "sd") == pytest.approx(
        each * rates(AREAL).std(axis=1), rel=0.01
    )


def test_each_time_has_its_own_people():
    dataset = replace(AREAL.dataset, time=np.arange(16) % 2, axis=Axis("number", 2001, 1, 2))
    summary = AREAL.summary.model_copy(update={"model": AREAL.model.model_copy(update={"time": "year"})})
    predictor, people = Predictor(replace(AREAL, dataset=dataset, summary=summary)), np.stack([PEOPLE, 3 * PEOPLE])
    first, second = ask(predictor, people, (2001, 2002), groups={"a": ["a0"]}, time=[2001, 2002], total=True)[
        "aggregates"
    ]
    assert (first["year"], second["mean"]) == (2001, pytest.approx(3 * first["mean"]))
    assert "weights_held" in codes(ask(predictor, people, (2001, 2002), since=2001, total=True))
    with pytest.raises(InvalidInputError, match="no band for 2002"):
        ask(predictor, people, (2000, 2001))


def test_totals_over_square_kilometres_and_over_points():
    box = shapely.box(10, 4, 11, 5)
    square_km = abs(Geod(a=1000 * EARTH_RADIUS_KM, f=0).geometry_area_perimeter(box.segmentize(0.01))[0]) / 1e6
    found = ask(Predictor(AREAL), None, polygons=collection({"a0": box.bounds}), total=True)["aggregates"]
    assert found[0]["mean"] == pytest.approx(square_km * rates(AREAL)[0].mean(), rel=1e-4)
    smooth, points = Predictor(gp_posterior(draws=128)), [{"lon": x, "lat": 5, "weight": 4} for x in (10.5, 11, 12)]
    mean, total = (ask(smooth, None, points=points, total=total)["aggregates"][0] for total in (False, True))
    assert (total["id"], total["upper"]) == ("all", pytest.approx(12 * mean["upper"]))
    mean, total = (
        ask(smooth, None, polygons=collection({"a0": box.bounds}), total=total)["aggregates"][0]
        for total in (False, True)
    )
    assert total["mean"] == pytest.approx(square_km * mean["mean"], rel=1e-4)


def test_nobody_gives_null_and_fewer_than_nobody_is_refused():
    found = ask(Predictor(AREAL), PEOPLE * (np.arange(12) > 3), total=True)
    assert (found["aggregates"][0]["mean"], found["aggregates"][0]["population"], codes(found)) == (
        None,
        0,
        ["empty_area"],
    )
    with pytest.raises(InvalidInputError, match="cannot be negative"):
        ask(Predictor(AREAL), np.nan_to_num(PEOPLE, nan=-9999))


def with_model(posterior, **changes):
    model = posterior.model.model_copy(update=changes)
    return replace(posterior, summary=posterior.summary.model_copy(update={"model": model}))


def test_people_in_a_polygon_take_the_grouped_effect_of_their_region():
    plain = gp_posterior(sites=12, draws=128, regions=True)
    region = Predictor(plain).geography.regions_at(plain.dataset.coordinates)
    side = (np.arange(9.0) % 3 > 0)[:, None].astype(float)
    dataset = replace(
        plain.dataset,
        region=region,
        covariates=(Covariate("side", ("west", "east")),),
        covariate_values=side[region],
        regions=replace(plain.dataset.regions, covariate_values=side),
        regressors=(),
        term_inputs={"side": Expression("side", (Factor(0),))},
    )
    grouped = replace(
        with_model(plain, terms={"sides": TermSpec(type="iid", over="side")}),
        dataset=dataset,
        parameters=plain.parameters | {"sides.sd": np.ones((2, 64))},
        effects=plain.effects | {"sides": np.tile(np.float32([5, -5]), (2, 64, 1))},
    )
    west = collection({"west": (10, 4, 11, 7)})
    without, within = (ask(Predictor(one), polygons=west)["aggregates"][0]["mean"] for one in (plain, grouped))
    assert within - without == pytest.approx(5, abs=0.1)


def test_an_area_that_reaches_beyond_the_population_is_named():
    found = ask(Predictor(AREAL), PEOPLE[:, :10], groups={"west": ["a0", "b0"], "east": ["c0"]}, total=True)
    assert codes(found) == ["no_data"]
    assert "of 'east' lies beyond" in found["warnings"][0]["detail"]


def test_relative_risks_add_up_only_over_expected_counts():
    predictor = Predictor(with_model(AREAL, standardise=Standardise(by=["age"])))
    with pytest.raises(InvalidInputError, match="expected counts"):
        ask(predictor, total=True)
    found = ask(predictor, None, groups={"a": ["a0"]}, weighting="size", total=True)["aggregates"][0]
    assert found["mean"] == pytest.approx(20 * rates(AREAL)[0].mean())
