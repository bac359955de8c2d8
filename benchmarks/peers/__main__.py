"""Fit each case with isopleth and then with each peer, and print effective draws a second, ratios and peak memory.

ESS is the smallest bulk ESS over parameters, coefficients and sites. Our clock runs from the POST to `succeeded`: cold
is the first fit of a service that has just started with nothing compiled, and warm the median of three more seeds.
Our memory is the worker's plus the API's.
"""

import argparse

from benchmarks.cases import add_cases_argument, read_cases
from benchmarks.measuring import TimedFit, new_service, print_header, print_row, timed_fit
from benchmarks.peers.problem import Problem
from benchmarks.peers.process import PEERS, run_peer
from benchmarks.servers import Document
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from schemas.request import FitCreate


def ess_a_second(fit: TimedFit) -> float:
    return fit.diagnostics["min_ess_bulk"] / fit.seconds


def cold_and_warm(request: Document) -> tuple[TimedFit, TimedFit]:
    with new_service() as server:
        seeded = (request | {"sampler": request.get("sampler", {}) | {"seed": seed}} for seed in (1, 2, 3, 4))
        cold, *warm = (timed_fit(server, each) for each in seeded)
    return cold, sorted(warm, key=ess_a_second)[1]


def compare(name: str, request: Document, peers: list[str], most_seconds: float) -> None:
    cold, warm = cold_and_warm(request)
    for title, label, fit in ((name, "isopleth, warm", warm), ("", "isopleth, cold", cold)):
        ess, rhat = fit.diagnostics["min_ess_bulk"], f"{fit.diagnostics['max_rhat']:.3f}"
        memory = f"{fit.memory_mb - fit.api_mb:,.0f} + {fit.api_mb:,.0f}"
        print_row(title, label, fit.seconds, "", ess, rhat, ess_a_second(fit), "", "", "", memory)
    problem = Problem(prepare_fit(FitCreate.model_validate(request), Limits()))
    for peer in peers:
        if reason := problem.unsupported():
            print_row("", peer, f"not written for {reason}", *[""] * 8)
        elif (run := run_peer(peer, problem.plan, most_seconds)) is None:
            print_row("", peer, f"stopped at {most_seconds:.0f}", *[""] * 8)
        else:
            rate, sampling_rate = run["ess"] / run["seconds"], run["ess"] / (run["seconds"] - run["compiling"])
            leads = (f"{ess_a_second(warm) / theirs:.1f}×" for theirs in (rate, sampling_rate))
            ours = warm.summary["parameters"]
            gap = max(abs(mean - ours[key]["mean"]) / ours[key]["sd"] for key, mean in run["means"].items())
            mixing = run["ess"], f"{run['rhat']:.3f}", rate
            print_row("", peer, run["seconds"], run["compiling"], *mixing, *leads, f"{gap:.2f}", run["memory_mb"])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    add_cases_argument(parser)
    parser.add_argument("--stop-after", type=float, default=600, help="seconds for a peer's fit (default: 600)")
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    arguments = parser.parse_args()
    leads = "Our lead", "Over sampling alone"
    print_header("Case", "Sampler", "Seconds", "Compiling", "ESS", "R-hat", "ESS/s", *leads, "Gap, sd", "Peak MB")
    for name, request in read_cases(arguments.cases).items():
        compare(name, request, [] if arguments.alone else list(PEERS), arguments.stop_after)


if __name__ == "__main__":
    main()
