"""The share of each cell that a shape covers. exactextract has no wheel for ARM Linux, so Shapely stands in there."""

from functools import cache
from importlib.util import find_spec

import numpy as np
import shapely

from isopleth.arrays import Floats

# A share below this is rounding, where an outline runs along the edge of a cell.
LEAST_SHARE = 1e-7


def covered_shares(shape: shapely.Geometry, left: int, top: int, width: int, height: int) -> Floats:
    """Of the cells of a window, by row and column. The shape is in columns and rows."""
    compute = shares_by_exactextract if _has_exactextract() else shares_by_shapely
    shares = compute(shapely.transform(shape, lambda at: at - [left, top]), width, height)
    return np.where(shares < LEAST_SHARE, 0, shares)


def shares_by_exactextract(shape: shapely.Geometry, width: int, height: int) -> Floats:
    from exactextract import exact_extract
    from exactextract.raster import NumPyRasterSource

    # Its rows count from the top, where y is greatest.
    upright = shapely.transform(shape, lambda at: (at - [0, height]) * [1, -1])
    cells = NumPyRasterSource(np.ones((height, width), np.float32), 0, 0, width, height)
    feature = {"type": "Feature", "geometry": upright.__geo_interface__, "properties": {}}
    found = exact_extract(cells, [feature], ["cell_id", "coverage"])[0]["properties"]
    shares = np.zeros((height, width))
    shares.flat[found["cell_id"]] = found["coverage"]
    return shares


def shares_by_shapely(shape: shapely.Geometry, width: int, height: int) -> Floats:
    """Halves the window again and again, so that only cells on the outline are cut, and each from a short piece."""
    shares = np.zeros((height, width))
    pieces, blocks = np.array([shape], dtype=object), np.array([[0, 0, width, height]])
    while len(blocks):
        pieces = shapely.intersection(pieces, shapely.box(*blocks.T))
        sides, areas = blocks[:, 2:] - blocks[:, :2], shapely.area(pieces)
        is_cell, is_full = (sides == 1).all(axis=1), areas > sides.prod(axis=1) - LEAST_SHARE
        shares[blocks[is_cell, 1], blocks[is_cell, 0]] = areas[is_cell]
        for left, top, right, bottom in blocks[is_full].tolist():
            shares[top:bottom, left:right] = 1
        is_cut = ~is_cell & ~is_full & (areas > 0)
        first, second, sides = blocks[is_cut], blocks[is_cut], sides[is_cut]
        each, longer = np.arange(len(sides)), sides.argmax(axis=1)
        first[each, longer + 2] = second[each, longer] = first[each, longer] + sides[each, longer] // 2
        pieces, blocks = np.tile(pieces[is_cut], 2), np.vstack([first, second])
    return shares


@cache
def _has_exactextract() -> bool:
    return find_spec("exactextract") is not None
