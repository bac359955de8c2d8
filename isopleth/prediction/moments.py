"""The mean and variance of the linear predictor at very many places, without a value for each place and draw."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Points
from isopleth.model.terms import Term
from isopleth.prediction.predictor import Predictor, Quantity

# A curve over very many values is tabulated in this many bins of equal width, cut again into this many of equal count.
EVEN_BINS, QUANTILE_BINS = 256, 64
# A table has a value for each row and draw, so its rows are bounded.
MOST_ROWS = 1_024


class Effects(NamedTuple):
    """Some rows of effects that the linear predictor multiplies and adds.

    Attributes:
        means: Shape ``(num_rows, width)``.
        deviations: Each draw less the mean, shape ``(num_rows, width, num_draws)``.
        within: The covariance that is left given a draw, averaged over them, shape ``(num_rows, width, width)``.
    """

    means: Floats
    deviations: Floats
    within: Floats

    @classmethod
    def of(cls, draws: Floats, within: Floats | None = None) -> Effects:
        """The ``draws`` are overwritten."""
        means = draws.mean(axis=2)
        draws -= means[..., None]
        return cls(means, draws, np.zeros((*means.shape, means.shape[1])) if within is None else within)

    def covariance(self) -> Floats:
        """Of each row with itself."""
        return self.deviations @ self.deviations.mT / self.deviations.shape[2] + self.within

    def covariance_with(self, other: Effects) -> Floats:
        """Of each row with each of another's, shape ``(num_rows, its num_rows, width, its width)``."""
        count = self.deviations.shape[2]
        products = self.deviations.reshape(-1, count) @ other.deviations.reshape(-1, count).T
        return products.reshape(*self.means.shape, *other.means.shape).swapaxes(1, 2) / count


class Table(NamedTuple):
    """Effects that do not vary smoothly in space, and what each place takes of them.

    Attributes:
        row: That of each place.
        factors: What multiplies the row's effects, shape ``(num_ends, num_places, width)``.
    """

    effects: Effects
    row: Integers
    factors: Floats


class Moments:
    """Splits the linear predictor into fields, which are interpolated between knots, and tables, which are not.

    At a place it is Σₖ aₖᵀeₖ. For the regression, a is the place's design and e the coefficients. For a term, a is any
    `by` and e the effect. So its mean is Σₖ aₖᵀE[eₖ], and its variance Σₖₗ aₖᵀCov(eₖ, eₗ)aₗ. Rasters and regions only
    set a and choose a table's row, and every moment that involves a field is as smooth as that field.

    The places share a time. With an `earlier` one they have two ends, and otherwise one.
    """

    def __init__(self, predictor: Predictor, points: Points, quantity: Quantity, tables: list[Table]) -> None:
        self._predictor, self._points, self._quantity, self._tables = predictor, points, quantity, tables
        self._fields = [term for term in predictor.reads(quantity).terms if term.reads_coordinates]
        self._field_factors = _factors(self._fields, points)
        self._own = [table.effects.covariance() for table in tables]
        self._between = [one.effects.covariance_with(other.effects) for one, other in combinations(tables, 2)]
        # Of the fields at the knots: the means, the covariance, and then that with each table.
        self._at_knots: list[Floats] = []

    @classmethod
    def of(cls, predictor: Predictor, points: Points, quantity: Quantity) -> Moments | None:
        """For places that lack nothing; None if they are of too many regions or levels."""
        designs = [predictor.dataset.design(end.covariate_values, end.region) for end in _ends(points)]
        regression = Effects.of(predictor.draws.regression[None].copy())
        tables = [Table(regression, np.zeros(len(points), dtype=np.int64), np.insert(designs, 0, 1.0, axis=2))]
        for term in predictor.reads(quantity).terms:
            if term.reads_coordinates and not term.reads_region:
                continue
            row, chosen = _rows(term, points)
            if len(chosen) > MOST_ROWS:
                return None
            draws, within = _draws(predictor, [term], _moved(points[chosen], points.coordinates[:1]), quantity)
            if term.reads_coordinates:
                # The knots are all given the first place's region, so the table holds what another region adds.
                draws, within = draws - draws[row[0]], np.zeros_like(within)
            tables.append(Table(Effects.of(draws, within), row, _factors([term], points)))
        return cls(predictor, points, quantity, tables)

    def add_knots(self, coordinates: Floats) -> None:
        """Predict the fields at more knots, which are numbered on from the last."""
        knots = _moved(self._points[np.zeros(len(coordinates), dtype=np.int64)], coordinates)

        def at(chunk: slice) -> list[Floats]:
            fields = Effects.of(*_draws(self._predictor, self._fields, knots[chunk], self._quantity))
            return [fields.means, fields.covariance(), *(fields.covariance_with(x.effects) for x in self._tables)]

        parts = [*filter(None, [self._at_knots]), *self._predictor.in_chunks(at, len(knots))]
        self._at_knots = [np.concatenate(same) for same in zip(*parts, strict=True)]

    def means(self, places: Integers, interpolation: sparse.csr_array | None) -> Floats:
        """Shape ``(num_ends, len(places))``. The ``interpolation`` has a row a place and a column a knot."""
        total = sum(
            np.einsum("epi,pi->ep", factors.take(places, axis=1), effects.means.take(row[places], axis=0))
            for effects, row, factors in self._tables
        )
        if interpolation is not None:
            total += np.einsum(
                "epi,pi->ep", self._field_factors.take(places, axis=1), interpolation @ self._at_knots[0]
            )
        return np.asarray(total)

    def variance(self, places: Integers, interpolation: sparse.csr_array | None, weights: Floats) -> Floats:
        """Of the sum of the ends times their ``weights``, which have the shape of `means`."""

        def weighed(factors: Floats) -> Floats:
            return np.einsum("ep,epi->pi", weights, factors.take(places, axis=1))

        rows, loads = [x.row[places] for x in self._tables], [weighed(x.factors) for x in self._tables]
        total = np.zeros(len(places))
        for own, row, load in zip(self._own, rows, loads, strict=True):
            total += _product(load, own[0] if len(own) == 1 else own.take(row, axis=0), load)
        for between, (one, other) in zip(self._between, combinations(range(len(rows)), 2), strict=True):
            total += 2 * _product(loads[one], between[rows[one], rows[other]], loads[other])
        if interpolation is not None:
            (_, own, *with_tables), field = self._at_knots, weighed(self._field_factors)
            total += _product(field, _interpolated(interpolation, own[:, None], 0), field)
            for between, row, load in zip(with_tables, rows, loads, strict=True):
                total += 2 * _product(field, _interpolated(interpolation, between, row), load)
        return total.clip(min=0)


def _ends(points: Points) -> list[Points]:
    return [points] if points.earlier is None else [points, points.earlier]


def _moved(points: Points, coordinates: Floats) -> Points:
    earlier = None if points.earlier is None else _moved(points.earlier, coordinates)
    return replace(points, coordinates=np.broadcast_to(coordinates, points.coordinates.shape), earlier=earlier)


def _draws(predictor: Predictor, terms: list[Term], points: Points, quantity: Quantity) -> tuple[Floats, Floats]:
    """The terms' means in each draw, and their `Effects.within`. The width runs over the ends of each term in turn."""
    ends = _ends(points)
    effects = [predictor.effect(term, end, quantity) for term in terms for end in ends]
    within = np.zeros((len(points), len(effects), len(effects)))
    for at, effect in enumerate(effects):
        within[:, at, at] = 0.0 if effect.variances is None else effect.variances.mean(axis=1)
    for at in range(0, len(effects), 2) if points.earlier is not None else ():
        shared = predictor.shared_variance(terms[at // 2], points, effects[at], effects[at + 1], quantity)
        within[:, at, at + 1] = within[:, at + 1, at] = np.atleast_2d(shared).mean(axis=1)
    means = effects[0].means[:, None] if len(effects) == 1 else np.stack([one.means for one in effects], axis=1)
    return means, within


def _factors(terms: list[Term], points: Points) -> Floats:
    """Each term has an effect for each end, and an end takes only its own, times any `by`."""
    ends = _ends(points)
    factors = np.zeros((len(ends), len(points), len(terms), len(ends)))
    for position, term in enumerate(terms):
        for number, end in enumerate(ends):
            by = term.multiplier(end)
            factors[number, :, position, number] = 1.0 if by is None else by
    return factors.reshape(len(ends), len(points), len(terms) * len(ends))


def _rows(term: Term, points: Points) -> tuple[Integers, Integers]:
    """The row of each place in a term's table, and the place that stands for each row."""
    keys: list[Floats | Integers] = [points.region] if term.reads_region else []
    along = None
    for end in _ends(points) if term.columns else ():
        if term.is_grouping:
            keys += list(end.covariate_values[:, term.columns].T)
        else:
            along = term.input(term.spec.over or "", end)
            if len(edges := np.unique(along)) > MOST_ROWS:
                even = np.linspace(edges[0], edges[-1], EVEN_BINS + 1)
                edges = np.union1d(even, np.quantile(along, np.linspace(0, 1, QUANTILE_BINS + 1)))
            keys.append(edges.searchsorted(along))
    row = np.zeros(len(points), dtype=np.int64)
    for key in keys:
        row = np.unique(row * len(row) + np.unique(key, return_inverse=True)[1], return_inverse=True)[1]
    counts, order = np.bincount(row), np.lexsort((row,) if along is None else (along, row))
    return row, order[counts.cumsum() - counts // 2 - 1]


def _interpolated(interpolation: sparse.csr_array, values: Floats, row: Integers | int) -> Floats:
    """Matrices for each knot and each row of a table, at places that each have their own ``row``."""
    knots, rows, *shape = values.shape
    if rows > 1:
        columns = interpolation.indices.astype(np.int64) * rows + np.repeat(row, np.diff(interpolation.indptr))
        size = (interpolation.shape[0], knots * rows)
        interpolation = sparse.csr_array((interpolation.data, columns, interpolation.indptr), size)
    return (interpolation @ values.reshape(knots * rows, -1)).reshape(-1, *shape)


def _product(first: Floats, matrices: Floats, second: Floats) -> Floats:
    """aᵀMb at each place; one matrix may serve for all."""
    if matrices.ndim == 2:
        return np.einsum("pi,pi->p", first @ matrices, second)
    return np.einsum("pi,pij,pj->p", first, matrices, second)
