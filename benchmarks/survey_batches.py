"""Whether `/designs` improves a map more than other batches do, on simulated truth.

Each round draws a prevalence surface, and a survey's outcome at every place of a grid. A first survey is fitted; each
rule then adds its batch, the model is fitted again, and its map is held against the truth.

    python -m benchmarks.survey_batches --rounds 40
"""

import argparse
from contextlib import nullcontext

import httpx
import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import servers
from benchmarks.measuring import new_service
from benchmarks.servers import Document
from isopleth.arrays import Floats, Integers

SIDE, FIRST, BATCH, TRIALS, THRESHOLD = 20, 30, 15, 50, 0.2
GRID = (np.indices((SIDE, SIDE)).reshape(2, -1).T + 0.5) * 3 / SIDE
PLACES = [{"lon": lon, "lat": lat, "examined": TRIALS} for lon, lat in GRID.tolist()]
SQUARE = {"type": "Polygon", "coordinates": [[[0, 0], [3, 0], [3, 3], [0, 3], [0, 0]]]}
COUNTRY = {"type": "FeatureCollection", "features": [{"type": "Feature", "id": "country", "geometry": SQUARE}]}
MODEL = {"family": "binomial", "response": "infected", "trials": "examined", "field": {"type": "gp", "nugget": False}}
TRUTH = {"intercept": -2.0, "field_sd": 1.2, "lengthscale": 70.0}


def spread(first: Integers, free: Integers, rng: np.random.Generator) -> Integers:
    """The batch that brings the map nearest to a site, by k-means in which the sites at ``first`` stay put."""
    best, least = GRID[:BATCH], np.inf
    for _ in range(10):
        centres = GRID[rng.choice(free, BATCH, replace=False)]
        for _ in range(20):
            distances = cdist(GRID, np.vstack([centres, GRID[first]]))
            nearest = distances.argmin(axis=1)
            for number in np.unique(nearest[nearest < BATCH]):
                centres[number] = GRID[nearest == number].mean(axis=0)
        if (cost := (distances.min(axis=1) ** 2).sum()) < least:
            best, least = centres, cost
    return free[cdist(best, GRID[free]).argmin(axis=1)]


def run_round(client: httpx.Client, seed: int) -> dict[str, Floats]:
    """By rule, the map's mean squared error and its misclassified share."""

    def post(path: str, body: Document) -> Document:
        return client.post(path, json=body).raise_for_status().json()

    def fit(sites: Integers, draws: int) -> str:
        rows = [simulated["observations"][site] for site in sites]
        sampler = {"seed": seed, "chains": 2, "draws": draws}
        return servers.fit(client, {"model": MODEL, "observations": rows, "regions": COUNTRY, "sampler": sampler})

    def errors(address: str) -> Floats:
        found = post(f"{address}/predictions", {"locations": PLACES, "threshold": THRESHOLD})["predictions"]
        mean, exceedance = (np.array([place[name] for place in found]) for name in ("mean", "exceedance"))
        client.delete(address).raise_for_status()
        return np.array([np.mean((mean - truth) ** 2), np.mean((exceedance > 0.5) != (truth > THRESHOLD))])

    def designed(**options: float) -> Integers:
        request = {"count": BATCH, "candidates": [PLACES[site] for site in free], **options}
        return free[[place["candidate"] for place in post(f"{address}/designs", request)["places"]]]

    priors = {name: {"dist": "fixed", "value": value} for name, value in TRUTH.items()}
    simulated = post("/v1/simulations", {"model": MODEL | {"priors": priors}, "observations": PLACES, "seed": seed})
    truth, rng = np.array([row["response"] for row in simulated["truth"]["rows"]]), np.random.default_rng(seed)
    first, free = np.split(rng.permutation(len(GRID)), [FIRST])
    address = fit(first, 600)
    batches = {
        "random": rng.choice(free, BATCH, replace=False),
        "evenly spread": spread(first[:0], free, rng),
        "filling the gaps": spread(first, free, rng),
        "design": designed(),
        "design with the threshold": designed(threshold=THRESHOLD),
    }
    return {"none": errors(address)} | {
        rule: errors(fit(np.append(first, batch), 200)) for rule, batch in batches.items()
    }


def report(rounds: list[dict[str, Floats]]) -> None:
    """Each rule's mean, and by how much it is above that of the design for the same aim, with its standard error."""
    errors = {rule: np.array([one[rule] for one in rounds]) for rule in rounds[0]}
    ours = np.column_stack([errors["design"][:, 0], errors["design with the threshold"][:, 1]])
    print(f"| Batch, in {len(rounds)} rounds | Mean squared error | Above the design | Misclassified | Above it |")
    print("| --- | --- | --- | --- | --- |")
    for rule, own in errors.items():
        gaps = (own - ours) / ours.mean(axis=0)
        above = [f"{gap.mean():+.0%} ± {gap.std(ddof=1) / len(gap) ** 0.5:.0%}" for gap in gaps.T]
        print(f"| {rule} | {own[:, 0].mean():.5f} | {above[0]} | {own[:, 1].mean():.1%} | {above[1]} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=40)
    parser.add_argument("--url", help="a running service (default: start one)")
    arguments, rounds = parser.parse_args(), []
    with (
        nullcontext() if arguments.url else new_service() as server,
        httpx.Client(base_url=arguments.url or server.url, timeout=300, trust_env=False) as client,
    ):
        for seed in range(arguments.rounds):
            rounds.append(run_round(client, seed))
            if len(rounds) % 10 == 0 or len(rounds) == arguments.rounds:
                report(rounds)


if __name__ == "__main__":
    main()
