"""The penalised-complexity prior of a BYM2 field's spatial fraction (Riebler and others, 2016)."""

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import expit, exprel, logit

from isopleth.arrays import Array, Floats
from isopleth.model.graph import Graph
from isopleth.model.sparse import factorise, log_determinant

# The distance from the base model grows without bound as the fraction nears 1, so the prior is cut off there.
LARGEST_FRACTION = 1 - 1e-6
_KNOTS = np.linspace(-7, logit(LARGEST_FRACTION), 22)
_GRID = np.linspace(-30, _KNOTS[-1], 4000)


def distance_from_iid(graph: Graph, fractions: Floats) -> Floats:
    """√(2 KL) from a field with each spatial fraction to one with none.

    With Q the scaled structure matrix and γ the eigenvalues of its generalised inverse,
    2 KL = Σ ρ(γ − 1) − log(1 − ρ + ργ). The sum of logs is log|(1 − ρ)Q + ρI| less Q's own log pseudo-determinant.
    """
    islands = graph.degree == 0
    structure = sparse.diags_array(graph.icar_scaling) @ graph.laplacian + sparse.diags_array(1.0 * islands)
    sizes = np.bincount(graph.component)
    num_constraints = np.count_nonzero(sizes > 1)
    log_scaling = np.log(graph.icar_scaling)
    # By Kirchhoff's theorem the pseudo-determinant of D − A is the grounded determinant times the size.
    log_pseudo_determinant = (
        log_determinant(factorise(graph.grounded_laplacian))
        + np.log(sizes).sum()
        + (log_scaling * (1 - 1 / sizes[graph.component])).sum()
    )
    excess_trace = (graph.icar_variances / graph.icar_scaling).sum() - graph.num_sites
    identity = sparse.eye_array(graph.num_sites)
    log_determinants = [log_determinant(factorise((1 - rho) * structure + rho * identity)) for rho in fractions]
    logs = log_determinants - log_pseudo_determinant - num_constraints * logit(fractions)
    return np.sqrt(np.maximum(fractions * excess_trace - logs, 0))


class PenalisedFraction:
    """Exponential in the distance from independent effects, with P(fraction < threshold) = probability."""

    def __init__(self, graph: Graph, threshold: float, probability: float) -> None:
        log_distance = CubicSpline(_KNOTS, np.log(distance_from_iid(graph, expit(_KNOTS))))
        # Near zero the distance is proportional to the fraction.
        inside = np.maximum(_GRID, _KNOTS[0])
        reach = np.exp(log_distance(inside) + _GRID - inside - log_distance(_KNOTS[-1]))
        at_threshold = np.interp(logit(threshold), _GRID, reach)

        def below(rate: float, share: Array) -> Array:
            if rate < 0:
                return np.exp(rate * (1 - share)) * below(-rate, share)
            return share * exprel(-rate * share) / exprel(-rate)

        rate = np.sinh(brentq(lambda x: below(np.sinh(x), at_threshold) - probability, -60, 60))
        self._cdf = below(rate, reach)
        self._log_density = np.log(np.gradient(reach, _GRID) / exprel(-abs(rate))) - rate * reach + min(rate, 0)

    def cdf(self, x: Array) -> Array:
        return np.interp(logit(x), _GRID, self._cdf)

    def ppf(self, q: Array) -> Array:
        return expit(np.interp(q, self._cdf, _GRID))

    def logpdf(self, x: Array) -> Array:
        x = np.clip(x, 1e-300, 1 - 1e-16)
        return np.interp(logit(x), _GRID, self._log_density, -np.inf, -np.inf) - np.log(x * (1 - x))

    def support(self) -> tuple[float, float]:
        return float(expit(_GRID[0])), LARGEST_FRACTION
