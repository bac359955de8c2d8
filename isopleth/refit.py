"""A fit's request, made again from its posterior, for a refit of a fit whose upload was not kept."""

from dataclasses import replace

import numpy as np

from isopleth.dataset import Dataset
from isopleth.errors import Fault, invalid
from isopleth.exports.regions import region_features
from isopleth.exports.rows import records, row_columns
from isopleth.expressions import TREND_AXES, parse
from isopleth.inputs.model_columns import wanted_by
from isopleth.model.defaults import complete_priors
from isopleth.model.model import Model
from isopleth.posterior import Plan, Posterior
from isopleth.text.phrases import listed, quoted
from schemas.base import Notice
from schemas.geojson import Json
from schemas.model import ModelSpec
from schemas.priors import Priors

_NOT_KEPT = "The fit's upload was not kept, since an earlier release stored it or it passed ISOPLETH_MAX_KEPT_BYTES"
_LIMITS = "censored_below"
_CURE = "Send the files again, as a new fit."
# How the readers of cells advise an edit, where its remedy has no phrase.
_CORRECTING = ("Correct it", "correct this one")
_MENDING = "mend the file and start a new fit"


def stated_options(posterior: Posterior) -> dict[str, Json]:
    """Its `model` and `sampler`, less the priors that are only defaults, which must follow a changed model."""
    model, diagnostics = posterior.model, posterior.summary.diagnostics
    defaults = complete_priors(Model(model.model_copy(update={"priors": Priors()}), posterior.dataset)).spec.priors
    usual, own = (priors.model_dump(mode="json", exclude_none=True) for priors in (defaults, model.priors))
    priors = {key: prior for key, prior in own.items() if prior != usual.get(key)}
    # Limits that stood in the cells, as in <0.5, are now a column.
    limits = {_LIMITS: _LIMITS} if _LIMITS in row_columns(model, posterior.dataset, slice(1)) else {}
    return {
        "model": model.model_dump(mode="json", exclude_none=True) | {"priors": priors} | limits,
        "sampler": {"method": diagnostics.method, "chains": diagnostics.chains},
    }


def data_as_used(posterior: Posterior, model: ModelSpec) -> dict[str, Json]:
    """The keys of a request that hold its data, if they have all that the new ``model`` reads."""
    dataset, earlier = posterior.dataset, posterior.model
    columns = row_columns(earlier, dataset, slice(None))
    for name in ("source_row", *earlier.rasters):
        columns.pop(name, None)
    if model.rasters and dataset.sites_are_regions:
        raise invalid("/model/rasters", f"{_NOT_KEPT}, so it is not known where in its regions the rows lay. {_CURE}")
    if model.standardise:
        advice = "To keep its expected counts, set model.standardise to null and model.exposure to 'expected'."
        raise invalid("/model/standardise", f"{_NOT_KEPT}, and the strata went with it. {advice}")
    if _LIMITS in columns and model.censored_below != _LIMITS:
        advice = "To keep its rows' own limits, set model.censored_below to 'censored_below'."
        raise invalid("/model/censored_below", f"{_NOT_KEPT}. {advice}")
    _require_columns(model, {*columns, *model.rasters})
    rows = [{name: cell for name, cell in row.items() if cell == cell} for row in records(columns)]
    data: dict[str, Json] = {"observations": rows}
    if (regions := dataset.regions) is not None:
        data["neighbours"] = {"edges": np.array(regions.ids, dtype=object)[regions.edges].tolist()}
        if regions.outlines is not None:
            data |= {"regions": _polygons(dataset, model), "region_id": "id"}
    return data


def as_a_refit(plan: Plan, posterior: Posterior) -> Plan:
    """With its rows numbered as in the first request, and a warning of what that request may have had besides."""
    dataset = replace(plan.dataset, source_row=posterior.dataset.source_row[plan.dataset.source_row])
    model, earlier = plan.model, posterior.model
    is_same_time = (model.time, model.time_format) == (earlier.time, earlier.time_format)
    if dataset.axis is not None and posterior.dataset.axis is not None and is_same_time:
        # These rows have their times as answers spell them, but 202103 must still be asked about as a week.
        time_format = posterior.dataset.axis.time_format or dataset.axis.time_format
        dataset = replace(dataset, axis=replace(dataset.axis, time_format=time_format))
    detail = (
        f"{_NOT_KEPT}. This fit has the rows as that one used them: none that it left out, and no coordinates that it "
        "did not read."
    )
    return replace(plan, dataset=dataset, warnings=(*plan.warnings, Notice(code="upload_not_kept", detail=detail)))


def for_a_refit(fault: Fault) -> Fault:
    """A refit cannot change the rows, so advice to do that says how."""
    for at, remedy in enumerate(fault.remedies):
        phrase = remedy.phrase or next((one for one in _CORRECTING if one in fault.detail), None)
        if remedy.action == "edit" and phrase:
            advice = _MENDING.capitalize() if phrase[0].isupper() else _MENDING
            # The last, since what comes before the advice may quote a cell.
            detail, gist = (text and advice.join(text.rsplit(phrase, 1)) for text in (fault.detail, fault.gist))
            remedies = list(fault.remedies)
            remedies[at] = remedy.model_copy(update={"phrase": advice})
            return fault._replace(detail=detail or "", gist=gist, remedies=remedies)
    return fault


def _require_columns(model: ModelSpec, known: set[str]) -> None:
    keys = ("response", "trials", "exposure", "standard_error", "time", "censored_below")
    named = [(f"/model/{key}", name) for key in keys if isinstance(name := getattr(model, key), str)]
    named += [(one.named_at, name) for one in wanted_by(model) for name, _ in parse(one.name, known.__contains__)]
    for where, name in named:
        if name not in known and name not in TREND_AXES:
            has = listed(sorted(known), 30)
            raise invalid(where, f"{_NOT_KEPT}, so it has only {has}, and no {quoted(name)}. {_CURE}")


def _polygons(dataset: Dataset, model: ModelSpec) -> Json:
    """A region keeps its own covariates, so that one without rows can still be predicted."""
    assert dataset.regions is not None
    features: list[Json] = list(region_features(dataset.regions))
    for feature, values in zip(features, dataset.regions.covariate_values.tolist(), strict=True):
        feature["properties"] = {"name": feature["properties"].get("name")} | {
            covariate.name: value if covariate.levels is None else covariate.levels[int(value)]
            for covariate, value in zip(dataset.covariates, values, strict=True)
            if value == value and (covariate.levels is None or value < len(covariate.levels))
            if covariate.name not in model.rasters
        }
    return {"type": "FeatureCollection", "features": features}
