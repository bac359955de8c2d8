"""A report's maps: the estimate, how uncertain it is, the chance of passing a threshold, and any change in time."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from isopleth.arrays import Floats
from isopleth.errors import InvalidInputError
from isopleth.geometry.lattice import Lattice, longer_side
from isopleth.prediction.summaries import Statistics
from isopleth.report.drawing import Colours, Ground, MapLayer, draw_maps
from isopleth.report.subject import Figure, Subject
from isopleth.report.units import Units
from isopleth.surfaces.colours import BLUE_TO_ORANGE, MAGMA, VIRIDIS
from isopleth.surfaces.ranges import RANGE_QUANTILES
from isopleth.surfaces.surface import Surface
from schemas.base import Notice
from schemas.surfaces import LatticeOptions

CELLS_ACROSS, CELLS_ACROSS_A_PANEL, TIMES_SHOWN = 100, 50, 6
# With more, the dots would hide the map.
MOST_SITES_SHOWN = 2_000
# Values that span more than this factor are coloured by their logarithm.
WIDE_RATIO = 20
# A wild covariate can carry a rate past what a float holds, and a colour scale needs finite ends.
LARGEST = 1e30

_CHANCE = Colours(BLUE_TO_ORANGE, 0, 1)


def map_figures(subject: Subject, *, may_see_rows: bool) -> tuple[list[Figure], list[Notice]]:
    try:
        surface = subject.surface()
    except InvalidInputError as error:
        return [], [Notice(code="no_map", detail=f"The report has no map. {error}")]
    dataset, units = subject.predictor.dataset, subject.units
    shows_sites = may_see_rows and not dataset.sites_are_regions and dataset.num_sites <= MOST_SITES_SHOWN
    ground = Ground(surface.extent, surface.geography.outlines, None)
    lattice, found = _values(surface, CELLS_ACROSS, ("median", "lower", "upper", "exceedance"))
    if np.isnan(found["median"]).all():
        return [], [Notice(code="no_map", detail="The report has no map, since no place on it has a value.")]
    median, lower, upper = (_shown(units, found[name]) for name in ("median", "lower", "upper"))
    when = f", {subject.when}" if subject.when else ""
    blank = " Grey regions lack a covariate." if lattice is None and np.isnan(median).any() else ""
    blank += "" if lattice is None or ground.outlines is not None else " Places far from all data are left blank."

    def figure(title: str, caption: str, values: Floats, colours: Colours, on: Ground = ground) -> Figure:
        return Figure(title + when, caption + _scale_note(colours), draw_maps(on, [MapLayer(values, lattice)], colours))

    figures = [figure("Estimate", f"Posterior medians: {subject.title}.{blank}", median, _colours(median, units))]
    by_ratio = units.is_ratio or _colours(median, units).is_log
    width = upper / np.maximum(lower, 1 / LARGEST) if by_ratio else upper - lower
    caption = f"The upper end of the 95% interval {'divided by' if by_ratio else 'less'} its lower end."
    caption += " Dots are the places with data." * shows_sites
    with_sites = ground._replace(sites=dataset.coordinates if shows_sites else None)
    figures.append(figure("Uncertainty", caption, width, _colours(width, None)._replace(palette=MAGMA), with_sites))
    if (threshold := subject.options["threshold"]) is not None:
        level = units.stated(threshold)
        caption = f"The probability, at each place by itself, of a value above {level}: {subject.title}."
        figures.append(figure(f"Chance of being above {level}", caption, found["exceedance"], _CHANCE))
    warnings = surface.warnings()
    if subject.since is not None or (subject.changes and subject.is_response and subject.time > 0):
        try:
            figures += _change(subject, ground)
        except InvalidInputError as error:
            warnings.append(Notice(code="no_map", detail=f"The report has no map of the chance of a rise. {error}"))
    if subject.changes:
        figures += _in_time(subject, ground)
    return figures, warnings


def _change(subject: Subject, ground: Ground) -> Iterator[Figure]:
    """The chance of a rise; and before that the change itself, if it was asked for."""
    axis = subject.predictor.dataset.axis
    assert axis is not None
    # December against January would show a season as if it were a trend.
    change = subject.change(axis.same_season(subject.time) if subject.since is None else subject.since)
    span = f"from {change.options['since']} to {subject.when}"
    lattice, found = _values(change.surface(), CELLS_ACROSS, ("median", "exceedance"))
    if subject.since is not None and not np.isnan(found["median"]).all():
        median = _shown(change.units, found["median"])
        colours = _colours(median, change.units)
        image = draw_maps(ground, [MapLayer(median, lattice)], colours)
        yield Figure(f"Change {span}", f"Posterior medians: {change.title}.{_scale_note(colours)}", image)
    image = draw_maps(ground, [MapLayer(found["exceedance"], lattice)], _CHANCE)
    yield Figure(
        f"Chance of {subject.rise} {span}", f"The probability of {subject.rise} {span}: {subject.title}.", image
    )


def _in_time(subject: Subject, ground: Ground) -> Iterator[Figure]:
    axis = subject.predictor.dataset.axis
    assert axis is not None
    layers = []
    for time in np.unique(np.linspace(0, axis.length - 1, TIMES_SHOWN).round().astype(int)).tolist():
        # A time at which a covariate is not known has no map, and is left out.
        with suppress(InvalidInputError):
            lattice, found = _values(subject.at(time).surface(), CELLS_ACROSS_A_PANEL, ("median",))
            layers.append(MapLayer(_shown(subject.units, found["median"]), lattice, str(axis.label(time))))
    if len(layers) > 1:
        colours = _colours(np.concatenate([layer.values for layer in layers]), subject.units)
        caption = f"Posterior medians: {subject.title}, at {len(layers)} of {axis.length:,} times, on one scale."
        yield Figure("Over time", caption + _scale_note(colours), draw_maps(ground, layers, colours), is_wide=True)


def _values(surface: Surface, across: int, wanted: tuple[str, ...]) -> tuple[Lattice | None, Statistics]:
    """For each cell of a lattice, or else for each region."""
    lattice = None
    if surface.is_areal and not surface.asking.raster_columns:
        points = surface.region_points()
        count, shown = len(surface.geography.ids), points.region
    else:
        if surface.asking.raster_columns:
            lattice = surface.lattice(LatticeOptions(), 1.5 * across**2)
        else:
            lattice = Lattice.over(surface.extent, longer_side(surface.extent) / across)
        coordinates = lattice.coordinates(np.arange(lattice.size))
        region, on_map = surface.locate(coordinates)
        count, shown = lattice.size, np.flatnonzero(on_map & ~surface.predictor.is_far(coordinates))
        points = surface.points(coordinates[shown], region[shown])
    found = {}
    for name, values in surface.predict(points, wanted).items():
        found[name] = np.full(count, np.nan)
        found[name][shown] = values
    return lattice, found


def _shown(units: Units, values: Floats) -> Floats:
    return units.shown(values.clip(-LARGEST, LARGEST)).clip(-LARGEST, LARGEST)


def _colours(values: Floats, units: Units | None) -> Colours:
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, RANGE_QUANTILES) if len(finite) > 200 else (finite.min(), finite.max())
    if units is not None and units.is_ratio:
        reach = max(high, 1 / max(low, 1e-6), 1.01)
        return Colours(BLUE_TO_ORANGE, 1 / reach, reach, is_log=True)
    if units is not None and units.neutral is not None:
        reach = max(high, -low) or 1
        return Colours(BLUE_TO_ORANGE, -reach, reach)
    if high - low <= 1e-6 * abs(high):
        low, high = low - (abs(low) / 10 or 0.5), high + (abs(high) / 10 or 0.5)
    # A share near zero is no less alike for being a tenth of another, so percentages keep an even scale.
    is_share = units is not None and units.is_percentage
    return Colours(VIRIDIS, low, high, is_log=bool(0 < WIDE_RATIO * low < high) and not is_share)


def _scale_note(colours: Colours) -> str:
    return " The scale is logarithmic." * colours.is_log
