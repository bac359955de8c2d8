"""The routes, one module a resource."""

from service.routes import (
    aggregates,
    checks,
    covariates,
    dashboard,
    fits,
    health,
    inspections,
    predictions,
    results,
    simulations,
    surfaces,
    terms,
)

ROUTERS = [
    fits.router,
    predictions.router,
    surfaces.router,
    aggregates.router,
    results.router,
    terms.router,
    covariates.router,
    checks.router,
    simulations.router,
    inspections.router,
    health.router,
    dashboard.router,
]
