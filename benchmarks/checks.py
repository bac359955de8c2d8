"""The time and memory of the checks as fits grow, against a small fit's. Run as `python -m benchmarks.checks`.

The cost depends on the shape of the draws and hardly on their values, so they are made up and nothing is sampled.
"""

import time
import tracemalloc

import numpy as np

from benchmarks.measuring import print_header, print_row
from isopleth.checks.leave_one_out import leave_one_out
from isopleth.checks.report import check_fit
from isopleth.dataset import Dataset, Regions
from isopleth.model.families import FAMILIES
from isopleth.model.sizes import num_site_draws
from isopleth.posterior import Posterior
from schemas.model import FIELD, ModelSpec
from schemas.summary import Summary

# Family, field, the side of a square lattice of sites, and rows a site.
CASES = [
    ("poisson", "bym2", 55, 1),
    ("poisson", "bym2", 173, 1),
    ("poisson", "bym2", 316, 10),
    ("bernoulli", "icar", 10, 10_000),
    ("poisson", "gp", 141, 1),
    ("gaussian", "gp", 316, 1),
]
PARAMETERS = {"intercept": 1.0, "field_sd": 0.5, "spatial_fraction": 0.5, "lengthscale": 30.0, "noise_sd": 0.5}


def made_up_posterior(family: str, field: str, side: int, rows_each: int) -> Posterior:
    rng, count, is_areal = np.random.default_rng(0), side * side, field != "gp"
    index, site = np.arange(count).reshape(side, side), np.repeat(np.arange(count), rows_each)
    edges = np.hstack([np.stack([grid[:-1].ravel(), grid[1:].ravel()]) for grid in (index, index.T)]).T
    coordinates = np.column_stack(np.divmod(np.arange(count), side)) * 0.05
    truth = 0.5 * np.sin(3 * coordinates).sum(axis=1)
    dataset = Dataset(
        response=FAMILIES[family]
        .distribution(1 + truth[site], 1, {"noise_sd": 0.5})
        .rvs(random_state=rng)
        .astype(float),
        size=np.ones(len(site)),
        covariates=(),
        covariate_values=np.empty((len(site), 0)),
        site=site,
        region=site if is_areal else np.full(len(site), -1),
        source_row=np.arange(len(site)),
        site_coordinates=coordinates,
        regions=Regions(tuple(map(str, range(count))), None, None, np.empty((count, 0)), edges) if is_areal else None,
        sites_are_regions=is_areal,
    )
    priors = {"intercept": {"dist": "normal", "sd": 2}}
    model = ModelSpec.model_validate({"family": family, "response": "y", "field": {"type": field}, "priors": priors})
    draws, stored = num_site_draws(count), np.arange(1_000) if family == "gaussian" else None
    mean = truth.astype(np.float32) if stored is None else truth[stored].astype(np.float32)
    effects = mean + 0.1 * rng.standard_normal((1, draws, len(mean)), dtype=np.float32)
    return Posterior(
        dataset,
        Summary.model_construct(model=model),
        {name: centre * rng.lognormal(0, 0.02, (1, draws)) for name, centre in PARAMETERS.items()},
        np.empty((1, draws, 0)),
        np.arange(draws),
        {FIELD: effects},
        {FIELD: 0.8 * effects} if field == "bym2" else {},
        stored,
    )


def main() -> None:
    print_header("Model", "Sites", "Rows", "CPU seconds", "Against the first", "Peak MB beyond the fit's own")
    times = []
    for family, field, side, rows_each in CASES:
        posterior = made_up_posterior(family, field, side, rows_each)
        started = time.process_time()
        check_fit(posterior, leave_one_out(posterior))
        times.append(time.process_time() - started)
        # A second run, since tracing slows it.
        tracemalloc.start()
        check_fit(posterior, leave_one_out(posterior))
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        costs = f"{times[-1]:.1f}", f"{times[-1] / times[0]:.1f}×", f"{peak:.0f}"
        print_row(f"`{family}`, `{field}`", side**2, side**2 * rows_each, *costs)


if __name__ == "__main__":
    main()
