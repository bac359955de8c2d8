"""Times, terms and readings in a request: what is made of them, and what is refused."""

import numpy as np
import pytest

from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.limits import Limits
from tests.model.requests import codes, plan, rows_of

MODEL = {"family": "gaussian", "field": {"type": "iid"}, "time": "when"}


def planned(times, limits=None, y=None, **model):
    """Three places at each of the times."""
    count = 3 * len(times)
    y = np.sin(np.arange(count)) + 2 if y is None else np.resize(np.array(y, dtype=object), count)
    when = np.repeat(np.array(times, dtype=object), 3)
    return plan(MODEL | model, rows_of(region=list("abc") * len(times), when=when, y=y, x=np.arange(count)), limits)


def refusal(times, **model):
    with pytest.raises(InvalidInputError) as raised:
        planned(times, **model)
    return raised.value.faults[0]


@pytest.mark.parametrize(
    ("times", "time_step", "unit", "step", "expected"),
    [
        ([2011, 2003, 2005], None, "number", 2, [2003, 2005, 2007, 2009, 2011]),
        (
            ["2020-02-27", "2020-03-01", "2020-02-28"],
            None,
            "day",
            1,
            ["2020-02-27", "2020-02-28", "2020-02-29", "2020-03-01"],
        ),
        (["2020-01-01", "2020-01-15", "2020-01-08"], None, "week", 1, ["2020-01-01", "2020-01-08", "2020-01-15"]),
        (["2021-01-31", "2021-02-28", "2021-03-31"], None, "month", 1, ["2021-01-31", "2021-02-28", "2021-03-31"]),
        (["2020-Q4", "2021-Q1", "2021-Q2"], None, "quarter", 1, ["2020-10-01", "2021-01-01", "2021-04-01"]),
        (["01/02/2020", "01/03/2020", "29/04/2020"], "month", "month", 1, ["2020-02-01", "2020-03-01", "2020-04-01"]),
        (["2019-12-31T23:00", "2020-06-01T08:15"], "year", "year", 1, ["2019-01-01", "2020-01-01"]),
        ([1990, 1994, 1995, 2001], 5, "number", 5, [1990, 1995, 2000]),
    ],
)
def test_the_axis_has_the_largest_step_that_fits_and_every_gap(times, time_step, unit, step, expected):
    axis = planned(times, time_step=time_step).dataset.axis.describe("when")
    assert (axis.unit, axis.step, axis.times) == (unit, step, expected)


def test_a_time_with_no_response_still_lengthens_the_axis():
    found = planned([1, 2, 4], y=[1, 2, 4, 3, 2, 1, None, None, None])
    assert (found.dataset.num_times, found.dataset.time.max()) == (4, 1)


@pytest.mark.parametrize(
    ("times", "model", "place", "words"),
    [
        (["2020-01-01", None, "2020-01-03"], {}, "/observations/3/when", "'when' is missing"),
        (["2020-01-01", "2020-02-30"], {}, "/observations/3/when", "2020-02-30"),
        (["01/02/2020", "01/03/2020"], {}, "/observations/0/when", "01/02/2020"),
        (["1990-01-01", "1990-01-02", "2020-01-01"], {}, "/model/time", "time_step"),
        (["2020-01-01T08:00", "2020-01-01T09:00"], {}, "/observations/3/when", "time_step"),
        ([2020], {}, "/model/time", "same time"),
        ([1, 2], {"time_step": "month"}, "/model/time_step", "whole numbers"),
        (
            [1, 2],
            {"priors": {"season.sd": {"dist": "half_normal", "sd": 1}}},
            "/model/priors/season.sd",
            "no term 'season'",
        ),
        ([1, 2], {"terms": {"walk": {"type": "rw1"}}}, "/model/terms/walk/over", "needs 'over'"),
        ([1, 2], {"time": None, "field": {"type": "iid", "time": "ar1"}}, "/model/field/time", "model.time"),
        ([1, 2], {"covariates": ["log(x)"]}, "/observations/0/x", "log(x)"),
    ],
)
def test_a_fault_is_named_with_its_place(times, model, place, words):
    fault = refusal(times, **model)
    assert fault.pointer == place
    assert words in fault.detail


def test_too_many_places_and_times_are_refused_at_once():
    with pytest.raises(LimitExceededError, match="3 places at 40 times"):
        planned([1, 2, 40], Limits(max_site_times=100))


def test_time_alone_adds_terms_and_a_time_that_is_not_named_is_warned_of():
    found = planned([1, 2, 3])
    assert [(name, term.over, term.time) for name, term in found.model.terms.items()] == [
        ("trend", "when", None),
        ("local", None, "rw1"),
    ]
    assert codes(found.warnings) == {"time_terms_added"}
    assert not planned([1, 2, 3], terms={"walk": {"type": "rw1", "over": "when"}}).warnings
    assert codes(planned(["2020-01-01", "2021-01-01"], time=None).warnings) == {"times_pooled"}


@pytest.mark.parametrize(
    "model",
    [
        {"terms": {"first": {"type": "rw1", "over": "when"}, "second": {"type": "rw1", "over": "when"}}},
        {"terms": {"cell": {"type": "iid", "time": "iid"}}},
        {"terms": {"trend": {"type": "rw2", "over": "when"}}, "covariates": ["when"]},
    ],
)
def test_terms_that_the_data_cannot_tell_apart_are_warned_of(model):
    assert "not_identified" in codes(planned([1, 2, 3, 4], **model).warnings)


def test_covariates_are_worked_out_from_plain_columns():
    dataset = planned([1, 2], covariates=["sqrt(x)", "x:when"]).dataset
    x = np.arange(6)
    np.testing.assert_allclose(dataset.design(), np.column_stack([np.sqrt(x), x * [1, 1, 1, 2, 2, 2]]))


@pytest.mark.parametrize(("family", "value", "other"), [("gamma", 0, "tweedie"), ("lognormal", -1.5, "gaussian")])
def test_a_value_that_a_family_cannot_take_is_refused_with_one_that_can(family, value, other):
    fault = refusal([1, 2], family=family, y=[1.5, 2.5, value, 1, 3, 2])
    assert fault.pointer == "/observations/2/y"
    assert other in fault.detail


@pytest.mark.parametrize(
    ("below", "censored_below", "limit"), [("<0.5", None, 0.5), (None, 0.3, 0.3), (None, "x", 2.0)]
)
def test_a_detection_limit_comes_from_the_cell_a_number_or_a_column(below, censored_below, limit):
    dataset = planned([1, 2], family="lognormal", censored_below=censored_below, y=[1.5, 2.5, below, 4, 5, 6]).dataset
    assert (np.flatnonzero(dataset.censored).tolist(), dataset.limit[2]) == ([2], limit)
