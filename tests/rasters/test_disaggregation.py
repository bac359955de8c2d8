"""Counts by district in, a map of cells out."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from rasterio.transform import Affine

from isopleth.answers.aggregates import aggregate
from isopleth.answers.predictions import answer
from isopleth.archive import dump_plan, load_plan
from isopleth.client import Client
from isopleth.errors import InvalidInputError
from isopleth.geometry.knots import Knots
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from isopleth.model.model import Model
from isopleth.model.priors import parameter_priors
from schemas.aggregates import AggregateCreate
from schemas.predictions import PredictionCreate
from schemas.request import FitCreate
from tests.prediction.posteriors import assemble
from tests.rasters.support import Districts, codes, column, geotiff, parsed, reading, taken_in
from tests.surfaces.test_aggregates import collection

DISTRICTS = Districts()
HOLE = 100


@pytest.fixture(scope="module")
def address(server):
    x = np.where(np.arange(576) == HOLE, np.nan, DISTRICTS.x)
    request = DISTRICTS.request(rasters={"x": DISTRICTS.tiff(x)})
    request["model"]["disaggregate"] = {"population": DISTRICTS.tiff(DISTRICTS.people)}
    with Client(server.url) as service:
        return f"/v1/fits/{service.fit(**request).id}"


def test_the_map_of_cells_holds_the_truth(client, address):
    places = [{"lon": lon, "lat": lat} for lon, lat in DISTRICTS.coordinates.tolist()]
    answer = client.post(f"{address}/predictions", json={"locations": places, "target": "link"}).json()
    mean, lower, upper = (column(answer["predictions"], name) for name in ("mean", "lower", "upper"))
    truth = DISTRICTS.log_rate
    raw = np.log(DISTRICTS.counts / np.bincount(DISTRICTS.region, DISTRICTS.people))[DISTRICTS.region]

    assert 0.88 < np.mean((lower < truth) & (truth < upper)) < 0.995
    assert np.std(mean - truth) < 0.8 * np.std(raw - truth)
    assert "knots" in answer["approximation"]


def test_cells_add_up_to_the_fitted_counts(client, address):
    totals = client.post(f"{address}/aggregates", json={"total": True}).json()
    rates = client.get(f"{address}/predictions").json()
    people = np.bincount(DISTRICTS.region, DISTRICTS.people)

    assert (totals["weighting"], codes(totals), codes(rates)) == ("population", [], [])
    for name in ("mean", "sd"):
        np.testing.assert_allclose(
            column(totals["aggregates"], name), people * column(rates["predictions"], name), 2e-3
        )
    gaps = (column(totals["aggregates"], "mean") - DISTRICTS.counts) / np.sqrt(DISTRICTS.counts)
    assert np.abs(gaps[:-1]).max() < 0.5
    counts = client.get(f"{address}/predictions", params={"region": "d3", "target": "observation"}).json()
    assert counts["predictions"][0]["mean"] == pytest.approx(totals["aggregates"][3]["mean"], rel=0.01)


def test_an_observation_counts_a_districts_people_or_one_person_in_a_cell(client, address):
    body = {"locations": [{"region": "d15"}, {"lon": 11, "lat": 5}]}
    rates, counts = (
        column(client.post(f"{address}/predictions", json=body | {"target": target}).json()["predictions"], "mean")
        for target in ("response", "observation")
    )
    np.testing.assert_allclose(counts / rates, [DISTRICTS.people[DISTRICTS.region == 15].sum(), 1], rtol=1e-4)


def test_a_districts_field_is_the_mean_over_its_people(client, address):
    of_regions = client.get(f"{address}/predictions", params={"target": "field"}).json()["predictions"]
    of_people = client.post(f"{address}/aggregates", json={"target": "field"}).json()["aggregates"]
    np.testing.assert_allclose(column(of_regions, "mean"), column(of_people, "mean"), atol=0.01)


def test_a_point_at_a_centroid_is_a_cell_and_one_outside_is_null(client, address):
    places = [{"region": "d0"}, {"lon": 10.375, "lat": 4.375}, {"lon": 20, "lat": 5}]
    whole, centre, outside = client.post(f"{address}/predictions", json={"locations": places}).json()["predictions"]
    assert centre["sd"] > 5 * whole["sd"]
    assert outside["mean"] is None


def test_the_fit_names_its_approximation_and_keeps_its_population(client, address):
    summary = client.get(f"{address}/summary").json()
    assert summary["diagnostics"]["converged"]
    assert (summary["diagnostics"]["cells"], codes(summary)) == (576, ["cells_filled"])
    assert 300 < summary["diagnostics"]["knots"] <= 400
    assert client.delete(f"/v1/rasters/{summary['model']['disaggregate']['population']}").status_code == 409


def test_every_other_route_answers(client, address):
    gets = [
        "checks",
        "grid",
        "contours?threshold=0.05",
        "tiles/6/33/31.png",
        "tilejson.json",
        "draws?sites=true",
        "report",
        "observations",
    ]
    statuses = {path: client.get(f"{address}/{path}").status_code for path in gets}
    statuses["designs"] = client.post(f"{address}/designs", json={"count": 2, "exposure": 100}).status_code
    assert set(statuses.values()) == {200}, statuses


def test_a_cell_without_a_covariate_takes_a_neighbours_and_is_stored():
    x = np.where(np.arange(576) < 24, np.nan, DISTRICTS.x)
    plan = load_plan(dump_plan(DISTRICTS.plan(x=x)))
    assert "24 populated cells" in plan.warnings[0].detail
    filled = plan.dataset.support.filled(x[:24], 0, DISTRICTS.coordinates[:24])
    np.testing.assert_allclose(filled, DISTRICTS.x[24:48])


def test_the_default_lengthscale_keeps_above_the_knots_and_a_posterior_that_does_not_is_warned_of():
    plan = DISTRICTS.plan(DISTRICTS.request(priors={}))
    model = Model(plan.model, plan.dataset)
    spacing = model.field.knots.spacing_km
    prior = parameter_priors(model)["lengthscale"]
    draws = prior.ppf(np.linspace(0.001, 0.999, 999))
    assert prior.cdf(1.5 * spacing) == pytest.approx(0.01)
    assert not list(model.field.findings({"lengthscale": draws}))
    assert [notice.code for notice in model.field.findings({"lengthscale": draws / 2})] == ["knots_too_coarse"]


def test_a_category_that_dominates_no_district_keeps_its_coefficient():
    cover = np.where(np.arange(576) % 7 == 0, 2, 1).astype(np.uint8)
    plan = DISTRICTS.plan(DISTRICTS.request(categorical=["x"]), x=cover)
    assert (plan.dataset.coefficient_names, plan.warnings) == (["x[2]"], ())


@pytest.mark.parametrize(
    ("model", "where"),
    [
        ({"family": "gaussian"}, "/model/disaggregate"),
        ({"field": {"type": "bym2"}}, "/model/field/type"),
        ({"field": {"type": "gp", "approximation": "exact"}}, "/model/field/approximation"),
        ({"exposure": "n"}, "/model/exposure"),
        ({"time": "year"}, "/model/time"),
    ],
)
def test_a_model_that_cannot_disaggregate_is_refused(model, where):
    with pytest.raises(InvalidInputError) as refusal:
        DISTRICTS.plan(DISTRICTS.request(**model))
    assert refusal.value.faults[0].pointer == where


def test_rows_that_cannot_be_are_refused():
    request = DISTRICTS.request()
    with pytest.raises(InvalidInputError, match="several rows"):
        DISTRICTS.plan(request | {"observations": request["observations"] + request["observations"][:1]})
    with pytest.raises(InvalidInputError, match="nobody in the population"):
        DISTRICTS.plan(people=DISTRICTS.people * (DISTRICTS.region != 2))


def test_knots_run_on_across_the_antimeridian():
    knots = Knots.over(shapely.box([178, -180], [-18, -18], [180, -179], [-16, -16]), 400)
    places = np.random.default_rng(0).uniform([178, -18], [181, -16], (200, 2))
    wrapped = np.column_stack([(places[:, 0] + 180) % 360 - 180, places[:, 1]])
    assert knots.spacing_km < 20
    np.testing.assert_allclose(knots.interpolation(*knots.corners(wrapped)) @ (knots.coordinates % 360), places % 360)


def without_a_field(plan, slopes):
    """A predictor whose rate in a cell is exp of the regression, without an intercept."""
    term = Model(plan.model, plan.dataset).field
    effects = term.effects([np.zeros(len(term.nodes)), np.zeros(16)], np.array([0.0, *slopes]))
    parameters = {"intercept": 0.0, "field_sd": 1e-9, "lengthscale": 90.0, "nugget_sd": 0.1}
    posterior = assemble(
        plan.dataset,
        {"family": "poisson", "field": {"type": "gp"}},
        {name: np.full(16, value) for name, value in parameters.items()},
        np.tile(slopes, (16, 1)),
        np.tile(effects, (16, 1)),
    )
    posterior = replace(posterior, summary=posterior.summary.model_copy(update={"model": plan.model}))
    return reading(posterior, taken_in(DISTRICTS.tiff(DISTRICTS.x)))


def totals(predictor, population=None, **request):
    found = parsed(aggregate(predictor, AggregateCreate(total=True, **request), Limits(), population))
    return column(found["aggregates"], "mean")


def test_a_covariate_given_for_a_region_holds_in_all_its_cells():
    request = DISTRICTS.request(covariates=["x", "z", "x:z"])
    request["observations"] = [row | {"z": 1 + at % 2} for at, row in enumerate(request["observations"])]
    predictor = without_a_field(DISTRICTS.plan(request), [0.6, 0.1, 0.3])
    places = [{"region": "d0"}, {"region": "d0", "x": 2}, {"region": "d0", "z": 3}, {"region": "d15", "z": 3}]
    found = parsed(answer(predictor, PredictionCreate(locations=places), Limits()))["predictions"]

    def rate(region, x, z):
        return np.average(
            np.exp(0.6 * x + 0.1 * z + 0.3 * x * z), weights=DISTRICTS.people * (DISTRICTS.region == region)
        )

    x = DISTRICTS.x
    wanted = [rate(0, x, 1), rate(0, np.full(576, 2), 1), rate(0, x, 3), rate(15, x, 3)]
    np.testing.assert_allclose(column(found, "mean"), wanted, 1e-5)


def test_a_total_by_size_is_the_fitted_count():
    wanted = np.bincount(DISTRICTS.region, DISTRICTS.people * np.exp(DISTRICTS.x))
    np.testing.assert_allclose(
        totals(without_a_field(DISTRICTS.plan(), [1.0]), weighting="size")[:15], wanted[:15], 1e-5
    )


def test_a_whole_region_adds_up_to_its_fitted_count_where_cells_were_merged(monkeypatch):
    people = np.kron(DISTRICTS.people.reshape(24, 24), np.ones((3, 3)))
    population = geotiff(people, Affine(0.125 / 3, 0, 10, 0, -0.125 / 3, 7))
    request, x = FitCreate.model_validate(DISTRICTS.request()), taken_in(DISTRICTS.tiff(DISTRICTS.x))
    monkeypatch.setattr("isopleth.inputs.rasters.cell_columns.MOST_CELLS", 400)
    plan = prepare_fit(request, Limits(), {"x": x}, taken_in(population))
    predictor = without_a_field(plan, [1.0])
    fitted = totals(predictor, groups={"a": ["d0"]}, weighting="size")

    assert len(plan.dataset.support.region) < 576
    for area in ({"groups": {"a": ["d0"]}}, {"polygons": collection({"a": (9, 3, 10.75, 4.75)})}):
        np.testing.assert_allclose(totals(predictor, taken_in(population), **area), fitted, 1e-5)


def test_a_row_without_a_count_does_not_hide_its_regions_covariate():
    request = DISTRICTS.request(covariates=["z"])
    rows = [row | {"z": at} for at, row in enumerate(request["observations"])]
    plan = DISTRICTS.plan(request | {"observations": [*rows, {"region": "d0", "y": None, "z": 99}]})
    assert plan.dataset.covariate_values[:, 0].tolist() == list(range(15))


def test_regions_that_reach_beyond_the_population_are_named():
    population = taken_in(geotiff(DISTRICTS.people.reshape(24, 24)[3:], Affine(0.125, 0, 10, 0, -0.125, 6.625)))
    (notice,) = prepare_fit(FitCreate.model_validate(DISTRICTS.request()), Limits(), {}, population).warnings
    assert "'d12', 'd13', 'd14'" in notice.detail
    assert "rates are too high" in notice.detail
