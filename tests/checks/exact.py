"""Small models whose posteriors and leave-one-out scores are known without any sampler."""

import numpy as np
from scipy import special, stats

from isopleth.dataset import Dataset, Regions
from isopleth.expressions import Covariate
from isopleth.model.families import FAMILIES
from isopleth.model.kernels import JITTER, KERNELS
from isopleth.posterior import Posterior
from schemas.model import ModelSpec
from schemas.summary import Diagnostics, Summary
from tests.distances import chord_distances

INTERCEPT_SD, COEFFICIENT_SD = 0.8, 0.5


def lattice_edges(side, first=0):
    index = np.arange(side * side).reshape(side, side) + first
    pairs = [(index[:-1], index[1:]), (index[:, :-1], index[:, 1:])]
    return np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])


def make_dataset(site, response, size=1.0, edges=None, num_sites=None, coordinates=None, covariate=None):
    """Regions if there are edges, and otherwise points."""
    site, regions = np.asarray(site), None
    values = np.empty((len(site), 0)) if covariate is None else covariate[:, None]
    if edges is not None:
        ids = tuple(f"r{number}" for number in range(num_sites))
        unknown = np.full((num_sites, values.shape[1]), np.nan)
        regions = Regions(ids, None, None, unknown, np.array(edges, dtype=np.int64).reshape(-1, 2))
    return Dataset(
        response=np.asarray(response, dtype=float),
        size=np.broadcast_to(size, len(site)).astype(float),
        covariates=(Covariate("x"),) * values.shape[1],
        covariate_values=values,
        site=site,
        region=np.full(len(site), -1) if regions is None else site,
        source_row=np.arange(len(site)),
        site_coordinates=coordinates,
        regions=regions,
        sites_are_regions=regions is not None,
    )


def make_model(family, field, **options):
    priors = {"intercept": {"dist": "normal", "sd": INTERCEPT_SD}} | options.pop("priors", {})
    if FAMILIES[family].is_count and (column := FAMILIES[family].size_column):
        options[column] = "n"
    return ModelSpec(family=family, response="y", field=field, priors=priors, **options)


def make_posterior(dataset, model, parameters, regression, structured, independent=None, converged=True):
    """From draws along the first axis; a parameter may be a constant."""
    count = len(regression)
    diagnostics = Diagnostics(
        converged=converged,
        max_rhat=1,
        min_ess_bulk=count,
        min_ess_tail=count,
        method="auto",
        approximation="exact",
        chains=2,
        draws=count // 2,
        sites=dataset.num_sites,
        sites_checked=dataset.num_sites,
        seconds=0,
    )

    def by_chain(values):
        return values.reshape(2, count // 2, *values.shape[1:])

    parameters = {"intercept": regression[:, 0]} | {name: x + np.zeros(count) for name, x in parameters.items()}
    whole = structured if independent is None else structured + independent
    keeps_structured = independent is not None and dataset.sites_are_regions
    return Posterior(
        dataset,
        Summary(parameters={}, coefficients={}, diagnostics=diagnostics, model=model, warnings=[]),
        {name: by_chain(values) for name, values in parameters.items()},
        by_chain(regression[:, 1:]),
        np.arange(count // 2),
        {"field": by_chain(whole).astype(np.float32)},
        {"field": by_chain(structured).astype(np.float32)} if keeps_structured else {},
    )


def field_covariances(field, parameters, dataset):
    """The covariance of the structured part and the variance of the independent one, from the docs' formulas."""
    sd, nugget, count = parameters["field_sd"], parameters.get("nugget_sd", 0.0) ** 2, dataset.num_sites
    if field.type == "gp":
        distances = chord_distances(dataset.coordinates, dataset.coordinates) / parameters["lengthscale"]
        return sd**2 * (KERNELS[field.kernel or "matern32"](distances) + JITTER * np.eye(count)), nugget
    adjacency = np.zeros((count, count))
    adjacency[tuple(dataset.edges.T)] = adjacency[tuple(dataset.edges.T[::-1])] = 1
    degree, alpha = adjacency.sum(axis=1), parameters.get("alpha")
    laplacian = np.diag(degree) - adjacency
    if field.type == "iid":
        return sd**2 * np.eye(count), 0.0
    if field.type == "car":
        return sd**2 * np.linalg.inv(np.diag(np.maximum(degree, 1)) - alpha * adjacency), nugget
    if field.type == "leroux":
        return sd**2 * np.linalg.inv(alpha * laplacian + (1 - alpha) * np.eye(count)), 0.0
    covariance = np.linalg.pinv(laplacian, hermitian=True, rtol=1e-10) + np.diag(1.0 * (degree == 0))
    if field.type == "bym2" or field.scaled:
        together = np.linalg.matrix_power(adjacency + np.eye(count), count) > 0
        covariance /= np.exp(together @ np.log(np.diag(covariance)) / together.sum(axis=1))[:, None]
    fraction = parameters.get("spatial_fraction", 1.0)
    return sd**2 * fraction * covariance, nugget + sd**2 * (1 - fraction)


def latent_prior(model, parameters, dataset):
    """A root of the prior covariance of (regression, structured, independent), and their map to the predictors."""
    structured, independent = field_covariances(model.field, parameters, dataset)
    values, vectors = np.linalg.eigh(structured)
    count, design = dataset.num_sites, np.column_stack([np.ones(len(dataset.site)), dataset.covariate_values])
    intercept_sd = getattr(model.priors.intercept, "sd", 0.0)
    sds = [intercept_sd, *[COEFFICIENT_SD] * (design.shape[1] - 1), *[0] * count, *[independent**0.5] * count]
    root = np.diag(sds)
    root[-2 * count : -count, -2 * count : -count] = vectors * np.sqrt(np.where(values > 1e-13, values, 0))
    return root, np.hstack([design, np.eye(count)[dataset.site], np.eye(count)[dataset.site]])


def from_latents(dataset, model, parameters, latents):
    regression, structured, independent = np.split(latents, [-2 * dataset.num_sites, -dataset.num_sites], axis=1)
    return make_posterior(
        dataset, model, parameters, regression, structured, independent if independent.any() else None
    )


def gaussian_posterior(model, settings, dataset, draws=4000):
    """Exact draws, and each row's exact left-out distribution, under equal prior weights on a list of parameters.

    The distribution is a mixture over the settings: its weights, means and sds have shape (settings, rows).
    """
    rng, y = np.random.default_rng(0), dataset.response
    pieces = []
    for parameters in settings:
        root, to_rows = latent_prior(model, parameters, dataset)
        loading, noise = to_rows @ root, dataset.size * parameters.get("noise_sd", 1.0)
        precision = np.linalg.inv(loading @ loading.T + np.diag(noise**2))
        evidence = (np.linalg.slogdet(precision)[1] - y @ precision @ y) / 2
        pieces.append((root, loading, noise, precision, evidence))
    evidence = np.array([piece[-1] for piece in pieces])
    chosen = rng.choice(len(settings), draws, p=special.softmax(evidence))
    latents = np.empty((draws, len(root)))
    for number, (root, loading, noise, precision, _) in enumerate(pieces):
        free = rng.normal(size=((chosen == number).sum(), len(root)))
        misfit = y - free @ loading.T - noise * rng.normal(size=(len(free), len(y)))
        latents[chosen == number] = (free + misfit @ precision @ loading) @ root.T
    sds = np.array([np.diag(piece[3]) ** -0.5 for piece in pieces])
    means = y - np.array([piece[3] @ y for piece in pieces]) * sds**2
    weights = special.softmax(evidence[:, None] - stats.norm.logpdf(y, means, sds), axis=0)
    parameters = {name: np.array([setting[name] for setting in settings])[chosen] for name in settings[0]}
    return from_latents(dataset, model, parameters, latents), weights, means, sds


def weighted_prior_posterior(model, parameters, dataset, draws=4000, proposals=150_000):
    """Draws from the prior, weighed by the likelihood: with all rows for the posterior, and without each to score it.

    Returns the posterior, and each row's left-out log score and predictive mean.
    """
    rng, family = np.random.default_rng(0), FAMILIES[model.family]
    root, to_rows = latent_prior(model, parameters, dataset)
    latents = rng.normal(size=(proposals, len(root))) @ root.T
    eta, own = latents @ to_rows.T, parameters
    logs = family.log_density(np.nan_to_num(dataset.response), eta, dataset.size, own)
    for row in np.flatnonzero(dataset.censored):
        logs[:, row] = family.distribution(eta[:, row], dataset.size[row], own).logcdf(model.censored_below - 1)
    total = logs.sum(axis=1)
    without = total[:, None] - logs
    log_scores = special.logsumexp(total) - special.logsumexp(without, axis=0)
    factor = np.exp(own["noise_sd"] ** 2 / 2) if model.family == "lognormal" else 1
    means = (special.softmax(without, axis=0) * family.link.inverse(eta)).sum(axis=0) * dataset.size * factor
    chosen = rng.choice(proposals, draws, p=special.softmax(total))
    return from_latents(dataset, model, parameters, latents[chosen]), log_scores, means
