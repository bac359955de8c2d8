"""The effect of a region given all the others.

A field that sums to zero leaves no freedom to one region alone. So its structured part moves along the line
``a × (eⱼ − 1/n)``, which keeps the sum over its component of n regions, and along which the prior is the usual one
given the neighbours. Every other row of the component is then dragged by −a/n. In a component that holds most of the
rows, the intercept rises by a/n instead, which leaves those rows still and drags the few outside it.
"""

from dataclasses import replace

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.checks.likelihood import Likelihood, in_chunks
from isopleth.checks.site_effects import SiteEffects
from isopleth.model.fields import FIELDS, areal_scaling, areal_terms
from isopleth.model.graph import Graph
from schemas.priors import Normal

# Dragged rows move by an nth, so their log likelihood is all but quadratic. In small components it is taken in full.
SMALL_COMPONENT, MOST_DRAGGED_ROWS = 8, 32


def areal_effects(fitted: Likelihood, sites: Integers) -> SiteEffects:
    """The effects of ``sites``, which are sorted, in any field but a `gp`."""
    graph = Graph(fitted.dataset.num_sites, fitted.dataset.edges)
    step, variance, independent, independent_variance = _given_neighbours(fitted, graph, sites)
    gain, dragged = np.ones((len(sites), 1)), {}
    if FIELDS[fitted.model.field.type].intrinsic:
        constraint = _Constraint(fitted, graph, sites)
        slope, curvature = constraint.pull()
        damping = 1 + variance * curvature
        step, variance, gain = (step + variance * slope) / damping, variance / damping, constraint.gain[:, None]
        for index in np.flatnonzero(constraint.in_full).tolist():
            # The two parts move together, in the ratio that gives their sum its whole conditional variance.
            total = gain[index] ** 2 * variance[index] + independent_variance
            share = np.divide(gain[index] * variance[index], total, out=np.zeros_like(total), where=total > 0)
            dragged[sites[index]] = (constraint.dragged_rows(index), constraint.drag[index] * share)
    mean = fitted.draws.site_effects(sites) - independent + gain * step
    return SiteEffects(sites, mean, gain**2 * variance + independent_variance, dragged)


def _given_neighbours(fitted: Likelihood, graph: Graph, sites: Integers) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean step from the structured part as drawn and its variance; the independent part and its variance."""
    field, draws = fitted.model.field, fitted.draws
    structured = draws
    if draws.posterior.structured_draws is not None:
        structured = replace(draws, posterior=replace(draws.posterior, site_draws=draws.posterior.structured_draws))
    differences = np.empty((len(sites), len(draws)))
    for part in in_chunks(np.arange(len(sites)), (1 + graph.degree[sites].astype(np.int64)) * len(draws)):
        laplacian = graph.laplacian[sites[part]]
        involved = np.unique(laplacian.indices).astype(np.int64)
        differences[part] = laplacian[:, involved] @ structured.site_effects(involved)

    degree, own = graph.degree[sites, None], structured.site_effects(sites)
    terms = areal_terms(field.type, {name: draws.parameter(name) for name in draws.posterior.parameters}, degree)
    coupling = terms.coupling * areal_scaling(field, graph)[sites, None]
    precision = coupling * degree + terms.ridge
    step = -(coupling * differences + terms.ridge * own) / precision
    independent_variance = terms.independent_variance + np.zeros(len(draws))
    return step, terms.amplitude**2 / precision, draws.site_effects(sites) - own, independent_variance


class _Constraint:
    """What else moves with each site. ``gain`` is its own move and ``drag`` that of other rows, for each unit of a."""

    def __init__(self, fitted: Likelihood, graph: Graph, sites: Integers) -> None:
        self.fitted, self.sites = fitted, sites
        self.component, self.row_component = graph.component[sites], graph.component[fitted.dataset.site]
        size = np.bincount(graph.component)[self.component]
        num_rows = np.bincount(self.row_component, minlength=graph.num_sites)[self.component]
        is_constrained, all_rows = size > 1, len(self.row_component)
        intercept_is_free = isinstance(fitted.model.priors.intercept, Normal)
        self.moves_intercept: Flags = is_constrained & intercept_is_free & (2 * num_rows > all_rows)
        self.drag = np.where(self.moves_intercept, 1, -1) * is_constrained / size
        self.gain = 1 + np.minimum(self.drag, 0)
        num_dragged = np.where(self.moves_intercept, all_rows - num_rows, num_rows)
        self.in_full: Flags = is_constrained & (size <= SMALL_COMPONENT) & (num_dragged <= MOST_DRAGGED_ROWS)

    def dragged_rows(self, index: int) -> Integers:
        inside = self.row_component == self.component[index]
        if self.moves_intercept[index]:
            return np.flatnonzero(~inside)
        return np.flatnonzero(inside & (self.fitted.dataset.site != self.sites[index]))

    def pull(self) -> tuple[Floats, Floats]:
        """The slope and minus the curvature, in a, of the intercept's prior and the rows not taken in full."""
        sums = np.zeros((2, len(self.sites), len(self.fitted.draws)))
        inward = (self.drag < 0) & ~self.in_full
        sums[:, inward] = self._derivatives(self.row_component, self.component[inward])
        sums[:, inward] -= self._derivatives(self.fitted.dataset.site, self.sites[inward])
        if (outward := self.moves_intercept & ~self.in_full).any():
            is_outside = self.row_component != self.component[outward][0]
            sums[:, outward] = self._derivatives(is_outside.astype(np.int64), np.ones(1, dtype=np.int64))
        if isinstance(prior := self.fitted.model.priors.intercept, Normal):
            sums[0, self.moves_intercept] += (prior.mean - self.fitted.draws.parameter("intercept")) / prior.sd**2
            sums[1, self.moves_intercept] += prior.sd**-2
        return self.drag[:, None] * sums[0], self.drag[:, None] ** 2 * np.maximum(sums[1], 0)

    def _derivatives(self, row_label: Integers, wanted: Integers) -> Floats:
        """For each ``wanted`` label, the sums over the rows that have it."""
        labels, position = np.unique(wanted, return_inverse=True)
        rows = np.flatnonzero(np.isin(row_label, labels))
        return np.array(self.fitted.derivatives(rows, labels.searchsorted(row_label[rows]), len(labels)))[:, position]
