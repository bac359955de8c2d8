"""A grid of predictions, computed and written a chunk of cells at a time."""

from collections.abc import Iterator

import numpy as np
import shapely

from isopleth.answers.asking import Asking
from isopleth.answers.formats import Document, as_csv, as_features, as_rows, describe, tiff_tags, time_columns
from isopleth.arrays import Flags, Floats, NamedColumns
from isopleth.errors import invalid
from isopleth.exports.geotiff import geotiff_chunks
from isopleth.exports.netcdf_grid import netcdf_chunks
from isopleth.exports.regions import with_names
from isopleth.geometry.lattice import Lattice, onto_the_world
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from isopleth.surfaces.surface import Surface
from schemas.surfaces import GridQuery, GridShape


def grid(predictor: Predictor, options: GridQuery, limits: Limits) -> Document:
    """Its times follow one another, in order."""
    times = sorted(Asking(predictor, options, limits, "/covariate.").map_times)
    latest = Surface(predictor, options, limits, times[-1])
    lattice, asking = latest.lattice(options), latest.asking
    surfaces = [*(Surface(predictor, options, limits, time) for time in times[:-1]), latest]
    warnings = latest.warnings(lattice.box, lattice)
    warnings += [one for surface in surfaces[:-1] for one in surface.assumed if one not in warnings]
    head = describe(asking, warnings)
    shape = GridShape(bbox=lattice.box, step=lattice.width, columns=lattice.columns, rows=lattice.rows)
    members, bands = head.members | {"grid": shape}, asking.question.names
    tables = (table for surface in surfaces for _, table in _chunks(surface, lattice))
    match options.format:
        case "json":
            chunks = as_rows(members, "predictions", tables)
        case "csv":
            chunks = as_csv(members, tables)
        case "geojson":
            chunks = as_features(members, ((table, _cells(table, lattice.width)) for table in tables))
        case "geotiff":
            if len(times) > 1:
                raise invalid("/format", "A GeoTIFF has one time. Ask for one, or for the format netcdf.")
            chunks = geotiff_chunks(lattice, bands, _bands(latest, lattice, bands), tiff_tags(asking, head, times))
        case "netcdf":
            layers, axis = (_bands(surface, lattice, bands) for surface in surfaces), predictor.dataset.axis
            chunks = netcdf_chunks(
                lattice, bands, layers, tiff_tags(asking, head, times), axis, times, predictor.model.spec.time
            )
    return Document(options.format, chunks, head.warnings)


def _chunks(surface: Surface, lattice: Lattice) -> Iterator[tuple[Flags, NamedColumns]]:
    """Which cells of each chunk are on the map, and the table of those."""
    for cells in lattice.chunks():
        coordinates = lattice.coordinates(cells)
        region, on_map = surface.locate(coordinates)
        points = surface.points(coordinates[on_map], region[on_map])
        table: NamedColumns = {"lon": points.coordinates[:, 0], "lat": points.coordinates[:, 1]}
        if surface.is_areal:
            table["region"] = surface.geography.names(points.region)
        times, forecasts = time_columns(surface.predictor, points.time, max(surface.asking.map_times))
        table |= times | surface.predict(points) | forecasts
        regions = surface.predictor.dataset.regions if surface.is_areal else None
        yield on_map, with_names(table, regions, points.region)


def _bands(surface: Surface, lattice: Lattice, bands: list[str]) -> Iterator[Floats]:
    for on_map, table in _chunks(surface, lattice):
        values = np.full((len(on_map), len(bands)), np.nan)
        values[on_map] = np.column_stack([table[band] for band in bands])
        yield values


def _cells(table: NamedColumns, step: float) -> list[shapely.Geometry]:
    lon, lat = table["lon"], table["lat"]
    edges = np.round(
        [lon - step / 2, (lat - step / 2).clip(min=-90), lon + step / 2, (lat + step / 2).clip(max=90)], 11
    )
    cells = shapely.box(*edges)
    for cell in np.flatnonzero((edges[0] < -180) | (edges[2] > 180)):
        cells[cell] = shapely.multipolygons(onto_the_world(cells[cell]))
    return list(cells)
