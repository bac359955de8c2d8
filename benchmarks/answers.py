"""What time, rasters and `target=observation` add to an answer, each beside the plain answer in the same run."""

import itertools
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import pandas as pd

from benchmarks import servers
from benchmarks.cases import as_rows
from benchmarks.latency import medians
from benchmarks.measuring import idle_service, print_header, print_row
from benchmarks.raster_memory import write_raster
from benchmarks.scaling import matern_field, surveys
from isopleth.examples import NC_SIDS, US_INCOME

# What to time, what to set it beside, and how many times.
Pair = tuple[Callable[[], str], Callable[[], str], int]
random = np.random.default_rng(0)


def regions_in_time(client: httpx.Client) -> dict[str, Pair]:
    request = US_INCOME.request() | {"sampler": {"draws": 500}}
    rows = request["observations"] = [row for row in request["observations"] if row["year"] >= 1990]
    address, cycle = servers.fit(client, request), itertools.cycle(rows)

    def one_region() -> str:
        row = next(cycle)
        return str(httpx.URL(f"{address}/predictions", params={"region": row["region"], "time": row["year"]}))

    return {"A region at one time, over a status poll": (one_region, lambda: address, 500)}


def tiles(client: httpx.Client) -> dict[str, Pair]:
    """Of 50 stations in 6 years. Each tile is one that has not been asked for."""
    places = random.uniform(0, 3, (50, 2))
    level, years = matern_field(places, 80, random), []
    for year in range(6):
        readings = level + 0.5 * matern_field(places, 80, random) + random.normal(0, 0.3, len(places))
        years.append(pd.DataFrame({"lon": places[:, 0], "lat": places[:, 1], "year": year, "y": readings}))
    with TemporaryDirectory() as folder:
        write_raster(path := Path(folder, "raster.tif"), 1_000)
        raster = client.post("/v1/rasters", files={"raster": path.read_bytes()}).raise_for_status().json()["id"]
    model = {"family": "gaussian", "response": "y", "field": {"type": "gp"}}

    def next_tile(extras: servers.Document, query: str) -> Callable[[], str]:
        address = servers.fit(client, {"model": model | extras, "observations": as_rows(pd.concat(years))})
        paths = (f"{address}/tiles/9/{x}/{y}.png{query}" for x in range(256, 260) for y in range(252, 256))
        return lambda: next(paths)

    full = next_tile({"time": "year", "rasters": {"x": raster}}, "?time=3")
    return {"A tile with time and a raster, over a plain tile": (full, next_tile({}, ""), 15)}


def observations(client: httpx.Client) -> dict[str, Pair]:
    """Each question has a new threshold, so that no answer is remembered."""
    counties, found = NC_SIDS.request(), {}
    spots = "".join(f"&lon={lon:.3f}&lat={lat:.3f}" for lon, lat in random.uniform([20, -10], [30, 0], (100, 2)))
    for name, request, query in (
        ("100 Poisson regions", counties, ""),
        (
            "100 negative binomial regions",
            counties | {"model": counties["model"] | {"family": "negative_binomial"}},
            "",
        ),
        ("100 binomial points", surveys(100, random).request, spots),
    ):
        base = f"{servers.fit(client, request)}/predictions?level=0.9{query}"
        size = "&trials=30" * bool(query)
        found[f"`observation` over `response`, {name}"] = (
            lambda base=base, size=size: f"{base}&target=observation{size}&threshold={9 * random.random()}",
            lambda base=base: f"{base}&threshold={random.random()}",
            30,
        )
    return found


def main() -> None:
    print_header("Answer", "Its ms", "The plain answer's ms", "Ratio")
    with idle_service() as server, server.client() as client:
        for study in (regions_in_time, tiles, observations):
            for name, (full, plain, rounds) in study(client).items():
                found = medians({"full": (server.port, full), "plain": (server.port, plain)}, rounds)
                print_row(name, found["full"], found["plain"], f"{found['full'] / found['plain']:.1f}×")


if __name__ == "__main__":
    main()
