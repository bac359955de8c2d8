"""Colour scales, and the legend that explains one."""

import numpy as np
from numpy.typing import NDArray

from isopleth.arrays import Floats
from isopleth.surfaces.surface import Surface
from schemas.model import FIELD, ModelSpec
from schemas.surfaces import Legend, Stop, TileOptions

# Viridis and magma (CC0) rise steadily in lightness, and blue against orange survives every common colour blindness.
VIRIDIS = "#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725"
MAGMA = "#000004 #1d1147 #51127c #832681 #b73779 #e75263 #fc8961 #fec488 #fcfdbf"
BLUE_TO_ORANGE = "#1b4a8a #3f78b5 #7fa9d2 #bcd3e6 #f3f0e8 #f6d3a1 #eda354 #cf6f1c #93410a"
SCALES = {"sd": MAGMA, "exceedance": BLUE_TO_ORANGE}
# A few extreme places should not take all the colours.
RANGE_QUANTILES = (0.005, 0.995)
SITES_SAMPLED = 400


def legend(surface: Surface, options: TileOptions) -> Legend:
    low, high = options.range or ((0.0, 1.0) if options.statistic == "exceedance" else _range(surface, options))
    colours = SCALES.get(options.statistic, VIRIDIS if options.since is None else BLUE_TO_ORANGE).split()
    values = np.linspace(low, high, len(colours)).tolist()
    stops = [Stop(value=value, colour=colour) for value, colour in zip(values, colours, strict=True)]
    units = _units(surface.predictor.posterior.model, surface.predictor.family.link.name, options)
    if options.since is not None and options.statistic != "exceedance":
        units = f"change in {units} since {options.since}"
    return Legend(statistic=options.statistic, units=units, range=(low, high), stops=stops)


def paint(values: Floats, scale: Legend) -> NDArray[np.uint8]:
    """RGBA for each value, transparent for NaN."""
    stops = np.array([list(bytes.fromhex(stop.colour[1:])) for stop in scale.stops])
    positions = [stop.value for stop in scale.stops]
    known = ~np.isnan(values)
    pixels = np.zeros((*values.shape, 4), dtype=np.uint8)
    channels = [np.interp(values[known], positions, channel).round() for channel in stops.T]
    pixels[known] = np.column_stack([*channels, np.full(known.sum(), 255)])
    return pixels


def _range(surface: Surface, options: TileOptions) -> tuple[float, float]:
    """From the whole fit, whatever part of it is shown."""
    if options.clip not in ([], ["regions"]):
        surface = Surface(surface.predictor, options.model_copy(update={"clip": []}), surface.asking.limits)
    if surface.is_areal:
        points = surface.region_points()
        if surface.asking.raster_columns and len((cells := surface.sample(surface.extent))[1]):
            points = surface.points(*cells)
    else:
        sites = surface.predictor.dataset.coordinates
        spread = surface.sample(surface.extent)[0]
        coordinates = np.vstack([spread[~surface.predictor.is_far(spread)], sites[:: len(sites) // SITES_SAMPLED + 1]])
        region, on_map = surface.locate(coordinates)
        points = surface.points(coordinates[on_map], region[on_map]) if on_map.any() else surface.region_points()
    values = surface.predict(points, (options.statistic,))[options.statistic]
    low, high = (0.0, 0.0) if np.isnan(values).all() else np.nanquantile(values, RANGE_QUANTILES)
    if options.since is not None and options.statistic != "sd":
        # No change is the middle colour.
        low, high = -max(-low, high), max(-low, high)
    if high - low <= 1e-9 * abs(high):
        half = abs(high) / 10 or 0.5
        low, high = low - half, high + half
    digits = 2 - int(np.floor(np.log10(high - low)))
    return round(float(low), digits), round(float(high), digits)


def _units(model: ModelSpec, link: str, options: TileOptions) -> str:
    if options.statistic == "exceedance":
        change = "" if options.since is None else f"of a change since {options.since} "
        return f"probability {change}above {options.threshold:g}"
    response = model.response
    if options.target == "observation":
        return response
    if model.standardise:
        response = f"relative risk of {response}"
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
