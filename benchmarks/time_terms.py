"""Which terms in time predict best? For each case, the mean log score of each choice less that of the first.

A case is a request with `model.time`. Rows are scored left out one at a time, and as forecasts of the last times.
"""

import argparse

from benchmarks.cases import add_cases_argument, read_cases
from benchmarks.measuring import new_service, print_header, print_row, timed_fit
from benchmarks.servers import Document, Server
from isopleth.examples import US_INCOME

# The type of `trend`, and the process that `local` follows.
CHOICES = [("rw1", "ar1"), ("rw2", "ar1"), ("ar1", "ar1"), ("rw1", "rw1"), ("rw1", "iid")]


def scores(server: Server, request: Document, choice: tuple[str, str], sampler: Document) -> list[float]:
    model = request["model"]
    terms = {
        "trend": {"type": choice[0], "over": model["time"]},
        "local": {"type": model["field"]["type"], "time": choice[1]},
    }
    fit = timed_fit(server, request | {"model": model | {"terms": terms}, "sampler": sampler})
    with server.client() as client:
        checks = client.get(f"{fit.address}/checks").raise_for_status().json()
    return [checks["loo"]["mean_log_score"], checks["forecast"]["scores"]["mean_log_score"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_cases_argument(parser)
    parser.add_argument("--forecast-steps", type=int, default=2)
    parser.add_argument("--draws", type=int, help="a chain (default: until converged)")
    arguments = parser.parse_args()
    cases = read_cases(arguments.cases) if arguments.cases else {"us_income": US_INCOME.request()}
    sampler = {"forecast_steps": arguments.forecast_steps, "draws": arguments.draws}
    print_header("Case", *(f"`{trend}`, `{local}`" for trend, local in CHOICES[1:]))
    with new_service() as server:
        for name, request in cases.items():
            first, *others = (scores(server, request, choice, sampler) for choice in CHOICES)
            print_row(name, *(f"{left_out - first[0]:+.3f}, {ahead - first[1]:+.3f}" for left_out, ahead in others))


if __name__ == "__main__":
    main()
