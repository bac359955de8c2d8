"""The values that a map's colours span, taken from near its data."""

from typing import NamedTuple

import numpy as np

from isopleth.answers.given import without_impossible_cells
from isopleth.arrays import Flags, Floats
from isopleth.dataset import Points
from isopleth.errors import InvalidInputError
from isopleth.surfaces.surface import Surface
from schemas.surfaces import TileOptions

# A few extreme places should not take all the colours.
RANGE_QUANTILES = (0.005, 0.995)
SITES_SAMPLED, TIMES_SAMPLED = 400, 6
# To find its peaks, every time is predicted at some places: this many in all, and at least this many at each.
VALUES_SCREENED, LEAST_PLACES_SCREENED = 3_000, 3
# Away from the data an interval is rightly wider than at them, so its upper end may run this much further.
HEADROOM_OF_UPPER = 2


class Sample(NamedTuple):
    """A statistic at places spread over a map, and at its data.

    Attributes:
        ends: The values between which nearly all lie, at whichever time; none if the map has no values.
    """

    on_map: Floats
    at_data: Floats
    ends: Floats

    @property
    def values(self) -> Floats:
        return np.concatenate([self.on_map, self.at_data])

    @property
    def is_positive(self) -> bool:
        return bool(len(self.values) and self.values.min() > 0)

    def share_beyond(self, low: float, high: float) -> float:
        return round(float(np.mean((self.on_map < low) | (self.on_map > high))), 3) if len(self.on_map) else 0.0


def sample_values(surface: Surface, options: TileOptions) -> Sample:
    """From the whole fit, whatever part of it is shown."""
    if options.statistic == "exceedance" and options.range is None:
        return Sample(np.empty(0), np.array([0.0, 1.0]), np.array([0.0, 1.0]))
    predictor, limits = surface.predictor, surface.asking.limits
    whole = options if options.clip in ([], ["regions"]) else options.model_copy(update={"clip": []})
    surfaces = [surface if whole is options else Surface(predictor, whole, limits)]
    if options.range_over == "times" and predictor.dataset.num_times > 1:
        others = []
        for time in _telling_times(surfaces[0], options):
            try:
                others.append(Surface(predictor, whole, limits, time))
            except InvalidInputError:
                continue  # A time that cannot be mapped has no values to span.
        surfaces = others or surfaces
    # All times together take about as many places as three would.
    samples = [_sample(one, options, -(-len(surfaces) // 3)) for one in surfaces]
    return Sample(*map(np.concatenate, zip(*samples, strict=True)))


def default_range(sample: Sample, options: TileOptions) -> tuple[float, float]:
    is_log = options.scale == "log"
    low, high = (sample.ends.min(), sample.ends.max()) if len(sample.ends) else (0.0, 0.0)
    if options.statistic == "exceedance":
        low, high = 0.0, 1.0
    # No change is the middle colour.
    centre = 0.0 if options.centre is None and options.since is not None else options.centre
    if is_log:
        low, high, centre = np.log(low), np.log(high), None if options.centre is None else np.log(options.centre)
    if centre is not None and (options.centre is not None or options.statistic not in ("sd", "exceedance")):
        reach = max(centre - low, high - centre)
        low, high = centre - reach, centre + reach
    if high - low <= 1e-9 * max(abs(high), is_log):
        half = 0.1 if is_log else abs(high) / 10 or 0.5
        low, high = low - half, high + half
    if is_log:
        digits = 3 + max(0, -int(np.floor(np.log10(high - low))) - 1)
        low, high = (float(f"{np.exp(np.clip(end, -700, 700)):.{digits}g}") for end in (low, high))
        return low, high
    digits = 2 - int(np.floor(np.log10(high - low)))
    return round(float(low), digits), round(float(high), digits)


def _telling_times(surface: Surface, options: TileOptions) -> list[int]:
    """Some spread evenly, and those at which the map or a place peaks or dips. A change runs forwards."""
    asking = surface.asking
    times = np.arange(0 if asking.since is None else asking.since + 1, surface.predictor.dataset.num_times)
    if len(times) <= TIMES_SAMPLED:
        return times.tolist()
    places = _places(surface, 1)[0]
    count = min(max(VALUES_SCREENED // len(times), LEAST_PLACES_SCREENED), len(places))
    places = places[np.tile(np.linspace(0, len(places) - 1, count).astype(int), len(times))]
    are_regions = surface.is_areal and not asking.raster_columns
    points = asking.points(places.coordinates, places.region, times.repeat(count), are_regions=are_regions)
    found = surface.predict(without_impossible_cells(asking, points), (options.statistic,))[options.statistic]
    values = np.ma.masked_invalid(found.reshape(len(times), count))
    level = values.mean(axis=1)
    extremes = [level.argmin(), level.argmax(), values.min(axis=1).argmin(), values.max(axis=1).argmax()]
    return times[np.union1d(extremes, np.linspace(0, len(times) - 1, TIMES_SAMPLED).round().astype(int))].tolist()


def _sample(surface: Surface, options: TileOptions, every: int) -> Sample:
    points, is_on_map, is_at_data = _places(surface, every)
    can_run_away = surface.predictor.link(surface.asking.quantity).name == "log" and options.statistic != "exceedance"
    found = surface.predict(points, (options.statistic, *(("median", "lower", "upper") if can_run_away else ())))
    values, ceiling = found[options.statistic], np.inf
    known = ~np.isnan(values)
    if can_run_away and (known & is_at_data).any():
        # Under a log link, the mean of a vague place can be a hundred times anything observed. Its median cannot.
        at_data = np.abs([found["lower"], found["upper"]])[:, known & is_at_data].max()
        ceiling = max(at_data, np.quantile(np.abs(found["median"][known]), RANGE_QUANTILES[1]))
        if surface.time >= surface.predictor.dataset.num_times:
            # In a forecast every place is vague, and all would lie past that.
            ceiling = max(ceiling, np.quantile(np.abs(values[known & is_at_data]), RANGE_QUANTILES[1]))
        ceiling *= HEADROOM_OF_UPPER if options.statistic == "upper" else 1
    ends = np.quantile(values[known].clip(-ceiling, ceiling), RANGE_QUANTILES) if known.any() else np.empty(0)
    return Sample(values[known & is_on_map], values[known & ~is_on_map], ends)


def _places(surface: Surface, every: int) -> tuple[Points, Flags, Flags]:
    """Some places, which of them are spread evenly over the map, and which have data."""
    dataset = surface.predictor.dataset
    if surface.is_areal:
        points = surface.region_points()
        if surface.asking.raster_columns and len((cells := surface.sample(surface.extent))[1]):
            points = surface.points(*cells)
        # A region whose rows begin years later is as vague at this time as one that has none.
        observed_now = dataset.region[dataset.points.time == surface.time]
        observed = observed_now if len(observed_now) else dataset.region
        return points, np.ones(len(points), dtype=bool), np.isin(points.region, observed)
    spread = surface.sample(surface.extent)[0]
    spread = spread[~surface.predictor.is_far(spread)][::every]
    coordinates = np.vstack([spread, dataset.coordinates[:: dataset.num_sites * every // SITES_SAMPLED + 1]])
    region, on_map = surface.locate(coordinates)
    if not on_map.any():
        points = surface.region_points()
        return points, np.ones(len(points), dtype=bool), np.zeros(len(points), dtype=bool)
    is_spread = (np.arange(len(coordinates)) < len(spread))[on_map]
    return surface.points(coordinates[on_map], region[on_map]), is_spread, ~is_spread
