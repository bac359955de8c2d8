"""Colour scales, and the legend that explains one."""

import numpy as np
from numpy.typing import NDArray

from isopleth.arrays import Floats
from isopleth.errors import invalid
from isopleth.prediction.predictor import Predictor
from isopleth.surfaces.ranges import default_range, sample_values
from isopleth.surfaces.surface import Surface
from schemas.base import Notice, Remedy
from schemas.model import FIELD
from schemas.surfaces import Legend, Stop, TileOptions

# Viridis and magma (CC0) rise steadily in lightness, and blue against orange survives every common colour blindness.
VIRIDIS = "#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725"
MAGMA = "#000004 #1d1147 #51127c #832681 #b73779 #e75263 #fc8961 #fec488 #fcfdbf"
BLUE_TO_ORANGE = "#1b4a8a #3f78b5 #7fa9d2 #bcd3e6 #f3f0e8 #f6d3a1 #eda354 #cf6f1c #93410a"
SCALES = {"sd": MAGMA, "exceedance": BLUE_TO_ORANGE}
# Above this share of the map, a colour at the end of the scale hides enough to be warned of.
MUCH_BEYOND = 0.1


def legend(surface: Surface, options: TileOptions) -> Legend:
    sample = sample_values(surface, options)
    if options.scale == "log" and not (sample.is_positive or options.range):
        linear = Remedy.to_set("/scale", "linear", "Use scale=linear")
        detail = f"A log scale needs values above zero, and this map has others. {linear.phrase}."
        raise invalid("/scale", detail, [linear])
    low, high = options.range or default_range(sample, options)
    # A range on one side of zero has no place for the colour of no change.
    spans_no_change = options.since is not None and options.statistic != "sd" and low < 0 < high
    is_diverging = options.centre is not None or spans_no_change
    colours = (BLUE_TO_ORANGE if is_diverging else SCALES.get(options.statistic, VIRIDIS)).split()
    spaced = np.geomspace if options.scale == "log" else np.linspace
    values = spaced(low, high, len(colours)).tolist()
    if options.centre is not None:
        half = len(colours) // 2 + 1
        values = [*spaced(low, options.centre, half).tolist(), *spaced(options.centre, high, half)[1:].tolist()]
    stops = [Stop(value=value, colour=colour) for value, colour in zip(values, colours, strict=True)]
    units = _units(surface.predictor, options)
    if options.since is not None and options.statistic != "exceedance":
        units = f"change in {units} since {options.since}"
    return Legend(
        statistic=options.statistic,
        units=units,
        range=(low, high),
        stops=stops,
        scale=options.scale,
        centre=options.centre,
        allows_log=sample.is_positive,
        share_beyond=sample.share_beyond(low, high),
    )


def scale_warnings(scale: Legend) -> list[Notice]:
    if scale.share_beyond <= MUCH_BEYOND:
        return []
    advice = "Show the median, or set" if scale.statistic == "mean" else "Set"
    detail = (
        f"About {scale.share_beyond:.0%} of the map lies beyond the colour scale ({scale.range[0]:g} to "
        f"{scale.range[1]:g}), and has the colour of its end. {advice} a wider range."
    )
    return [Notice(code="beyond_colour_scale", detail=detail)]


def position(values: Floats, scale: Legend) -> Floats:
    """Where each value lies along the colours, from 0 to 1."""
    stops = np.array([stop.value for stop in scale.stops])
    if scale.scale == "log":
        values, stops = np.log(values.clip(*scale.range)), np.log(stops)
    return np.interp(values, stops, np.linspace(0, 1, len(stops)))


def paint(values: Floats, scale: Legend) -> NDArray[np.uint8]:
    """RGBA for each value, transparent for NaN."""
    stops = np.array([list(bytes.fromhex(stop.colour[1:])) for stop in scale.stops])
    known = ~np.isnan(values)
    along, pixels = position(values[known], scale), np.zeros((*values.shape, 4), dtype=np.uint8)
    channels = [np.interp(along, np.linspace(0, 1, len(stops)), channel).round() for channel in stops.T]
    pixels[known] = np.column_stack([*channels, np.full(known.sum(), 255)])
    return pixels


def _units(predictor: Predictor, options: TileOptions) -> str:
    if options.statistic == "exceedance":
        change = "" if options.since is None else f"of a change since {options.since} "
        return f"probability {change}above {options.threshold:g}"
    model, link = predictor.posterior.model, predictor.family.link.name
    response = model.response
    if options.target == "observation":
        return response
    if model.standardise:
        response = f"relative risk of {response}"
    elif predictor.dataset.support.counts_people:
        response += " per person"
    elif link == "log":
        response += f" per unit of {model.exposure}" if model.exposure else ""
    elif model.trials:
        response += f" as a share of {model.trials}"
    elif model.family == "bernoulli":
        response = f"probability of {response}"
    if options.target == "response":
        return response
    linear = response if link == "identity" else f"{link} of {response}"
    if options.target == "link":
        return linear
    by = model.all_terms[options.term or FIELD].by
    return f"effect on {linear}" if by is None else f"effect of one unit of {by} on {linear}"
