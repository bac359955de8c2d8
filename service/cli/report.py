"""Save a fit's report: one HTML file with its maps, tables, checks, warnings and methods."""

import argparse
from pathlib import Path

from . import remote


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", help="the fit's ID")
    parser.add_argument("--output", "--out", "-o", type=Path, default="report.html", help="default: %(default)s")
    parser.add_argument("--threshold", type=float, help="map the probability of exceeding this value")
    parser.add_argument("--time", help="the time to map and list (default: the last)")
    parser.add_argument("--since", metavar="TIME", help="add the change since this time")
    parser.add_argument("--covariate", action="append", default=[], metavar="NAME=VALUE", help="a value for all places")
    remote.add_connection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    covariates = remote.covariate_values(arguments.covariate)
    with remote.connected(arguments.url, arguments.key, arguments.json) as client:
        fit = client.get(arguments.fit)
        options = {name: getattr(arguments, name) for name in ("threshold", "time", "since")}
        print(fit.download("report", arguments.output, covariates=covariates, **options))
        summary = fit.read("summary").json()
        failed = [one["warning"] for one in summary.get("verdicts", []) if one["outcome"] == "failed"]
        # An older service gives no verdicts.
        remote.print_warnings(one for one in summary["warnings"] if one in failed or one["code"] == "not_converged")
    return 0
