"""A fit as a function of position: what grids, contours and tiles are drawn from."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from isopleth.arrays import Flags, Floats, Integers
from isopleth.errors import Fault, invalid
from isopleth.inputs.ids import match_regions
from isopleth.inputs.reading import listed
from isopleth.limits import Limits
from isopleth.prediction import notices
from isopleth.prediction.given import SIZE_NAMES, observation_sizes, read_constants, require_size
from isopleth.prediction.predictor import Points, Predictor
from isopleth.prediction.summaries import STATISTICS, Question, Statistics
from isopleth.surfaces.lattice import Lattice, around_outlines, around_points, longer_side, round_step, widen
from schemas.base import Notice, printable
from schemas.surfaces import Box, LatticeOptions, SurfaceOptions

# Without a clip, a map reaches this share of its longer side beyond the data.
MARGIN = 0.1
LONE_SITE_DEGREES = 0.01
CELLS_ACROSS, SAMPLES_ACROSS = 100, 40


class Surface:
    """Checks a map's options against the fit, and says where the map is and what each place on it is."""

    def __init__(self, predictor: Predictor, options: SurfaceOptions) -> None:
        self.predictor, self.options, self.geography = predictor, options, predictor.geography
        self.is_areal = predictor.dataset.sites_are_regions
        if self.is_areal and self.geography.outlines is None:
            raise invalid("", "This fit has no outlines to draw a map with. Send 'regions' with the fit.")
        self._warnings = notices.of_fit(predictor.posterior)
        self.shown = self._read_clip(options.clip)
        self.constants = read_constants(options.covariates, predictor.dataset, "/covariate.")
        self._size = np.nan
        for name in SIZE_NAMES:
            if (size := getattr(options, name)) is not None:
                require_size(predictor, name)
                self._size = size
        self.needs_regions = self._check_covariates()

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

    def lattice(self, options: LatticeOptions, limits: Limits) -> Lattice:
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
        limits.check("max_grid_cells", lattice.size, "grid cells")
        return lattice

    def locate(self, coordinates: Floats) -> tuple[Integers, Flags]:
        """Each place's region, and whether it is on the map: inside the clip, and with every covariate."""
        if self.shown is None and not self.needs_regions:
            return np.full(len(coordinates), -1), np.ones(len(coordinates), dtype=bool)
        region = self.geography.regions_at(coordinates)
        return region, np.append(self._drawn, False)[region]

    def points(self, coordinates: Floats, region: Integers) -> Points:
        points = self.predictor.points(coordinates, region, self.constants)
        if self.options.target != "observation":
            return points
        given = np.full(len(points), self._size)
        sized_by = region if self.is_areal else np.full(len(points), -1)
        return replace(points, size=observation_sizes(self.predictor, given, sized_by)[0])

    def predict(self, points: Points, wanted: tuple[str, ...] = STATISTICS) -> Statistics:
        options = self.options
        question = Question(options.level, options.threshold, wanted)
        return self.predictor.predict(points, options.target, question, options.nugget)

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
        found = list(self._warnings)
        if self.options.target == "observation" and np.isnan(self._size):
            found += observation_sizes(self.predictor, np.array([np.nan]), np.array([-1]))[1]
        if box is not None and self.predictor.is_far(self.sample(box)[0]).any():
            found.append(notices.far_from_data("Part of the map is", self.predictor))
        return found

    def _read_clip(self, clip: list[str]) -> Flags | None:
        ids, has_outlines = self.geography.ids, self.geography.outlines is not None
        if clip == ["none"] or not (clip or has_outlines):
            return np.ones(len(ids), dtype=bool) if self.is_areal else None
        if not has_outlines:
            raise invalid(
                "/clip", "This fit has no outlines to clip to. Use clip=none, or send 'regions' with the fit."
            )
        if clip in ([], ["regions"]):
            return np.ones(len(ids), dtype=bool)
        named = [part for text in clip for part in ([text] if text in ids else text.split(","))]
        regions, warnings = match_regions(named, ids, lambda _, detail: Fault("/clip", detail))
        self._warnings += warnings
        return np.isin(np.arange(len(ids)), regions)

    def _check_covariates(self) -> bool:
        """Leave regions that lack a covariate off the map, and say whether any value comes from the regions."""
        ids, dataset = self.geography.ids, self.predictor.dataset
        self._drawn = np.ones(len(ids), dtype=bool) if self.shown is None else self.shown.copy()
        bare = self.predictor.points(np.zeros((1, 2)), np.array([-1]), self.constants).covariate_values[0]
        if self.options.target == "field" or not np.isnan(bare).any():
            return False
        lacking = np.isnan(self.predictor.region_points(np.arange(len(ids)), self.constants).covariate_values)
        for column in np.flatnonzero(np.isnan(bare)):
            name = printable(dataset.covariates[column].name)
            # Regions without rows may lack it. One that varies within regions is not theirs to give.
            absent = lacking[:, column] & self._drawn
            if (
                self.geography.outlines is None
                or absent[self._drawn].all()
                or absent[dataset.region[dataset.region >= 0]].any()
            ):
                advice = f"Give covariate.{name}=VALUE, use target=field, or POST places with their own values."
                raise invalid(f"/covariate.{name}", f"The map needs the covariate '{name}'. {advice}")
            blank = self.geography.names(np.flatnonzero(absent))
            if places := [f"in {listed(blank)}"] * bool(len(blank)) + ["outside the regions"] * (self.shown is None):
                detail = f"The map is blank {' and '.join(places)}, where '{name}' is not known."
                self._warnings.append(Notice(code="covariate_unknown", detail=detail))
            self._drawn &= ~lacking[:, column]
        if not self._drawn.any():
            raise invalid("/clip", "No region of the map has every covariate. Give them as covariate.NAME=VALUE.")
        return True
