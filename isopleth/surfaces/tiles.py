"""Web Mercator tiles of one statistic."""

import io
import math
from itertools import product

import numpy as np
from PIL import Image
from scipy.ndimage import distance_transform_edt, maximum_filter

from isopleth.arrays import Flags, Floats, Integers
from isopleth.geometry.lattice import around_points, longer_side, widen, wrap
from isopleth.geometry.sphere import EARTH_RADIUS_KM, to_cartesian
from isopleth.surfaces.colours import paint, position, scale_warnings
from isopleth.surfaces.surface import Surface
from schemas.surfaces import Box, Legend, TileJson

PIXELS = 256
MAX_ZOOM = 24
MERCATOR_LIMIT = 85.0511287798
# A field of points is predicted at every 16th pixel and every 8th, then ever closer where interpolation would show.
COARSEST = 16
# The share of the colour range by which interpolation may have missed at one spacing, for the next to be skipped.
# Halving the spacing leaves about a quarter of that: one or two of 256 colours.
TOLERANCE = 0.015
# Single pixels are predicted only in a tile that needs no more than this many.
MOST_SINGLE_PIXELS = 4_000
# With rasters: a field hardly changes over this share of its lengthscale, and a tile makes about this many predictions.
EVEN_SHARE, MOST_SQUARES = 0.02, 17_000


def tile(surface: Surface, scale: Legend, zoom: int, x: int, y: int) -> bytes:
    """A PNG, transparent off the map and far from all data."""
    values = tile_values(surface, scale, zoom, x, y)
    file = io.BytesIO()
    Image.fromarray(paint(values, scale)).save(file, "PNG", compress_level=3)
    return file.getvalue()


def pixel_coordinates(zoom: int, x: int, y: int) -> Floats:
    """Degrees at the centres of a tile's pixels and of one more row and column, shape ``(257, 257, 2)``."""
    offsets = (np.arange(PIXELS + 1) + 0.5) / PIXELS
    lon = wrap((x + offsets) / 2**zoom * 360 - 180)
    lat = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * (y + offsets) / 2**zoom))))
    return np.stack(np.meshgrid(lon, lat), axis=-1)


def tile_values(surface: Surface, scale: Legend, zoom: int, x: int, y: int) -> Floats:
    coordinates = pixel_coordinates(zoom, x, y)
    west, south, east, north = drawn_box(surface)
    visible = ((coordinates[..., 0] - west) % 360 <= east - west) & (coordinates[..., 1] >= south)
    visible &= coordinates[..., 1] <= north
    region, values = np.full(visible.shape, -1), np.full(visible.shape, np.nan)
    candidates = visible.copy()
    region[candidates], visible[candidates] = surface.clipped(coordinates[candidates])
    if not surface.is_areal:
        visible[visible.copy()] = ~surface.predictor.is_far(coordinates[visible])
    if surface.asking.raster_columns:
        values[visible] = _by_cell(surface, scale, coordinates, region, visible)
    elif surface.is_areal:
        values[visible] = _predict(surface, scale, coordinates[visible], region[visible])
    elif visible.any():
        if surface.needs_regions:
            # Pixels just off the map are interpolated from, so they borrow the nearest region's covariates.
            region = region[tuple(distance_transform_edt(~visible, return_distances=False, return_indices=True))]
        values[visible] = _refine(surface, scale, coordinates, region, visible)[visible]
    return values[:PIXELS, :PIXELS]


def _predict(surface: Surface, scale: Legend, coordinates: Floats, region: Integers) -> Floats:
    return surface.predict(surface.points(coordinates, region), (scale.statistic,))[scale.statistic]


def _by_cell(surface: Surface, scale: Legend, coordinates: Floats, region: Integers, visible: Flags) -> Floats:
    """Rasters jump from cell to cell, so nothing is interpolated.

    The pixels of a small square that have the same cells and region all take the prediction at the middle one.
    """
    points, pixel = surface.points(coordinates[visible], region[visible]), np.argwhere(visible)
    values = np.full(len(points), np.nan)
    known = surface.asking.lacks_raster(points).sum(axis=1) == 0
    if not known.any():
        return values
    points, pixel, kind = points[known], pixel[known], points.region[known]
    for end, column in product(filter(None, (points, points.earlier)), surface.asking.raster_columns):
        own = np.unique(end.covariate_values[:, column], return_inverse=True)[1]
        kind = np.unique(kind * len(own) + own, return_inverse=True)[1]

    def squares(side: int, kind: Integers) -> Integers:
        return np.unique(
            ((kind * (PIXELS + 1)) + pixel[:, 0] // side) * (PIXELS + 1) + pixel[:, 1] // side, return_inverse=True
        )[1]

    lengthscales = (surface.predictor.draws.values(term.name).get("lengthscale") for term in surface.asking.reads.terms)
    even_km = min((np.median(draws) * EVEN_SHARE for draws in lengthscales if draws is not None), default=0.0)
    even = 4 if surface.is_areal else int(np.clip(even_km / _pixel_km(coordinates), 1, COARSEST))
    groupings = (squares(side, kind) for side in range(even, max(even, 4) + 1))
    group = next((group for group in groupings if group.max() < MOST_SQUARES), None)
    if group is None:
        # The cells are as small as the pixels.
        group = squares(2, points.region)
    middles = np.column_stack([np.bincount(group, axis) / np.bincount(group) for axis in pixel.T])
    order = np.lexsort((((pixel - middles[group]) ** 2).sum(axis=1), group))
    chosen = order[np.flatnonzero(np.diff(group[order], prepend=-1))]
    values[known] = surface.predict(points[chosen], (scale.statistic,))[scale.statistic][group]
    return values


def _pixel_km(coordinates: Floats) -> float:
    return float(np.linalg.norm(np.diff(to_cartesian(coordinates[:, 0]), axis=0), axis=1).max())


def _refine(surface: Surface, scale: Legend, coordinates: Floats, region: Integers, visible: Flags) -> Floats:
    spacing, pixel_km = COARSEST, _pixel_km(coordinates)
    values = np.zeros((PIXELS // spacing + 1,) * 2)
    rough, exact = np.ones(values.shape, dtype=bool), np.zeros(values.shape, dtype=bool)
    while True:
        nodes = np.s_[::spacing, ::spacing]
        asked = ~exact & maximum_filter(visible, 2 * spacing - 1)[nodes]
        if spacing > 1:
            # A bump at a site can be too narrow for any wider spacing to have noticed.
            rough[asked] |= ~surface.predictor.is_far(coordinates[nodes][asked], spacing * pixel_km)
        asked &= rough
        if spacing == 1 and asked.sum() > MOST_SINGLE_PIXELS:
            return values
        guesses = values.copy()
        values[asked] = _predict(surface, scale, coordinates[nodes][asked], region[nodes][asked])
        if spacing == 1:
            return values
        missed = np.abs(position(values, scale) - position(guesses, scale)) > TOLERANCE
        rough = _halve(maximum_filter(missed, 3) | (spacing == COARSEST)) > 0
        values, exact, spacing = _halve(values), _halve(exact | asked) == 1, spacing // 2
        exact[1::2] = exact[:, 1::2] = False


def _halve(values: Floats | Flags) -> Floats:
    """Interpolate to half the spacing."""
    finer = np.empty((2 * len(values) - 1,) * 2)
    finer[::2, ::2] = values
    finer[1::2, ::2] = (finer[:-2:2, ::2] + finer[2::2, ::2]) / 2
    finer[:, 1::2] = (finer[:, :-2:2] + finer[:, 2::2]) / 2
    return finer


def drawn_box(surface: Surface) -> Box:
    """Beyond this every pixel is transparent."""
    if surface.shown is not None:
        return surface.extent
    box = around_points(surface.predictor.dataset.coordinates)
    reach = math.degrees(2 * math.asin(min(surface.predictor.reach_km / (2 * EARTH_RADIUS_KM), 1)))
    farthest = min(max(-box[1], box[3]) + reach, 90)
    return widen(box, reach / math.cos(math.radians(farthest)), reach)


def tile_json(surface: Surface, scale: Legend, name: str, address: str) -> TileJson:
    west, south, east, north = drawn_box(surface)
    if east > 180:
        west, east = -180, 180
    south, north = np.clip([south, north], -MERCATOR_LIMIT, MERCATOR_LIMIT).tolist()
    extent = surface.extent
    zoom = min(int(math.log2(720 / max(longer_side(extent), 1e-9))), MAX_ZOOM)
    return TileJson(
        name=name,
        tiles=[address],
        minzoom=0,
        maxzoom=MAX_ZOOM,
        bounds=(west, south, east, north),
        extent=extent,
        center=(float(wrap(np.mean(extent[::2]))), float(np.mean(extent[1::2])), zoom),
        legend=scale,
        warnings=[*surface.predictor.posterior.standing_warnings, *surface.warnings(), *scale_warnings(scale)],
    )
