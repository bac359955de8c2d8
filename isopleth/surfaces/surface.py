"""A fit as a function of position: what grids, contours and tiles are drawn from."""

from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from isopleth.answers import notices
from isopleth.answers.asking import SIZE_NAMES, Asking
from isopleth.answers.given import impossible_values, lacks_size, when
from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Points
from isopleth.errors import Fault, invalid
from isopleth.exports.lattice import Lattice, around_outlines, around_points, longer_side, round_step, widen
from isopleth.inputs.ids import match_regions
from isopleth.inputs.reading import listed
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.summaries import STATISTICS, Question, Statistics
from schemas.base import Notice, printable
from schemas.surfaces import Box, LatticeOptions, SurfaceOptions

# Without a clip, a map reaches this share of its longer side beyond the data.
MARGIN = 0.1
LONE_SITE_DEGREES = 0.01
CELLS_ACROSS, SAMPLES_ACROSS = 100, 40


class Surface:
    """Checks a map's options against the fit, and says where the map is and what each place on it is.

    A map has one time: the one given here, or else the only one of the options.
    """

    def __init__(self, predictor: Predictor, options: SurfaceOptions, limits: Limits, time: int | None = None) -> None:
        self.predictor, self.options, self.geography = predictor, options, predictor.geography
        self.asking = asking = Asking(predictor, options, limits, "/covariate.")
        if time is None and len(asking.map_times) > 1:
            raise invalid("/time", "This map shows one time. Give 'time' once; a grid can have several.")
        self.time = asking.map_times[0] if time is None else time
        if not asking.reads.place:
            raise invalid(
                "/term", "This term is the same everywhere, so it has no map. Ask for its curve, under /terms."
            )
        self.is_areal = not asking.reads.coordinates
        if asking.reads.region and self.geography.outlines is None:
            raise invalid("", "This fit has no outlines to draw a map with. Send 'regions' with the fit.")
        self.assumed: list[Notice] = []
        self.shown = self._read_clip(options.clip)
        self._size = np.nan
        for name in SIZE_NAMES:
            if (size := getattr(options, name)) is not None:
                asking.require_size(name)
                self._size = size
        self._drawn = np.ones(len(self.geography.ids), dtype=bool) if self.shown is None else self.shown.copy()
        self.needs_regions = self._check_covariates() or (asking.reads.region and not self.is_areal)
        self._check_values()

    @property
    def outlines(self) -> NDArray[np.object_] | None:
        """Those of the regions that the map is clipped to."""
        outlines = self.geography.outlines
        return None if self.shown is None or outlines is None else outlines[self.shown]

    @cached_property
    def extent(self) -> Box:
        """The clip, or else the data and any regions, with a margin."""
        if self.outlines is not None:
            return around_outlines(self.outlines)
        places = np.vstack([self.predictor.dataset.coordinates, self.geography.region_coordinates])
        box = around_points(places[~np.isnan(places[:, 0])])
        margin = MARGIN * longer_side(box) or LONE_SITE_DEGREES
        return widen(box, margin, margin)

    def lattice(self, options: LatticeOptions) -> Lattice:
        if options.bbox is None:
            lattice = Lattice.around(self.extent, options.step or round_step(self.extent, CELLS_ACROSS))
        else:
            west, south, east, north = options.bbox
            east += 360 * (east < west)
            if not (south < north and 0 < east - west <= 360):
                raise invalid("/bbox", "'bbox' is west,south,east,north, with some width and with south below north.")
            turn = 360 * ((west < -180) - (west >= 180))
            box = west + turn, south, east + turn, north
            lattice = Lattice.over(box, options.step or round_step(box, CELLS_ACROSS))
        self.asking.limits.check("max_grid_cells", lattice.size * len(self.asking.map_times), "grid cells")
        return lattice

    def locate(self, coordinates: Floats) -> tuple[Integers, Flags]:
        """Each place's region, and whether it is on the map: inside the clip, and with every covariate."""
        if self.shown is None and not self.needs_regions:
            return np.full(len(coordinates), -1), np.ones(len(coordinates), dtype=bool)
        region = self.geography.regions_at(coordinates)
        return region, np.append(self._drawn, False)[region]

    def points(self, coordinates: Floats, region: Integers) -> Points:
        return self._sized_points(coordinates, region)[0]

    def predict(self, points: Points, wanted: tuple[str, ...] = STATISTICS) -> Statistics:
        question = Question(self.options.level, self.options.threshold, wanted)
        return self.predictor.predict(points, self.asking.quantity, question)

    def nearest_regions(self, coordinates: Floats) -> Integers:
        """For places just off the map, the nearest region that is on it."""
        assert self.geography.outlines is not None
        drawn = np.flatnonzero(self._drawn)
        return drawn[shapely.STRtree(self.geography.outlines[drawn]).nearest(shapely.points(coordinates))]

    def sample(self, box: Box) -> tuple[Floats, Integers]:
        """Some places on the map, evenly spread over a box, and their regions."""
        west, south, east, north = box
        width, height = (east - west) / SAMPLES_ACROSS, (north - south) / SAMPLES_ACROSS
        coordinates = Lattice(west, north, width, height, SAMPLES_ACROSS, SAMPLES_ACROSS).places(
            np.arange(SAMPLES_ACROSS**2)
        )
        region, on_map = self.locate(coordinates)
        return coordinates[on_map], region[on_map]

    def region_points(self) -> Points:
        """The regions that are on the map, each at its centroid."""
        region = np.flatnonzero(self._drawn)
        return self.points(self.geography.region_coordinates[region], region)

    def warnings(self, box: Box | None = None) -> list[Notice]:
        """Those of the map, and of drawing it over a box."""
        found = list(self.assumed)
        if self.options.target == "observation":
            found += self._sized_points(np.zeros((1, 2)), np.array([-1]))[1]
        points = self.region_points() if self.is_areal else self.points(*self.sample(box or self.extent))
        if not self.is_areal:
            is_far = self.predictor.is_far(points.coordinates)
            if box is not None and is_far.any():
                found.append(notices.far_from_data("Part of the map is", self.predictor))
            # Tiles leave out what is far from the data.
            points = points[~is_far] if box is None else points
        return [*found, *notices.of_points(self.asking, points), *notices.runaway_means_among(self.asking, points)]

    def _sized_points(self, coordinates: Floats, region: Integers) -> tuple[Points, list[Notice]]:
        sized_by = region if self.is_areal else np.full(len(region), -1)
        return self.asking.sized(self.asking.points(coordinates, region, self.time), self._size, sized_by)

    def _check_values(self) -> None:
        points = (
            self.region_points()
            if self.is_areal or self.needs_regions
            else self.points(np.ones((1, 2)), np.array([-1]))
        )
        for wrong, name, detail in impossible_values(self.asking, points):
            if wrong.any():
                raise invalid(f"/covariate.{printable(name)}", detail)
        if (unknown := lacks_size(points)).any():
            key, rows = self.predictor.size_name, np.flatnonzero(unknown)
            detail = f"has no {key}{when(self.asking, points, rows)}, and it changes over time."
            if unknown.all():
                raise invalid(f"/{key}", f"The map {detail} Give {key}=VALUE, or use another target.")
            self._drawn[points.region[rows]] = False
            names = listed(self.geography.names(points.region[rows]))
            self.assumed.append(Notice(code="covariate_unknown", detail=f"The map is blank in {names}, as it {detail}"))

    def _read_clip(self, clip: list[str]) -> Flags | None:
        ids, has_outlines = self.geography.ids, self.geography.outlines is not None
        if clip == ["none"] or not (clip or has_outlines):
            return np.ones(len(ids), dtype=bool) if self.asking.reads.region else None
        if not has_outlines:
            raise invalid(
                "/clip", "This fit has no outlines to clip to. Use clip=none, or send 'regions' with the fit."
            )
        if clip in ([], ["regions"]):
            return np.ones(len(ids), dtype=bool)
        named = [part for text in clip for part in ([text] if text in ids else text.split(","))]
        regions, warnings = match_regions(named, ids, lambda _, detail: Fault("/clip", detail))
        self.assumed += warnings
        return np.isin(np.arange(len(ids)), regions)

    def _check_covariates(self) -> bool:
        """Leave regions that lack a covariate off the map, and say whether any value comes from the regions."""
        asking, dataset, regions = self.asking, self.predictor.dataset, np.arange(len(self.geography.ids))
        bare = self.predictor.lacking(asking.points(np.zeros((1, 2)), np.array([-1]), self.time), asking.quantity)[0]
        if not bare.any():
            return False
        points = asking.points(self.geography.region_coordinates, regions, self.time)
        lacking = self.predictor.lacking(points, asking.quantity)
        with_rows = dataset.region[(dataset.region >= 0) & (dataset.points.time == self.time)]
        for column in np.flatnonzero(bare):
            name = printable(dataset.covariates[column].name)
            # Regions without rows may lack it. One that varies within regions is not theirs to give.
            absent = lacking[:, column] & self._drawn
            if (
                self.geography.outlines is None
                or absent[self._drawn].all()
                or (absent[with_rows].any() and asking.since is None)
            ):
                advice = f"Give covariate.{name}=VALUE, use target=field, or POST places with their own values."
                raise invalid(f"/covariate.{name}", f"The map needs the covariate '{name}'. {advice}")
            blank = self.geography.names(np.flatnonzero(absent))
            if places := [f"in {listed(blank)}"] * bool(len(blank)) + ["outside the regions"] * (self.shown is None):
                detail = f"The map is blank {' and '.join(places)}, where '{name}' is not known."
                self.assumed.append(Notice(code="covariate_unknown", detail=detail))
            self._drawn &= ~lacking[:, column]
        if not self._drawn.any():
            raise invalid("/clip", "No region of the map has every covariate. Give them as covariate.NAME=VALUE.")
        return True
