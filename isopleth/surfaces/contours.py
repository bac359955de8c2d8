"""The area where the value is above a threshold with at least some probability."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import contourpy
import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation
from scipy.special import ndtri

from isopleth.answers.formats import Document, as_features, describe, time_columns
from isopleth.arrays import Flags, Floats, NamedColumns
from isopleth.exports.regions import with_names
from isopleth.geometry.lattice import Lattice, onto_the_world
from isopleth.geometry.polygons import polygons_of
from isopleth.surfaces.surface import Surface
from schemas.surfaces import ContourQuery

# Probabilities are interpolated as normal scores, which vary more evenly; 0 and 1 stand this far out.
LARGEST_SCORE = 8.0
# Unless a step is asked for, finer rasters are not followed cell by cell.
MOST_RASTER_CELLS = 60_000


def contours(surface: Surface, options: ContourQuery) -> Document:
    """Polygons for a field of points; for an areal field, the regions that pass."""
    lattice = surface.lattice(options, MOST_RASTER_CELLS)
    head = describe(surface.asking, surface.warnings(lattice.box))
    box = lattice.box if options.bbox is None else (*lattice.box[:2], _east(lattice, options), options.bbox[3])
    window = shapely.multipolygons(onto_the_world(shapely.box(*box)))
    window = shapely.union_all(shapely.get_parts(window))

    def features() -> Iterator[tuple[NamedColumns, list[shapely.Geometry]]]:
        table: NamedColumns = {}
        if surface.is_areal:
            table, shapes = _regions(surface, options.probability, window)
        else:
            shapes = yield from _surface(surface, lattice, options.probability, window)
        same = {"threshold": options.threshold, "probability": options.probability}
        times, forecasts = time_columns(surface.predictor, np.full(len(shapes), surface.time), surface.time)
        yield (
            table | times | forecasts | {name: np.full(len(shapes), value) for name, value in same.items()},
            list(shapes),
        )

    members = head.members | {"probability": options.probability}
    return Document("geojson", as_features(members, features()), head.warnings)


def _east(lattice: Lattice, options: ContourQuery) -> float:
    assert options.bbox is not None
    return lattice.west + ((options.bbox[2] - options.bbox[0]) % 360 or 360)


def _regions(
    surface: Surface, probability: float, window: shapely.Geometry
) -> tuple[NamedColumns, NDArray[np.object_]]:
    points = surface.region_points()
    exceedance = surface.predict(points, ("exceedance",))["exceedance"]
    assert surface.geography.outlines is not None
    shapes = surface.geography.outlines[points.region]
    passes = exceedance >= probability
    for region in np.flatnonzero(passes & ~shapely.covers(window, shapes)):
        shapes[region] = shapely.multipolygons(polygons_of(shapely.intersection(shapes[region], window)))
    passes &= shapely.area(shapes) > 0
    table: NamedColumns = {"region": surface.geography.names(points.region[passes]), "exceedance": exceedance[passes]}
    return with_names(table, surface.predictor.dataset.regions, points.region[passes]), shapes[passes]


def _surface(
    surface: Surface, lattice: Lattice, probability: float, window: shapely.Geometry
) -> Generator[tuple[NamedColumns, list[shapely.Geometry]], None, NDArray[np.object_]]:
    """Yields nothing but pauses between chunks, and returns the polygons."""
    # A ring of cells around the lattice carries the contour out to its edge.
    step = lattice.width
    nodes = replace(
        lattice,
        west=lattice.west - step,
        north=lattice.north + step,
        columns=lattice.columns + 2,
        rows=lattice.rows + 2,
    )
    region, on_map = np.empty(nodes.size, dtype=np.int64), np.empty(nodes.size, dtype=bool)
    for cells in nodes.chunks():
        region[cells], on_map[cells] = surface.clipped(nodes.coordinates(cells))
        yield {}, []
    drawn = None
    needed = on_map
    if not on_map.all():
        assert surface.geography.outlines is not None
        drawn = shapely.union_all(surface.geography.outlines[surface.region_points().region])
        needed = _near(drawn, nodes, on_map)
    scores = np.full(nodes.size, np.nan)
    for cells in nodes.chunks():
        cells = cells[needed[cells]]
        coordinates, inside = nodes.coordinates(cells), region[cells]
        if surface.needs_regions:
            inside[~on_map[cells]] = surface.nearest_regions(coordinates[~on_map[cells]])
        scores[cells] = ndtri(surface.predict(surface.points(coordinates, inside), ("exceedance",))["exceedance"])
        yield {}, []
    shape = shapely.union_all(onto_the_world(_trace(nodes, scores.clip(-LARGEST_SCORE, LARGEST_SCORE), probability)))
    if drawn is None and surface.outlines is not None:
        drawn = shapely.union_all(surface.outlines)
    for limit in (window, drawn):
        if limit is not None:
            shape = shapely.multipolygons(polygons_of(shapely.intersection(shape, limit)))
    return polygons_of(shape)


def _near(drawn: shapely.Geometry, nodes: Lattice, on_map: Flags) -> Flags:
    """The nodes of every cell that the shape touches, slivers and islands between nodes included."""
    lon, lat = shapely.get_coordinates(shapely.segmentize(drawn, max(nodes.width, drawn.length / 1e6))).T
    column, row = (lon - nodes.west) % 360 // nodes.width, (nodes.north - lat) // nodes.height
    inside = (column < nodes.columns) & (row >= 0) & (row < nodes.rows)
    touched = on_map.reshape(nodes.rows, nodes.columns).copy()
    touched[row[inside].astype(np.int64), column[inside].astype(np.int64)] = True
    return binary_dilation(touched, np.ones((3, 3)), iterations=2).ravel()


def _trace(nodes: Lattice, scores: Floats, probability: float) -> shapely.Geometry:
    lon = nodes.centres(np.arange(nodes.columns))[:, 0]
    lat = nodes.centres(np.arange(nodes.rows) * nodes.columns)[:, 1]
    values = np.ma.masked_invalid(scores.reshape(nodes.rows, nodes.columns))
    tracer = contourpy.contour_generator(lon, lat[::-1], values[::-1], fill_type="OuterOffset")
    polygons = []
    for points, offsets in zip(*tracer.filled(float(ndtri(probability)), np.inf), strict=True):
        shell, *holes = np.split(points, offsets[1:-1])
        polygons.append(shapely.Polygon(shell, holes))
    return shapely.union_all(shapely.make_valid(np.array(polygons, dtype=object), method="structure"))
