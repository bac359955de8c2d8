"""A raster over polygons. Each cell counts by the share of it that a polygon covers."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from isopleth.arrays import Floats, Integers
from isopleth.errors import invalid
from isopleth.rasters.raster import BLOCK, Raster
from isopleth.rasters.shares import covered_shares
from isopleth.text.phrases import listed
from schemas.base import Notice, Remedy

WINDOW = 2 * BLOCK
# Cells are merged no further than would leave a polygon about this many.
LEAST_PLACES = 16
# Beyond about this many populated cells, blocks of them are merged.
MOST_CELLS = 40_000
UNCOVERED_SHARE = 0.01


class PopulatedCells(NamedTuple):
    """A row for each populated cell of each polygon.

    Attributes:
        polygon: Its position among the polygons.
        coordinates: The cell's centre in WGS84, which may lie outside the polygon.
        people: The cell's, times the share of it that the polygon covers.
        merged: The most cells, along a side, that one row stands for.
    """

    polygon: Integers
    coordinates: Floats
    people: Floats
    merged: int


class _Patch(NamedTuple):
    """The cells with data that a shape covers in one window. ``value`` is the people of the whole cell."""

    column: Integers
    row: Integers
    share: Floats
    value: Floats


def check_population(population: Raster, where: str) -> None:
    if (least := population.facts.minimum) < 0:
        advice = "If that stands for no data, store the raster with 'no_data'."
        raise invalid(where, f"A population cannot be negative, and a cell holds {least:.6g}. {advice}")


def population_warnings(population: Raster, where: str) -> list[Notice]:
    """What was assumed in reading it, and in taking it for people."""
    facts, found = population.facts, population.warnings_at(where)
    again = "store the raster with the 'unit' \"people/{}\"".format
    if facts.per_area_km2:
        code = "density_converted"
        detail = (
            f"The population raster is a density, of people per {facts.per_area_km2:g} km², so each cell was "
            f"multiplied by its area. If it holds the people of each cell, {again('cell')}."
        )
    elif facts.holds == "density":
        code = "density_suspected"
        detail = (
            "The population raster's name or tags speak of a density, but it was read as the people of each cell. "
            f"If it is a density, counts and rates are wrong: {again('km2')}, or whichever it has."
        )
    else:
        return found
    return [*found, Notice(code=code, detail=detail, remedies=[Remedy.to_edit(where)])]


def populated_cells(
    polygons: NDArray[np.object_], population: Raster, band: int = 1, most: float = math.inf
) -> PopulatedCells:
    """Where that would give over about ``most`` rows, square blocks of cells are merged.

    A block stands at one of its cells, drawn in proportion to its people, so that sums over blocks have no bias.
    """
    shapes = [population.georeference.outline(polygon) for polygon in polygons]
    sizes, rng = shapely.area(shapes), np.random.default_rng(0)
    sides = np.minimum(np.ceil(np.sqrt(sizes.sum() / most)), np.sqrt(sizes / LEAST_PLACES)).clip(1, WINDOW).astype(int)
    rows = [np.empty((0, 4))]
    for number, (shape, side) in enumerate(zip(shapes, sides.tolist(), strict=True)):
        for patch in _patches(shape, population, band):
            column, row, share, value = (part[patch.value > 0] for part in patch)
            people = share * value
            if side > 1:
                block = row // side * population.facts.columns + column // side
                order = np.lexsort((rng.exponential(size=len(people)) / people, block))
                starts = np.flatnonzero(np.diff(block[order], prepend=-1))
                column, row, people = column[order[starts]], row[order[starts]], np.add.reduceat(people[order], starts)
            rows.append(np.column_stack([np.full(len(people), number), column + 0.5, row + 0.5, people]))
    table = np.vstack(rows)
    coordinates = population.georeference.coordinates(table[:, 1:3])
    real = np.isfinite(coordinates).all(axis=1)
    return PopulatedCells(table[real, 0].astype(np.int64), coordinates[real], table[real, 3], int(sides.max(initial=1)))


def uncovered_share(polygons: NDArray[np.object_], population: Raster, band: int = 1) -> float:
    """Of the people in all cells that the polygons touch, those in the parts of cells that none of them covers."""
    covered = touched = 0.0
    for patch in _patches(population.georeference.outline(shapely.union_all(polygons)), population, band):
        covered, touched = covered + float(patch.share @ patch.value), touched + float(patch.value.sum())
    return 1 - covered / touched if touched else 0.0


def uncovered_warnings(polygons: NDArray[np.object_], population: Raster, band: int = 1) -> list[Notice]:
    if (share := uncovered_share(polygons, population, band)) <= UNCOVERED_SHARE:
        return []
    detail = (
        f"{share:.1%} of the people in the cells that the areas touch are left out, as their share of a cell "
        "lies outside every area. Along a coast they may well live inside, and totals are then too low."
    )
    return [Notice(code="population_uncovered", detail=detail)]


def beyond_edge_warnings(
    polygons: NDArray[np.object_], labels: Sequence[str], raster: Raster, name: str, consequence: str
) -> list[Notice]:
    """Cells without data may be sea, but a raster that ends within a polygon was cut too small."""
    corners, polygon = shapely.get_coordinates(polygons, return_index=True)
    cut = np.unique(polygon[raster.georeference.is_beyond(corners)]) if len(corners) else ()
    if not len(cut):
        return []
    names = listed(list(dict.fromkeys(labels[one] for one in cut)))
    return [Notice(code="no_data", detail=f"All or part of {names} lies beyond the edge of {name}, {consequence}.")]


def typical_values(polygons: NDArray[np.object_], raster: Raster, bands: list[int], are_categories: bool) -> Floats:
    """The mean over the part of each polygon that has data, or the category that covers most; a column a band."""
    found = np.full((len(polygons), len(bands)), np.nan)
    for number, polygon in enumerate(polygons):
        # The area of each category; or of all cells, and their sum.
        tallies: list[Counter[float]] = [Counter() for _ in bands]
        for window, shares in _windows(raster.georeference.outline(polygon)):
            left, top, width, height = window
            # Across one window, the size of cells changes little from column to column.
            middles = np.column_stack([np.full(height, left + width / 2), top + 0.5 + np.arange(height)])
            areas = shares * raster.georeference.areas(middles)[:, None]
            for band, tally in zip(bands, tallies, strict=True):
                values = raster.window(*window, band)
                known = (areas > 0) & ~np.isnan(values)
                if are_categories:
                    kinds, kind = np.unique(values[known], return_inverse=True)
                    tally.update(dict(zip(kinds.tolist(), np.bincount(kind, areas[known]).tolist(), strict=True)))
                elif known.any():
                    tally.update({0: areas[known].sum(), 1: areas[known] @ values[known]})
        for position, tally in enumerate(tallies):
            if tally:
                found[number, position] = tally.most_common(1)[0][0] if are_categories else tally[1] / tally[0]
    return found


def _patches(shape: shapely.Geometry, raster: Raster, band: int) -> Iterator[_Patch]:
    for window, shares in _windows(shape):
        values = raster.window(*window, band)
        row, column = np.nonzero((shares > 0) & ~np.isnan(values))
        patch = _Patch(column + window[0], row + window[1], shares[row, column], values[row, column].astype(float))
        if per_area := raster.facts.per_area_km2:
            areas = raster.georeference.exact_areas(np.column_stack([patch.column + 0.5, patch.row + 0.5]))
            patch = patch._replace(value=patch.value * areas / per_area)
        yield patch


def _windows(shape: shapely.Geometry) -> Iterator[tuple[tuple[int, int, int, int], Floats]]:
    """Each window that a shape meets, as its column, row, width and height, with the covered share of its cells."""
    if shape.is_empty:
        return
    shapely.prepare(shape)
    west, north, east, south = shape.bounds
    for top in range(int(north) // WINDOW * WINDOW, math.ceil(south), WINDOW):
        for left in range(int(west) // WINDOW * WINDOW, math.ceil(east), WINDOW):
            x, y = max(left, int(west)), max(top, int(north))
            width, height = min(left + WINDOW, math.ceil(east)) - x, min(top + WINDOW, math.ceil(south)) - y
            frame = shapely.box(x, y, x + width, y + height)
            if shape.contains(frame):
                yield (x, y, width, height), np.ones((height, width))
            elif shape.intersects(frame):
                yield (x, y, width, height), covered_shares(shape, x, y, width, height)
