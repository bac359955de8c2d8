"""The curves and levels of a fit's terms."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Response

from isopleth.answers.curves import term_curve
from isopleth.text.phrases import listed, quoted
from schemas.terms import TermCurve, TermParams
from service.dependencies import CurrentServices, SucceededFit
from service.documents import other_formats, send
from service.errors import ProblemError

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["results"])


@router.get("/terms/{name}", response_model=TermCurve, responses=other_formats("csv"))
async def get_term(
    services: CurrentServices,
    fit: SucceededFit,
    name: Annotated[str, Path(description="The term's name in the summary's `model.terms`.")],
    options: Annotated[TermParams, Query()],
) -> Response:
    """The curve of a trend or a smooth, or the levels of a grouped effect, on the link scale."""
    if name not in (terms := fit.posterior.model.all_terms):
        raise ProblemError(404, "term_not_found", f"The fit has no term {quoted(name)}. It has {listed(terms, 20)}.")
    return await send(services, fit, "term", lambda predictor: term_curve(predictor, name, options))
