import numpy as np
import pytest

from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.limits import Limits
from tests.model.requests import areal_plan, codes, plan, rows_of

COUNTS = [3, 0, 5, 2, 7, 1, 4]
HALF_NORMAL = {"dist": "half_normal", "sd": 1}
ICAR = {"family": "poisson", "field": {"type": "icar"}}


def points(count, **columns):
    lon, lat = np.random.default_rng(0).uniform(0, 1, (2, count))
    return rows_of(lon=lon, lat=lat, **columns)


@pytest.mark.parametrize(
    ("change", "place", "words"),
    [
        ({"family": "binomial"}, "trials", "needs 'trials'"),
        ({"trials": "x"}, "trials", "takes no 'trials'"),
        ({"family": "student_t", "censored_below": 5}, "censored_below", "censored_below"),
        ({"field": {"type": "icar", "kernel": "matern32"}}, "field/kernel", "it is for gp"),
        ({"field": {"type": "bym2", "nugget": True}}, "field/nugget", "cannot be set for bym2"),
        ({"priors": {"lengthscale": HALF_NORMAL}}, "priors/lengthscale", "has no lengthscale"),
        ({"priors": {"nugget_sd": HALF_NORMAL}}, "priors/nugget_sd", "Set field.nugget"),
        ({"priors": {"field_sd": HALF_NORMAL, "field_precision": HALF_NORMAL}}, "priors/field_precision", "not both"),
        ({"priors": {"field_sd": {"dist": "uniform", "lower": -1, "upper": 1}}}, "priors/field_sd", "positive"),
        ({"priors": {"field_sd": {"dist": "fixed", "value": -1}}}, "priors/field_sd", "positive"),
        ({"field": {"type": "car"}, "priors": {"alpha": {"dist": "fixed", "value": 1}}}, "priors/alpha", "icar"),
        (
            {"field": {"type": "car"}, "priors": {"alpha": {"dist": "pc", "threshold": 0.5, "probability": 0.5}}},
            "priors/alpha",
            "no pc prior",
        ),
        (
            {"covariates": ["x"], "priors": {"coefficients": {"xx": {"dist": "normal", "sd": 1}}}},
            "priors/coefficients/xx",
            "Did you mean 'x'",
        ),
    ],
)
def test_an_inconsistent_model_is_refused_at_its_place(change, place, words):
    with pytest.raises(InvalidInputError) as refusal:
        areal_plan(ICAR | change, y=COUNTS, x=range(10, 17))
    assert refusal.value.faults[0].pointer == f"/model/{place}"
    assert words in refusal.value.faults[0].detail


@pytest.mark.parametrize(
    ("model", "trials", "nugget"),
    [
        ({"family": "binomial", "trials": "n"}, 9, True),
        ({"family": "binomial", "trials": "n"}, 1, False),
        ({"family": "bernoulli"}, 1, False),
        ({"family": "poisson"}, 1, True),
        ({"family": "negative_binomial"}, 1, False),
        ({"family": "gaussian"}, 1, False),
    ],
)
def test_a_gp_has_a_nugget_where_nothing_else_takes_up_the_scatter(model, trials, nugget):
    planned = plan(model | {"field": {"type": "gp"}}, points(4, y=[0, 1, 1, 0], n=trials))
    assert planned.model.field.nugget is nugget


def test_a_completed_model_can_be_sent_again_and_stays_as_it_is():
    columns = {"y": COUNTS, "x": range(7), "kind": list("abcabca")}
    first = areal_plan({"family": "poisson", "field": {"type": "bym2"}, "covariates": ["x", "kind"]}, **columns).model
    assert list(first.priors.coefficients) == ["x", "kind[b]", "kind[c]"]
    assert areal_plan(first.model_dump(), **columns).model == first


def test_many_sites_get_the_vecchia_approximation_and_an_exact_fit_too_large_is_refused():
    rows, limits = points(3_000, y=np.arange(3_000)), Limits(max_job_memory_mb=1_000)
    assert plan({"family": "gaussian", "field": {"type": "gp"}}, rows, limits).model.field.approximation == "vecchia"
    with pytest.raises(LimitExceededError, match="vecchia"):
        plan({"family": "gaussian", "field": {"type": "gp", "approximation": "exact"}}, rows, limits)


@pytest.mark.parametrize(
    ("change", "columns", "code", "named"),
    [
        ({"family": "gaussian", "field": {"type": "bym"}}, {}, "not_identified", "noise_sd"),
        ({"family": "bernoulli", "field": {"type": "iid"}}, {"y": [0, 1, 0, 1, 1, 0, 0]}, "not_identified", "field_sd"),
        ({"covariates": ["x"]}, {"x": 2.5}, "constant_covariate", "'x'"),
        ({"covariates": ["x", "z"]}, {"x": range(7), "z": range(1, 22, 3)}, "collinear_covariates", "'x', 'z'"),
        ({}, {"y": [0] * 7}, "constant_response", "zero in every row"),
        ({"covariates": ["x"]}, {"x": list("abaaaaa")}, "separation", "'x[b]'"),
        (
            {"family": "bernoulli", "covariates": ["x", "z"]},
            {"y": [0, 0, 0, 1, 1, 1, 1], "x": [0, 5, -5, 1, 6, -4, 3], "z": [0, -5, 5, 1, -4, 6, 0]},
            "separation",
            "'x', 'z'",
        ),
    ],
)
def test_what_the_data_cannot_settle_is_named(change, columns, code, named):
    warnings = areal_plan(ICAR | change, **({"y": COUNTS} | columns)).warnings
    assert [named in warning.detail for warning in warnings if warning.code == code] == [True]


def test_overlapping_outcomes_raise_no_caution():
    model = ICAR | {"family": "bernoulli", "covariates": ["x"]}
    assert codes(areal_plan(model, y=[0, 1, 0, 1, 1, 0, 1], x=range(7)).warnings) == {"islands", "components"}


@pytest.mark.parametrize(("count", "jitter"), [(500, None), (700, 0.001), (5_100, None)])
def test_a_squared_exponential_gets_more_jitter_only_where_it_is_factored_incompletely(count, jitter):
    lon, lat, y = np.random.default_rng(0).random((3, count))
    model = {"family": "gaussian", "field": {"type": "gp", "kernel": "squared_exponential"}}
    assert plan(model, rows_of(lon=lon, lat=lat, y=y)).model.field.jitter == jitter
