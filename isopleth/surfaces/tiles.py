"""Web Mercator tiles of one statistic."""

import io
import math

import numpy as np
from PIL import Image
from scipy.ndimage import distance_transform_edt, maximum_filter

from isopleth.arrays import Flags, Floats, Integers
from isopleth.geometry.lattice import around_points, longer_side, widen, wrap
from isopleth.geometry.sphere import EARTH_RADIUS_KM
from isopleth.privacy import shown_warnings
from isopleth.surfaces.colours import paint, position, scale_warnings
from isopleth.surfaces.pixels import COARSEST, PIXELS, pixel_coordinates, pixel_size_km
from isopleth.surfaces.raster_tiles import raster_values
from isopleth.surfaces.surface import Surface
from schemas.surfaces import Box, Legend, TileJson

MAX_ZOOM = 24
MERCATOR_LIMIT = 85.0511287798
# The share of the colour range by which interpolation may have missed at one spacing, for the next to be skipped.
# Halving the spacing leaves about a quarter of that: one or two of 256 colours.
TOLERANCE = 0.015
# Single pixels are predicted only in a tile that needs no more than this many.
MOST_SINGLE_PIXELS = 4_000


def tile(surface: Surface, scale: Legend, zoom: int, x: int, y: int) -> bytes:
    """A PNG, transparent off the map and far from all data."""
    values = tile_values(surface, scale, zoom, x, y)
    file = io.BytesIO()
    Image.fromarray(paint(values, scale)).save(file, "PNG", compress_level=3)
    return file.getvalue()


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
        # The last row and column are only there to be interpolated from.
        visible[PIXELS] = visible[:, PIXELS] = False
        values[visible] = raster_values(surface, scale, coordinates, region, visible)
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


def _refine(surface: Surface, scale: Legend, coordinates: Floats, region: Integers, visible: Flags) -> Floats:
    spacing, pixel_km = COARSEST, pixel_size_km(coordinates)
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
    west, south, east, north = surface.stated(drawn_box(surface))
    if east > 180:
        west, east = -180, 180
    south, north = np.clip([south, north], -MERCATOR_LIMIT, MERCATOR_LIMIT).tolist()
    extent = surface.stated(surface.extent)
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
        warnings=shown_warnings(
            [*surface.predictor.posterior.standing_warnings, *surface.warnings(), *scale_warnings(scale)]
        ),
    )
