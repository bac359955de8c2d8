"""Each parameter's prior and posterior as densities on one grid, for plotting."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from isopleth.arrays import Array, Floats
from isopleth.exports.draws import coefficient_draws
from isopleth.model.graph import Graph
from isopleth.model.priors import Distribution, distribution, parameter_priors, stated_prior
from isopleth.posterior import Posterior
from isopleth.prediction.notices import of_fit
from schemas.priors import Fixed, Prior
from schemas.results import PriorCurve, PriorCurves

GRID_POINTS = 200


def prior_curves(posterior: Posterior) -> PriorCurves:
    model, draws = posterior.model, posterior.parameters
    by_name = model.priors.coefficients or {}
    assert model.priors.intercept is not None and isinstance(by_name, dict)
    parameters = {"intercept": _coefficient_curve(model.priors.intercept, draws["intercept"])}
    for name, density in parameter_priors(model, Graph(posterior.dataset.num_sites, posterior.dataset.edges)).items():
        key, prior = stated_prior(model, name)
        assert prior is not None
        for reported in dict.fromkeys([name, key]):
            if isinstance(density, int | float):
                parameters[reported] = _no_curve(prior)
            else:
                parameters[reported] = _curve(prior, density, draws[reported], as_precision=reported != name)
    coefficients = {name: _coefficient_curve(by_name[name], x) for name, x in coefficient_draws(posterior).items()}
    return PriorCurves(parameters=parameters, coefficients=coefficients, warnings=of_fit(posterior))


def _no_curve(prior: Prior) -> PriorCurve:
    return PriorCurve(prior=prior, grid=[], prior_density=[], posterior_density=[])


def _coefficient_curve(prior: Prior, draws: Floats) -> PriorCurve:
    return _no_curve(prior) if isinstance(prior, Fixed) else _curve(prior, distribution(prior), draws)


def _curve(prior: Prior, density: Distribution, draws: Floats, *, as_precision: bool = False) -> PriorCurve:
    """With ``as_precision``, ``density`` is of a standard deviation and ``draws`` are of one over its square."""
    support: Array = np.array(density.support())
    with np.errstate(divide="ignore"):
        support = support[::-1] ** -2.0 if as_precision else support
    low, first_quartile, third_quartile, high = np.quantile(draws, [0.001, 0.25, 0.75, 0.999])
    margin = max((high - low) / 4, 1e-9 * abs(high), 1e-100)
    # The grid is the middles of cells, since a density may be infinite at the end of its support.
    edges = np.linspace(max(low - margin, support[0]), min(high + margin, support[1]), GRID_POINTS + 1)
    grid, cell = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    log_density = density.logpdf(grid**-0.5) - np.log(2 * grid**1.5) if as_precision else density.logpdf(grid)
    # Silverman's bandwidth; reflection keeps the mass that lies against a bound.
    bandwidth = 0.9 * (third_quartile - first_quartile) / 1.34 * draws.size**-0.2
    counts = np.histogram(draws, edges)[0] / (draws.size * cell)
    smoothed = gaussian_filter1d(counts, max(bandwidth / cell, 0.5), mode="reflect")
    return PriorCurve(
        prior=prior, grid=grid.tolist(), prior_density=np.exp(log_density).tolist(), posterior_density=smoothed.tolist()
    )
