"""A plan and results to store, made without a sampler."""

from functools import cache

from sqlalchemy import func, select

from benchmarks.small_fits import small_fit
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from isopleth.storage.fits import add_fit
from isopleth.storage.results import Results
from isopleth.storage.tables import NO_TEAM
from schemas.request import FitCreate
from schemas.summary import Summary


def plan_of(request):
    return prepare_fit(FitCreate.model_validate(request), Limits())


@cache
def small_plan():
    return plan_of(small_fit())


def queue(database, plan=None, *, team=NO_TEAM, idempotency=None, room=1000):
    plan = plan or small_plan()
    return add_fit(database, plan, team=team, name="a", idempotency=idempotency, max_queue_length=room).id


def results(mean=1.0, archive=b"draws"):
    estimate = {"mean": mean, "sd": 1, "median": 1, "lower": 0, "upper": 2}
    checked = estimate | {"rhat": 1, "ess_bulk": 500, "ess_tail": 500}
    extremes = {"converged": True, "max_rhat": 1, "min_ess_bulk": 500, "min_ess_tail": 500}
    run = {"method": "auto", "approximation": "exact", "chains": 4, "draws": 10, "sites": 1, "sites_checked": 1}
    summary = Summary(
        parameters={"intercept": checked},
        coefficients={"intercept": checked},
        diagnostics=extremes | run | {"seconds": 1},
        model=small_plan().model,
        warnings=[],
    )
    return Results(summary, archive, [{"region": "0'; --", "target": "field", **estimate}], {"folds": 2})


def count(database, table):
    return database.read(select(func.count()).select_from(table))[0][0]
