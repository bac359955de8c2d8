"""What a region takes from its own rows at each time, on posteriors whose effects are all zero."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely

from isopleth.answers.aggregates import aggregate
from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.limits import Limits
from isopleth.model.model import Model
from isopleth.prediction.predictor import Predictor
from schemas.aggregates import AggregateCreate
from tests.model.requests import plan, rows_of
from tests.prediction.posteriors import assemble
from tests.prediction.test_answers import ask

# The Features carry one year's copy of a covariate that changes. Region 'b' has a row only in the first year.
FEATURES = [
    {
        "type": "Feature",
        "id": name,
        "properties": {"x": 0.0},
        "geometry": json.loads(shapely.to_geojson(shapely.box(at, 0, at + 1, 1))),
    }
    for at, name in enumerate("abc")
]
ROWS = rows_of(
    region=list("aaabc"),
    t=[1, 2, 3, 1, 1],
    x=[0, 1, 2, 1, 0],
    n=[10, 20, 30, 40, 50],
    g=list("ppppq"),
    y=np.array([1, 2, 3, 4, None]),
)


def predictor(field="iid", **terms):
    """Every parameter is 1 and the intercept 0, so that the link is the covariate."""
    model = {"family": "poisson", "exposure": "n", "time": "t", "covariates": ["x"], "field": {"type": field}}
    terms = {"trend": {"type": "rw1", "over": "t"}} | terms
    planned = plan(model | {"terms": terms}, ROWS, regions={"type": "FeatureCollection", "features": FEATURES})
    whole = Model(planned.model, planned.dataset)
    parameters = {one.name: np.ones(16) for one in whole.parameters} | {"intercept": np.zeros(16)}
    coefficients = np.ones((16, len(planned.dataset.coefficient_names)))
    bare = assemble(
        planned.dataset, {"family": "poisson", "field": {"type": field}}, parameters, coefficients, np.zeros((16, 1))
    )
    effects = {name: np.zeros((2, 8, term.size), np.float32) for name, term in whole.terms.items()}
    return Predictor(replace(bare, summary=bare.summary.model_copy(update={"model": planned.model}), effects=effects))


def found(predictor, place, statistic="mean", **options):
    return [row[statistic] for row in ask(predictor, [place], **{"target": "link"} | options)["predictions"]]


def test_a_covariate_that_changes_is_that_of_its_time_whatever_the_feature_says():
    assert found(predictor(), {"region": "a"}) == [0, 1, 2]
    assert found(predictor(), {"region": "b"}) == [1, None, None]
    with pytest.raises(InvalidInputError, match="'x' is missing"):
        found(predictor(), {"region": "b", "t": 4})


def test_a_forecasts_change_is_from_the_regions_own_values_at_the_earlier_time():
    assert found(predictor(), {"region": "a", "t": 4, "x": 5}, since=2) == [4]
    assert found(predictor(), {"region": "a", "t": 3, "x": 5}, since=2) == [0]
    [change] = found(predictor(), {"region": "b", "t": 2, "x": 1, "n": 140}, since=1, target="observation")
    assert change == pytest.approx(np.e * (140 - 40), rel=0.02)


@pytest.mark.parametrize(("field", "place"), [("iid", {"region": "c"}), ("gp", {"lon": 2.5, "lat": 0.5})])
def test_a_level_that_only_rows_without_a_response_have_is_a_new_draw(field, place):
    place |= {"t": 1, "x": 0}
    grouped = predictor(field, group={"type": "iid", "over": "g"})
    [with_group], [without] = (found(one, place, "sd") for one in (grouped, predictor(field)))
    assert with_group**2 - without**2 == pytest.approx(1, abs=1e-6)


def test_a_trend_stays_on_the_axis_when_another_term_is_by_the_time():
    varying = predictor(slope={"type": "iid", "by": "t"})
    assert found(varying, {"region": "a"}, "t", target="term", term="trend") == [1, 2, 3]


def test_the_times_of_a_gps_aggregate_share_the_limit_on_places():
    fit, request = predictor("gp"), {"covariates": {"x": 1}, "time": list(range(1, 11))}

    def places(limit, **options):
        document = aggregate(fit, AggregateCreate(**request, **options), Limits(max_places=limit))
        return sum(row["places"] for row in json.loads(b"".join(document.chunks))["aggregates"])

    assert 500 < places(2_000) <= 2_000
    with pytest.raises(LimitExceededError, match="over all times"):
        places(100)
    del request["time"]
    dated = [{"region": "a", "weight": 1, "t": time} for time in range(1, 11)]
    with pytest.raises(LimitExceededError, match="over all times"):
        places(100, points=dated + [{"region": "a", "weight": 1, "t": None}] * 10)
