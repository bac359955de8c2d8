"""Small requests on a mesh, and the exact Matérn field that they are held against."""

import numpy as np
from scipy import special

from tests.distances import chord_distances
from tests.model.requests import plan, rows_of
from tests.sampling.term_reference import in_time

NUM_TIMES = 4


def scattered(count, west=10.0, south=4.0, width=1.0, height=1.0):
    places = np.random.default_rng(0).uniform([west, south], [west + width, south + height], (count, 2))
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    return places


def matern(first, second, lengthscale):
    scaled = 2**0.5 * chord_distances(first, second) / lengthscale + 1e-12
    return scaled * special.k1(scaled)


def exact_covariance(field, own, places, time):
    """Of a term with the options ``field`` and the parameters ``own``, without any `by`."""
    process = field.get("time")
    smooth = own["sd"] ** 2 * matern(places, places, own["lengthscale"]) * in_time(process, own, time, NUM_TIMES)
    is_same = (chord_distances(places, places) == 0) * in_time(process and "iid", own, time, NUM_TIMES)
    return smooth + bool(field.get("nugget")) * own.get("nugget_sd", 0) ** 2 * is_same


def mesh_plan(field, places, *, y=None, sampler=None, columns=None, **model):
    """A Gaussian model. With a field that follows time, the rows take the times in turn."""
    columns = {"x": np.linspace(0.5, 2, len(places)), "t": np.arange(len(places)) % NUM_TIMES} | (columns or {})
    rows = rows_of(lon=places[:, 0], lat=places[:, 1], y=np.sin(np.arange(len(places))) if y is None else y, **columns)
    model = {"family": "gaussian", "field": {"type": "gp", **field}, "time": field.get("time") and "t"} | model
    return plan(model, rows, sampler=sampler or {})
