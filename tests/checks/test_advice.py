"""Whatever a failed check advises, the service must accept, and it must change the model."""

import copy

import numpy as np
import pytest

from isopleth.checks import advice
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from schemas.checks import ParetoDiagnostic
from schemas.request import FitCreate

SIDE = 4
COUNTS = {"family": "poisson", "exposure": "n"}
MODELS = [
    *(COUNTS | {"field": {"type": kind}} for kind in ("iid", "icar", "bym", "bym2", "car", "leroux", "gp")),
    COUNTS | {"field": {"type": "gp", "kernel": "exponential"}, "cutoff_km": 2, "zero_inflated": True},
    COUNTS | {"field": {"type": "gp", "spacing_km": 20}},
    COUNTS | {"field": {"type": "icar"}, "time": "year"},
    COUNTS | {"field": {"type": "bym2", "time": "iid"}, "time": "year"},
    COUNTS | {"field": {"type": "iid"}, "terms": {"smooth": {"type": "gp"}}},
    {"family": "negative_binomial", "exposure": "n", "field": {"type": "icar", "nugget": True}},
    {"family": "binomial", "trials": "n", "field": {"type": "car"}},
    {"family": "gaussian", "field": {"type": "gp"}},
    {"family": "gaussian", "field": {"type": "icar"}, "standard_error": "n"},
    {"family": "gaussian", "field": {"type": "icar"}, "censored_below": -1},
    {"family": "tweedie", "field": {"type": "leroux"}},
]


def planned(model):
    counts = iter(np.random.default_rng(0).poisson(2, 3 * SIDE**2).tolist())
    rows = [
        {"region": str(at), "lon": at % SIDE / 4, "lat": at // SIDE / 4, "year": year, "y": next(counts), "n": 20 + at}
        for at in range(SIDE**2)
        for year in (2001, 2002, 2003)
    ]
    edges = [[str(at), str(at + 1)] for at in range(SIDE**2 - 1)]
    request = {"model": model | {"response": "y"}, "observations": rows, "neighbours": {"edges": edges}}
    return prepare_fit(FitCreate.model_validate(request), Limits())


def all_advice(plan):
    model, dataset = plan.model, plan.dataset
    return [
        *advice.for_spatial_pattern(model, dataset),
        *advice.for_narrow_intervals(model, dataset),
        *advice.for_wide_intervals(model),
        *(advice.for_persistence(model) if model.time else ()),
    ]


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_each_change_that_is_advised_is_accepted_and_changes_the_model(model):
    plan = planned(model)
    for _, remedy in all_advice(plan):
        if remedy.action in ("set", "remove"):
            _, _, *steps, key = remedy.pointer.split("/")
            part = changed = copy.deepcopy(model)
            for step in steps:
                part = part[step]
            part[key] = remedy.value
            assert planned(changed).model != plan.model, remedy


@pytest.mark.parametrize(
    ("field", "expected"),
    [({"type": "iid"}, ["bym2"]), ({"type": "icar"}, []), ({"type": "gp"}, ["exponential"])],
)
def test_another_field_is_advised_only_for_independent_effects_and_a_kernel_only_for_a_surface(field, expected):
    plan = planned(COUNTS | {"field": field})
    *changes, last = (one.remedy for one in advice.for_spatial_pattern(plan.model, plan.dataset))
    assert ([remedy.value for remedy in changes], last.pointer) == (expected, "/model/covariates")


def test_folds_are_not_advised_to_a_fit_that_has_them_nor_draws_where_they_cannot_help():
    def pointers(threshold, has_folds):
        found = ParetoDiagnostic(max=1.2, threshold=threshold, rows_above=3)
        return [one.remedy.pointer for one in advice.for_unreliable_scores(found, has_folds=has_folds)]

    assert pointers(0.6, False) == ["/observations", "/sampler/draws", "/sampler/folds"]
    assert pointers(0.7, True) == ["/observations"]
