"""The warnings that answers share."""

from collections.abc import Sequence

from isopleth.inputs.reading import listed
from isopleth.posterior import Posterior
from isopleth.prediction.predictor import Predictor
from schemas.base import Notice


def of_fit(posterior: Posterior) -> list[Notice]:
    """What every answer repeats from the fit: that it has not converged."""
    return [warning for warning in posterior.summary.warnings if warning.code == "not_converged"]


def far_from_data(subject: str, predictor: Predictor) -> Notice:
    """``subject`` ends with its verb."""
    detail = f"{subject} over {predictor.reach_km:,.4g} km from all data, so the answer there rests on the prior."
    return Notice(code="far_from_data", detail=detail)


def empty_areas(ids: Sequence[str]) -> Notice:
    return Notice(code="empty_area", detail=f"There is nothing to average in {listed(ids)}, so the answer is null.")
