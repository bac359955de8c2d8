"""Posteriors made by hand, and the slow, plain calculations that predictions are held against."""

from dataclasses import replace

import numpy as np
import shapely
from scipy import optimize, special, stats

from isopleth.dataset import Dataset, Points, Regions
from isopleth.expressions import Covariate
from isopleth.model.kernels import JITTER, KERNELS
from isopleth.posterior import Posterior
from schemas.model import ModelSpec
from schemas.summary import Diagnostics, Summary
from tests.distances import chord_distances
from tests.sampling.reference import matern_by_bessel

CHAINS = 2
SIZE_COLUMNS = {"binomial": "trials", "beta_binomial": "trials", "poisson": "exposure", "negative_binomial": "exposure"}
SMOOTHNESS = 1.2
REFERENCE_KERNELS = KERNELS | {"matern": lambda r: matern_by_bessel(r, SMOOTHNESS)}


def assemble(dataset, model, parameters, coefficients, site_draws, approximation="exact"):
    length = len(site_draws) // CHAINS
    diagnostics = Diagnostics(
        converged=True,
        max_rhat=1.0,
        min_ess_bulk=length,
        min_ess_tail=length,
        method="auto",
        approximation=approximation,
        chains=CHAINS,
        draws=length,
        sites=dataset.num_sites,
        sites_checked=dataset.num_sites,
        seconds=0,
    )
    if column := SIZE_COLUMNS.get(model["family"]):
        model = model | {column: "n"}
    spec = ModelSpec(response="y", covariates=[covariate.name for covariate in dataset.covariates], **model)
    return Posterior(
        dataset,
        Summary(parameters={}, coefficients={}, diagnostics=diagnostics, model=spec, warnings=[]),
        {name: values.reshape(CHAINS, length) for name, values in parameters.items()},
        coefficients.reshape(CHAINS, length, coefficients.shape[1]),
        np.arange(length),
        {"field": site_draws.reshape(CHAINS, length, -1).astype(np.float32)},
    )


def squares(west=10.0, side=3, values=None):
    """A block of one-degree squares from (west, 4), named by column and row."""
    corners = np.array([(west + column, 4.0 + row) for row in range(side) for column in range(side)])
    corners[:, 0] = (corners[:, 0] + 180) % 360 - 180
    ids = tuple(f"{chr(97 + column)}{row}" for row in range(side) for column in range(side))
    values = np.empty((len(ids), 0)) if values is None else values
    return Regions(ids, shapely.box(*corners.T, *(corners + 1).T), corners + 0.5, values, np.empty((0, 2), np.int64))


def gp_posterior(
    kernel="matern32",
    nugget=0.0,
    sites=40,
    draws=1024,
    width=0.3,
    family="gaussian",
    covariate=False,
    regions=False,
    west=10.0,
    approximation="exact",
    lengthscale=90.0,
):
    """Parameters scatter by ``width`` on the log scale; given them, the site effects are exact conditional draws."""
    random = np.random.default_rng(1)
    coordinates = random.uniform([west, 4], [west + 3, 7], (sites, 2))
    coordinates[:, 0] = (coordinates[:, 0] + 180) % 360 - 180
    distances, identity = chord_distances(coordinates, coordinates), np.eye(sites)
    centres = {"field_sd": 1.0, "lengthscale": lengthscale, "noise_sd": 0.3} | ({"nugget_sd": nugget} if nugget else {})
    # A few hundred distinct values keep the dense calculation quick.
    distinct = min(draws, 256 if sites < 100 else 8)
    parameters = {name: centre * np.exp(width * random.normal(size=distinct)) for name, centre in centres.items()}

    def covariance(field_sd, lengthscale, nugget_sd):
        return (
            field_sd**2 * (REFERENCE_KERNELS[kernel](distances / lengthscale) + JITTER * identity)
            + nugget_sd**2 * identity
        )

    signal = np.linalg.cholesky(covariance(1, lengthscale, nugget) + 0.09 * identity) @ random.normal(size=sites)
    effects = np.empty((draws // distinct, distinct, sites))
    for draw in range(distinct):
        one = {name: values[draw] for name, values in parameters.items()}
        prior = covariance(one["field_sd"], one["lengthscale"], one.get("nugget_sd", 0))
        free = np.linalg.cholesky(prior) @ random.normal(size=(sites, len(effects)))
        misfit = signal[:, None] - free - one["noise_sd"] * random.normal(size=free.shape)
        effects[:, draw] = (free + prior @ np.linalg.solve(prior + one["noise_sd"] ** 2 * identity, misfit)).T
    parameters = {name: np.tile(values, draws // distinct) for name, values in parameters.items()}
    parameters["intercept"] = random.normal(-1, 0.1, draws)
    if kernel == "matern":
        parameters["smoothness"] = np.full(draws, SMOOTHNESS)
    if family != "gaussian":
        del parameters["noise_sd"]
    values = random.normal(size=(sites, int(covariate)))
    dataset = Dataset(
        response=signal - 1 + 0.5 * values.sum(axis=1),
        size=np.ones(sites),
        covariates=(Covariate("x"),) * covariate,
        covariate_values=values,
        site=np.arange(sites),
        region=np.full(sites, -1),
        source_row=np.arange(sites),
        site_coordinates=coordinates,
        regions=squares(west, values=np.arange(9.0)[:, None][:, : int(covariate)] / 4) if regions else None,
        sites_are_regions=False,
    )
    model = {
        "family": family,
        "field": {"type": "gp", "kernel": kernel, "nugget": bool(nugget), "approximation": approximation},
    }
    coefficients = random.normal(0.5, 0.05, (draws, int(covariate)))
    return assemble(dataset, model, parameters, coefficients, effects.reshape(draws, sites), approximation)


def areal_posterior(family="poisson", covariate=False, draws=2000, side=3, west=10.0, **own):
    """Correlated, skewed effects on a block of squares. The last has no rows, nor a covariate of its own."""
    random, count = np.random.default_rng(2), side**2
    values = np.append(np.arange(count - 1) / 4, np.nan)[:, None][:, : int(covariate)]
    regions = squares(west, side, values)
    site = np.repeat(np.arange(count - 1), 2)
    dataset = Dataset(
        response=np.ones(len(site)),
        size=10.0 * (site + 1) if family in SIZE_COLUMNS else np.ones(len(site)),
        covariates=(Covariate("x"),) * covariate,
        covariate_values=values[site],
        site=site,
        region=site,
        source_row=np.arange(len(site)),
        site_coordinates=regions.centroids,
        regions=regions,
        sites_are_regions=True,
    )
    effects = np.log(random.gamma(8, 1 / 8, (draws, count))) + random.normal(0, 0.2, (draws, 1))
    parameters = {"intercept": random.normal(-1, 0.1, draws), "field_sd": np.ones(draws)}
    parameters |= {name: centre * random.lognormal(0, 0.4, draws) for name, centre in own.items()}
    coefficients = random.normal(0.5, 0.05, (draws, int(covariate)))
    model = {"family": family, "field": {"type": "icar"}}
    return assemble(dataset, model, parameters, coefficients, effects + np.linspace(-1, 1, count))


def integrated_posterior(known_errors=False):
    """A Gaussian Vecchia fit without site draws, with one to three rows a site. Only the regression is uncertain."""
    posterior = gp_posterior("exponential", 0.2, 300, 512, 0, covariate=True, approximation="vecchia", lengthscale=50.0)
    random, data = np.random.default_rng(3), posterior.dataset
    site = np.repeat(np.arange(300), random.integers(1, 4, 300))
    size = random.uniform(0.1, 0.6, len(site)) if known_errors else np.ones(len(site))
    values = data.covariate_values[site] + random.normal(size=(len(site), 1))
    response = (
        data.response[site] + 0.5 * (values - data.covariate_values[site])[:, 0] + random.normal(0, 0.2, len(site))
    )
    rows = {"site": site, "region": np.full(len(site), -1), "source_row": np.arange(len(site))}
    return replace(
        posterior,
        dataset=replace(data, response=response, size=size, covariate_values=values, **rows),
        parameters={name: x for name, x in posterior.parameters.items() if not (known_errors and name == "noise_sd")},
        kept=np.arange(4),
        effects={"field": np.zeros((CHAINS, 4, 2), np.float32)},
        stored_sites=np.arange(2),
    )


def whole_conditional(posterior, coordinates, nugget=False):
    """For `integrated_posterior`: the field given every row; its mean in each draw, and its covariance."""
    data = posterior.dataset

    def covariance(first, second, nugget):
        distances = chord_distances(first, second)
        return np.exp(-distances / 50) + nugget * 0.2**2 * (distances == 0)

    rows = data.coordinates[data.site]
    noise = np.diag((data.size * (0.3 if "noise_sd" in posterior.parameters else 1)) ** 2)
    cross = covariance(coordinates, rows, nugget)
    weights = np.linalg.solve(covariance(rows, rows, True) + noise, cross.T).T
    residuals = data.response[:, None] - flat(posterior, "intercept") - data.design() * posterior.coefficients.ravel()
    return weights @ residuals, covariance(coordinates, coordinates, nugget) - weights @ cross.T


def with_parameters(posterior, **values):
    shape = posterior.parameters["intercept"].shape
    return replace(posterior, parameters=posterior.parameters | {k: np.full(shape, v) for k, v in values.items()})


def at(coordinates, covariates=None, size=1.0):
    coordinates = np.asarray(coordinates, dtype=float)
    values = np.empty((len(coordinates), 0)) if covariates is None else np.asarray(covariates, dtype=float)
    return Points(
        coordinates,
        np.full(len(coordinates), -1),
        values,
        np.full(len(coordinates), size),
        np.zeros(len(coordinates), int),
    )


def flat(posterior, name):
    return posterior.parameters.get(name, 0 * posterior.parameters["intercept"]).ravel()


def krige_each_draw(posterior, coordinates):
    """Yield the draws that share parameters, the smooth field's mean in each, and its covariance."""
    kernel, sites = REFERENCE_KERNELS[posterior.model.field.kernel], posterior.dataset.coordinates
    among, across, within = (
        chord_distances(*pair) for pair in [(sites, sites), (coordinates, sites), [coordinates] * 2]
    )
    effects = posterior.effects["field"].reshape(-1, len(sites)).astype(float)
    settings = np.column_stack([flat(posterior, name) for name in ("field_sd", "lengthscale", "nugget_sd")])
    distinct, which = np.unique(settings, axis=0, return_inverse=True)
    for number, (field_sd, lengthscale, nugget_sd) in enumerate(distinct):
        prior = field_sd**2 * kernel(among / lengthscale) + (field_sd**2 * JITTER + nugget_sd**2) * np.eye(len(sites))
        cross = field_sd**2 * kernel(across / lengthscale)
        weights = np.linalg.solve(prior, cross.T).T
        draws = np.flatnonzero(which == number)
        yield draws, weights @ effects[draws].T, field_sd**2 * kernel(within / lengthscale) - weights @ cross.T


def dense_mixture(posterior, coordinates):
    """Means and variances of the intercept plus the smooth field, a column a draw."""
    means, variances = np.empty((2, len(coordinates), flat(posterior, "intercept").size))
    for draws, mean, covariance in krige_each_draw(posterior, np.asarray(coordinates)):
        means[:, draws], variances[:, draws] = mean, np.diag(covariance)[:, None]
    return means + flat(posterior, "intercept"), variances


def mixture_statistics(means, variances, threshold):
    sds = np.sqrt(variances)

    def quantile(place, probability):
        return optimize.brentq(lambda x: special.ndtr((x - means[place]) / sds[place]).mean() - probability, -99, 99)

    tails = {"median": 0.5, "lower": 0.025, "upper": 0.975}
    return {
        "mean": means.mean(axis=1),
        "sd": np.sqrt(means.var(axis=1) + variances.mean(axis=1)),
        **{name: np.array([quantile(place, p) for place in range(len(means))]) for name, p in tails.items()},
        "exceedance": stats.norm.sf(threshold, means, sds).mean(axis=1),
    }


def assert_close(found, expected, sds, exceedance=0.01):
    """Every statistic lies within ``sds`` posterior standard deviations."""
    for name, values in expected.items():
        allowed = exceedance if name == "exceedance" else sds * expected["sd"]
        assert (np.abs(found[name] - values) / allowed).max() <= 1, name
