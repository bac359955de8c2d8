"""The values of a tile whose model reads rasters. They jump from cell to cell, so only the fields are interpolated."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse

from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Points
from isopleth.prediction.moments import Moments
from isopleth.surfaces.colours import position
from isopleth.surfaces.estimates import TINY, Estimates, can_estimate, estimate
from isopleth.surfaces.pixels import COARSEST, PIXELS, pixel_size_km
from isopleth.surfaces.surface import Surface
from schemas.surfaces import Legend

# So few pixels are sooner predicted than estimated.
FEW_PIXELS = 1_000
# Knots are set closer where the last halving of their spacing changed a pixel by more than this share of the colours.
# About a third of that change is still to come. The first halving is judged by every so many pixels.
KNOT_TOLERANCE, COMPARED_EVERY = 2 / 256, 7
# Estimates are checked in squares of these sides in turn, until that would predict too many pixels at once.
CHECKED_SIDES, MOST_PROBES = (32, 16, 8, 4), 6_000
# At a probe an estimate may miss by the Monte Carlo error, held between these shares of the colours.
PROBE_TOLERANCES = (2 / 256, 4 / 256)
# Without estimates: a field hardly changes over this share of its lengthscale, and about this many are predicted.
EVEN_SHARE, MOST_SQUARES = 0.02, 17_000


def raster_values(surface: Surface, scale: Legend, coordinates: Floats, region: Integers, visible: Flags) -> Floats:
    """At the ``visible`` pixels; NaN where a raster has no data."""
    points = surface.points(coordinates[visible], region[visible])
    values = np.full(len(points), np.nan)
    known = surface.predictor.answerable(points, surface.asking.quantity)
    if known.any():
        row, column = (axis[known] for axis in np.nonzero(visible))
        values[known] = _Pixels(
            surface, scale, coordinates, points if known.all() else points[known], row, column
        ).values()
    return values


@dataclass(frozen=True)
class _Pixels:
    """Those of a tile that have a value, as ``points`` at a ``row`` and ``column`` of its ``coordinates``."""

    surface: Surface
    scale: Legend
    coordinates: Floats
    points: Points
    row: Integers
    column: Integers

    def values(self) -> Floats:
        """Estimates wherever predictions bear them out, and predictions elsewhere."""
        surface, values = self.surface, np.full(len(self.points), np.nan)
        is_worthwhile = len(values) > FEW_PIXELS and can_estimate(surface, self.scale.statistic)
        if is_worthwhile and (moments := Moments.of(surface.predictor, self.points, surface.asking.quantity)):
            # What overflows is no number, and so is left to be predicted.
            with np.errstate(all="ignore"):
                values = self._corrected(self._estimates(moments))
        if len(left := np.flatnonzero(np.isnan(values))):
            values[left] = self._by_cell(left)
        return values

    def _predict(self, pixels: Integers) -> Floats:
        return self.surface.predict(self.points[pixels], (self.scale.statistic,))[self.scale.statistic]

    def _squares(self, pixels: Integers, side: int) -> Integers:
        """The square of each pixel, numbered as its first pixel is among the ``coordinates``. Sides are powers of 2."""
        return (self.row[pixels] & -side) * (PIXELS + 1) + (self.column[pixels] & -side)

    def _estimates(self, moments: Moments) -> Estimates:
        """With the fields at ever closer knots, until that changes little. The value is NaN where it never does."""
        pixels, spacing = np.arange(len(self.points)), COARSEST
        if self.surface.is_areal:
            return estimate(self.surface, self.scale.statistic, self.points, moments, pixels, None)
        knots = np.full((PIXELS + 1) ** 2, -1)

        def at(pixels: Integers, spacing: int) -> Estimates:
            interpolation = self._interpolation(pixels, spacing, knots, moments.add_knots)
            return estimate(self.surface, self.scale.statistic, self.points, moments, pixels, interpolation)

        found, compared = at(pixels, spacing), pixels[::COMPARED_EVERY]
        guesses = at(compared, 2 * spacing).value
        while True:
            missed = (
                np.abs(position(found.value[compared], self.scale) - position(guesses, self.scale)) > KNOT_TOLERANCE
            )
            rough, square = np.zeros(len(knots), dtype=bool), self._squares(pixels, spacing)
            rough[self._squares(compared[missed], spacing)] = True
            if spacing > 2:
                # A bump at a site can be too narrow for any wider spacing to have noticed.
                squares = np.flatnonzero(np.bincount(square))
                middles = self.coordinates.reshape(-1, 2)[squares + spacing // 2 * (PIXELS + 2)]
                rough[squares] |= ~self.surface.predictor.is_far(middles, spacing * pixel_size_km(self.coordinates))
            pixels = pixels[rough[square]]
            if spacing == 2 or not len(pixels):
                found.value[pixels] = np.nan
                return found
            spacing, compared, guesses = spacing // 2, pixels, found.value[pixels]
            for whole, part in zip(found, at(pixels, spacing), strict=True):
                whole[pixels] = part

    def _interpolation(
        self, pixels: Integers, spacing: int, knots: Integers, add_knots: Callable[[Floats], None]
    ) -> sparse.csr_array:
        """Bilinear weights, a row a pixel. ``knots`` numbers the pixels that are knots, and new ones are added."""
        corners = self._squares(pixels, spacing)[:, None] + spacing * np.array([0, 1, PIXELS + 1, PIXELS + 2])
        is_corner = np.zeros(len(knots), dtype=bool)
        is_corner[corners] = True
        new = np.flatnonzero(is_corner & (knots < 0))
        knots[new] = knots.max() + 1 + np.arange(len(new))
        if len(new):
            add_knots(self.coordinates.reshape(-1, 2)[new])
        down, across = ((axis[pixels] & (spacing - 1)) / spacing for axis in (self.row, self.column))
        weights = np.column_stack([one * other for one, other in product((1 - down, down), (1 - across, across))])
        parts = weights.ravel(), knots[corners.ravel()], np.arange(0, corners.size + 1, 4)
        return sparse.csr_array(parts, (len(pixels), knots.max() + 1))

    def _corrected(self, estimates: Estimates) -> Floats:
        """Correct each square by the median error at its probes. It is NaN unless all its probes then agree."""
        values, exact = np.full((2, len(self.points)), np.nan)
        pixels = np.flatnonzero(np.isfinite(estimates).all(axis=0))
        guesses = estimates.value.copy()
        for side in CHECKED_SIDES:
            if not len(pixels):
                break
            if side < CHECKED_SIDES[0]:
                guesses[pixels] = self._regressed(estimates, exact, pixels)
            # The draws of each region have a shape of their own.
            key = (
                self._squares(pixels, side) + self.points.region[pixels] * self.surface.asking.reads.region * PIXELS**3
            )
            order = np.argsort(key, kind="stable")
            pixels, is_first = pixels[order], np.diff(key[order], prepend=-1) != 0
            starts, square = np.flatnonzero(is_first), is_first.cumsum() - 1
            colour = position(guesses[pixels], self.scale)
            probes = pixels[_probes(colour, estimates.mean[pixels], estimates.sd[pixels], starts, square)]
            if len(new := np.unique(probes[np.isnan(exact[probes])])) > MOST_PROBES:
                break
            exact[new] = self._predict(new)
            guess, unit = guesses[probes], estimates.unit[probes]
            error = np.median((exact[probes] - guess) / unit, axis=0)
            holds = self._agree(guess + unit * error, exact[probes], estimates.noise[probes])[square]
            values[pixels[holds]] = (guesses[pixels] + estimates.unit[pixels] * error[square])[holds]
            pixels = pixels[~holds]
        return values

    def _agree(self, guess: Floats, exact: Floats, noise: Floats) -> Flags:
        """Whether each square's probes are all within tolerance; the arguments have a column a square."""
        colour = position(exact, self.scale)
        by_chance = (position(exact + noise, self.scale) - position(exact - noise, self.scale)) / 2
        return (np.abs(position(guess, self.scale) - colour) - by_chance.clip(*PROBE_TOLERANCES)).max(axis=0) <= 0

    def _regressed(self, estimates: Estimates, exact: Floats, pixels: Integers) -> Floats:
        """Estimates plus a cubic that is fitted to the errors seen so far, in the place and the estimate itself.

        A skewed or heavy-tailed posterior makes the error follow the rasters, which no smaller square would mend.
        """
        seen = np.flatnonzero(~np.isnan(exact))
        value, unit, both = estimates.value[seen], estimates.unit[seen], np.concatenate([seen, pixels])
        colour = position(estimates.value[both], self.scale)
        inputs = np.array([self.row[both], self.column[both], estimates.mean[both], np.log(estimates.sd[both]), colour])
        inputs = np.tanh((inputs - inputs.mean(axis=1, keepdims=True)) / (2 * inputs.std(axis=1, keepdims=True) + TINY))
        inputs = np.vstack([np.ones(len(both)), inputs])
        terms = np.array([one * other * third for one, other, third in combinations_with_replacement(inputs, 3)])
        error = (exact[seen] - value) / unit
        # Errors count as they show: in colours, and so hardly at all beyond the scale.
        weight = np.abs(position(exact[seen], self.scale) - colour[: len(seen)]) / (np.abs(error) + TINY)
        weight += np.mean(weight) / 100
        fitted = np.linalg.lstsq((terms[:, : len(seen)] * weight).T, error * weight, rcond=1e-4)[0]
        return estimates.value[pixels] + estimates.unit[pixels] * (fitted @ terms[:, len(seen) :])

    def _by_cell(self, pixels: Integers) -> Floats:
        """The pixels of a small square that have the same cells and region take the prediction at the middle one."""
        surface, points = self.surface, self.points[pixels]
        pixel, kind = np.column_stack([self.row[pixels], self.column[pixels]]), points.region
        for end, column in product(filter(None, (points, points.earlier)), surface.asking.raster_columns):
            own = np.unique(end.covariate_values[:, column], return_inverse=True)[1]
            kind = np.unique(kind * len(own) + own, return_inverse=True)[1]

        def squares(side: int, kind: Integers) -> Integers:
            return np.unique((kind * PIXELS + pixel[:, 0] // side) * PIXELS + pixel[:, 1] // side, return_inverse=True)[
                1
            ]

        lengthscales = (
            surface.predictor.draws.values(term.name).get("lengthscale") for term in surface.asking.reads.terms
        )
        even_km = min((np.median(draws) * EVEN_SHARE for draws in lengthscales if draws is not None), default=0.0)
        even = 4 if surface.is_areal else int(np.clip(even_km / pixel_size_km(self.coordinates), 1, COARSEST))
        groupings = (squares(side, kind) for side in range(even, max(even, 4) + 1))
        group = next((group for group in groupings if group.max() < MOST_SQUARES), None)
        if group is None:
            # The cells are as small as the pixels.
            group = squares(2, points.region)
        middles = np.column_stack([np.bincount(group, axis) / np.bincount(group) for axis in pixel.T])
        order = np.lexsort((((pixel - middles[group]) ** 2).sum(axis=1), group))
        return self._predict(pixels[order[np.flatnonzero(np.diff(group[order], prepend=-1))]])[group]


def _probes(colour: Floats, mean: Floats, sd: Floats, starts: Integers, square: Integers) -> Integers:
    """Where an estimate is likeliest to fail: at the extremes of each square's pixels, and at colours between.

    The pixels are in the order of their ``square``, which ``starts`` at these. The result has a column a square.
    """

    def least(values: Floats) -> Integers:
        found = np.flatnonzero(values == np.minimum.reduceat(values, starts)[square])
        return found[found.searchsorted(starts)]

    extremes = [least(sign * values) for values in (colour, mean, sd) for sign in (1, -1)]
    low, high = colour[extremes[0]], colour[extremes[1]]
    between = [least(np.abs(colour - (low + share * (high - low))[square])) for share in (0.2, 0.5, 0.8)]
    return np.array(extremes + between)
