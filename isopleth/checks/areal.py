"""The effect of a region given all the others.

A field that sums to zero leaves no freedom to one region alone. So its structured part moves along the line
``a × (eⱼ − 1/n)``, which keeps the sum over its component of n regions, and along which the prior is the usual one
given the neighbours. Every other row of the component is then moved by −a/n. In a component that holds most of the
rows, the intercept rises by a/n instead, which leaves those rows still and moves the few outside it.
"""

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.checks.likelihood import Likelihood, in_chunks
from isopleth.checks.site_effects import SiteEffects
from isopleth.model.graph import Graph
from isopleth.model.structures.areal import GraphField
from schemas.model import FIELD
from schemas.priors import Normal

# Coupled rows move by an nth, so their log likelihood is all but quadratic. In small components it is taken in full.
SMALL_COMPONENT, MOST_COUPLED_ROWS = 8, 32


def areal_effects(fitted: Likelihood, field: GraphField, sites: Integers) -> SiteEffects:
    """The effects of ``sites``, which are sorted, in a lone field on a graph."""
    graph = field.graph
    step, variance, independent, independent_variance = _given_neighbours(fitted, field, sites)
    gain, coupled = np.ones((len(sites), 1)), {}
    if field.form.intrinsic:
        constraint = _Constraint(fitted, graph, sites)
        slope, curvature = constraint.pull()
        damping = 1 + variance * curvature
        step, variance, gain = (step + variance * slope) / damping, variance / damping, constraint.gain[:, None]
        for index in np.flatnonzero(constraint.in_full).tolist():
            # The two parts move together, in the ratio that gives their sum its whole conditional variance.
            total = gain[index] ** 2 * variance[index] + independent_variance
            share = np.divide(gain[index] * variance[index], total, out=np.zeros_like(total), where=total > 0)
            coupled[sites[index]] = (constraint.coupled_rows(index), constraint.others_gain[index] * share)
    mean = fitted.draws.effects(FIELD, sites) - independent + gain * step
    return SiteEffects(sites, mean, gain**2 * variance + independent_variance, coupled)


def _given_neighbours(fitted: Likelihood, field: GraphField, sites: Integers) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean step from the structured part as drawn and its variance; the independent part and its variance.

    The structured part u has precision Q / amplitude². Given the other regions, uⱼ has mean uⱼ − [Qu]ⱼ / Qⱼⱼ and
    variance amplitude² / Qⱼⱼ. Each result broadcasts to ``(len(sites), num_draws)``.
    """
    graph, draws = field.graph, fitted.draws
    differences = np.empty((len(sites), len(draws)))
    for part in in_chunks(np.arange(len(sites)), (1 + graph.degree[sites].astype(np.int64)) * len(draws)):
        laplacian = graph.laplacian[sites[part]]
        involved = np.unique(laplacian.indices).astype(np.int64)
        differences[part] = laplacian[:, involved] @ draws.effects(FIELD, involved, structured=True)

    degree, own, values = graph.degree[sites, None], draws.effects(FIELD, sites, structured=True), draws.values(FIELD)
    (coupling, diagonal), (amplitude, independent_variance) = (
        field.form.weights(values, degree),
        field.form.sizes(values),
    )
    coupling = coupling * field.scaling[sites, None]
    precision = coupling * degree + diagonal
    step = -(coupling * differences + diagonal * own) / precision
    return (
        step,
        amplitude**2 / precision,
        draws.effects(FIELD, sites) - own,
        independent_variance + np.zeros(len(draws)),
    )


class _Constraint:
    """What moves with each site, for each unit of a: the site itself by ``gain``, other rows by ``others_gain``."""

    def __init__(self, fitted: Likelihood, graph: Graph, sites: Integers) -> None:
        self.fitted, self.sites = fitted, sites
        self.component, self.row_component = graph.component[sites], graph.component[fitted.dataset.site]
        size = np.bincount(graph.component)[self.component]
        num_rows = np.bincount(self.row_component, minlength=graph.num_sites)[self.component]
        is_constrained, all_rows = size > 1, len(self.row_component)
        intercept_is_free = isinstance(fitted.model.spec.priors.intercept, Normal)
        self.moves_intercept: Flags = is_constrained & intercept_is_free & (2 * num_rows > all_rows)
        self.others_gain = np.where(self.moves_intercept, 1, -1) * is_constrained / size
        self.gain = 1 + np.minimum(self.others_gain, 0)
        num_coupled = np.where(self.moves_intercept, all_rows - num_rows, num_rows)
        self.in_full: Flags = is_constrained & (size <= SMALL_COMPONENT) & (num_coupled <= MOST_COUPLED_ROWS)

    def coupled_rows(self, index: int) -> Integers:
        inside = self.row_component == self.component[index]
        if self.moves_intercept[index]:
            return np.flatnonzero(~inside)
        return np.flatnonzero(inside & (self.fitted.dataset.site != self.sites[index]))

    def pull(self) -> tuple[Floats, Floats]:
        """The slope and minus the curvature, in a, of the intercept's prior and the rows not taken in full."""
        sums = np.zeros((2, len(self.sites), len(self.fitted.draws)))
        inward = (self.others_gain < 0) & ~self.in_full
        sums[:, inward] = self._derivatives(self.row_component, self.component[inward])
        sums[:, inward] -= self._derivatives(self.fitted.dataset.site, self.sites[inward])
        if (outward := self.moves_intercept & ~self.in_full).any():
            is_outside = self.row_component != self.component[outward][0]
            sums[:, outward] = self._derivatives(is_outside.astype(np.int64), np.ones(1, dtype=np.int64))
        if isinstance(prior := self.fitted.model.spec.priors.intercept, Normal):
            sums[0, self.moves_intercept] += (prior.mean - self.fitted.draws.parameters["intercept"]) / prior.sd**2
            sums[1, self.moves_intercept] += prior.sd**-2
        return self.others_gain[:, None] * sums[0], self.others_gain[:, None] ** 2 * np.maximum(sums[1], 0)

    def _derivatives(self, row_label: Integers, wanted: Integers) -> Floats:
        """For each ``wanted`` label, the sums over the rows that have it."""
        labels, position = np.unique(wanted, return_inverse=True)
        rows = np.flatnonzero(np.isin(row_label, labels))
        return np.array(self.fitted.derivatives(rows, labels.searchsorted(row_label[rows]), len(labels)))[:, position]
