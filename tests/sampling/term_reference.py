"""Sums of terms written out densely from their definitions, and their posteriors by brute force.

Nothing here shares code with the samplers or with prediction, but for the families' densities, which are tested alone.
"""

import numpy as np
from scipy import special
from scipy.interpolate import BSpline

from tests.sampling.reference import chords, icar_covariance, matern_by_bessel

PARAMETER_DRAWS, EFFECT_DRAWS = 3_000, 100


def walk_covariance(order, length, longer):
    """A plain random walk, less the polynomial that fits its first ``length`` steps; any later ones are forecasts."""
    root = np.linalg.matrix_power(np.tri(longer), order)
    basis = np.vander(np.arange(longer), order)
    root = root - basis @ np.linalg.lstsq(basis[:length], root[:length])[0]
    return root @ root.T / np.exp(np.log((root[:length] ** 2).sum(axis=1)).mean())


def in_time(process, own, time, length):
    if process in ("rw1", "rw2"):
        return walk_covariance(int(process[-1]), length, max(time.max() + 1, length))[np.ix_(time, time)]
    lags = np.abs(time[:, None] - time)
    return {None: lambda: 1.0, "iid": lambda: 1.0 * (lags == 0), "ar1": lambda: own["correlation"] ** lags}[process]()


def gp_correlation(term, own, coordinates, sites):
    coordinates, place = np.unique(coordinates, axis=0, return_inverse=True)
    squares = chords(coordinates) ** 2
    if term.get("anisotropy"):
        # The places of these tests lie by the equator, where degrees are the same length both ways.
        assert np.abs(sites[:, 1]).max() < 2
        east, north = (111.32 * (axis[:, None] - axis) for axis in coordinates.T)
        c, s = own["anisotropy_cos"], own["anisotropy_sin"]
        ratio, bearing = np.exp(np.hypot(c, s)), np.arctan2(s, c) / 2
        along, across = (
            east * np.sin(bearing) + north * np.cos(bearing),
            east * np.cos(bearing) - north * np.sin(bearing),
        )
        squares = along**2 / ratio + across**2 * ratio
    smoothness = own.get("smoothness", {"exponential": 0.5, "matern52": 2.5}.get(term.get("kernel"), 1.5))
    return matern_by_bessel(np.sqrt(squares) / own["lengthscale"], smoothness)[:, place][:, :, place]


def in_space(term, own, places, adjacency):
    """The covariance at an sd of 1, and which places are one site."""
    if term["type"] == "gp":
        coordinates = np.column_stack([places["lon"], places["lat"]])
        return gp_correlation(term, own, coordinates, coordinates), chords(coordinates) == 0
    region, identity, degree = np.array(places["region"], dtype=int), np.eye(len(adjacency)), adjacency.sum(axis=1)
    alpha, share = own.get("alpha"), own.get("spatial_fraction")
    among = {
        "iid": lambda: identity,
        "icar": lambda: icar_covariance(adjacency, True),
        "bym2": lambda: share * icar_covariance(adjacency, True) + (1 - share) * identity,
        "car": lambda: np.linalg.inv(np.diag(np.maximum(degree, 1)) - alpha * adjacency),
        "leroux": lambda: np.linalg.inv(alpha * (np.diag(degree) - adjacency) + (1 - alpha) * identity),
    }[term["type"]]()
    return among[..., region, :][..., region], region[:, None] == region


def term_prior(term, own, places, num_rows, adjacency):
    """The mean and covariance of a term at some places, of which the first ``num_rows`` are the data's."""
    time = np.array(places.get("t", np.zeros(len(places["x"]), int)))
    length, line = time[:num_rows].max() + 1, np.zeros(len(time))
    if "over" not in term:
        spatial, is_same = in_space(term, own, places, adjacency)
        is_same = is_same * in_time(term.get("time") and "iid", own, time, length)
        covariance = own["sd"] ** 2 * spatial * in_time(term.get("time"), own, time, length)
        covariance = covariance + own.get("nugget_sd", 0) ** 2 * is_same
    elif term["type"] == "smooth":
        x = np.array(places[term["over"]])
        line = (x - x[:num_rows].min()) / np.ptp(x[:num_rows])
        basis = BSpline.design_matrix(line, np.arange(-3, 16) / 12, 3).toarray()
        covariance = own["sd"] ** 2 * (basis @ walk_covariance(2, 15, 15) @ basis.T)
    elif term["over"] == "t":
        covariance, line = own["sd"] ** 2 * in_time(term["type"], own, time, length), time / (length - 1)
    else:
        level = np.array(places[term["over"]])
        covariance = own["sd"] ** 2 * (level[:, None] == level)
    return own.get("slope", 0) * (line - 0.5), covariance


def brute_force(model, priors, places, num_rows, adjacency, log_likelihood):
    """Draws from the prior, by name, each with a column for each place or else one; and each row's log-likelihood."""
    rng, count = np.random.default_rng(0), len(places["x"])
    # Covariances are dear, so each serves many draws of the effects and of the coefficients.
    repeats = {name: EFFECT_DRAWS if name.endswith(("intercept", "x", "slope")) else 1 for name in priors}
    found = {name: prior.rvs((PARAMETER_DRAWS, repeats[name], 1), random_state=rng) for name, prior in priors.items()}
    eta = found["intercept"] + found["x"] * np.array(places["x"])
    for name, term in {"field": model["field"], **model.get("terms", {})}.items():
        prefix = "" if name == "field" else f"{name}."
        own = {key.removeprefix(prefix): x for key, x in found.items() if key.startswith(prefix)}
        own["sd"] = found[prefix + "sd" if prefix else "field_sd"]
        mean, covariance = term_prior(term, own, places, num_rows, adjacency)
        root = np.linalg.cholesky(covariance + 1e-8 * np.eye(count))
        effects = mean + rng.normal(size=(PARAMETER_DRAWS, EFFECT_DRAWS, count)) @ root.mT
        eta = eta + effects * (np.array(places[term["by"]]) if "by" in term else 1)
        found[f"term {name}"] = effects + (found[term["by"]] if "by" in term else 0)
    found["link"] = eta
    logs = log_likelihood(eta[..., :num_rows], found).reshape(-1, num_rows)
    shape = (PARAMETER_DRAWS, EFFECT_DRAWS)
    return {name: np.broadcast_to(x, (*shape, x.shape[2])).reshape(-1, x.shape[2]) for name, x in found.items()}, logs


def weighted_moments(draws, logs):
    weights = special.softmax(logs.sum(axis=1))
    assert 1 / (weights @ weights) > 2_000
    mean = weights @ draws
    return mean, np.sqrt(weights @ (draws - mean) ** 2)


def left_out_log_scores(logs):
    total = logs.sum(axis=1)
    return special.logsumexp(total) - special.logsumexp(total[:, None] - logs, axis=0)
