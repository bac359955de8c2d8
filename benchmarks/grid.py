"""Cells a second of a grid over HTTP, against kriging each draw densely; and the API's memory as grids grow.

By default the fit is of 197 simulated prevalence surveys. `--observations` takes a CSV of real ones, with the columns
lon, lat, examined and infected.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil
from scipy.linalg import cholesky, solve_triangular
from scipy.special import expit

from benchmarks import servers
from benchmarks.measuring import PeakMemory, print_header, print_row
from isopleth.arrays import Floats
from isopleth.model.kernels import JITTER, exponential
from isopleth.model.kriging.field import MAX_DRAWS
from isopleth.model.sample import PosteriorSample
from isopleth.posterior import Posterior
from isopleth.storage.database import Database
from isopleth.storage.results import read_posterior
from schemas.model import FIELD
from tests.distances import chord_distances

MODEL = {
    "family": "binomial",
    "response": "infected",
    "trials": "examined",
    "field": {"type": "gp", "kernel": "exponential"},
}
# Enough that the dense method's factorisations are a small part of its time, as they are on a large grid.
DENSE_CELLS, DENSE_DRAWS = 10_000, 64


def simulated_surveys() -> pd.DataFrame:
    random = np.random.default_rng(0)
    places = random.uniform([8, 3.5], [15, 7], (197, 2))
    covariance = 1.5 * exponential(chord_distances(places, places) / 80) + 0.1 * np.eye(len(places))
    examined = random.integers(50, 250, len(places))
    infected = random.binomial(examined, expit(-2 + np.linalg.cholesky(covariance) @ random.normal(size=len(places))))
    return pd.DataFrame({"lon": places[:, 0], "lat": places[:, 1], "examined": examined, "infected": infected})


def dense_cells_a_second(posterior: Posterior, cells: Floats) -> float:
    """Krige a sample of the draws, and scale to as many as the service uses. Summaries are left out, in its favour."""
    every, sites = PosteriorSample.of(posterior), posterior.dataset.coordinates
    draws = every.thin(DENSE_DRAWS)
    effects, random = draws.effects(FIELD, np.arange(len(sites))), np.random.default_rng(0)
    names = ("intercept", "field_sd", "lengthscale", "nugget_sd")
    among, across = chord_distances(sites, sites), chord_distances(cells, sites).T
    values, start = np.empty((len(draws), len(cells))), time.perf_counter()
    for draw, (intercept, sd, lengthscale, nugget) in enumerate(
        zip(*(draws.parameters[name] for name in names), strict=True)
    ):
        factor = cholesky(exponential(among / lengthscale) + (JITTER + (nugget / sd) ** 2) * np.eye(len(sites)), True)
        white = solve_triangular(factor, exponential(across / lengthscale), lower=True, check_finite=False)
        mean = solve_triangular(factor, effects[:, draw], lower=True) @ white
        spread = sd * np.sqrt(1 - np.einsum("sc,sc->c", white, white))
        values[draw] = expit(intercept + mean + spread * random.normal(size=len(cells)))
    return len(cells) / ((time.perf_counter() - start) * min(len(every), MAX_DRAWS) / len(draws))


def download(client: httpx.Client, api: psutil.Process, path: str, query: dict[str, str]) -> tuple[float, float]:
    """The seconds that a grid takes, and the API's peak resident memory meanwhile in MB."""
    start = time.perf_counter()
    with PeakMemory(api) as memory, client.stream("GET", path, params=query) as answer:
        for _ in answer.raise_for_status().iter_raw():
            pass
    return time.perf_counter() - start, memory.own_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=Path)
    parser.add_argument("--cells", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    arguments = parser.parse_args()
    rows = pd.read_csv(arguments.observations) if arguments.observations else simulated_surveys()
    rows = rows[["lon", "lat", "examined", "infected"]]
    low, high = rows[["lon", "lat"]].min().to_numpy(), rows[["lon", "lat"]].max().to_numpy()
    with tempfile.TemporaryDirectory() as folder, servers.serve(Path(folder)) as server, server.client() as client:
        address = servers.fit(client, {"model": MODEL, "observations": rows.to_dict("records")})
        database = Database(f"sqlite:///{server.folder / 'isopleth.db'}")
        posterior = read_posterior(database, address.rpartition("/")[2])
        database.close()
        assert posterior is not None
        dense = dense_cells_a_second(posterior, np.random.default_rng(0).uniform(low, high, (DENSE_CELLS, 2)))
        print(client.get(f"{address}/grid", params={"step": 1}).json()["approximation"])
        print(f"Kriging each draw densely: {dense:,.0f} cells a second")
        print_header("Cells", "Seconds", "Cells a second", "Over dense", "Peak memory, MB")
        for wanted in arguments.cells:
            step = math.sqrt(np.prod(high - low) / wanted)
            cells = int(np.ceil((high - low) / step).prod())
            query = {
                "step": str(step),
                "bbox": ",".join(map(str, [*low, *high])),
                "threshold": "0.2",
                "format": "geotiff",
            }
            seconds, peak = download(client, server.process, f"{address}/grid", query)
            rate = cells / seconds
            print_row(cells, f"{seconds:.1f}", f"{rate:,.0f}", f"{rate / dense:.0f}×", f"{peak:.0f}")


if __name__ == "__main__":
    main()
