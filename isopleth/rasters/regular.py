"""Finds the regular grid that a table of places lies on, so that it can be stored or written as a raster."""

from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer

from isopleth.arrays import Floats, Integers
from isopleth.errors import invalid
from isopleth.geometry.lattice import Lattice, around_points
from isopleth.geometry.sphere import WGS84
from isopleth.limits import Limits

# Tables round their coordinates, so a place may miss the centre of its cell by this share of a step.
TOLERANCE = 0.05
# Any places with rounded coordinates lie on a fine enough grid; a real one has more than this share of its cells.
LEAST_FILLED = 0.002
NOT_A_GRID = "A GeoTIFF needs coordinates on a regular grid, with at most one place a cell"

# A GeoKey holds 16 bits, and the codes above this one mean a system of the file's own.
HIGHEST_EPSG = 32_766


class RegularGrid(NamedTuple):
    """A grid, each place's cell in it, and the EPSG code of its system if that is a projected one."""

    lattice: Lattice
    cell: Integers
    epsg: int | None


def find_grid(coordinates: Floats, crs: CRS | None, limits: Limits) -> RegularGrid:
    """The grid of WGS84 places, in the projected system that they were sent in, if there was one."""
    if not len(coordinates) or np.isnan(coordinates).any():
        raise invalid("/format", f"{NOT_A_GRID}; these places are not all given by coordinates.")
    epsg = crs.to_epsg() if crs is not None and crs.is_projected else None
    if epsg is not None and epsg > HIGHEST_EPSG:
        detail = f"A GeoTIFF cannot name EPSG:{epsg}, since its codes end at {HIGHEST_EPSG}."
        raise invalid("/crs", f"{detail} Give the system's official code, or ask for csv or geojson.")
    if epsg is None:
        west = around_points(coordinates)[0]
        x, y = coordinates[:, 0] + 360 * (coordinates[:, 0] < west), coordinates[:, 1]
    else:
        x, y = Transformer.from_crs(WGS84, epsg, always_xy=True).transform(*coordinates.T)
    (column, west, width), (row, south, height) = _axis(x), _axis(y)
    width, height = width or height, height or width
    columns, rows = int(column.max()) + 1, int(row.max()) + 1
    cell = (rows - 1 - row) * columns + column
    if not width or len(x) < LEAST_FILLED * columns * rows or len(np.unique(cell)) < len(cell):
        raise invalid("/format", f"{NOT_A_GRID}. Ask for csv or geojson instead.")
    lattice = Lattice(west - width / 2, south + (rows - 0.5) * height, width, height, columns, rows)
    limits.check("max_grid_cells", lattice.size, "grid cells")
    return RegularGrid(lattice, cell, epsg)


def _axis(values: Floats) -> tuple[Integers, float, float]:
    """Each value's line, the position of the first line, and the step (zero for a single line)."""
    distinct, which = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct)
    # Smaller gaps are rounding within a line. The step is the gap that is typical of the rest.
    real = np.sort(gaps[gaps > max(1e-5 * gaps.max(initial=0), 1e-9 * np.abs(distinct).max())])
    if not len(real):
        return np.zeros(len(values), dtype=np.int64), float(distinct[0]), 0.0
    for rough in (real[0], real[np.searchsorted(np.cumsum(real), real.sum() / 2)]):
        steps = np.round(gaps / np.median(real[np.abs(real / rough - 1) < 0.3]))
        line = np.append(0, np.cumsum(steps)).astype(np.int64)
        step, first = np.polyfit(line, distinct, 1)
        if np.abs(first + step * line - distinct).max() <= TOLERANCE * step and len(real) > LEAST_FILLED * line[-1]:
            return line[which], float(first), float(step)
    raise invalid("/format", f"{NOT_A_GRID}. Ask for csv or geojson instead.")
