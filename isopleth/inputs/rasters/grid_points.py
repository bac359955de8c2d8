"""A table of points on a regular grid, as a raster of one band."""

from contextlib import suppress

import numpy as np
from pyproj import CRS

from isopleth.arrays import Floats
from isopleth.errors import InvalidInputError, invalid
from isopleth.inputs.covariates import read_covariate
from isopleth.inputs.crs import named_crs, settle_crs
from isopleth.inputs.place_columns import coordinate_columns, read_coordinates, refuse_unplaced
from isopleth.inputs.rasters.bands import Bands, Window
from isopleth.inputs.rasters.coding import Coding
from isopleth.inputs.reading import Reading
from isopleth.inputs.sources import read_table
from isopleth.inputs.table import Table
from isopleth.limits import Limits
from isopleth.rasters.regular import RegularGrid, find_grid
from isopleth.text.cells import plain_name
from isopleth.text.phrases import listed, quoted
from schemas.rasters import RasterCreate


def table_bands(reading: Reading, request: RasterCreate, where: str) -> Bands:
    table = read_table(reading, request.raster, where, "max_rows", [request.column] if request.column else [])
    if request.band is not None or request.times:
        raise invalid("/times" if request.times else "/band", "A table has no bands. Choose its values with 'column'.")
    coordinates = read_coordinates(table)
    if not table.num_rows or np.isnan(coordinates).all():
        raise invalid(where, "A raster is a GeoTIFF, NetCDF, or a table of points on a grid with 'lon' and 'lat'.")
    refuse_unplaced(table, np.isnan(coordinates[:, 0]), "'lon' and 'lat'")
    settle_crs(reading)
    name = _column_of_values(table, request)
    covariate, values = read_covariate(table, name, name, is_categorical=False)
    if covariate.levels is not None:
        raise invalid(where, f"{quoted(name)} holds text. A raster holds numbers, so give each category one.")
    stated = (table.features and table.features.crs) or (named_crs(request.crs, "/crs") if request.crs else None)
    lattice, cell, epsg = _grid_of(coordinates, stated, reading.limits, where)
    cells = np.full((1, lattice.rows, lattice.columns), np.nan)
    cells.flat[cell] = values

    def read(_: range, window: Window) -> np.ma.MaskedArray:
        return np.ma.asarray(cells[:, slice(*window[0]), slice(*window[1])])

    transform = lattice.width, 0, lattice.west, 0, -lattice.height, lattice.north
    tags = {"description": name}
    return Bands(CRS(epsg or 4326), transform, lattice.columns, lattice.rows, cells.dtype, read, [Coding()], [], tags)


def _grid_of(coordinates: Floats, stated: CRS | None, limits: Limits, where: str) -> RegularGrid:
    lon, lat = np.median(coordinates, axis=0)
    # Degrees that are not evenly spaced were most often converted from a grid in their own zone of UTM.
    for crs in (stated, CRS(32601 + int(lon + 180) // 6 % 60 + 100 * int(lat < 0))):
        with suppress(InvalidInputError, ValueError):
            return find_grid(coordinates, crs, limits)
    advice = "If it was laid out in a projection, send the projected coordinates and their 'crs'."
    raise invalid(where, f"The points do not lie on a regular grid, with at most one in each cell. {advice}")


def _column_of_values(table: Table, request: RasterCreate) -> str:
    if request.column is not None:
        return table.require(request.column, "/column")
    if request.name is not None and table.has(request.name):
        return table.require(request.name, table.where)
    placing = set(map(plain_name, coordinate_columns(table) or ()))
    others = [name for name in table.names if name and plain_name(name) not in placing]
    if len(others) != 1:
        has = f"Besides its coordinates, the table has {listed(others, 30) or 'no column'}."
        raise invalid(table.where, f"{has} Store it with 'column' to name the one that holds the values.")
    return others[0]
