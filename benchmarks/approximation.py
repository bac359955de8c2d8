"""Each `gp` case fitted exactly and with the Vecchia approximation: how far apart are the two posteriors?

Gaps are the largest over parameters and coefficients, and over the field at random places among the data. They include
the Monte Carlo error of both fits.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.cases import add_cases_argument, as_rows, read_cases
from benchmarks.measuring import new_service, print_header, print_row, timed_fit
from benchmarks.servers import Document, Server

PLACES = 500
JIGGLE_DEGREES = 0.2


def estimates(server: Server, request: Document, approximation: str) -> list[pd.DataFrame]:
    model = request["model"] | {"field": request["model"]["field"] | {"approximation": approximation}}
    fit = timed_fit(server, request | {"model": model, "sampler": {"draws": 2_000}})
    if not fit.diagnostics["converged"]:
        raise RuntimeError(f"The {approximation} fit has not converged")
    places = pd.DataFrame(request["observations"])[["lon", "lat"]].sample(PLACES, replace=True, random_state=0)
    places += np.random.default_rng(0).normal(0, JIGGLE_DEGREES, places.shape)
    with server.client() as client:
        answer = client.post(f"{fit.address}/predictions", json={"locations": as_rows(places), "target": "field"})
    parameters = [*fit.summary["parameters"].values(), *fit.summary["coefficients"].values()]
    return [pd.DataFrame(parameters), pd.DataFrame(answer.raise_for_status().json()["predictions"])]


def gaps(exact: pd.DataFrame, near: pd.DataFrame) -> tuple[str, str]:
    means, sds = ((near[column] - exact[column]).abs() / exact["sd"] for column in ("mean", "sd"))
    return f"{means.max():.2f} sd", f"{sds.max():.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_cases_argument(parser)
    cases = read_cases(parser.parse_args().cases)
    print_header("Case", "Parameters' means", "Their sds", "The field's means", "Its sds")
    with new_service() as server:
        for name, request in cases.items():
            if request["model"]["field"]["type"] == "gp":
                exact, near = (estimates(server, request, approximation) for approximation in ("exact", "vecchia"))
                print_row(name, *gaps(exact[0], near[0]), *gaps(exact[1], near[1]))


if __name__ == "__main__":
    main()
