"""Ask a running service where to survey next, and write the places in order."""

import argparse
from pathlib import Path

from . import output, remote

_FORMATS = ("csv", "json", "geojson", "gpkg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", help="the fit's ID")
    parser.add_argument("candidates", nargs="?", type=Path, help="a file of places (default: a grid, or the regions)")
    parser.add_argument("--count", type=int, required=True, metavar="N", help="how many places to choose")
    parser.add_argument("--trials", type=int, metavar="N", help="planned at each place (default: the data's median)")
    parser.add_argument("--exposure", type=float, help="planned at each place")
    parser.add_argument("--standard-error", type=float, help="of each new observation")
    parser.add_argument("--threshold", type=float, help="aim to tell which side of this value each place lies on")
    parser.add_argument("--population", type=remote.raster, metavar="FILE|ID", help="count the map by its people")
    parser.add_argument("--time", help="when the survey is to be (default: the fit's last time)")
    parser.add_argument("--covariate", action="append", default=[], metavar="NAME=VALUE", help="a value for all places")
    output.add_arguments(parser, _FORMATS)
    remote.add_file_arguments(parser)
    remote.add_connection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    form = output.chosen_format(arguments, _FORMATS)
    names = ("candidates", "count", "trials", "exposure", "standard_error", "threshold", "population", "time")
    request = {name: getattr(arguments, name) for name in names} | remote.file_options(arguments)
    request |= {"covariates": remote.covariate_values(arguments.covariate), "format": output.SOURCE_OF[form]}
    with remote.connected(arguments.url, arguments.key, arguments.json) as client:
        fit = client.get(arguments.fit)
        output.write(arguments, form, client.post(f"/v1/fits/{fit.id}/designs", request).content, fit)
    return 0
