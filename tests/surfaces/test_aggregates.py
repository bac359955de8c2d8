"""Means over areas, against dense joint calculations."""

import json

import numpy as np
import pytest
import shapely
from scipy import special

from isopleth.answers.aggregates import aggregate
from isopleth.errors import InvalidInputError
from isopleth.limits import Limits
from isopleth.model.kriging import errors
from isopleth.prediction.predictor import Predictor
from schemas.aggregates import AggregateCreate, Aggregates
from tests.prediction.posteriors import (
    areal_posterior,
    assert_close,
    flat,
    gp_posterior,
    integrated_posterior,
    krige_each_draw,
    whole_conditional,
)

BOXES = {"west": (10, 4, 11.2, 5.2), "east": (11.2, 4, 12.4, 5.2), "edge": (12.4, 6.4, 13.6, 7.6)}
AREAL = areal_posterior()


def collection(boxes):
    features = [
        {"type": "Feature", "id": name, "geometry": json.loads(shapely.to_geojson(shapely.box(*box)))}
        for name, box in boxes.items()
    ]
    return {"type": "FeatureCollection", "features": features}


def ask(posterior, **request):
    content = b"".join(aggregate(Predictor(posterior), AggregateCreate(**request), Limits()).chunks)
    Aggregates.model_validate_json(content)
    document = json.loads(content)
    rows = document["aggregates"]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}, document


def lattice(side):
    """Points evenly spread over each box in turn."""
    shares = (np.stack(np.divmod(np.arange(side**2), side), axis=1) + 0.5) / side
    return np.vstack([box[:2] + shares * np.subtract(box[2:], box[:2]) for box in BOXES.values()])


def dense_draws(posterior, coordinates, repeats=8):
    """Joint draws of the intercept plus the smooth field, and the draw that each came from."""
    random, found, sources = np.random.default_rng(0), [], []
    for draws, mean, covariance in krige_each_draw(posterior, coordinates):
        mean = np.tile(mean + flat(posterior, "intercept")[draws], repeats)
        found.append(mean + np.linalg.cholesky(covariance + 1e-8 * np.eye(len(mean))) @ random.normal(size=mean.shape))
        sources.append(np.tile(draws, repeats))
    return np.hstack(found), np.concatenate(sources)


def statistics(draws, threshold):
    tails = dict(zip(("lower", "upper"), np.quantile(draws, [0.025, 0.975], axis=1), strict=True))
    return {"mean": draws.mean(1), "sd": draws.std(1), "exceedance": (draws > threshold).mean(1), **tails}


def assert_matches(found, draws, threshold, sd_error=0.06):
    # The limits of 2,048 draws carry a Monte Carlo error of 0.06 sds.
    assert_close(found, statistics(draws, threshold), sds=0.25, exceedance=0.04)
    assert found["mean"] == pytest.approx(draws.mean(axis=1), abs=0.06 * draws.std(axis=1).min())
    assert found["sd"] == pytest.approx(draws.std(axis=1), rel=sd_error)
    highest = np.bincount(draws.argmax(axis=0), minlength=len(draws)) / draws.shape[1]
    assert found["probability_highest"] == pytest.approx(highest, abs=0.04)


@pytest.mark.parametrize(("kernel", "dense_areas"), [("matern32", 40), ("matern32", 0), ("squared_exponential", 0)])
def test_means_over_polygons_match_dense_joint_draws(kernel, dense_areas, monkeypatch):
    monkeypatch.setattr(errors, "DENSE_AREAS", dense_areas)
    monkeypatch.setattr(errors, "KNOTS", 1200)
    posterior = gp_posterior(kernel, 0.3, draws=2048, width=0.15)
    found, document = ask(posterior, polygons=collection(BOXES), threshold=-1)
    assert (list(found["id"]), document["weighting"]) == (list(BOXES), "area")
    assert_matches(found, dense_draws(posterior, lattice(8))[0].reshape(3, 64, -1).mean(axis=1), -1)


def test_weighted_prevalence_is_averaged_over_the_nugget():
    posterior, places = gp_posterior(nugget=1.0, family="binomial", draws=2048, width=0.15), lattice(3)
    weight = np.random.default_rng(1).lognormal(0, 1, 27)
    points = [{"lon": x, "lat": y, "people": w} for x, y, w in np.column_stack([places, weight]).tolist()]
    points.append({"lon": 9, "lat": 3, "people": 5})
    found, document = ask(posterior, polygons=collection(BOXES), points=points, weight="people", threshold=0.3)
    eta, source = dense_draws(posterior, places, 4)
    noise = special.ndtri((np.arange(40) + 0.5) / 40)[:, None, None] * flat(posterior, "nugget_sd")[source]
    people = (special.expit(eta + noise).mean(axis=0) * weight[:, None]).reshape(3, 9, -1).sum(axis=1)
    assert_matches(found, people / weight.reshape(3, 9).sum(axis=1, keepdims=True), 0.3)
    assert [warning["code"] for warning in document["warnings"]] == ["points_unused"]


def test_a_large_fit_gives_joint_draws_too():
    posterior, places = integrated_posterior(), lattice(10)
    points = [{"lon": x, "lat": y, "weight": 1} for x, y in places.tolist()]
    found, _ = ask(posterior, polygons=collection(BOXES), points=points, target="field")
    means, covariance = whole_conditional(posterior, places)
    averages = np.kron(np.eye(3), np.full(100, 0.01))
    sd = np.sqrt((averages @ means).var(axis=1) + np.diag(averages @ covariance @ averages.T))
    assert found["sd"] == pytest.approx(sd, rel=0.12)
    assert np.abs((found["mean"] - (averages @ means).mean(axis=1)) / sd).max() < 0.15


@pytest.mark.parametrize(("weighting", "weights"), [(None, [1, 1]), ("size", [20, 100]), ("area", [0.99692, 0.99540])])
def test_a_group_of_regions_is_the_weighted_mean_of_their_draws(weighting, weights):
    found, _ = ask(AREAL, groups={"pair": ["a0", "b1"], "one": "a1"}, weighting=weighting, threshold=0.3)
    rates = np.exp(AREAL.effects["field"].reshape(-1, 9).T + flat(AREAL, "intercept"))
    draws = np.stack([np.average(rates[[0, 4]], axis=0, weights=weights), rates[3]])
    assert_close(found, statistics(draws, 0.3), sds=1e-4, exceedance=1e-3)
    assert found["probability_highest"][0] == pytest.approx((draws[0] > draws[1]).mean(), abs=1e-3)


def test_a_polygon_weighs_regions_by_overlap_and_an_empty_one_is_null():
    boxes = {"across": (10.25, 4, 11.25, 5), "half out": (9, 4, 11, 5), "sea": (0, 0, 1, 1)}
    found, document = ask(AREAL, polygons=collection(boxes), target="field")
    effects = AREAL.effects["field"].astype(float).mean(axis=(0, 1))
    assert found["mean"][:2] == pytest.approx([0.75 * effects[0] + 0.25 * effects[1], effects[0]])
    assert (found["mean"][2], found["places"].tolist()) == (None, [2, 1, 0])
    assert [warning["code"] for warning in document["warnings"]] == ["outside_regions", "empty_area"]


def test_points_weigh_the_regions_that_hold_them():
    points = [{"region": "a0", "weight": 1}, {"lon": 11.5, "lat": 5.5, "weight": 5}, {"region": "c1", "weight": 9}]
    by_points, by_size = (
        ask(AREAL, groups={"pair": ["a0", "b1"]}, **how)[0] for how in ({"points": points}, {"weighting": "size"})
    )
    assert by_points["mean"] == pytest.approx(by_size["mean"])


def test_in_a_gp_a_group_is_the_land_of_its_regions_with_their_covariates():
    posterior = gp_posterior(regions=True, covariate=True, draws=256, west=179.0)
    group, _ = ask(posterior, groups={"pair": ["a0", "b0"]})
    polygon, _ = ask(posterior, polygons=collection({"pair": (179, 4, 181, 5)}), covariates={"x": 0.125})
    assert group["mean"] == pytest.approx(polygon["mean"], abs=0.005)
    with pytest.raises(InvalidInputError, match="'x' is not known throughout 'wide'"):
        ask(posterior, polygons=collection({"wide": (178, 4, 180, 5)}))


@pytest.mark.parametrize(
    ("request_", "where"),
    [
        ({"groups": {"a": ["a0", "zz"]}}, "/groups/a/1"),
        ({"points": [{"region": "a0", "weight": -1}]}, "/points/0/weight"),
        ({"points": [{"region": "a0", "people": 1}]}, "/weight"),
    ],
)
def test_a_fault_is_pointed_at(request_, where):
    with pytest.raises(InvalidInputError) as caught:
        ask(AREAL, **request_)
    assert caught.value.faults[0].pointer == where
