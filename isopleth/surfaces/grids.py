"""A grid of predictions, computed and written a chunk of cells at a time."""

from collections.abc import Iterator

import numpy as np
import shapely

from isopleth.arrays import Flags, Floats
from isopleth.exports.csv_text import csv_chunks
from isopleth.limits import Limits
from isopleth.prediction.formats import Columns, Document, as_features, as_rows, describe, tiff_tags
from isopleth.prediction.summaries import Question
from isopleth.surfaces.geotiff import geotiff_chunks
from isopleth.surfaces.lattice import Lattice, onto_the_world
from isopleth.surfaces.surface import Surface
from schemas.surfaces import GridQuery, GridShape


def grid(surface: Surface, options: GridQuery, limits: Limits) -> Document:
    lattice = surface.lattice(options, limits)
    described = describe(surface.predictor, options, surface.warnings(lattice.box))
    shape = GridShape(bbox=lattice.box, step=lattice.width, columns=lattice.columns, rows=lattice.rows)
    head = dict(described) | {"grid": shape}
    tables = (table for _, table in _chunks(surface, lattice))
    match options.format:
        case "json":
            chunks = as_rows(head, "predictions", tables)
        case "csv":
            chunks = csv_chunks(tables)
        case "geojson":
            chunks = as_features(head, ((table, _cells(table, lattice.width)) for table in tables))
        case "geotiff":
            bands = Question(threshold=options.threshold).names
            chunks = geotiff_chunks(lattice, bands, _bands(surface, lattice, bands), tiff_tags(described))
    return Document(options.format, chunks, described.warnings)


def _chunks(surface: Surface, lattice: Lattice) -> Iterator[tuple[Flags, Columns]]:
    """Which cells of each chunk are on the map, and the table of those."""
    for cells in lattice.chunks():
        coordinates = lattice.places(cells)
        region, on_map = surface.locate(coordinates)
        points = surface.points(coordinates[on_map], region[on_map])
        table: Columns = {"lon": points.coordinates[:, 0], "lat": points.coordinates[:, 1]}
        if surface.is_areal:
            table["region"] = surface.geography.names(points.region)
        yield on_map, table | surface.predict(points)


def _bands(surface: Surface, lattice: Lattice, bands: list[str]) -> Iterator[Floats]:
    for on_map, table in _chunks(surface, lattice):
        values = np.full((len(on_map), len(bands)), np.nan)
        values[on_map] = np.column_stack([table[band] for band in bands])
        yield values


def _cells(table: Columns, step: float) -> list[shapely.Geometry]:
    lon, lat = table["lon"], table["lat"]
    edges = np.round(
        [lon - step / 2, (lat - step / 2).clip(min=-90), lon + step / 2, (lat + step / 2).clip(max=90)], 11
    )
    cells = shapely.box(*edges)
    for cell in np.flatnonzero((edges[0] < -180) | (edges[2] > 180)):
        cells[cell] = shapely.multipolygons(onto_the_world(cells[cell]))
    return list(cells)
