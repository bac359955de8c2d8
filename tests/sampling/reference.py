"""The models written out densely from their definitions, sharing no code with the samplers."""

import numpy as np
from scipy import special


def chords(coordinates):
    lon, lat = np.radians(coordinates).T
    haversine = np.sin((lat[:, None] - lat) / 2) ** 2
    haversine += np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * 6378.137 * np.sqrt(haversine)


def matern_by_bessel(r, smoothness):
    x = np.maximum(np.sqrt(2 * smoothness) * r, 1e-30)
    return 2 ** (1 - smoothness) / special.gamma(smoothness) * x**smoothness * special.kv(smoothness, x)


def icar_covariance(adjacency, scaled):
    degree = adjacency.sum(axis=1)
    covariance = np.linalg.pinv(np.diag(degree) - adjacency, hermitian=True, rtol=1e-9) + np.diag(degree == 0)
    if not scaled:
        return covariance
    together = np.linalg.matrix_power(adjacency + np.eye(len(degree)), len(degree)) > 0
    return covariance / np.exp(together @ np.log(covariance.diagonal()) / together.sum(axis=1))


def covariance(field, dataset, parameters):
    """Of the sites' whole effects; each parameter may be an array of shape ``(count, 1, 1)``."""
    identity, adjacency = np.eye(dataset.num_sites), np.zeros((dataset.num_sites,) * 2)
    adjacency[tuple(dataset.edges.T)] = adjacency[tuple(dataset.edges.T[::-1])] = 1
    degree, alpha, rho = adjacency.sum(axis=1), parameters.get("alpha"), parameters.get("spatial_fraction")
    match field.type:
        case "gp":
            r = chords(dataset.coordinates) / parameters["lengthscale"]
            unit = {
                "exponential": lambda: np.exp(-r),
                "matern32": lambda: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
                "matern52": lambda: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
                "squared_exponential": lambda: np.exp(-(r**2) / 2),
            }[field.kernel]()
        case "icar" | "bym":
            unit = icar_covariance(adjacency, field.type == "icar" and field.scaled)
        case "bym2":
            unit = rho * icar_covariance(adjacency, True) + (1 - rho) * identity
        case "car":
            unit = np.linalg.inv(np.diag(np.maximum(degree, 1)) - alpha * adjacency)
        case "leroux":
            unit = np.linalg.inv(alpha * (np.diag(degree) - adjacency) + (1 - alpha) * identity)
        case "iid":
            unit = identity
    return parameters["field_sd"] ** 2 * unit + parameters.get("nugget_sd", 0) ** 2 * identity


def columns_of(posterior):
    """A row a stored draw: every parameter, coefficient and site."""
    scalars = np.dstack([*posterior.parameters.values(), posterior.coefficients])[:, posterior.kept]
    return np.concatenate(np.dstack([scalars, posterior.effects["field"]]))


def assert_alike(found, mean, sd, *, mean_tolerance=0.15, sd_tolerance=0.12):
    """The tolerances are about five Monte Carlo errors at a thousand effective draws."""
    is_free = sd > 1e-9
    np.testing.assert_array_less(np.abs(found.mean(axis=0) - mean)[is_free] / sd[is_free], mean_tolerance)
    np.testing.assert_allclose(found.std(axis=0)[is_free], sd[is_free], rtol=sd_tolerance)


def assert_same_posterior(found, expected, **tolerances):
    assert found.summary.diagnostics.converged
    assert expected.summary.diagnostics.converged
    columns = columns_of(expected)
    assert_alike(columns_of(found), columns.mean(axis=0), columns.std(axis=0), **tolerances)
