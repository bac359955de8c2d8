"""How time and memory grow with regions, sites and rows, on simulated data with default priors.

Each size has a new service. Its second fit, of new data, is the one that is timed, and it should compile nothing.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.cases import as_rows
from benchmarks.measuring import new_service, print_header, print_row, timed_fit
from benchmarks.servers import Document
from isopleth.arrays import Floats
from isopleth.geometry.sphere import to_cartesian

HELD_OUT = 2_000
WAVES = 4_000


class Simulated(NamedTuple):
    """A request, and places without data with their true linear predictor in the column `truth`."""

    request: Document
    held_out: pd.DataFrame | None = None


def matern_field(places: Floats, lengthscale: float, rng: np.random.Generator) -> Floats:
    """Matérn 3/2 of unit variance, as a sum of random waves: it shares no algebra with the samplers."""
    frequencies = rng.normal(size=(WAVES, 3)) / np.sqrt(rng.chisquare(3, (WAVES, 1)) / 3) / lengthscale
    points, field = to_cartesian(places), np.zeros(len(places))
    for frequency, phase in zip(frequencies, rng.uniform(0, 2 * np.pi, WAVES), strict=True):
        field += np.cos(points @ frequency + phase)
    return field * np.sqrt(2 / WAVES)


def lattice(size: int, rng: np.random.Generator) -> Simulated:
    """Poisson BYM2 with a `pc` prior on the fraction, over a square lattice."""
    side = round(size**0.5)
    ids = np.arange(side * side).reshape(side, side)
    pairs = [np.stack([grid[:-1].ravel(), grid[1:].ravel()], axis=1) for grid in (ids, ids.T)]
    eta = 0.4 * matern_field(np.argwhere(ids >= 0) / 100, 8, rng) + rng.normal(0, 0.25, ids.size)
    rows = pd.DataFrame({"region": ids.ravel().astype(str), "cases": rng.poisson(12 * np.exp(eta))})
    priors = {"spatial_fraction": {"dist": "pc", "threshold": 0.5, "probability": 2 / 3}}
    model = {"family": "poisson", "response": "cases", "field": {"type": "bym2"}, "priors": priors}
    edges = np.vstack(pairs).astype(str).tolist()
    return Simulated({"model": model, "observations": as_rows(rows), "neighbours": {"edges": edges}})


def surveys(size: int, rng: np.random.Generator) -> Simulated:
    """Binomial surveys of 30 people, scattered over 10° by 10°."""
    places = rng.uniform([20, -10], [30, 0], (size + HELD_OUT, 2))
    table = pd.DataFrame({"lon": places[:, 0], "lat": places[:, 1], "truth": matern_field(places, 40, rng) - 1})
    rows = table[:size][["lon", "lat"]].assign(examined=30)
    rows["positive"] = rng.binomial(30, expit(table["truth"][:size] + rng.normal(0, 0.3, size)))
    model = {"family": "binomial", "response": "positive", "trials": "examined", "field": {"type": "gp"}}
    return Simulated({"model": model, "observations": as_rows(rows)}, table[size:])


def pooled_rows(size: int, rng: np.random.Generator) -> Simulated:
    """One row a person, in 100 villages, with a covariate of two values."""
    places, village, nets = rng.uniform([20, -3], [23, 0], (100, 2)), np.arange(size) % 100, rng.integers(2, size=size)
    eta = (matern_field(places, 60, rng) + rng.normal(0, 0.3, 100))[village] - 0.5 * nets
    rows = pd.DataFrame({"lon": places[village, 0], "lat": places[village, 1], "net": nets})
    model = {"family": "bernoulli", "response": "ill", "covariates": ["net"], "field": {"type": "gp"}}
    return Simulated({"model": model, "observations": as_rows(rows.assign(ill=rng.binomial(1, expit(eta))))})


STUDIES: dict[str, tuple[Callable[[int, np.random.Generator], Simulated], tuple[int, int]]] = {
    "regions": (lattice, (3_000, 30_000)),
    "sites": (surveys, (2_000, 20_000)),
    "rows": (pooled_rows, (1_000, 100_000)),
}


def measure(study: str) -> None:
    simulate, sizes = STUDIES[study]
    first = None
    for size in sizes:
        rng = np.random.default_rng(size)
        with new_service() as server, server.client() as client:
            timed_fit(server, simulate(round(0.99 * size), rng).request | {"sampler": {"draws": 100, "chains": 2}})
            request, held_out = simulate(size, rng)
            fit, coverage = timed_fit(server, request), []
            for level in (0.5, 0.95) if held_out is not None else ():
                query = {"locations": as_rows(held_out), "target": "link", "level": level}
                found = pd.DataFrame(client.post(f"{fit.address}/predictions", json=query).json()["predictions"])
                coverage.append(np.mean(held_out["truth"].reset_index(drop=True).between(found.lower, found.upper)))
        first = first or fit
        costs = fit.seconds, f"{fit.seconds / first.seconds:.1f}×", fit.memory_mb
        state = (fit.diagnostics[key] for key in ("min_ess_bulk", "converged", "compiled"))
        shares = ", ".join(f"{share:.1%}" for share in coverage)
        print_row(f"{size:,} {study}", *costs, f"{fit.memory_mb / first.memory_mb:.1f}×", *state, shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="append", choices=STUDIES, help="may repeat (default: all)")
    studies = parser.parse_args().study or STUDIES
    print_header("Size", "Seconds", "Growth", "Peak MB", "Growth", "ESS", "Converged", "Compiled", "50%, 95% coverage")
    for study in studies:
        measure(study)


if __name__ == "__main__":
    main()
