"""A smooth curve in one covariate: a penalised cubic spline (Eilers and Marx, 1996), plus a line."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from isopleth.arrays import Floats
from isopleth.dataset import Points
from isopleth.errors import Fault
from isopleth.mixture import Mixture
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.processes import SecondOrderWalk
from isopleth.model.terms.base import Conditional, Part, Term, whole_variance
from isopleth.privacy import may_see_rows
from schemas.base import Notice
from schemas.priors import Priors

SEGMENTS, DEGREE = 12, 3
NUM_WEIGHTS = SEGMENTS + DEGREE
CURVE_POINTS = 101

# All the B-splines at once, over positions from 0 to 1.
_SPLINES = BSpline(np.arange(-DEGREE, NUM_WEIGHTS + 1) / SEGMENTS, np.eye(NUM_WEIGHTS), DEGREE)


class Smooth(Term):
    """Its sites are the spline's weights, which are a second-order walk. Past the rows' range it goes on straight."""

    types = ("smooth",)
    runs_along = True

    @property
    def varies_in_time(self) -> bool:
        return self.over is None

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        over = self.spec.over or ""
        if self.over is not None and not self.over.is_numeric(self.dataset.covariates):
            yield self.fault("over", f"A smooth needs numbers, and '{over}' holds categories. Use iid.")
        elif len(np.unique(self._values(self.dataset.points))) < 3:
            yield self.fault("over", f"A smooth needs three or more values of '{over}'. List it in covariates instead.")

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return (Part(SecondOrderWalk(NUM_WEIGHTS), whole_variance),)

    def basis(self, points: Points) -> sparse.csr_array:
        position = self.line(points) + 0.5
        inside = position.clip(0, 1)
        return sparse.csr_array(_SPLINES(inside) + _SPLINES(inside, nu=1) * (position - inside)[:, None])

    def line(self, points: Points) -> Floats:
        low, high = self._range
        return (self._values(points) - low) / (high - low) - 0.5

    def site_labels(self) -> list[str]:
        return [f"weight {number}" for number in range(NUM_WEIGHTS)]

    def noun(self, priors: Priors) -> str:
        return f"a penalised cubic spline over {self.spec.over}"

    def conditional(self, draws: PosteriorSample) -> Conditional:
        return _Curve(self, draws)

    def doubts(self, points: Points) -> Iterator[Notice]:
        if (np.abs(self.line(points)) > 0.5 + 1e-9).any():
            low, high = self._range
            seen = "the times fitted" if self.varies_in_time else f"its range in the rows ({low:.6g} to {high:.6g})"
            detail = f"'{self.spec.over}' lies beyond {seen}, where the smooth '{self.name}' just goes on straight."
            yield Notice(code="outside_covariate_range", detail=detail)

    def curve(self) -> tuple[list[int | float | str], Points]:
        if self.varies_in_time and self.dataset.axis is not None:
            return [*self.dataset.axis.labels()], self._places_along(self.dataset.num_times)
        # Between the rows' own columns in the order of the expression, which need not be one that can be undone.
        values, rows = np.unique(self._values(self.dataset.points), return_index=True)
        even, columns = (
            np.linspace(*self._shown_range, CURVE_POINTS),
            self.dataset.covariate_values[rows][:, self.columns],
        )
        places = self._places_along(CURVE_POINTS, np.column_stack([np.interp(even, values, x) for x in columns.T]))
        return [float(f"{value:.10g}") for value in self._values(places)], places

    def _values(self, points: Points) -> Floats:
        return points.time.astype(float) if self.varies_in_time else self.input(self.spec.over or "", points)

    @property
    def _shown_range(self) -> tuple[float, float]:
        """Its ends are two rows' own values, so for a read key they are rounded inwards."""
        low, high = self._range
        if may_see_rows():
            return low, high
        step = 10 ** np.floor(np.log10((high - low) / 10))
        return np.ceil(low / step) * step, np.floor(high / step) * step

    @cached_property
    def _range(self) -> tuple[float, float]:
        if self.varies_in_time:
            return 0.0, self.dataset.num_times - 1.0
        values = self._values(self.dataset.points)
        return float(values.min()), float(values.max())


class _Curve(Conditional):
    def at(self, points: Points, *, nugget: bool = False, observed: bool = False) -> Mixture:
        return Mixture(self.term.basis(points) @ self._weights)

    @cached_property
    def _weights(self) -> Floats:
        return self.draws.effects(self.term.name, np.arange(NUM_WEIGHTS))
