"""A `gp` over cells, of which only each region's total count is observed.

A region's rate is Σ share · exp(x·β + S) over its cells, times exp of its nugget. S is bilinear between knots.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.special import gammainccinv

from isopleth.arrays import Array, Floats, Integers, namespace, sums_by
from isopleth.dataset import Dataset, Points
from isopleth.expressions import Expression
from isopleth.geometry.knots import Knots
from isopleth.geometry.sphere import to_cartesian
from isopleth.mixture import Mixture
from isopleth.model.kriging.groups import Covariances
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.areal import nugget_variance
from isopleth.model.structures.processes import Independent
from isopleth.model.terms.base import Conditional, Defaults, Part, whole_variance
from isopleth.model.terms.gp import LENGTHSCALE, GaussianProcess
from isopleth.model.terms.sites import coordinate_labels
from isopleth.support import CellSupport
from schemas.base import Notice
from schemas.model import TermSpec
from schemas.priors import InverseGamma, Prior

KNOTS_A_REGION, LEAST_KNOTS, MOST_KNOTS = 12, 400, 2_500
# A lengthscale under this many spacings of the knots is finer than they can show.
RESOLVED_SPACINGS = 1.5
# The probability of that under the default prior, and the posterior one that is warned of.
UNRESOLVED_PRIOR, UNRESOLVED_WARNING = 0.01, 0.1
MOST_GROUPS = 8
CELLS_AT_ONCE, SCENARIOS_KEPT = 256, 256
# A covariate this near a region's own is that value, written out and read again.
ROUNDING = 1e-6


class DisaggregatedProcess(GaussianProcess):
    """Its effects are those of the regions as wholes, then the regions' nuggets, and then the field at the knots.

    A whole region's effect is its log rate less the regression at its own covariates, so rows are as in an areal field.
    """

    types = ("gp",)
    support = CellSupport
    reads_region = True
    has_region_effects = True

    def __init__(self, name: str, spec: TermSpec, dataset: Dataset, over: Expression | None = None) -> None:
        super().__init__(name, spec, dataset, over)
        assert isinstance(dataset.support, CellSupport) and dataset.regions is not None
        self.cells, self._regions, self.num_regions = dataset.support, dataset.regions, len(dataset.regions.ids)

    def completed(self, defaults: Defaults) -> dict[str, object]:
        is_plain = defaults.most_exact_sites == np.inf
        return super().completed(defaults._replace(nugget=True, most_exact_sites=np.inf if is_plain else 0))

    def default_prior(self, name: str, scale: float) -> Prior:
        """At lengthscales that the knots cannot show, the field is noise from knot to knot, and chains stick there."""
        if name != LENGTHSCALE.name:
            return super().default_prior(name, scale)
        finest = RESOLVED_SPACINGS * self.knots.spacing_km
        return InverseGamma(dist="inverse_gamma", shape=2, scale=float(finest * gammainccinv(2, UNRESOLVED_PRIOR)))

    def plan_arrays(self) -> dict[str, Array]:
        assert self._regions.outlines is not None
        count = int(np.clip(KNOTS_A_REGION * self.num_regions, LEAST_KNOTS, MOST_KNOTS))
        knots = Knots.over(self._regions.outlines, count)
        return {"origin": knots.origin, "step": knots.step, "indices": knots.indices}

    @cached_property
    def knots(self) -> Knots:
        return Knots(self.arrays["origin"], self.arrays["step"], self.arrays["indices"])

    def working_doubles(self, method: str) -> float:
        of_cells = 40 * len(self.cells.region) * (len(self.dataset.coefficient_names) + 1)
        return super().working_doubles(method) + 12 * self.num_regions * len(self.knots) + of_cells

    @property
    def coordinates(self) -> Floats:
        return self.knots.coordinates

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        nugget = Part(Independent(self.num_regions), nugget_variance)
        return (Part(self.structure, whole_variance), *[nugget] * bool(self.spec.nugget))

    @property
    def num_sites(self) -> int:
        return 2 * self.num_regions + len(self.nodes)

    def sites(self, points: Points) -> Integers:
        return points.region

    def site_labels(self) -> list[str]:
        ids, knots = self._regions.ids, coordinate_labels(self.coordinates)
        return [*ids, *(f"nugget {one}" for one in ids), *(f"knot {one}" for one in knots)]

    @cached_property
    def contrasts(self) -> Floats:
        """Each cell's row of the regression less its region's, with a zero for the intercept."""
        return self.contrasts_given(np.arange(len(self.cells.region)), np.array(np.nan))

    def contrasts_given(self, rows: Integers, given: Floats) -> Floats:
        """The same for some cells, if each covariate that is ``given``, and not NaN, had that value everywhere."""
        ends = self.cells.covariate_values[rows], self.own_values[self.cells.region[rows]]
        of_cells, of_regions = (self.dataset.design(np.where(np.isnan(given), values, given)) for values in ends)
        # A region that lacks a covariate has no rows, and a prediction gives one value for all of it.
        return np.column_stack([np.zeros(len(rows)), np.nan_to_num(of_cells - of_regions)])

    @property
    def own_values(self) -> Floats:
        """Each region's covariates."""
        return self._regions.covariate_values

    @cached_property
    def corners(self) -> tuple[Integers, Floats]:
        """The four knots round each cell, and their weights."""
        return self.knots.corners(self.cells.coordinates)

    def effects(self, parts: list[Array], linear: Array) -> Array:
        xp, (corners, weights), field = namespace(parts[0]), self.corners, parts[0]
        nuggets = parts[1] if len(parts) > 1 else xp.zeros(self.num_regions)
        rates = self.cells.share * xp.exp(self.contrasts @ linear + (weights * field[corners]).sum(axis=1))
        return xp.concatenate([xp.log(sums_by(self.cells.region, rates, self.num_regions)) + nuggets, nuggets, field])

    def findings(self, values: dict[str, Floats]) -> Iterator[Notice]:
        lengthscale, spacing = np.median(values["lengthscale"]), self.knots.spacing_km
        if np.mean(values["lengthscale"] < RESOLVED_SPACINGS * spacing) > UNRESOLVED_WARNING:
            yield Notice(
                code="knots_too_coarse",
                detail=f"The lengthscale is about {lengthscale:,.3g} km, and the field is drawn at knots "
                f"{spacing:,.3g} km apart. Finer patterns are smoothed away; a smaller map gets closer knots.",
            )

    @property
    def details(self) -> dict[str, float]:
        knots = self.knots
        of_cells = {"cells": len(self.cells.region), "knots": len(knots), "knot_spacing_km": knots.spacing_km}
        return super().details | of_cells

    def remarks(self) -> Iterator[str]:
        count = len(self.knots)
        yield f"The field was drawn at {count:,} knots, and the independent effects were those of the regions."

    def conditional(self, draws: PosteriorSample) -> Conditional:
        return Interpolated(self, draws)


class Interpolated(Conditional):
    """Between knots a place gets back the variance that interpolation loses, in a way that keeps the mean rate."""

    def __init__(self, term: DisaggregatedProcess, draws: PosteriorSample) -> None:
        super().__init__(term, draws)
        self._knots, self._correlation, self._nodes = term.knots, term.correlation, term.nodes
        effects = draws.effects(term.name, np.arange(term.size))
        self._wholes, self._nuggets, self._field = np.split(effects, [term.num_regions, 2 * term.num_regions])
        self._term, self._whole_given = term, lru_cache(SCENARIOS_KEPT)(self._summed_again)
        in_products = [column for one in term.dataset.regression if len(one.columns) > 1 for column in one.columns]
        self._is_in_product = np.isin(np.arange(len(term.dataset.covariates)), in_products)
        self._groups = Covariances.of(self.values).representatives(np.gcd(len(draws), MOST_GROUPS))
        self.approximation = (
            f"{len(draws):,} draws of the field, interpolated between {len(self._knots):,} knots "
            f"{self._knots.spacing_km:,.3g} km apart"
        )

    def at(self, points: Points, *, nugget: bool = False, observed: bool = False) -> Mixture:
        corners, weights = self._knots.corners(points.coordinates)
        lost = np.repeat(self._lost_shares(points, corners, weights), len(self.draws) // len(self._groups), axis=1)
        variances = lost * self.values["sd"] ** 2
        means = self._knots.interpolation(corners, weights) @ self._field + self._nuggets[points.region] - variances / 2
        if (whole := points.are_regions) is not None:
            means[whole], variances[whole] = self._wholes[points.region[whole]], 0.0
            values = points.covariate_values
            is_own = np.isnan(values) | np.isclose(values, self._term.own_values[points.region], ROUNDING, 0)
            # Outside a product, any one value throughout a region leaves its cells the same contrasts.
            given = np.where(is_own, np.nan, np.where(self._is_in_product, values, 1.0))
            for place in np.flatnonzero(whole & ~is_own.all(axis=1)):
                means[place] = self._whole_given(int(points.region[place]), given[place].tobytes())
        return Mixture(means, variances)

    def alone(self, points: Points, *, nugget: bool = False) -> Mixture:
        """A whole region has the field's mean over its people, without what its covariates add."""
        found = self.at(replace(points, are_regions=None))
        if (whole := points.are_regions) is not None and found.variances is not None:
            region = points.region[whole]
            found.means[whole], found.variances[whole] = (
                self._averaging[region] @ self._field + self._nuggets[region],
                0,
            )
        return found

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        cells = self._term.cells
        by_region = sparse.csr_array((cells.share, (cells.region, np.arange(len(cells.region)))))
        return by_region @ self._knots.interpolation(*self._term.corners)

    def _summed_again(self, region: int, given: bytes) -> Floats:
        """A whole region's effect in each draw, if some covariates had the ``given`` values in all its cells."""
        term, (corners, weights) = self._term, self._term.corners
        cells, rates = term.cells.rows_of(region), np.zeros(len(self.draws))
        for rows in np.split(cells, range(CELLS_AT_ONCE, len(cells), CELLS_AT_ONCE)):
            field = self._knots.interpolation(corners[rows], weights[rows]) @ self._field
            apart = term.contrasts_given(rows, np.frombuffer(given)) @ self.draws.regression
            rates += term.cells.share[rows] @ np.exp(apart + field)
        return np.log(rates) + self._nuggets[region]

    def _lost_shares(self, points: Points, corners: Integers, weights: Floats) -> Floats:
        """The prior variance of the field less its interpolation, as a share of sd²; ``(num_places, num_groups)``.

        It is 1 − 2wᵀr + wᵀRw, for a place's bilinear weights w, its correlation r with its four knots, and theirs R.
        """
        among, towards = self._correlation.local_pairs(to_cartesian(points.coordinates), self._nodes[corners])
        shares = [
            1
            - 2 * (weights * self._correlation(values, towards)).sum(axis=1)
            + np.einsum("pi,pij,pj->p", weights, self._correlation(values, among), weights)
            for values, *_ in self._groups
        ]
        return np.column_stack(shares).clip(min=0)
