"""The routes, one module a resource."""

from service.routes import (
    aggregates,
    checks,
    covariates,
    dashboard,
    designs,
    fits,
    health,
    inspections,
    predictions,
    previews,
    rasters,
    results,
    simulations,
    stated,
    surfaces,
    terms,
)

ROUTERS = [
    fits.router,
    stated.router,
    predictions.router,
    surfaces.router,
    aggregates.router,
    designs.router,
    rasters.router,
    results.router,
    terms.router,
    covariates.router,
    checks.router,
    simulations.router,
    inspections.router,
    previews.router,
    health.router,
    dashboard.router,
]
