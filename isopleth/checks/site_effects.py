"""From the distribution of a site's effect given the other sites, to that of a row's predictor."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.checks.likelihood import Likelihood, in_chunks
from isopleth.checks.predictive import CoupledRows, RowPredictors
from isopleth.model.structures.areal import nugget_variance
from schemas.model import FIELD

# A row with a smaller share than this of its site's information barely moves the site's effect, so that plain
# importance sampling works for it.
LARGE_SHARE = 0.2
MOST_COUPLED = 500
# Coupled rows times draws that are spent on rows with smaller shares, the largest shares first.
COUPLED_DRAWS = 1_000_000
NO_ROWS = np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class SiteEffects:
    """The whole effects of some sites given the rest, in each draw, before the rows at those sites are seen.

    Attributes:
        sites: Sorted.
        mean, variance: Shape ``(len(sites), num_draws)``.
        coupled: By site, rows elsewhere that a constraint moves with it, and how far for each unit of its effect.
    """

    sites: Integers
    mean: Floats
    variance: Floats
    coupled: Mapping[int, tuple[Integers, Floats]] = field(default_factory=dict)


def without_nuggets(fitted: Likelihood, num_regions: int, sites: Integers) -> SiteEffects:
    """Those of a disaggregated fit's regions, given the field."""
    mean = fitted.draws.effects(FIELD, sites) - fitted.draws.effects(FIELD, num_regions + sites)
    return SiteEffects(sites, mean, np.zeros_like(mean) + nugget_variance(fitted.draws.values(FIELD)))


class RowsBySite:
    def __init__(self, site: Integers, num_sites: int) -> None:
        self.counts = np.bincount(site, minlength=num_sites)
        self._order, self._ends = np.argsort(site, kind="stable"), self.counts.cumsum()

    def __getitem__(self, site: int) -> Integers:
        return self._order[self._ends[site] - self.counts[site] : self._ends[site]]


def worth_integrating(fitted: Likelihood, rows: Integers) -> Flags:
    """The rows whose site effect is integrated out. That costs a pass over the site's other rows for each."""
    dataset = fitted.dataset
    others = np.bincount(dataset.site)[dataset.site[rows]] - 1
    if others.sum() * len(fitted.draws) <= COUPLED_DRAWS:
        return np.ones(len(rows), dtype=bool)
    few = Likelihood(fitted.model, fitted.draws.thin(4))
    near = np.flatnonzero(np.isin(dataset.site, dataset.site[rows][others <= MOST_COUPLED]))
    information = np.full(len(dataset.site), 1e-300)
    information[near] += few.derivatives(near, np.arange(len(near)), len(near))[1].mean(axis=1)
    share = information[rows] / np.bincount(dataset.site, information)[dataset.site[rows]]
    order = np.argsort(-share, kind="stable")
    affordable = np.empty(len(rows), dtype=bool)
    affordable[order] = others[order].cumsum() * len(fitted.draws) <= COUPLED_DRAWS
    return (affordable | (share >= LARGE_SHARE)) & (others <= MOST_COUPLED)


def row_predictors(
    fitted: Likelihood, scored: Likelihood, rows: Integers, effects: SiteEffects
) -> Iterator[tuple[Integers, RowPredictors]]:
    """``rows`` of the ``scored`` dataset in chunks, each with the distribution of its predictors."""
    by_site = RowsBySite(fitted.dataset.site, fitted.dataset.num_sites)
    sites, ones = scored.dataset.site[rows], np.ones(len(fitted.draws))

    def moving_with(row: int, site: int) -> list[tuple[Integers, Floats]]:
        here = by_site[site]
        found = [(here[here != row] if scored is fitted else here, ones), effects.coupled.get(site, (NO_ROWS, ones))]
        return [(others, slope) for others, slope in found if len(others)]

    moving = list(map(moving_with, rows, sites, strict=True))
    counts = np.array([sum(len(others) for others, _ in groups) for groups in moving])
    for part in in_chunks(np.arange(len(rows)), (1 + counts) * len(fitted.draws)):
        position = effects.sites.searchsorted(sites[part])
        mean, sd = effects.mean[position], np.sqrt(effects.variance[position])
        shift, coupled = mean - fitted.draws.effects(FIELD, sites[part]), None
        if groups := [group for index in part for group in moving[index]]:
            others = np.concatenate([others for others, _ in groups])
            slope = np.repeat([slope for _, slope in groups], [len(others) for others, _ in groups], axis=0)
            owner = np.repeat(np.arange(len(part)), counts[part])
            centre = fitted.predictor(others) + slope * shift[owner]
            coupled = CoupledRows(fitted, others, owner, centre, slope * sd[owner])
        start = np.divide(-shift, sd, out=np.zeros_like(sd), where=sd > 0)
        yield rows[part], RowPredictors(scored.fixed_part(rows[part]) + mean, sd, start, coupled)


def as_drawn(fitted: Likelihood, rows: Integers) -> Iterator[tuple[Integers, RowPredictors]]:
    """The same with nothing integrated out."""
    for part in in_chunks(rows, len(fitted.draws)):
        predictor = fitted.predictor(part)
        yield part, RowPredictors(predictor, np.zeros_like(predictor))
