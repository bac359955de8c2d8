"""Every family with every field and term, on simulated data with default priors: the smallest ESS of each fit.

It exits with 1 unless all converge on the tuned sampler.
"""

import sys
from typing import get_args

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.cases import as_rows
from benchmarks.measuring import new_service, print_header, print_row, timed_fit
from benchmarks.servers import Document, Server
from schemas.model import FamilyName, FieldName

SIDE, ROWS_A_REGION, SIZE, DETECTION_LIMIT = 6, 3, 20, 0.6
COLUMNS = {"binomial": "trials", "beta_binomial": "trials", "poisson": "exposure", "negative_binomial": "exposure"}
FAMILIES: dict[str, Document] = {
    name: {"family": name} | ({COLUMNS[name]: "size"} if name in COLUMNS else {}) for name in get_args(FamilyName)
}
FAMILIES["zero_inflated"] = FAMILIES["poisson"] | {"zero_inflated": True}
FAMILIES["censored"] = FAMILIES["lognormal"] | {"censored_below": DETECTION_LIMIT}
TERMS: dict[str, Document] = {
    "time, in regions": {"field": {"type": "bym2"}, "time": "year"},
    "time, at points": {"field": {"type": "gp"}, "time": "year"},
    "a group, a smooth and `by`": {
        "field": {"type": "icar"},
        "terms": {
            "group": {"type": "iid", "over": "group"},
            "curve": {"type": "smooth", "over": "w"},
            "slope": {"type": "icar", "by": "x"},
        },
    },
    "`matern`, anisotropic": {"field": {"type": "gp", "kernel": "matern", "anisotropy": True}},
}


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
        "lognormal": rng.lognormal(eta, 0.5),
        "gamma": rng.gamma(4, np.exp(eta) / 4),
        "student_t": eta + 0.4 * rng.standard_t(4, len(eta)),
        "tweedie": rng.gamma(rng.poisson(2 * np.exp(eta / 2)), np.exp(eta / 2) / 2),
        "zero_inflated": rng.poisson(SIZE * np.exp(eta)) * (rng.random(len(eta)) > 0.2),
    }
    responses["censored"] = np.where(responses["lognormal"] < DETECTION_LIMIT, np.nan, responses["lognormal"])
    year = np.tile(np.arange(ROWS_A_REGION), ids.size)
    columns = {"x": x, "size": SIZE, "year": year, "group": rng.choice(list("abcdef"), len(x)), "w": rng.random(len(x))}
    rows = pd.DataFrame({"region": region.astype(str), "lon": lon, "lat": lat, **columns, **responses})
    edges = np.vstack([np.stack([grid[:-1].ravel(), grid[1:].ravel()], axis=1) for grid in (ids, ids.T)])
    return {"observations": as_rows(rows), "neighbours": {"edges": edges.astype(str).tolist()}}


def print_table(server: Server, data: Document, models: dict[str, Document]) -> bool:
    """A row for each family, and a column for each of ``models``. Returns whether all converged."""
    print_header("Family", *models)
    all_converged = True
    for name, family in FAMILIES.items():
        cells = []
        for model in models.values():
            fit = timed_fit(server, data | {"model": {"response": name, "covariates": ["x"]} | family | model})
            is_sound = fit.diagnostics["converged"] and fit.diagnostics["method"] == "auto"
            cells.append(fit.diagnostics["min_ess_bulk"] if is_sound else "FAILS")
            all_converged &= is_sound
        print_row(name, *cells)
    return all_converged


def main() -> int:
    fields = {name: {"field": {"type": name}} for name in get_args(FieldName)}
    with new_service() as server:
        converged = [print_table(server, simulated(), models) for models in (fields, TERMS)]
    return int(not all(converged))


if __name__ == "__main__":
    sys.exit(main())
