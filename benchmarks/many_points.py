"""A Gaussian response at very many points: our posterior and predictions, beside GPBoost's point estimate and its own.

Both files are CSV with lon, lat and the response. The model has an exponential kernel and a trend in lon and lat.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from scipy.stats import norm

from benchmarks.cases import as_rows
from benchmarks.measuring import PeakMemory, new_service, print_header, print_row, timed_fit
from isopleth.arrays import Floats
from isopleth.geometry.sphere import to_cartesian

# As many as the service takes.
FITTING_NEIGHBOURS, PREDICTING_NEIGHBOURS = 20, 60


class Predicted(NamedTuple):
    fitting: float
    predicting: float
    mean: Floats
    sd: Floats


def with_isopleth(training: pd.DataFrame, test: pd.DataFrame, response: str) -> tuple[Predicted, float]:
    """On a service that has nothing compiled."""
    field = {"type": "gp", "kernel": "exponential"}
    model = {"family": "gaussian", "response": response, "covariates": ["lon", "lat"], "field": field}
    query = {"locations": as_rows(test[["lon", "lat"]]), "target": "observation"}
    with new_service() as server, server.client() as client, PeakMemory(server.process) as memory:
        fit = timed_fit(server, {"model": model, "observations": as_rows(training)})
        began = time.perf_counter()
        answer = client.post(f"{fit.address}/predictions", json=query, timeout=3600).raise_for_status().json()
        predicting = time.perf_counter() - began
    print({key: fit.diagnostics[key] for key in ("converged", "max_rhat", "min_ess_bulk", "interpolation_error")})
    found = pd.DataFrame(answer["predictions"])
    return Predicted(fit.seconds, predicting, found["mean"].to_numpy(), found["sd"].to_numpy()), memory.total_mb


def with_gpboost(training: pd.DataFrame, test: pd.DataFrame, response: str) -> tuple[Predicted, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(int).result()  # Starts the process, so that it can be watched.
        with PeakMemory(max(psutil.Process().children(), key=lambda child: child.memory_info().rss)) as memory:
            return pool.submit(_fit_gpboost, training, test, response).result(), memory.total_mb


def _fit_gpboost(training: pd.DataFrame, test: pd.DataFrame, response: str) -> Predicted:
    from gpboost import GPModel

    known, new = (table[["lon", "lat"]].to_numpy() for table in (training, test))
    trend, new_trend = (np.column_stack([np.ones(len(places)), places - known.mean(axis=0)]) for places in (known, new))
    began = time.perf_counter()
    options = {"cov_function": "exponential", "gp_approx": "vecchia", "num_neighbors": FITTING_NEIGHBOURS}
    model = GPModel(gp_coords=to_cartesian(known), **options).fit(training[response].to_numpy(), trend)
    fitted = time.perf_counter()
    model.set_prediction_data(num_neighbors_pred=PREDICTING_NEIGHBOURS)
    found = model.predict(gp_coords_pred=to_cartesian(new), X_pred=new_trend, predict_var=True)
    return Predicted(fitted - began, time.perf_counter() - fitted, found["mu"], np.sqrt(found["var"]))


def scores(found: Predicted, truth: Floats) -> tuple[str, ...]:
    """RMSE, and the CRPS and 95% coverage of a normal distribution with each mean and sd."""
    z = (truth - found.mean) / found.sd
    crps = found.sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    figures = np.sqrt(np.mean((truth - found.mean) ** 2)), crps.mean(), np.mean(np.abs(z) < norm.ppf(0.975))
    return tuple(f"{figure:.3f}" for figure in figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("training", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--response", required=True)
    arguments = parser.parse_args()
    training, test = pd.read_csv(arguments.training), pd.read_csv(arguments.test)
    methods = {"isopleth": with_isopleth, "GPBoost": with_gpboost}
    runs = {name: method(training, test, arguments.response) for name, method in methods.items()}
    totals = {name: found.fitting + found.predicting for name, (found, _) in runs.items()}
    print_header("Method", "Fit, s", "Predictions, s", "Of GPBoost's time", "Peak MB", "RMSE", "CRPS", "95% coverage")
    for name, (found, memory_mb) in runs.items():
        costs = found.fitting, found.predicting, f"{totals[name] / totals['GPBoost']:.2f}×", memory_mb
        print_row(name, *costs, *scores(found, test[arguments.response].to_numpy()))


if __name__ == "__main__":
    main()
