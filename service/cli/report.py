"""Save a fit's report: one HTML file with its maps, tables, checks, warnings and methods."""

import argparse
from pathlib import Path

from . import remote


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", help="the fit's ID")
    parser.add_argument("--output", "--out", "-o", type=Path, default="report.html", help="default: %(default)s")
    parser.add_argument("--threshold", type=float, help="map the probability of exceeding this value")
    parser.add_argument("--time", help="the time to map and list (default: the last)")
    parser.add_argument(
        "--since", metavar="TIME", help="measure a rise from this time (default: the same season of the earliest year)"
    )
    parser.add_argument("--covariate", action="append", default=[], metavar="NAME=VALUE", help="a value for all places")
    remote.add_connection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    covariates = remote.covariate_values(arguments.covariate)
    with remote.connected(arguments.url, arguments.key, arguments.json) as client:
        fit = client.get(arguments.fit)
        options = {name: getattr(arguments, name) for name in ("threshold", "time", "since")}
        print(fit.download("report", arguments.output, covariates=covariates, **options))
        remote.print_warnings(notice for notice in fit.state["warnings"] if notice["code"] == "not_converged")
    return 0
