"""Each parameter's prior and posterior as densities on one grid, for plotting."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from isopleth.arrays import Array, Floats
from isopleth.exports.draws import coefficient_draws
from isopleth.model.model import Model
from isopleth.model.priors import Distribution, distribution, parameter_priors
from isopleth.posterior import Posterior
from schemas.priors import Fixed, Normal, Prior
from schemas.results import PriorCurve, PriorCurves

GRID_POINTS = 200


def prior_curves(posterior: Posterior) -> PriorCurves:
    model, draws, stated = Model(posterior.model, posterior.dataset), posterior.parameters, posterior.model.priors
    by_name = stated.coefficients or {}
    assert stated.intercept is not None and isinstance(by_name, dict)
    parameters = {"intercept": _coefficient_curve(stated.intercept, draws["intercept"])}
    for parameter, density in zip(model.parameters, parameter_priors(model).values(), strict=True):
        key, prior = model.stated_prior(parameter.prior_key)
        assert prior is not None
        # Two numbers with one prior are reported as a ratio and a bearing.
        shown: dict[str, Any] = (
            {f"{key}_ratio": _AnisotropyRatio(prior), f"{key}_bearing": _Bearing(prior)}
            if parameter.name not in draws
            else {}
        )
        for reported, its_density in (shown or dict.fromkeys([parameter.name, key], density)).items():
            if isinstance(its_density, int | float) or isinstance(prior, Fixed):
                parameters[reported] = _no_curve(prior)
            else:
                parameters[reported] = _curve(
                    prior, its_density, draws[reported], as_precision=reported == key != parameter.name
                )
    for slope in model.slopes:
        prior = stated.get(slope.name)
        assert prior is not None
        parameters[slope.name] = _coefficient_curve(prior, draws[slope.name])
    coefficients = {name: _coefficient_curve(by_name[name], x) for name, x in coefficient_draws(posterior).items()}
    return PriorCurves(
        parameters={name: parameters[name] for name in draws},
        coefficients=coefficients,
        warnings=posterior.standing_warnings,
    )


class _AnisotropyRatio(NamedTuple):
    """The exponential of the length of two numbers with one normal prior."""

    prior: Prior

    def support(self) -> tuple[float, float]:
        return 1.0, np.inf

    def logpdf(self, x: Floats) -> Floats:
        assert isinstance(self.prior, Normal)
        length = stats.rice(2**0.5 * abs(self.prior.mean) / self.prior.sd, scale=self.prior.sd)
        return length.logpdf(np.log(x)) - np.log(x)


class _Bearing(NamedTuple):
    """Half their angle, in degrees: a projected normal."""

    prior: Prior

    def support(self) -> tuple[float, float]:
        return 0.0, 180.0

    def logpdf(self, x: Floats) -> Floats:
        assert isinstance(self.prior, Normal)
        centre, angle = 2**0.5 * self.prior.mean / self.prior.sd, np.radians(2 * x) - np.pi / 4
        along, across = centre * np.cos(angle), centre * np.sin(angle)
        density = stats.norm.pdf(across) * (stats.norm.pdf(along) + along * stats.norm.cdf(along))
        return np.log(np.maximum(density, 1e-300) * np.pi / 90)


def _no_curve(prior: Prior) -> PriorCurve:
    return PriorCurve(prior=prior, grid=[], prior_density=[], posterior_density=[])


def _coefficient_curve(prior: Prior, draws: Floats) -> PriorCurve:
    return _no_curve(prior) if isinstance(prior, Fixed) else _curve(prior, distribution(prior), draws)


def _curve(
    prior: Prior, density: Distribution | _AnisotropyRatio | _Bearing, draws: Floats, *, as_precision: bool = False
) -> PriorCurve:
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
