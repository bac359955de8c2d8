"""Fit each case with isopleth and then with each peer, and print effective draws a second, ratios and peak memory.

ESS is the smallest bulk ESS over parameters, coefficients and effects. Our clock runs from the POST to `succeeded`. The
first fit is on a service that has been idle for a minute since it was installed, and warm is the median of three more
seeds. Our memory is the worker's plus the API's.
"""

import argparse

from benchmarks.cases import add_cases_argument, read_cases
from benchmarks.measuring import TimedFit, first_and_repeats, print_header, print_row
from benchmarks.peers.problem import CHAINS, DRAWS, Problem
from benchmarks.peers.process import PEERS, absence, run_peer
from benchmarks.servers import Document
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from schemas.request import FitCreate

COLUMNS = ("Case", "Sampler", "Seconds", "Compiling", "ESS", "R-hat", "ESS/s")
COMPARISONS = ("Lead, first fit", "Lead, warm", "Warm over sampling alone", "Gap, sd", "Peak MB")


def ess_a_second(fit: TimedFit) -> float:
    return fit.diagnostics["min_ess_bulk"] / fit.seconds


def compare(name: str, request: Document, peers: list[str], most_seconds: float) -> None:
    first, *repeats = first_and_repeats(request, seeds=(1, 2, 3, 4))
    warm = sorted(repeats, key=ess_a_second)[1]
    for title, label, fit in ((name, "isopleth, warm", warm), ("", "isopleth, first", first)):
        ess, rhat = fit.diagnostics["min_ess_bulk"], f"{fit.diagnostics['max_rhat']:.3f}"
        print_row(title, label, fit.seconds, "", ess, rhat, ess_a_second(fit), *[""] * 4, fit.memory_mb)
    problem = Problem(prepare_fit(FitCreate.model_validate(request), Limits()))
    for peer in peers:
        if reason := problem.unsupported():
            print_row("", PEERS[peer], f"not written for {reason}", *[""] * 9)
        elif (run := run_peer(peer, problem.plan, most_seconds)) is None:
            # Even if it had ended then, with every draw effective.
            bounds = (f"over {ess_a_second(fit) * most_seconds / (CHAINS * DRAWS):.1f}×" for fit in (first, warm))
            print_row("", PEERS[peer], f"stopped at {most_seconds:.0f}", *[""] * 4, *bounds, *[""] * 3)
        else:
            rate, sampling_rate = run["ess"] / run["seconds"], run["ess"] / (run["seconds"] - run["compiling"])
            pairs = (first, rate), (warm, rate), (warm, sampling_rate)
            leads = (f"{ess_a_second(fit) / theirs:.1f}×" for fit, theirs in pairs)
            ours = warm.summary["parameters"]
            gap = max(abs(mean - ours[key]["mean"]) / ours[key]["sd"] for key, mean in run["means"].items())
            mixing = run["ess"], f"{run['rhat']:.3f}", rate
            print_row(
                "", PEERS[peer], run["seconds"], run["compiling"], *mixing, *leads, f"{gap:.2f}", run["memory_mb"]
            )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    add_cases_argument(parser)
    parser.add_argument("--stop-after", type=float, default=600, help="seconds for a peer's fit (default: 600)")
    parser.add_argument("--peer", action="append", choices=PEERS, help="may repeat (default: all)")
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    arguments, peers = parser.parse_args(), []
    for peer in [] if arguments.alone else arguments.peer or PEERS:
        if reason := absence(peer):
            print(f"{PEERS[peer]} is skipped: {reason}.")
        else:
            peers.append(peer)
    print_header(*COLUMNS, *COMPARISONS)
    for name, request in read_cases(arguments.cases).items():
        compare(name, request, peers, arguments.stop_after)


if __name__ == "__main__":
    main()
