"""A fit as one HTML file."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from schemas.reports import ReportQuery
from service.dependencies import CurrentServices, SucceededFit
from service.documents import prepare, warning_headers
from service.queries import describe_query, read_query
from service.routes.checks import read_checks

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["results"])


@router.get("/report", response_class=HTMLResponse, openapi_extra=describe_query(ReportQuery))
async def get_report(http: Request, services: CurrentServices, fit: SucceededFit) -> HTMLResponse:
    """One page with the maps, tables, checks, warnings and methods, which opens offline and prints.

    For a read key it has no observed values, and marks no places of observations.
    """
    query = read_query(http, ReportQuery, fit.posterior)
    finished_at = (await services.fit(fit.id)).finished_at
    checks = await read_checks(fit, services)

    def write() -> HTMLResponse:
        # Late, as Matplotlib is slow to load and most processes never draw.
        from isopleth.report.page import CONTENT_POLICY, Heading, write_report

        heading = Heading(fit.id, fit.name, finished_at)
        page, warnings = write_report(fit.derived(prepare), heading, checks, query, services.settings)
        headers = {"Content-Security-Policy": CONTENT_POLICY, "Content-Disposition": 'inline; filename="report.html"'}
        return HTMLResponse(page, headers=headers | warning_headers(warnings))

    return await services.compute(write)
