"""Predictions from a mesh. Its draws are those of the prior, so every answer must have the exact field's variance."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from isopleth.model.model import Model
from isopleth.prediction.averages import mean_draws
from isopleth.prediction.predictor import Predictor, Quantity
from tests.model.meshes import NUM_TIMES, exact_covariance, mesh_plan, scattered
from tests.prediction.posteriors import assemble, at

DRAWS = 2_000
OWN = {"sd": 1.3, "lengthscale": 30.0, "nugget_sd": 0.7, "correlation": 0.6}
SITES = scattered(60)
# A site, a place between the sites, and places ever farther out, the last on the other side of the globe.
PLACES = np.array([SITES[0], [10.5, 4.5], [11.15, 4.5], [11.6, 4.5], [14, 4.5], [50, 4.5], [-169.5, -4.5]])


@cache
def predictor_of(time, spacing=6):
    plan = mesh_plan({"spacing_km": spacing, "nugget": True, "time": time}, SITES)
    [(space, _, _)] = Model(plan.model, plan.dataset).field.parts
    values = {"field_sd" if name == "sd" else name: np.full(DRAWS, value) for name, value in OWN.items()}
    effects = OWN["sd"] * space.draw(OWN, np.random.default_rng(5), DRAWS).T
    model = {"family": "gaussian", "field": plan.model.field, "time": plan.model.time}
    return Predictor(
        assemble(plan.dataset, model, values | {"intercept": np.zeros(DRAWS)}, np.zeros((DRAWS, 0)), effects)
    )


def points(places, step, since=None):
    return replace(
        at(places), time=np.full(len(places), step), earlier=None if since is None else points(places, since)
    )


def exact(time, places, *steps, nugget=False):
    every = np.tile(places, (len(steps), 1)), np.repeat(steps, len(places))
    return exact_covariance({"time": time, "nugget": nugget}, OWN, *every)


@pytest.mark.parametrize("nugget", [False, True])
@pytest.mark.parametrize(("time", "step"), [(None, 0), ("iid", 5), ("ar1", 0), ("ar1", 4), ("rw1", 1), ("rw1", 6)])
def test_a_place_has_the_priors_spread_on_the_inner_mesh_and_off_it_and_in_a_forecast(time, step, nugget):
    found = predictor_of(time).mixture(points(PLACES, step), Quantity("link", nugget=nugget)).moments()[1]
    assert found == pytest.approx(exact(time, PLACES, step, nugget=nugget).diagonal() ** 0.5, rel=0.1)


def test_on_the_inner_mesh_a_rows_predictor_is_that_of_the_fit_and_nothing_is_added():
    predictor = predictor_of("ar1")
    rows, effects = predictor.dataset.points, predictor.posterior.effects["field"].reshape(DRAWS, -1)
    found = predictor.mixture(rows, Quantity("link", nugget=True))
    assert found.variances is None
    assert np.abs(found.means - predictor.model.field.design(rows) @ effects.T).max() < 1e-9


def test_a_forecast_on_a_coarse_mesh_has_only_the_variance_that_the_mesh_holds():
    predictor = predictor_of("iid", spacing=70)
    fitted, ahead = (predictor.mixture(points(SITES, x), Quantity("link")).moments()[1] for x in (0, NUM_TIMES))
    assert fitted.max() < 0.9 * OWN["sd"]
    assert ahead == pytest.approx(fitted, rel=0.1)


@pytest.mark.parametrize(("time", "step", "since"), [("ar1", 3, 1), ("ar1", 5, 4), ("rw1", 6, 2), ("rw1", 7, 5)])
def test_a_change_has_the_priors_spread(time, step, since):
    now, before, shared = predictor_of(time).pair(points(PLACES, step, since), Quantity("link"))
    open_now, open_before = (0 if end.variances is None else end.variances for end in (now, before))
    found = (now.means - before.means).var(axis=1) + (open_now + open_before - 2 * shared).mean(axis=1)
    contrast = np.kron([1, -1], np.eye(len(PLACES)))
    assert found**0.5 == pytest.approx(
        np.diag(contrast @ exact(time, PLACES, step, since) @ contrast.T) ** 0.5, rel=0.1
    )


@pytest.mark.parametrize(("time", "step"), [(None, 0), ("iid", 4), ("ar1", 5)])
def test_a_mean_over_an_area_has_the_priors_spread_on_the_inner_mesh_and_far_from_it(time, step):
    places, area = np.vstack([scattered(50, 10.2, 4.2, 0.6, 0.6), scattered(50, west=60)]), np.repeat([0, 1], 50)
    found = mean_draws(predictor_of(time), points(places, step), area, np.ones(100), Quantity("link")).std(axis=1)
    wanted = [exact(time, places[area == one], step).mean() ** 0.5 for one in (0, 1)]
    assert found == pytest.approx(wanted, rel=0.1)


def test_only_a_place_well_outside_the_inner_mesh_is_doubted():
    field = predictor_of(None).model.field
    assert not list(field.doubts(at(PLACES[:3])))
    assert [[one.code for one in field.doubts(at([place]))] for place in PLACES[4:]] == [["outside_mesh"]] * 3
