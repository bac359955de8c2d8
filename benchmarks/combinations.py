"""Every family with every field, on simulated data with default priors: the smallest ESS of each fit.

It exits with 1 unless all converge on the tuned sampler.
"""

import sys
from typing import get_args

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.cases import as_rows
from benchmarks.measuring import new_service, print_header, print_row, timed_fit
from benchmarks.servers import Document
from schemas.model import FamilyName, FieldName

SIDE, ROWS_A_REGION, SIZE = 6, 3, 20
COLUMNS = {"binomial": "trials", "beta_binomial": "trials", "poisson": "exposure", "negative_binomial": "exposure"}


def simulated() -> Document:
    """A lattice, with a response named after each family."""
    rng, ids = np.random.default_rng(0), np.arange(SIDE**2).reshape(SIDE, SIDE)
    region = np.repeat(ids.ravel(), ROWS_A_REGION)
    lat, lon, x = *np.divmod(region, SIDE), rng.normal(size=len(region))
    eta = 0.7 * np.sin(lon / 1.5) + 0.5 * np.cos(lat) + 0.3 * x + rng.normal(0, 0.2, ids.size)[region]
    share = rng.beta(15 * expit(eta), 15 * expit(-eta))
    responses = {
        "gaussian": rng.normal(eta, 0.5),
        "binomial": rng.binomial(SIZE, expit(eta)),
        "bernoulli": rng.binomial(1, expit(eta)),
        "poisson": rng.poisson(SIZE * np.exp(eta)),
        "negative_binomial": rng.poisson(SIZE * np.exp(eta) * rng.gamma(8, 1 / 8, len(eta))),
        "beta_binomial": rng.binomial(SIZE, share),
        "beta": share,
    }
    rows = pd.DataFrame({"region": region.astype(str), "lon": lon, "lat": lat, "x": x, "size": SIZE, **responses})
    edges = np.vstack([np.stack([grid[:-1].ravel(), grid[1:].ravel()], axis=1) for grid in (ids, ids.T)])
    return {"observations": as_rows(rows), "neighbours": {"edges": edges.astype(str).tolist()}}


def main() -> int:
    data, all_converged = simulated(), True
    print_header("Family", *get_args(FieldName))
    with new_service() as server:
        for family in get_args(FamilyName):
            model = {"family": family, "response": family, "covariates": ["x"]}
            model |= {COLUMNS[family]: "size"} if family in COLUMNS else {}
            fits = [timed_fit(server, data | {"model": model | {"field": {"type": t}}}) for t in get_args(FieldName)]
            sound = [fit.diagnostics["converged"] and fit.diagnostics["method"] == "auto" for fit in fits]
            cells = (fit.diagnostics["min_ess_bulk"] if ok else "FAILS" for fit, ok in zip(fits, sound, strict=True))
            print_row(family, *cells)
            all_converged &= all(sound)
    return int(not all_converged)


if __name__ == "__main__":
    sys.exit(main())
