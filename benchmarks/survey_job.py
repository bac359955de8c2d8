"""From a survey's files to the people affected in each district, beside the time of its fit alone."""

import argparse
import time
from pathlib import Path

from benchmarks.measuring import idle_service, print_header, print_row
from isopleth.client import Client


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.survey_job", description=__doc__)
    parser.add_argument("survey", type=Path)
    parser.add_argument("--response", required=True)
    parser.add_argument("--trials", required=True)
    parser.add_argument("--raster", type=Path, action="append", default=[], help="a covariate; may repeat")
    parser.add_argument("--population", type=Path, required=True)
    parser.add_argument("--districts", type=Path, required=True)
    arguments = parser.parse_args()
    model = {"family": "binomial", "response": arguments.response, "trials": arguments.trials, "field": {"type": "gp"}}
    print_header("Run", "Uploads, s", "Fit, s", "Totals, s", "The whole over the fit")
    with idle_service() as server, Client(server.url) as client:
        for run in ("First", "Warm"):
            began = time.perf_counter()
            rasters = {path.stem: client.add_raster(path)["id"] for path in arguments.raster}
            people = client.add_raster(arguments.population)["id"]
            uploaded = time.perf_counter()
            fit = client.fit(arguments.survey, model | {"rasters": rasters})
            fitted = time.perf_counter()
            fit.aggregates(arguments.districts, population=people, total=True)
            ended = time.perf_counter()
            ratio = f"{(ended - began) / (fitted - uploaded):.1f}×"
            print_row(run, uploaded - began, fitted - uploaded, ended - fitted, ratio)


if __name__ == "__main__":
    main()
