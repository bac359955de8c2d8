"""Completes the model of `isopleth fit` from the service's suggestion."""

import shlex
import sys
from typing import TYPE_CHECKING

from . import remote
from .commands import CommandError

if TYPE_CHECKING:
    from .client import Client, Json

# The keys of a model that each part of a suggestion sets, or that settle it if the user has set them.
_KEYS = {
    "family": ("family",),
    "trials": ("trials",),
    "exposure": ("exposure",),
    "standard_error": ("standard_error",),
    "censoring": ("censored_below",),
    "time": ("time",),
    "strata": ("standardise",),
}
_FAMILY_OF = {"trials": "binomial", "exposure": "poisson", "standardise": "poisson", "standard_error": "gaussian"}
_SENT = ("observations", "regions", "neighbours", "columns", "crs", "files")


def suggested(client: Client, request: Json, *, accept: bool) -> Json:
    """What to lay under a request whose model lacks its family or its field. The reasons go to standard error."""
    stated = request["model"]
    if "disaggregate" in stated:
        print("Suggested: a gp, and poisson unless another family is named, as disaggregation needs.", file=sys.stderr)
        return {"model": {"family": "poisson", "field": {"type": "gp"}}}
    family = stated.get("family") or next((family for key, family in _FAMILY_OF.items() if key in stated), None)
    found = client.inspect(response=stated["response"], family=family, **{key: request.get(key) for key in _SENT})
    model, field = found["suggestion"]["model"], stated.get("field") or {}
    if not isinstance(field, dict):
        raise CommandError('The model\'s field must be an object, such as {"type": "gp"}.')
    settled = {topic for topic, keys in _KEYS.items() if any(key in stated for key in keys)}
    if "exposure" in stated and stated["exposure"] != model["exposure"]:
        settled.add("strata")
        model["standardise"] = None
    if model["standardise"] and _has_doubted_strata_as_covariates(found["suggestion"], stated):
        settled.add("strata")
        model["standardise"] = None
    # These were screened without the user's own columns, and the fit is screened with them.
    if any(key in stated for key in ("covariates", "terms")) or _overrules(stated, model):
        settled.add("rows")
    if "type" in field:
        settled.add("field")
    is_on_a_mesh = field.get("approximation") == "mesh" or "spacing_km" in field
    if is_on_a_mesh or "kernel" in field or field.get("type", "gp") != "gp":
        settled.add("smoothness")
        model["field"]["kernel"] = None
    if "pieces" in field or field.get("type", "icar") not in ("icar", "bym", "bym2"):
        settled.add("pieces")
        model["field"]["pieces"] = None
    reasons = [reason for reason in found["suggestion"]["reasons"] if reason["topic"] not in settled]
    print(f"Suggested: {remote.plain(_as_options(model, stated))}", file=sys.stderr)
    for reason in reasons:
        print(f"  {'-' if reason['plain'] else '?'} {remote.plain(reason['detail'])}", file=sys.stderr)
    # The other options may mend a refusal, and if not, the fit itself is refused.
    if not (accept or all(one["plain"] or one.get("caution") or one["topic"] == "refusal" for one in reasons)):
        raise CommandError("Nothing was fitted. Settle what is marked ? with options, or add --accept to go ahead.")
    is_one_column = found["columns"]["lon"] == found["columns"]["lat"]
    columns = {"region": found["columns"]["region"]} if is_one_column else found["columns"]
    return {"model": model, "columns": columns, "region_id": found["region_id"]}


def _has_doubted_strata_as_covariates(suggestion: Json, stated: Json) -> bool:
    is_doubted = any(reason["topic"] == "strata" and not reason["plain"] for reason in suggestion["reasons"])
    covariates = stated.get("covariates")
    by = suggestion["model"]["standardise"]["by"]
    return is_doubted and isinstance(covariates, list) and all(name in covariates for name in by)


def _overrules(stated: Json, model: Json) -> bool:
    keys = (key for keys in _KEYS.values() for key in keys)
    return any(key in stated and stated[key] != model.get(key) for key in (*keys, "time_step", "time_format"))


def _as_options(model: Json, stated: Json) -> str:
    chosen = {
        key: model[key]
        for key in ("family", "trials", "exposure", "standard_error", "time", "censored_below")
        if key not in stated
    }
    chosen["standardise"] = (
        model["standardise"] and "standardise" not in stated and ",".join(model["standardise"]["by"])
    )
    chosen["field"] = "type" not in (stated.get("field") or {}) and model["field"]["type"]
    chosen |= {key: model["field"].get(key) for key in ("kernel", "pieces")}
    return " ".join(f"--{key.replace('_', '-')} {shlex.quote(str(value))}" for key, value in chosen.items() if value)
