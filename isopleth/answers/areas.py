"""Reads the areas of a request for aggregates, and finds the weighted places of each."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import csr_array

from isopleth.answers.asking import Asking
from isopleth.answers.given import impossible_values, locate, require_covariates, when, without_impossible_cells
from isopleth.answers.members import Members, overlaps, pieces, spread, surface_areas, touching
from isopleth.answers.population import People
from isopleth.arrays import Floats, Integers
from isopleth.dataset import Points, RegionNames, region_labels
from isopleth.errors import Fault, invalid, pointer
from isopleth.geometry.lattice import WORLD
from isopleth.inputs.ids import match_regions
from isopleth.inputs.places import Places, read_areas, read_places
from isopleth.inputs.times import NO_TIME
from isopleth.rasters.coverage import beyond_edge_warnings
from isopleth.rasters.raster import Raster
from isopleth.text.phrases import listed
from schemas.aggregates import AggregateCreate, Weighting
from schemas.base import Notice, Remedy, printable

# Points over all areas, and the least and the most in one. A large fit, or a raster, has finer detail to average.
POINTS, POINTS_LARGE_FIT = (6_000, 12, 1_000), (20_000, 12, 5_000)
# Outlines from two sources never quite agree; this share of an area may fall outside the regions unremarked.
SLIVER = 0.01
OVERALL = "all"


class PointBudget(NamedTuple):
    """The points that stand for one area, and the fewest that could."""

    each: int
    least: int


def point_budget(asking: Asking, num_areas: int, num_times: int) -> PointBudget:
    """All times share half the limit on places, since a shape may take more points than it is given."""
    total, least, most = POINTS_LARGE_FIT if asking.predictor.model.is_approximate or asking.raster_columns else POINTS
    total = min(total, asking.limits.max_places // (2 * num_times))
    return PointBudget(min(max(total // num_areas, least), most), least)


class Areas:
    """Polygons, or groups of regions; ``groups`` pairs each area with each of its regions."""

    def __init__(self, asking: Asking, request: AggregateCreate, population: Raster | None = None) -> None:
        self.asking, self.predictor, self.request = asking, asking.predictor, request
        self.geography = asking.predictor.geography
        self.limits = limits = asking.limits
        if not asking.reads.place:
            raise invalid("/term", "This term is the same everywhere. Ask for its curve, under /terms.")
        # Whole regions have their own value of a raster, but polygons and people are spread over its cells.
        reads_cells = bool(asking.raster_columns) and (request.polygons is not None or population is not None)
        self.is_areal = not (asking.reads.coordinates or reads_cells)
        self.warnings: list[Notice] = []
        self.polygons: NDArray[np.object_] | None = None
        self.names: RegionNames | None = None
        self.groups = np.empty((2, 0), dtype=np.int64)
        has_weights = population is not None or request.points is not None
        self._is_everywhere = has_weights and not (self.geography.ids or request.groups) and request.polygons is None
        if self._is_everywhere:
            self.ids, self.polygons = [OVERALL], np.array([WORLD], dtype=object)
        elif request.polygons is None:
            self.ids = self._read_groups()
        else:
            properties = request.region_id, request.region_name
            sent, warnings = read_areas(request.polygons, request, limits, "/polygons", *properties)
            assert sent.outlines is not None
            self.ids, self.names, self.polygons = sent.ids, sent.names, sent.outlines.degrees
            self.warnings += warnings
            if asking.reads.region and self.geography.outlines is None:
                grouping = Remedy.to_choose("/groups", phrase="Send 'groups' of its regions")
                detail = f"This fit has no outlines to lay polygons over. {grouping.phrase}."
                raise invalid("/polygons", detail, [grouping])
        limits.check("max_areas", len(self.ids), "areas")
        self.has_overall = request.overall and not self._is_everywhere
        # Otherwise the last area is made of the others' draws, and has no places of its own.
        self.overall_has_members = self.has_overall and (request.points is not None or self._overlap())
        if self.has_overall:
            self._add_overall()
        self.labels = region_labels(self.ids, self.names)
        by_area = self.polygons is not None or (not self.is_areal and self.geography.outlines is not None)
        default: Weighting = "area" if by_area else "equal"
        self.weighting: Weighting = "points" if request.points is not None else request.weighting or default
        self.people: People | None = None
        if population is not None:
            self.weighting, self.people = "population", self._people_of(population)
        elif self.weighting in ("equal", "size") and asking.reads.has_region_effects:
            # A region's rate is that of its people, which points spread evenly over it would miss.
            self.is_areal = self.is_areal or not asking.quantity.lone_term
        if request.total and self.predictor.model.spec.standardise and self.weighting not in ("size", "points"):
            detail = "Relative risks add up to cases only when weighted by expected counts."
            advice = "Set 'weighting' to 'size', or send 'points' with such weights"
            raise invalid("/total", f"{detail} {advice}.", [Remedy.to_set("/weighting", "size", advice)])

    @property
    def times(self) -> list[int]:
        """Those asked for, or else those that the weighted points give, or else the last."""
        return self.asking.map_times if self.request.points is None else self._times_of(self._weighted_points[0])

    def _times_of(self, points: Places) -> list[int]:
        own = [] if len(self.asking.times) else np.unique(points.time[points.time != NO_TIME]).tolist()
        return own or self.asking.map_times

    def members(self, time: int) -> tuple[Integers, Points, Floats]:
        """The area, the place and the weight of each member at one time. A raster may have no data at some."""
        asking = self.asking
        if self.request.points is not None:
            places, place, members = self._weighted_points
            # A point with a time of its own counts only at that time.
            then = np.isin(places.time[place], [NO_TIME, time])
            place, members = place[then], Members._make(column[then] for column in members)
            given, by_region = places.covariate_values[place], np.isnan(places.coordinates[place, 0])
            points = asking.points(members.coordinates, members.region, time, given, are_regions=by_region)
            without_impossible_cells(asking, points, given)
            require_covariates(asking, places, place, points, asking.lacks_raster(points).sum(axis=1) == 0)
            return members.area, points, members.weight
        members = self._spread_out if self.people is None else self.people.members(time, by_region=self.is_areal)
        self.limits.check("max_places", len(members.area) * len(self.times), "places to average, over all times")
        weight = members.weight
        if self.weighting == "size":
            weight = weight * self.predictor.region_sizes.latest(time)[members.region]
        points = asking.points(members.coordinates, members.region, time, are_regions=self.is_areal)
        without_impossible_cells(asking, points)
        weight = weight * self.predictor.placed(points, asking.quantity)
        lacking = self.predictor.lacking(points, asking.quantity) & ~asking.lacks_raster(points)
        known = ~lacking.any(axis=1)
        lost = np.bincount(members.area, weight * ~known) > SLIVER * np.bincount(members.area, weight)
        if lost.any():
            rows = np.flatnonzero(~known & lost[members.area])
            name = printable(self.predictor.dataset.covariates[lacking[rows[0]].argmax()].name)
            where = f"'{printable(self.labels[members.area[rows[0]]])}'{when(asking, points, rows)}"
            advice = "Give it in 'covariates', send 'points' that carry it, or use the target 'field'"
            raise invalid(
                pointer("covariates", name),
                f"The covariate '{name}' is not known throughout {where}. {advice}.",
                [Remedy.to_choose(pointer("covariates", name), phrase=advice)],
            )
        for wrong, name, detail in impossible_values(asking, points):
            if wrong.any():
                raise invalid(pointer("covariates", printable(name)), detail)
        used = known & (weight > 0)
        return members.area[used], points[used], weight[used]

    @cached_property
    def _spread_out(self) -> Members:
        members = self._wholes()
        outlines = self.geography.outlines
        shapes = self.polygons if self.polygons is not None or outlines is None else outlines[members.region]
        if not self.is_areal and shapes is not None and len(shapes):
            each, least = point_budget(self.asking, len(shapes), len(self.times))
            self.limits.check(
                "max_places", least * len(shapes) + int(shapely.get_num_geometries(shapes).sum()), "points to average"
            )
            members = spread(members, shapes, each)
            if self.polygons is not None:
                members = members._replace(region=self.geography.regions_at(members.coordinates))
            if self.asking.reads.region:
                inside = np.bincount(members.area, members.weight * (members.region >= 0), len(self.ids))
                self._warn_of_outside(
                    inside / np.maximum(np.bincount(members.area, members.weight, len(self.ids)), 1e-300)
                )
        return members

    def shapes(self) -> list[shapely.Geometry | None]:
        if self.polygons is not None and not self._is_everywhere:
            return list(self.polygons)
        if (outlines := self.geography.outlines) is None:
            return [None] * len(self.ids)
        return [shapely.union_all(outlines[self.groups[1, self.groups[0] == area]]) for area in range(len(self.ids))]

    def _overlap(self) -> bool:
        if self.polygons is None:
            return len(np.unique(self.groups[1])) < self.groups.shape[1]
        return bool(shapely.area(self.polygons).sum() > (1 + 1e-9) * shapely.union_all(self.polygons).area)

    def _add_overall(self) -> None:
        if OVERALL in self.ids:
            leave_out = Remedy.to_remove("/overall", "leave out 'overall'")
            detail = f"An area is already called '{OVERALL}'. Rename it, or {leave_out.phrase}."
            raise invalid("/overall", detail, [leave_out])
        if not self.overall_has_members:
            return
        if self.polygons is None:
            regions = np.unique(self.groups[1])
            self.groups = np.hstack([self.groups, [np.full(len(regions), len(self.ids)), regions]])
        else:
            self.polygons = np.append(self.polygons, shapely.union_all(self.polygons))
        self.ids, self.names = [*self.ids, OVERALL], self.names and (*self.names, None)

    def _read_groups(self) -> list[str]:
        ids, groups, regions = self.geography.ids, self.request.groups, self.predictor.dataset.regions
        if regions is None:
            raise invalid(
                "/polygons", "This fit has no regions to group. Send 'polygons'.", [Remedy.to_choose("/polygons")]
            )
        if groups is None:
            self.groups = np.tile(np.arange(len(ids)), (2, 1))
            self.names = regions.names
            return list(ids)
        self.limits.check("max_places", sum(map(len, groups.values())), "regions in its groups")
        names = list(groups)
        places = [(area, at) for area, name in enumerate(names) for at in range(len(groups[name]))]
        if not places:
            raise invalid("/groups", "Name at least one group.")

        def fault(position: int, detail: str) -> Fault:
            return Fault(pointer("groups", names[places[position][0]], places[position][1]), detail)

        region, warnings = match_regions([one for group in groups.values() for one in group], ids, fault)
        self.warnings += warnings
        self.groups = np.unique([[area for area, _ in places], region], axis=1)
        return names

    def _wholes(self) -> Members:
        """A member a polygon or region; in an areal field, a member a region's piece of a polygon."""
        if self.polygons is None:
            area, region = self.groups
            weight = self._region_weights()[region]
            members = Members(area, self.geography.region_coordinates[region], region, weight)
            if not self.is_areal and (unplaced := np.isnan(members.coordinates[:, 0])).any():
                names = self.asking.list_regions(np.unique(region[unplaced]))
                raise invalid("/groups", f"There is no outline to place {names} by. Send 'polygons'.")
            return Members._make(column[weight > 0] for column in members)
        count = len(self.polygons)
        if not self.is_areal:
            return Members(
                np.arange(count), np.full((count, 2), np.nan), np.full(count, -1), surface_areas(self.polygons)
            )
        members = overlaps(self.polygons, self.geography, self.limits)
        self._warn_of_outside(np.bincount(members.area, members.weight, count) / surface_areas(self.polygons))
        return members

    def _people_of(self, population: Raster) -> People:
        shapes, area, region = self._inhabited_shapes()
        if not self._is_everywhere:
            labels, consequence = [self.labels[one] for one in area], "where nobody is counted"
            self.warnings += beyond_edge_warnings(shapes, labels, population, "the population raster", consequence)
        fitted = self.predictor.dataset.support.cells_of(self.request.population)
        return People(self.asking, population, shapes, area, region, fitted)

    def _inhabited_shapes(self) -> tuple[NDArray[np.object_], Integers, Integers]:
        """The shapes whose people count, each one's area, and its region where the model reads anything of that."""
        asking, outlines = self.asking, self.geography.outlines
        if self.polygons is None:
            if outlines is None:
                raise invalid("/population", "This fit has no outlines to count people in.")
            return outlines[self.groups[1]], self.groups[0], self.groups[1]
        has_groups = self.geography.has_groups_by_region and any(term.is_grouping for term in asking.reads.terms)
        by_region = asking.reads.region or has_groups or asking.lacking_everywhere(asking.map_times[0]).any()
        if outlines is None or not by_region:
            return self.polygons, np.arange(len(self.ids)), np.full(len(self.ids), -1)
        area, region, shapes = pieces(self.polygons, self.geography, self.limits)
        self._warn_of_outside(np.bincount(area, surface_areas(shapes), len(self.ids)) / surface_areas(self.polygons))
        return shapes, area, region

    def _warn_of_outside(self, covered: Floats) -> None:
        if partial := [self.labels[area] for area in np.flatnonzero((covered > 0) & (covered < 1 - SLIVER))]:
            detail = f"Part of {listed(partial)} lies outside every region, and is left out."
            self.warnings.append(Notice(code="outside_regions", detail=detail))

    def _region_weights(self) -> Floats:
        if self.weighting == "area":
            if self.geography.outlines is None:
                raise invalid("/weighting", "This fit has no outlines, so its regions have no area.")
            return surface_areas(self.geography.outlines)
        if self.weighting == "size":
            if not self.predictor.family.is_count:
                points = Remedy.to_choose("/points", phrase="Send weighted 'points' instead")
                raise invalid("/weighting", f"Only counts have trials or an exposure. {points.phrase}.", [points])
            # Sizes change with time, so `members` multiplies by them.
            return (self.predictor.region_sizes.latest(0) > 0).astype(float)
        return np.ones(len(self.geography.ids))

    @cached_property
    def _weighted_points(self) -> tuple[Places, Integers, Members]:
        """The points as sent, and the row of each member among them."""
        request, predictor = self.request, self.predictor
        assert request.points is not None
        places = read_places(request.points, request, self.asking.reads, self.limits, "/points", (request.weight,))
        self.warnings += places.warnings
        column = places.table.require(request.weight, "/weight")
        weight = places.extra[request.weight]
        places.table.refuse(~((weight >= 0) & (weight < 1e100)), column, f"'{printable(column)}' must be 0 or more.")
        points = self.geography.points(*locate(self.asking, places), places.covariate_values, raster_columns=())
        if self.polygons is not None:
            area, point = touching(self.polygons, shapely.STRtree(shapely.points(points.coordinates)), self.limits)
        else:
            region = points.region.copy()
            region[region < 0] = self.geography.regions_at(points.coordinates[region < 0])
            inside = np.flatnonzero(region >= 0)
            count = len(self.geography.ids)
            grouped = csr_array((np.ones(self.groups.shape[1]), tuple(self.groups)), (len(self.ids), count))
            self.limits.check(
                "max_places",
                int(np.bincount(region[inside], minlength=count)[self.groups[1]].sum()),
                "places to average",
            )
            held = csr_array((np.ones(len(inside)), (region[inside], inside)), (count, len(points)))
            area, point = (axis.astype(np.int64) for axis in (grouped @ held).nonzero())
        used = (weight[point] > 0) & predictor.placed(points, self.asking.quantity)[point]
        if unused := int((weight > 0).sum()) - len(np.unique(point[used])):
            outside = "no area or no region" if self.asking.reads.region else "no area"
            detail = f"{unused:,} of the points lie in {outside}, and count for nothing."
            self.warnings.append(Notice(code="points_unused", detail=detail))
        area, point = area[used], point[used]
        # A point without a time of its own counts at every time of the answer.
        is_timeless = places.time[point] == NO_TIME
        repeats = int(is_timeless.sum()) * (len(self._times_of(places)) - 1)
        self.limits.check("max_places", len(point) + repeats, "places to average, over all times")
        return places, point, Members(area, points.coordinates[point], points.region[point], weight[point])
