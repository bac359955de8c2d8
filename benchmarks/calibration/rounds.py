"""One round: simulate, fit, and see where the truth lies in each posterior."""

import httpx
import numpy as np

from benchmarks import servers
from benchmarks.calibration.designs import Design
from benchmarks.servers import Document

LEVELS = (0.5, 0.95)
OBSERVED, UNOBSERVED = "observed place", "unobserved place"


def run_round(client: httpx.Client, design: Design, seed: int, **sampler: int) -> Document:
    """For each quantity: the posterior's share below the truth, and whether each interval holds the truth."""
    request = {"model": design.model, **design.layout}
    places = design.observed + design.unobserved
    simulation = _post(client, "/v1/simulations", request | {"observations": places, "seed": seed})
    rows, truth = simulation["observations"][: len(design.observed)], simulation["truth"]
    address = servers.fit(client, request | {"observations": rows, "sampler": {"seed": seed, **sampler}})
    summary, draws = (client.get(f"{address}/{name}").raise_for_status().json() for name in ("summary", "draws"))

    quantities = {}
    for group in ("parameters", "coefficients"):
        for name, value in truth[group].items():
            values, estimate = np.ravel(draws[group][name]), summary[group][name]
            if (values == value).all():  # It is fixed, as a mesh's smoothness is, and has no rank.
                continue
            intervals = [np.quantile(values, [0.25, 0.75]), (estimate["lower"], estimate["upper"])]
            if name.endswith("bearing"):
                # The summary's interval of an angle may run through 180°.
                intervals[1] = np.quantile(values, [0.025, 0.975])
            inside = [bool(lower <= value <= upper) for lower, upper in intervals]
            quantities[name] = {"rank": float(np.mean(values < value)), "inside": inside}

    # One place of each kind a round, in turn, so that the ranks stay independent of each other.
    probes = {OBSERVED: seed % len(design.observed), UNOBSERVED: len(design.observed) + seed % len(design.unobserved)}
    for name, row in probes.items():
        value = truth["rows"][row]["link"]
        question = {"locations": [places[row]], "target": "link", "nugget": True, "threshold": value}
        answers = [_post(client, f"{address}/predictions", question | {"level": level}) for level in LEVELS]
        found = [answer["predictions"][0] for answer in answers]
        inside = [one["lower"] <= value <= one["upper"] for one in found]
        quantities[name] = {"rank": 1 - found[0]["exceedance"], "inside": inside}
    client.delete(address).raise_for_status()
    outcome = {key: summary["diagnostics"][key] for key in ("converged", "remedy")}
    return {"seed": seed, "quantities": quantities, **outcome}


def _post(client: httpx.Client, path: str, body: Document) -> Document:
    answer = client.post(path, json=body)
    if not answer.is_success:
        raise RuntimeError(f"{path} answered {answer.status_code}: {answer.text}")
    return answer.json()
