"""Upload files to a running service, wait for the fit and print its summary.

Without --family or --field, the service suggests a model for the --response. The fit goes ahead if the choice is plain.
"""

import argparse
import csv
import json
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

from . import remote, suggestion
from .commands import PROGRAM, CommandError

if TYPE_CHECKING:
    from .client import Fit, Json

# For the help alone: the service decides what it takes.
FAMILIES = (
    "gaussian, binomial, bernoulli, poisson, negative_binomial, beta_binomial, beta, lognormal, gamma, student_t, "
    "tweedie"
)
FIELDS = "gp, icar, bym, bym2, car, leroux, iid"
KERNELS = "exponential, matern32, matern52, squared_exponential, matern"

_MODEL_KEYS: tuple[str, ...] = (
    "family",
    "response",
    "trials",
    "exposure",
    "standard_error",
    "censored_below",
    "missing",
)
_MODEL_KEYS += ("zero_inflated", "time", "time_step", "time_format", "cutoff_km")
_FIELD_KEYS = ("kernel", "nugget", "approximation", "spacing_km", "anisotropy", "by", "pieces")
SAMPLER_KEYS = ("method", "chains", "draws", "seed", "folds", "forecast_steps")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "observations", type=Path, help="CSV, TSV, xlsx, Stata, GeoJSON, zipped shapefile or GeoPackage"
    )
    parser.add_argument("--name", help="a label for the fit (default: the file's name)")
    parser.add_argument("--accept", action="store_true", help="fit the suggested model even if it is not plain")
    add_model_arguments(parser)

    regions = parser.add_argument_group("regions")
    regions.add_argument("--regions", type=Path, metavar="FILE", help="GeoJSON, zipped shapefile or GeoPackage")
    regions.add_argument("--region-id", metavar="PROPERTY", help="the polygons' property that holds their IDs")
    regions.add_argument("--region-name", metavar="PROPERTY", help="the property or column of their names")
    regions.add_argument("--neighbours", metavar="RULE|FILE", help="queen, rook, or a file of edges or a matrix")
    regions.add_argument("--tolerance-m", type=float, metavar="M", help="polygons this many metres apart still touch")
    remote.add_file_arguments(parser)
    remote.add_connection_arguments(parser)


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--spec", type=Path, metavar="FILE", help="the request as JSON, for priors; options override it"
    )
    parser.add_argument("--no-wait", action="store_true", help="print the fit's ID once it is queued, and leave")

    model = parser.add_argument_group("model")
    model.add_argument("--family", help=FAMILIES)
    model.add_argument("--response", metavar="COLUMN", help="what was observed")
    model.add_argument("--field", help=FIELDS)
    model.add_argument("--trials", metavar="COLUMN", help="for binomial and beta_binomial")
    model.add_argument("--exposure", metavar="COLUMN", help="population or expected counts")
    model.add_argument("--standard-error", metavar="COLUMN", help="known errors of a gaussian response")
    model.add_argument(
        "--covariates",
        "--covariate",
        action="append",
        metavar="A,B",
        help="columns to regress on, or log(A), sqrt(A), A:B",
    )
    model.add_argument(
        "--raster",
        action="append",
        default=[],
        metavar="[NAME=]FILE|ID",
        help="a covariate from a GeoTIFF, named after the file by default, or from a stored raster; repeats",
    )
    model.add_argument(
        "--disaggregate", metavar="FILE|ID", help="a raster of people a cell: maps cells from counts by region"
    )
    model.add_argument("--standardise", action="append", metavar="A,B", help="columns of strata, for expected counts")
    model.add_argument("--rates", type=Path, metavar="FILE", help="a standard: a CSV of the strata and their rate")
    model.add_argument("--categorical", action="append", metavar="A,B", help="covariates whose numbers are categories")
    model.add_argument(
        "--censored-below", type=_number_or_text, metavar="N|COLUMN", help="an empty response is known to be under this"
    )
    model.add_argument("--zero-inflated", action="store_true", default=None, help="give counts extra zeros")
    model.add_argument("--missing", choices=["error", "drop"], help="what to do with a row that lacks a covariate")
    model.add_argument("--allow", action="append", metavar="CODE", help="fit rows that would be refused with this code")
    model.add_argument("--kernel", help=f"for gp: {KERNELS}")
    model.add_argument("--nugget", action=argparse.BooleanOptionalAction, help="an independent effect for each site")
    model.add_argument("--pieces", help="for icar, bym and bym2: shared, or own for a level in each piece of the map")
    model.add_argument("--approximation", help="for gp: auto, exact, vecchia or mesh")
    model.add_argument(
        "--spacing-km", type=float, metavar="KM", help="for gp: a mesh, with nodes at least this far apart"
    )
    model.add_argument("--anisotropy", action="store_true", default=None, help="for gp: a range that follows direction")
    model.add_argument("--cutoff-km", type=float, metavar="KM", help="for gp: merge places into sites this far apart")
    model.add_argument("--by", metavar="COVARIATE", help="make the field this covariate's varying coefficient")

    terms = parser.add_argument_group("time and further terms")
    terms.add_argument(
        "--time", metavar="COLUMN", help="whole numbers or dates; alone, it adds a trend and local change"
    )
    terms.add_argument(
        "--time-step", type=_number_or_text, metavar="STEP", help="bins: day, week, month, quarter, year or N"
    )
    terms.add_argument(
        "--time-format", metavar="FORMAT", help="if in doubt: iso_week, cdc_week, day_first, number, ..."
    )
    terms.add_argument("--field-time", metavar="PROCESS", help="let the field itself follow iid, ar1 or rw1")
    terms.add_argument(
        "--term",
        action="append",
        default=[],
        metavar="NAME=TYPE[,KEY=VALUE]",
        help="as in trend=rw1,over=year or local=icar,time=ar1 or slope=gp,by=floor; repeats",
    )

    sampler = parser.add_argument_group("sampler")
    sampler.add_argument("--method", help="auto or nuts")
    sampler.add_argument("--chains", type=int, metavar="N", help="the number of chains (default: 4)")
    sampler.add_argument("--draws", type=int, metavar="N", help="draws a chain (default: until it has converged)")
    sampler.add_argument("--seed", type=int, metavar="N", help="the random seed (default: 0)")
    sampler.add_argument("--folds", type=int, metavar="K", help="add spatially blocked cross-validation")
    sampler.add_argument("--forecast-steps", type=int, metavar="K", help="also score forecasts of the last K times")


def run(arguments: argparse.Namespace) -> int:
    with remote.connected(arguments.url, arguments.key, arguments.json) as client:
        request = overlay({"name": arguments.observations.name[:200]}, read_spec(arguments.spec))
        request = overlay(request, _request(arguments))
        model = request.get("model")
        if not isinstance(model, dict) or "response" not in model:
            raise CommandError(f"The model needs --response. See {PROGRAM} fit --help.")
        if "family" not in model or not (isinstance(model.get("field"), dict) and "type" in model["field"]):
            request = overlay(suggestion.suggested(client, request, accept=arguments.accept), request)
        see_through(client.submit(**request), arguments, request)
    return 0


def see_through(fit: Fit, arguments: argparse.Namespace, request: Json) -> None:
    """Print a queued fit's ID, or wait for it and print its summary."""
    if arguments.no_wait:
        print(json.dumps(fit.state, indent=2) if arguments.json else fit.id)
        return
    remote.follow(fit, quiet=arguments.json)
    if arguments.json:
        remote.print_json(fit.state | fit.read("summary").json())
    else:
        remote.print_summary(fit)
        if request.get("sampler", {}).get("forecast_steps"):
            remote.print_forecast_scores(fit)


def model_and_sampler(arguments: argparse.Namespace) -> Json:
    field = {"type": arguments.field, "time": arguments.field_time}
    field |= {key: getattr(arguments, key) for key in _FIELD_KEYS}
    model = {key: getattr(arguments, key) for key in _MODEL_KEYS} | {"field": field, "terms": _terms(arguments.term)}
    for key in ("covariates", "categorical", "allow"):
        if lists := getattr(arguments, key):
            model[key] = [name.strip() for names in lists for name in names.split(",")]
    by = [name.strip() for names in arguments.standardise or () for name in names.split(",")]
    model["standardise"] = {"by": by or None, "rates": arguments.rates and _read_rates(arguments.rates)}
    model["disaggregate"] = {"population": arguments.disaggregate}
    model["rasters"] = _rasters(arguments.raster)
    return {"model": model, "sampler": {key: getattr(arguments, key) for key in SAMPLER_KEYS}}


def _request(arguments: argparse.Namespace) -> Json:
    is_rule = arguments.neighbours in (None, "queen", "rook")
    rule = {"rule": arguments.neighbours, "tolerance_m": arguments.tolerance_m}
    return {
        **{key: getattr(arguments, key) for key in ("name", "observations", "regions", "region_id", "region_name")},
        **model_and_sampler(arguments),
        "neighbours": rule if is_rule else Path(arguments.neighbours),
        **remote.file_options(arguments),
    }


def _number_or_text(text: str) -> float | str:
    try:
        return number if math.isfinite(number := float(text)) else text
    except ValueError:
        return text


def _terms(texts: list[str]) -> Json:
    terms = {}
    for text in texts:
        # A comma that no KEY= follows is part of a column's name.
        (name, _, kind), *options = (part.partition("=") for part in re.split(r",\s*(?=\w+=)", text))
        if not (name and kind):
            raise CommandError("Write a term as NAME=TYPE and then its options, as in --term trend=rw1,over=year.")
        if name in terms:
            raise CommandError(f"Two terms have the name {remote.plain(name)}.")
        terms[name] = {"type": kind} | {key: value for key, _, value in options}
    return terms


def _rasters(texts: list[str]) -> dict[str, Path | str]:
    rasters = {}
    for text in texts:
        name, source = text.split("=", 1) if "=" in text and not Path(text).exists() else ("", text)
        name = name or Path(text.removesuffix(".gz")).stem
        if name in rasters:
            raise CommandError(f"Two rasters have the name {remote.plain(name)}. Write each as NAME=FILE.")
        rasters[name] = remote.raster(source)
    return rasters


def _read_rates(path: Path) -> list[dict[str, str]]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))
    except UnicodeError, csv.Error:
        raise CommandError(f"{path} must be a CSV file in UTF-8.") from None


def read_spec(path: Path | None) -> Json:
    if path is None:
        return {}
    try:
        spec = json.loads(path.read_bytes())
    except ValueError as error:
        raise CommandError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(spec, dict):
        raise CommandError(f"{path} must hold a JSON object, with keys such as 'model' and 'sampler'.")
    # The client would take text here for a path, and a request that someone else wrote must not upload our files.
    from .client import FILE_PARTS, RASTER_ID

    model = spec["model"] if isinstance(spec.get("model"), dict) else {}
    holders = (model[key] for key in ("rasters", "disaggregate") if isinstance(model.get(key), dict))
    named = [*(one for holder in holders for one in holder.values()), spec.get("population")]
    if any(isinstance(spec.get(key), str) for key in FILE_PARTS if key != "observations") or any(
        isinstance(one, str) and not RASTER_ID.fullmatch(one) for one in named
    ):
        raise CommandError(f"{path} cannot name files. Use --regions, --neighbours, --raster and --disaggregate.")
    return spec


def overlay(base: Json, top: Json) -> Json:
    """``base``, with what ``top`` sets put over it at any depth."""
    if not isinstance(top, dict):
        return base if top is None else top
    merged = dict(base) if isinstance(base, dict) else {}
    for key, value in top.items():
        merged[key] = overlay(merged.get(key), value)
    return {key: value for key, value in merged.items() if value is not None} or base
