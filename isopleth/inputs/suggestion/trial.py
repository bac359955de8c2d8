"""The suggested model is read as a stated one would be, so that both meet the same screening."""

from pydantic import ValidationError

from isopleth.errors import Fault, InvalidInputError, LimitExceededError
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from schemas.base import Notice
from schemas.inspections import InspectionCreate, PlaceColumns
from schemas.model import ModelSpec
from schemas.request import Columns, FitCreate
from schemas.suggestions import Reason, Topic

# The warnings that are reasons to doubt the map, and the part of a suggestion that each bears on.
DOUBTS: dict[str, Topic] = {
    "constant_response": "rows",
    "distant_places": "rows",
    "exposure_logged": "exposure",
    "exposure_unused": "exposure",
    "overlapping_strata": "rows",
    "possible_totals": "rows",
    "repeated_rows": "rows",
    "response_not_a_count": "rows",
    "running_totals": "rows",
    "sparse_times": "time",
    "strata_absent": "rows",
    "strata_unused": "strata",
    "suspect_values": "rows",
    "times_in_utc": "time",
    "times_pooled": "time",
    "trials_unused": "family",
    "vanishing_errors": "rows",
    "weights_unused": "rows",
    "whole_population": "rows",
    "zero_coordinates": "rows",
    "zeros_absent": "rows",
}
# Sound data often draw these, so they must not stop a script.
_CAUTIONS = (
    "constant_response",
    "distant_places",
    "possible_totals",
    "repeated_rows",
    "sparse_times",
    "strata_absent",
    "strata_unused",
    "suspect_values",
    "times_in_utc",
    "times_pooled",
    "whole_population",
    "zero_coordinates",
)
_FAULTS_SHOWN = 5


def try_model(
    model: ModelSpec, request: InspectionCreate, columns: PlaceColumns, region_id: str | None, limits: Limits
) -> list[Reason]:
    """What a fit of these data with this model would be refused for, or else would doubt."""
    data = {key: getattr(request, key) for key in ("observations", "regions", "neighbours", "crs", "files")}
    try:
        named = Columns(**columns.model_dump())
        fit = FitCreate.model_construct(model=model, columns=named, region_id=region_id, **data)
        warnings = prepare_fit(fit, limits).warnings
    except ValidationError:
        return [Reason(topic="refusal", detail="A column of places needs a shorter, plainer name.", plain=False)]
    except LimitExceededError as error:
        return [Reason(topic="refusal", detail=str(error), plain=False)]
    except InvalidInputError as error:
        return [
            Reason(topic="refusal", detail=fault.detail + _row_of(fault), plain=False, remedies=list(fault.remedies))
            for fault in error.faults[:_FAULTS_SHOWN]
        ]
    return [
        Reason(topic=topic, detail=one.detail, plain=False, caution=one.code in _CAUTIONS, remedies=one.remedies)
        for one in warnings
        if (topic := _topic(one))
    ]


def _topic(warning: Notice) -> Topic | None:
    if warning.code == "missing_response":
        return "censoring" if any(remedy.pointer == "/model/censored_below" for remedy in warning.remedies) else None
    return DOUBTS.get(warning.code)


def _row_of(fault: Fault) -> str:
    """A reason has no pointer, and rows that came as JSON have no line."""
    parts = fault.pointer.split("/")
    row = next((part for part in parts[2:4] if part.isdigit()), None) if parts[1:2] == ["observations"] else None
    return f" (Row {row}, counting from 0.)" if row and fault.line is None else ""
