"""Totals, the area of all areas together, and means that a forecast's variance raises."""

import json
from dataclasses import replace

import numpy as np
import pytest

from isopleth.answers.aggregates import aggregate
from isopleth.answers.predictions import answer
from isopleth.errors import InvalidInputError
from isopleth.geometry.sphere import EARTH_RADIUS_KM
from isopleth.limits import Limits
from isopleth.model.model import Model
from isopleth.prediction.predictor import Predictor
from isopleth.privacy import answering
from isopleth.surfaces.ranges import default_range, sample_values
from isopleth.surfaces.surface import Surface
from schemas.aggregates import AggregateCreate, Aggregates
from schemas.predictions import PredictionCreate
from schemas.surfaces import SurfaceOptions, TileOptions
from tests.model.requests import plan, rows_of
from tests.prediction.posteriors import assemble
from tests.prediction.test_answers import ask
from tests.rasters.support import codes, column, parsed
from tests.surfaces.test_aggregates import collection

MAP = collection({name: (at, 0, at + 1, 1) for at, name in enumerate("abc")})
PEOPLE, RATES = np.array([100, 200, 700]), np.array([0.1, 0.2, 0.05])
ROWS = rows_of(region=list("abc") * 2, t=[1, 1, 1, 2, 2, 2], n=np.tile(PEOPLE, 2), y=[9, 8, 7, 6, 5, 4])
DRAWS = 4_000
SQUARE_KM = EARTH_RADIUS_KM**2 * np.radians(1) * np.sin(np.radians(1))


def known(model, sd=1.0, rows=ROWS, **data):
    """A posterior whose field is surely the logarithm of `RATES`, and whose other effects are zero."""
    planned = plan({"field": {"type": "iid"}} | model, rows, **(data or {"regions": MAP}))
    whole = Model(planned.model, planned.dataset)
    parameters = {one.name: np.full(DRAWS, 0.5 if "correlation" in one.name else sd) for one in whole.parameters}
    parameters["intercept"] = np.zeros(DRAWS)
    kind = {"family": "poisson", "field": {"type": "iid"}}
    bare = assemble(planned.dataset, kind, parameters, np.ones((DRAWS, 0)), np.zeros((DRAWS, 1)))
    effects = {name: np.zeros((2, DRAWS // 2, term.size), np.float32) for name, term in whole.terms.items()}
    effects["field"] += np.log(RATES)
    return Predictor(replace(bare, summary=bare.summary.model_copy(update={"model": planned.model}), effects=effects))


COUNTS = {"family": "poisson", "exposure": "n"}


def areas(predictor, **request):
    found = parsed(aggregate(predictor, AggregateCreate(**request), Limits()))
    return found if "features" in found else Aggregates.model_validate(found) and found


@pytest.mark.parametrize(
    ("request_", "total"),
    [
        ({"weighting": "size"}, 2 * PEOPLE @ RATES),
        ({"weighting": "size", "groups": {"west": ["a", "b"], "middle": "b"}}, 2 * PEOPLE[:2] @ RATES[:2]),
        ({"points": [{"region": "a", "weight": 10}, {"region": "c", "weight": 40}]}, 3),
        ({"polygons": collection({"p": (0, 0, 1, 1), "q": (1, 0, 2, 1)})}, RATES[:2].sum() * SQUARE_KM),
        ({"polygons": collection({"p": (0, 0, 1.5, 1), "q": (0.5, 0, 2, 1)})}, RATES[:2].sum() * SQUARE_KM),
    ],
)
def test_the_last_area_is_all_the_others_with_what_they_share_counted_once(request_, total):
    predictor = known(COUNTS)
    *others, last = areas(predictor, total=True, overall=True, **request_)["aggregates"]
    assert (last["id"], last["mean"], last["probability_highest"]) == ("all", pytest.approx(total, rel=1e-3), None)
    assert others == areas(predictor, total=True, **request_)["aggregates"]


def test_the_overall_mean_is_weighted_has_each_time_and_an_outline():
    predictor = known(COUNTS | {"time": "t"})
    features = areas(predictor, overall=True, weighting="size", time=[1, 2], format="geojson")["features"]
    rows = [feature["properties"] for feature in features]
    assert [(row["id"], row["t"]) for row in rows[-3:]] == [("c", 2), ("all", 1), ("all", 2)]
    assert column(rows[-2:], "mean") == pytest.approx(PEOPLE @ RATES / PEOPLE.sum())
    assert np.ptp(features[-1]["geometry"]["coordinates"][0], axis=0).tolist() == [3, 1]
    with pytest.raises(InvalidInputError, match="already called 'all'"):
        areas(predictor, overall=True, groups={"all": ["a"]})


@pytest.mark.parametrize(
    ("model", "request_", "remedy"),
    [
        (COUNTS, {"groups": {"one": ["a", "b"]}}, ("/weighting", "size")),
        (COUNTS, {"weighting": "equal"}, ("/weighting", "size")),
        ({"family": "binomial", "trials": "n"}, {}, ("/weighting", "size")),
        (COUNTS, {"polygons": MAP}, ("/population", None)),
        ({"family": "lognormal"}, {}, ("/population", None)),
        ({"family": "lognormal"}, {"overall": True}, ("/population", None)),
        (COUNTS, {"weighting": "size"}, None),
        (COUNTS, {"total": False}, None),
        ({"family": "poisson"}, {"groups": {"one": ["a", "b"]}}, None),
        ({"family": "gaussian"}, {"groups": {"one": ["a", "b"]}}, None),
        ({"family": "lognormal"}, {"weighting": "area"}, None),
    ],
)
def test_a_total_that_counts_nothing_says_how_to_weight_it(model, request_, remedy):
    warnings = areas(known(model), **{"total": True} | request_)["warnings"]
    said = [one for one in warnings if one["code"] == "total_of_rates"]
    assert [(one["remedies"][0]["pointer"], one["remedies"][0].get("value")) for one in said] == [remedy] * bool(remedy)
    assert all("'weighting'" in one["detail"] for one in said)


@pytest.mark.parametrize(("process", "sd"), [("rw1", 0.14), ("ar1", 0.78)])
def test_a_forecast_warns_once_a_quarter_of_its_mean_is_from_its_variance(process, sd):
    predictor = known(COUNTS | {"time": "t", "terms": {"trend": {"type": process, "over": "t"}}}, sd)
    verdicts = set()
    for time in (2, 3, 6, 14, 40):
        found = ask(predictor, [{"region": "a"}], time=[time])
        [row], drawn = found["predictions"], Surface(predictor, SurfaceOptions(time=[time]), Limits()).warnings()
        verdicts.add(is_raised := 1 - row["median"] / row["mean"] >= 0.25)
        others = (ask(predictor, [{"region": "a"}], time=[time], target="observation"), areas(predictor, time=[time]))
        assert ["mean_from_variance" in codes(one) for one in (found, *others)] == [is_raised] * 3
        assert ("mean_from_variance" in [one.code for one in drawn]) == is_raised
        assert "mean_from_variance" not in codes(ask(predictor, [{"region": "a"}], time=[time], target="link"))
    assert verdicts == {False, True}
    [warning] = [one for one in others[1]["warnings"] if one["code"] == "mean_from_variance"]
    assert ("median" in warning["detail"], "cutoff" in json.dumps(warning)) == (True, False)
    assert [one["pointer"] for one in warning.get("remedies", [])] == ["/model/terms/trend/type"] * (process == "rw1")


def test_a_region_without_an_outline_does_not_show_a_read_key_where_its_rows_are():
    rows = [row | {"lon": 1.25 * at, "lat": 7.5} for at, row in enumerate(ROWS[:3])]
    model = COUNTS | {"terms": {"smooth": {"type": "gp"}}}
    predictor = known(model, rows=rows, neighbours={"edges": [["a", "b"]]})

    def geometry():
        request = PredictionCreate(locations=[{"region": "b"}], format="geojson")
        return parsed(answer(predictor, request, Limits()))["features"][0]["geometry"]

    assert geometry()["coordinates"] == [1.25, 7.5]
    with answering(may_see_rows=False):
        assert geometry() is None


def with_a_gap(sd):
    """Region c has no row at the first time, and its effect is then normal with this sd."""
    rows = rows_of(region=list("ababc"), t=[1, 1, 2, 2, 2], n=[100] * 5, y=[9, 8, 6, 5, 4])
    predictor = known(COUNTS | {"time": "t", "terms": {"local": {"type": "iid", "time": "iid"}}}, rows=rows)
    predictor.posterior.effects["local"][..., 2] = np.random.default_rng(0).normal(0, sd, (2, DRAWS // 2))
    return Predictor(predictor.posterior)


def test_a_mean_that_a_gap_in_a_regions_rows_raises_says_so():
    def warns(sd, region, t):
        return "mean_from_variance" in codes(ask(with_a_gap(sd), [{"region": region, "t": t}]))

    assert warns(2.5, "c", 1)
    assert not (warns(1.0, "c", 1) or warns(2.5, "c", 2) or warns(2.5, "a", 1))


def test_such_a_mean_does_not_take_all_the_colours():
    options = TileOptions(range_over="times")
    surface = Surface(with_a_gap(3.0), options, Limits())
    assert default_range(sample_values(surface, options), options)[1] == pytest.approx(RATES.max(), rel=0.05)
