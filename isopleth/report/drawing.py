"""Maps and charts as images that a page can hold. They have numbers and times only: all words are in their captions."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import NDArray

from isopleth.arrays import Floats
from isopleth.geometry.lattice import Lattice, longer_side, wrap
from isopleth.geometry.polygons import polygons_of
from isopleth.geometry.sphere import EARTH_RADIUS_KM
from isopleth.report.units import brief
from schemas.surfaces import Box

INK, BAND, BLANK = "#1b4a8a", "#bcd3e6", "#d9d9d9"
DOTS_AN_INCH, HALF_PAGE_INCHES = 200, 3.4
# Outlines are simplified to this share of the map's width, which is under a dot.
DETAIL = 1 / 1500

# Matplotlib's fonts are shared, and not safe for threads.
_rendering = Lock()
_STEPS_OF_A_DECADE = ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7))
_TICKS = FuncFormatter(lambda value, _: brief(float(f"{value:.6g}")) if abs(value) > 1e-300 else "0")


class Colours(NamedTuple):
    palette: str
    low: float
    high: float
    is_log: bool = False


class Ground(NamedTuple):
    """What maps of one fit share: their extent, any outlines, and any sites that may be shown."""

    box: Box
    outlines: NDArray[np.object_] | None
    sites: Floats | None


class MapLayer(NamedTuple):
    """A value for each cell of a lattice, or without one for each outline; NaN where the map is blank."""

    values: Floats
    lattice: Lattice | None
    time: str = ""


def draw_maps(ground: Ground, layers: Sequence[MapLayer], colours: Colours) -> str:
    """One map of half a page's width, or several on one scale across the page."""
    west, south, east, north = ground.box
    narrowing = max(float(np.cos(np.radians((south + north) / 2))), 0.05)
    shape = float(np.clip((north - south) / ((east - west) * narrowing), 0.4, 1.1))
    columns = len(layers) if len(layers) < 4 or shape > 1.05 else -(-len(layers) // 2)
    rows, width = -(-len(layers) // columns), HALF_PAGE_INCHES * min(len(layers), 2)
    figure = Figure((width, rows * (shape * width / columns + 0.25) + 0.45), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    cmap = LinearSegmentedColormap.from_list("", colours.palette.split())
    norm = (LogNorm if colours.is_log else Normalize)(colours.low, colours.high)
    paths = [] if ground.outlines is None else _paths(ground.outlines, ground.box)
    edge = 0.25 if len(paths) < 500 else 0.05
    for axes, layer in zip(panels, layers, strict=False):
        if layer.lattice is None:
            axes.add_collection(PathCollection(paths, facecolors=BLANK, linewidths=0))
            painted = axes.add_collection(PathCollection(paths, array=layer.values, linewidths=0, cmap=cmap, norm=norm))
        else:
            left, bottom, right, top = layer.lattice.box
            cells = layer.values.reshape(layer.lattice.rows, -1)
            painted = axes.imshow(
                cells, extent=(left, right, bottom, top), interpolation="nearest", cmap=cmap, norm=norm
            )
        axes.add_collection(PathCollection(paths, facecolors="none", edgecolors="#333333", linewidths=edge))
        if ground.sites is not None and len(layers) == 1:
            lon, lat = _eastward(ground.sites, ground.box).T
            axes.scatter(lon, lat, s=5 if len(lon) < 300 else 2, c="black", edgecolors="white", linewidths=0.25)
        margin = 0.01 * longer_side(ground.box)
        axes.set(xlim=(west - margin, east + margin), ylim=(south - 6 * margin, north + margin), aspect=1 / narrowing)
        axes.set_title(layer.time, fontsize=8, pad=2)
    for axes in panels:
        if ground.outlines is None and len(layers) == 1:
            _add_degrees(axes)
        else:
            axes.set_axis_off()
    _add_scale_bar(panels[0], ground.box, narrowing)
    values = np.concatenate([layer.values for layer in layers])
    beyond = (values < colours.low).any() + 2 * (values > colours.high).any()
    ends = ("neither", "min", "max", "both")[int(beyond)]
    bar = figure.colorbar(painted, ax=panels, location="bottom", extend=ends, pad=0.02, aspect=28, shrink=3 / width)
    bar.ax.xaxis.set_minor_locator(NullLocator())
    bar.set_ticks(_ticks(colours.low, colours.high, is_log=colours.is_log))
    bar.ax.xaxis.set_major_formatter(_TICKS)
    bar.ax.tick_params(labelsize=7)
    return _image(figure, "png")


def draw_curve(at: Sequence[int | float | str], band: Floats, neutral: float, *, is_log: bool) -> str:
    """``band`` has rows for the lower end, the median and the upper end."""
    figure, axes = _chart()
    are_dates = isinstance(at[0], str)
    x = np.arange(len(at)) if are_dates else np.array(at)
    axes.fill_between(x, band[0], band[2], color=BAND, linewidth=0)
    axes.axhline(neutral, color="#777777", linewidth=0.6, linestyle="--")
    axes.plot(x, band[1], color=INK, linewidth=1.3)
    if are_dates:
        chosen = np.unique(np.linspace(0, len(at) - 1, 4).round().astype(int))
        axes.set_xticks(chosen, [str(at[one]) for one in chosen])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=isinstance(at[0], int)))
    if is_log:
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_yticks(_ticks(*axes.get_ylim(), is_log=True))
    axes.yaxis.set_major_formatter(_TICKS)
    return _image(figure, "svg")


def draw_histogram(counts: Sequence[int]) -> str:
    """Of equal bins from 0 to 1, with a line at the height that all would have if they were alike."""
    figure, axes = _chart()
    axes.bar(np.arange(len(counts)) / len(counts), counts, 0.95 / len(counts), align="edge", color=BAND)
    axes.axhline(float(np.mean(counts)), color=INK, linewidth=1, linestyle="--")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return _image(figure, "svg")


def _chart() -> tuple[Figure, Axes]:
    figure = Figure((HALF_PAGE_INCHES, 2.1), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=7)
    return figure, axes


def _ticks(low: float, high: float, *, is_log: bool) -> list[float]:
    """On a log scale, the roundest numbers of which at least four fall in the range."""
    choices = [MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)]
    if is_log:
        powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        decades = 10 ** powers[powers % (1 + len(powers) // 8) == 0]
        choices[:0] = [np.outer(decades, steps).ravel().tolist() for steps in _STEPS_OF_A_DECADE]
    inside = [[float(tick) for tick in ticks if low <= tick <= high] for ticks in choices]
    return next((ticks for ticks in inside if len(ticks) >= 4), inside[-1])


def _add_degrees(axes: Axes) -> None:
    """Without outlines, nothing else says where the map is."""
    axes.tick_params(labelsize=6, length=2, color="#777777")
    axes.spines[:].set(color="#777777", linewidth=0.5)
    for axis, wrapped, sides in ((axes.xaxis, wrap, "EW"), (axes.yaxis, np.asarray, "NS")):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(partial(_degrees, wrapped, sides))


def _degrees(wrapped: Callable[[Floats], Floats], sides: str, value: float, _: int) -> str:
    degrees = float(wrapped(np.array([value]))[0])
    return f"{abs(degrees):.7g}°{sides[degrees < 0]}"


def _add_scale_bar(axes: Axes, box: Box, narrowing: float) -> None:
    km_a_degree = np.radians(EARTH_RADIUS_KM) * narrowing
    most = (box[2] - box[0]) * km_a_degree / 3
    km = max(length for step in (1, 2, 5) if (length := step * 10 ** np.floor(np.log10(most))) <= most)
    lat = box[1] - 0.035 * longer_side(box)
    axes.plot([box[0], box[0] + km / km_a_degree], [lat, lat], color="black", linewidth=1.2, solid_capstyle="butt")
    axes.text(box[0] + km / km_a_degree, lat, f" {brief(km)} km", fontsize=6, va="center")


def _eastward(coordinates: Floats, box: Box) -> Floats:
    """Across 180°, longitudes run on past it."""
    lon, lat = coordinates.T
    return np.column_stack([np.where((lon < box[0] - 1e-6) & (box[2] > 180), lon + 360, lon), lat])


def _paths(outlines: NDArray[np.object_], box: Box) -> list[Path]:
    simple = shapely.orient_polygons(shapely.simplify(outlines, DETAIL * longer_side(box)))
    return [
        Path.make_compound_path(
            *(
                Path(_eastward(np.array(ring.coords), box), closed=True)
                for ring in shapely.get_rings(polygons_of(shape))
            )
        )
        for shape in simple
    ]


def _image(figure: Figure, form: str) -> str:
    file = io.BytesIO()
    unsigned = {"Software": None} if form == "png" else dict.fromkeys(("Creator", "Date", "Format", "Type"))
    # Without a salt, an SVG's own IDs are random.
    with _rendering, rc_context({"svg.hashsalt": "isopleth"}):
        figure.savefig(file, format=form, dpi=DOTS_AN_INCH, metadata=unsigned)
    return f"data:image/{'png' if form == 'png' else 'svg+xml'};base64,{base64.b64encode(file.getvalue()).decode()}"
