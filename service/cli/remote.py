"""What the commands that call a running service have in common: the connection, errors, progress and tables."""

import argparse
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from .advice import as_options
from .commands import PROGRAM, CommandError

if TYPE_CHECKING:
    from .client import Client, Fit, Json

_ESTIMATE_COLUMNS = {
    "mean": "mean",
    "sd": "sd",
    "lower": "2.5%",
    "median": "median",
    "upper": "97.5%",
    "rhat": "R-hat",
    "ess_bulk": "ESS",
}
_TERM_WORDS = {"over": "over", "time": "following", "by": "by"}


def add_connection_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("service")
    group.add_argument("--url", help="its address (default: ISOPLETH_URL, or http://127.0.0.1:8000)")
    group.add_argument("--key", help="an API key; ISOPLETH_API_KEY keeps it out of the list of processes")
    group.add_argument("--json", action="store_true", help="print the service's answer as JSON, for scripts")


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the files")
    group.add_argument("--lon-column", metavar="NAME", help="the column of longitudes or eastings")
    group.add_argument("--lat-column", metavar="NAME", help="the column of latitudes or northings")
    group.add_argument("--region-column", metavar="NAME", help="the column of region IDs")
    group.add_argument("--crs", help="the system of coordinates that are not WGS84, such as EPSG:28992")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--encoding", help="the code page of text that is not Unicode, such as cp1250")
    group.add_argument("--sheet", help="the sheet of a workbook")
    group.add_argument("--layer", help="the layer of a GeoPackage or zip")


def file_options(arguments: argparse.Namespace) -> Json:
    columns = {name: getattr(arguments, f"{name}_column") for name in ("lon", "lat", "region")}
    files = {name: getattr(arguments, name) for name in ("decimal", "encoding", "sheet", "layer")}
    return {"columns": columns, "crs": arguments.crs, "files": files}


@contextmanager
def connected(url: str | None, key: str | None, as_json: bool = False, is_refit: bool = False) -> Iterator[Client]:
    """A client whose errors end the command with plain sentences, and with ``as_json`` print their document too."""
    from .client import Client, ServiceError

    try:
        with Client(url, key) as client:
            yield client
    except ServiceError as error:
        if as_json:
            print_json(error.problem)
        message = f"{error}{as_options(error.errors, is_refit=is_refit)}"
        raise CommandError("\n".join(map(plain, message.splitlines()))) from None
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        raise CommandError(f"Cannot use {error.filename}: {error.strerror}.") from None


def plain(text: object) -> str:
    """Names come from other users, and must not drive the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in str(text))


def follow(fit: Fit, quiet: bool = False) -> None:
    """Wait for a fit to succeed. Progress goes to standard error: a bar on a terminal, else a line for each stage."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    stages = []
    with Progress(*columns, console=console, transient=True, disable=quiet or not console.is_terminal) as bar:
        task = bar.add_task(fit.state["stage"], total=1)

        def show(state: Json) -> None:
            bar.update(task, completed=state["progress"], description=plain(state["stage"]))
            if not (quiet or console.is_terminal or state["stage"] in stages):
                stages.append(state["stage"])
                print(f"{state['progress']:4.0%} {plain(state['stage'])}", file=sys.stderr)

        try:
            fit.wait(on_progress=show)
        except KeyboardInterrupt:
            print(f"The fit goes on. To stop it: {PROGRAM} status {fit.id} --cancel", file=sys.stderr)
            raise


def print_json(document: Json) -> None:
    print(json.dumps(document, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns that are never cut, however narrow the terminal: text to the left and numbers to the right."""
    rows = list(rows)
    is_text = [any(isinstance(row[column], str) for row in rows) for column in range(len(header))]
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (c.ljust(w) if left else c.rjust(w) for c, w, left in zip(line, widths, is_text, strict=True))
        print("  ".join(cells).rstrip())


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1_000 <= abs(value) < 1e9 else f"{value:.4g}"
    return "" if value is None else plain(value)


def print_warnings(notices: Iterable[Mapping[str, str]]) -> None:
    sys.stdout.flush()
    for notice in notices:
        print(f"Warning: {plain(notice['detail'] + as_options([notice]))}", file=sys.stderr)


def print_summary(fit: Fit) -> None:
    summary = fit.read("summary").json()
    model, diagnostics = summary["model"], summary["diagnostics"]
    print(f"Fit {fit.id}" + (f" ({plain(fit.state['name'])})" if fit.state["name"] else ""))
    are_sites = not (model["terms"] or model["field"]["time"] or model["field"].get("spacing_km"))
    sites = f"{diagnostics['sites']:,} {'sites' if are_sites else 'effects'}"
    print(f"{plain(model['response'])}: {model['family']} family, {model['field']['type']} field, {sites}")
    if nodes := diagnostics.get("mesh_nodes"):
        print(f"mesh: {nodes:,} nodes, at least {diagnostics['mesh_spacing_km']:,g} km apart")
    if axis := summary["time"]:
        print(f"{plain(axis['column'])}: {len(axis['times']):,} times from {axis['first']} to {axis['last']}")
    for name, term in model["terms"].items():
        how = (f"{word} {term[key]}" for key, word in _TERM_WORDS.items() if term[key])
        print(plain(" ".join([f"{name}: {term['type']}", *how])))
    print()
    estimates = [*summary["parameters"].items(), *summary["coefficients"].items()]
    rows = ([name, *(_rounded(key, row[key]) for key in _ESTIMATE_COLUMNS)] for name, row in estimates)
    print_table(["", *_ESTIMATE_COLUMNS.values()], rows)
    if summary["ratios"]:
        print()
        _print_ratios(fit, summary["coefficients"])
    print(
        f"\n{'Converged' if diagnostics['converged'] else 'NOT converged'} in {diagnostics['seconds']:.1f} s: largest "
        f"R-hat {diagnostics['max_rhat']:.3f}, smallest ESS {diagnostics['min_ess_bulk']:.0f}."
    )
    _print_verdicts(summary.get("verdicts", []))
    print_warnings(summary["warnings"])


def _print_verdicts(verdicts: Json) -> None:
    for one in verdicts:
        if one["check"] != "convergence":
            outcome = one["outcome"].replace("failed", "FAILED")
            print(f"{one['title']}: {outcome}." + f" {one['finding']}" * (outcome != "passed"))


def _print_ratios(fit: Fit, coefficients: Json) -> None:
    # An older service gives no steps.
    steps, rows = fit.read("covariates").json().get("steps", {}), []
    for name, row in coefficients.items():
        step = steps.get(name, 1)
        ends = (math.exp(min(step * row[end], 300)) for end in ("lower", "median", "upper"))
        is_level = name.endswith("]") and ":" not in name
        rows.append([name, "" if is_level else f"per {step:,.12g}", *ends])
    print_table(["As a ratio", "step", "2.5%", "median", "97.5%"], rows)


def print_forecast_scores(fit: Fit) -> None:
    forecast = fit.read("checks").json()["forecast"]
    print(f"\nForecasts by a fit to the times until {forecast['fitted_until']}:")
    scores = {str(step["time"]): step["scores"] for step in forecast["steps"]}
    rows = [
        [time, one["rows"], one["mean_log_score"], one["rmse"], one["coverage"][-1]["share"]]
        for time, one in (scores | {"all": forecast["scores"]}).items()
        if one
    ]
    print_table(["", "rows", "mean log score", "RMSE", "share in the 95% interval"], rows)
    print_warnings(forecast["warnings"])


def _rounded(key: str, value: float | None) -> float | None:
    return round(value) if key == "ess_bulk" and value is not None else value


def raster(text: str) -> Path | str:
    """A stored raster's ID, or else a file."""
    from .client import RASTER_ID

    return text if RASTER_ID.fullmatch(text) else Path(text)


def covariate_values(settings: Sequence[str]) -> dict[str, str]:
    if not all("=" in setting for setting in settings):
        raise CommandError("Write a covariate as NAME=VALUE, as in --covariate floor=0.")
    return dict(setting.split("=", 1) for setting in settings)
