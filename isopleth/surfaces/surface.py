"""A fit as a function of position: what grids, contours and tiles are drawn from."""

from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from isopleth.answers import notices, skew
from isopleth.answers.asking import SIZE_NAMES, Asking
from isopleth.answers.given import impossible_values, lacks_size, when, without_impossible_cells
from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Points
from isopleth.errors import Fault, invalid
from isopleth.geometry.lattice import Lattice, around_outlines, around_points, longer_side, overlap, round_step, widen
from isopleth.inputs.ids import match_regions
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.summaries import STATISTICS, Question, Statistics
from isopleth.privacy import may_see_rows
from schemas.base import Notice, Remedy, printable
from schemas.surfaces import Box, LatticeOptions, SurfaceOptions

# Without a clip, a map reaches this share of its longer side beyond the data.
MARGIN = 0.1
LONE_SITE_DEGREES = 0.01
CELLS_ACROSS, SAMPLES_ACROSS = 100, 40


class Surface:
    """Checks a map's options against the fit, and says where the map is and what each place on it is.

    A map has one time: the one given here, or else the only one of the options.
    """

    def __init__(
        self,
        predictor: Predictor,
        options: SurfaceOptions,
        limits: Limits,
        time: int | None = None,
        prefix: str = "/covariate.",
    ) -> None:
        self.predictor, self.options, self.geography = predictor, options, predictor.geography
        self.asking = asking = Asking(predictor, options, limits, prefix)
        if time is None and len(asking.map_times) > 1:
            raise invalid("/time", "This map shows one time. Give 'time' once; a grid can have several.")
        self.time = asking.map_times[0] if time is None else time
        if not asking.reads.place:
            raise invalid(
                "/term", "This term is the same everywhere, so it has no map. Ask for its curve, under /terms."
            )
        asking.require_bands(self.time)
        self.is_areal = not asking.reads.coordinates
        if asking.reads.region and self.geography.outlines is None:
            sending = Remedy.to_choose("/regions", phrase="Send 'regions' with the fit")
            raise invalid("", f"This fit has no outlines to draw a map with. {sending.phrase}.", [sending])
        self.assumed: list[Notice] = []
        self.shown = self._read_clip(options.clip)
        self._size = np.nan
        for name in SIZE_NAMES:
            if (size := getattr(options, name)) is not None:
                asking.require_size(name)
                self._size = size
        self._drawn = np.ones(len(self.geography.ids), dtype=bool) if self.shown is None else self.shown.copy()
        by_region = asking.reads.region or self.geography.has_groups_by_region
        self.needs_regions = self._check_covariates() or (by_region and not self.is_areal)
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

    def stated(self, box: Box) -> Box:
        """A box as an answer may give it. One around the rows tells where the outermost are, unless it is rounded."""
        if may_see_rows() or self.outlines is not None:
            return box
        return Lattice.around(box, round_step(box, CELLS_ACROSS)).box

    def lattice(self, options: LatticeOptions, most_cells: float = np.inf) -> Lattice:
        """By default the cells of the finest raster, or as few of them together as keep within ``most_cells``."""
        box = self.extent
        if options.bbox is not None:
            west, south, east, north = options.bbox
            east += 360 * (east < west)
            if not (south < north and 0 < east - west <= 360):
                raise invalid("/bbox", "'bbox' is west,south,east,north, with some width and with south below north.")
            turn = 360 * ((west < -180) - (west >= 180))
            box = west + turn, south, east + turn, north
        if options.step is None and self.asking.raster_columns:
            lattice = self._raster_lattice(box, options.bbox is None, most_cells)
        else:
            lay_out = Lattice.around if options.bbox is None else Lattice.over
            lattice = lay_out(box, options.step or round_step(box, CELLS_ACROSS))
        self.asking.limits.check("max_grid_cells", lattice.size * len(self.asking.map_times), "grid cells")
        return lattice

    def _raster_lattice(self, box: Box, may_shrink: bool, most_cells: float) -> Lattice:
        georeferences = (self.geography.rasters.by_column[column].georeference for column in self.asking.raster_columns)
        finest = min(georeferences, key=lambda one: one.step)
        box = (overlap(box, finest.box) or box) if may_shrink else box
        every, allowed = 1, self.asking.limits.max_grid_cells / len(self.asking.map_times)
        # An odd number of cells has one of them in its middle.
        while (lattice := finest.lattice(box, every)).size > max(min(most_cells, allowed), 4):
            every += 2 * (1 + every // 50)
        if every > 1 and allowed < most_cells:
            detail = (
                f"The rasters have too many cells for one grid, so each of its cells spans {every} × {every} of theirs"
            )
            self.assumed.append(Notice(code="grid_coarsened", detail=f"{detail} and has the middle one's value."))
        return lattice

    def locate(self, coordinates: Floats) -> tuple[Integers, Flags]:
        """Each place's region, and whether it is on the map: inside the clip, and with every covariate."""
        region, on_map = self.clipped(coordinates)
        if self.asking.raster_columns:
            points = self.points(coordinates[on_map], region[on_map])
            on_map[on_map.copy()] = ~self.asking.lacks_raster(points).any(axis=1)
        return region, on_map

    def clipped(self, coordinates: Floats) -> tuple[Integers, Flags]:
        """As `locate`, without asking whether the rasters have data."""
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
        coordinates = _sparse(box).coordinates(np.arange(SAMPLES_ACROSS**2))
        region, on_map = self.locate(coordinates)
        return coordinates[on_map], region[on_map]

    def region_points(self) -> Points:
        """The regions that are on the map, each at its centroid."""
        region = np.flatnonzero(self._drawn)
        return self._sized_points(self.geography.region_coordinates[region], region, are_regions=True)[0]

    def warnings(self, box: Box | None = None, cells: Lattice | None = None) -> list[Notice]:
        """Those of the map, and of drawing it over a box. Gaps in rasters are looked for in every one of ``cells``."""
        found = [*self.assumed, *self._gaps(cells or _sparse(box or self.extent))]
        if self.options.target == "observation":
            found += self._sized_points(np.zeros((1, 2)), np.array([-1]))[1]
        by_region = self.is_areal and not self.asking.raster_columns
        points = self.region_points() if by_region else self.points(*self.sample(box or self.extent))
        if not self.is_areal:
            is_far = self.predictor.is_far(points.coordinates)
            if box is not None and is_far.any():
                found.append(notices.far_from_data("Part of the map is", self.predictor))
            # Tiles leave out what is far from the data.
            points = points[~is_far] if box is None else points
        skewed = [*skew.runaway_means_among(self.asking, points), *skew.at_places(self.asking, points)]
        return [*found, *notices.of_points(self.asking, points), *skewed]

    def _gaps(self, lattice: Lattice) -> list[Notice]:
        for cells in lattice.chunks() if self.asking.raster_columns else ():
            region, inside = self.clipped(coordinates := lattice.coordinates(cells))
            if (lacks := self.asking.lacks_raster(self.points(coordinates[inside], region[inside]))).any():
                return [notices.no_data(self.asking, lacks, "Part of the map is blank")]
        return []

    def _sized_points(
        self, coordinates: Floats, region: Integers, are_regions: bool = False
    ) -> tuple[Points, list[Notice]]:
        sized_by = region if self.is_areal else np.full(len(region), -1)
        points = self.asking.points(coordinates, region, self.time, are_regions=are_regions)
        return self.asking.sized(without_impossible_cells(self.asking, points), self._size, sized_by)

    def _check_values(self) -> None:
        points = (
            self.region_points()
            if self.is_areal or self.needs_regions
            else self.points(np.ones((1, 2)), np.array([-1]))
        )
        for wrong, name, detail in impossible_values(self.asking, points):
            if wrong.any():
                raise invalid(self.asking.prefix + printable(name), detail)
        if (unknown := lacks_size(points)).any():
            key, rows = self.predictor.size_name, np.flatnonzero(unknown)
            detail = f"has no {key}{when(self.asking, points, rows)}, and it changes over time."
            if unknown.all():
                giving = Remedy.to_choose(f"/{key}", phrase=f"Give {key}=VALUE")
                raise invalid(f"/{key}", f"The map {detail} {giving.phrase}, or use another target.", [giving])
            self._drawn[points.region[rows]] = False
            names = self.asking.list_regions(points.region[rows])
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
        bare = asking.lacking_everywhere(self.time)
        if not bare.any():
            return False
        points = asking.points(self.geography.region_coordinates, regions, self.time, are_regions=True)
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
                advice = f"Give covariate.{name}=VALUE, use target=field, or POST places with their own values"
                advice = advice if asking.prefix.endswith(".") else "Give it in 'covariates'"
                giving = Remedy.to_choose(asking.pointer_to(name), phrase=advice)
                raise invalid(asking.prefix + name, f"The map needs the covariate '{name}'. {advice}.", [giving])
            blank = [f"in {asking.list_regions(np.flatnonzero(absent))}"] if absent.any() else []
            if places := blank + ["outside the regions"] * (self.shown is None):
                detail = f"The map is blank {' and '.join(places)}, where '{name}' is not known."
                self.assumed.append(Notice(code="covariate_unknown", detail=detail))
            self._drawn &= ~lacking[:, column]
        if not self._drawn.any():
            giving = Remedy.to_choose("/covariates", phrase="Give them as covariate.NAME=VALUE")
            raise invalid("/clip", f"No region of the map has every covariate. {giving.phrase}.", [giving])
        return True


def _sparse(box: Box) -> Lattice:
    west, south, east, north = box
    return Lattice(
        west, north, (east - west) / SAMPLES_ACROSS, (north - south) / SAMPLES_ACROSS, SAMPLES_ACROSS, SAMPLES_ACROSS
    )
