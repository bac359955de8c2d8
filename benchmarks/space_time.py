"""What time costs: pairs of fits, a small one and a large one, with the ratios of their seconds and memory.

Counts are simulated, with a BYM2 field, a trend and a local walk in each region. Each pair has a new service.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from benchmarks.cases import as_rows, read_case
from benchmarks.measuring import idle_service, print_header, print_row, timed_fit
from benchmarks.scaling import matern_field
from benchmarks.servers import Document
from isopleth.examples import NC_SIDS

TERMS = {"trend": {"type": "rw1", "over": "year"}, "local": {"type": "icar", "time": "rw1"}}


def counts(regions: Document, num_years: int) -> Document:
    """About 20 cases in a typical region and year, with populations as uneven as counties'."""
    rng, features = np.random.default_rng(0), regions["features"]
    centres = shapely.get_coordinates(shapely.centroid([shapely.geometry.shape(x["geometry"]) for x in features]))
    reach = 11 * float(np.ptp(centres[:, 1]))
    expected = rng.lognormal(3, 1.3, len(features))
    level = 0.25 * matern_field(centres, reach, rng) + rng.normal(0, 0.1, len(features))
    steps = [0.02 * matern_field(centres, reach / 2, rng) + rng.normal(0, 0.03) for _ in range(num_years)]
    ids = [str(x["id"] if "id" in x else x["properties"]["id"]) for x in features]
    rows = pd.concat(
        pd.DataFrame({"region": ids, "year": year, "expected": expected, "cases": rng.poisson(expected * np.exp(eta))})
        for year, eta in enumerate(level + np.cumsum(steps, axis=0), 2000)
    )
    model = {"family": "poisson", "response": "cases", "exposure": "expected", "field": {"type": "bym2"}}
    model |= {"time": "year", "terms": TERMS} if num_years > 1 else {}
    return {"model": model, "observations": as_rows(rows), "regions": regions}


def compare(pair: dict[str, Document]) -> None:
    with idle_service() as server:
        base = None
        for name, request in pair.items():
            fit = timed_fit(server, request)
            base = base or fit
            costs = fit.seconds, f"{fit.seconds / base.seconds:.1f}×", fit.memory_mb
            state = fit.diagnostics["min_ess_bulk"], fit.diagnostics["converged"]
            with server.client() as client:
                rmse = client.get(f"{fit.address}/checks").json()["loo"]["rmse"]
            print_row(name, *costs, f"{fit.memory_mb / base.memory_mb:.1f}×", *state, rmse)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.space_time", description=__doc__)
    parser.add_argument("--regions", type=Path, default=NC_SIDS.regions, help="GeoJSON (default: North Carolina)")
    parser.add_argument("--years", type=int, nargs=2, default=(10, 100), help="of the two fits (default: 10 100)")
    parser.add_argument("--cases", type=Path, nargs=2, help="compare two case files instead")
    arguments = parser.parse_args()
    print_header("Fit", "Seconds", "Ratio", "Peak MB", "Ratio", "ESS", "Converged", "Leave-one-out RMSE")
    if arguments.cases:
        compare({path.stem: read_case(path) for path in arguments.cases})
    else:
        regions = json.loads(arguments.regions.read_bytes())
        compare({f"{len(regions['features']):,} regions × {n}": counts(regions, n) for n in arguments.years})


if __name__ == "__main__":
    main()
