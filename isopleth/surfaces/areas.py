"""Reads the areas of a request for aggregates, and finds the weighted places of each."""

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import csr_array

from isopleth.arrays import Floats, Integers
from isopleth.errors import Fault, invalid, pointer
from isopleth.inputs.ids import match_regions
from isopleth.inputs.places import read_areas, read_places
from isopleth.inputs.reading import listed
from isopleth.limits import Limits
from isopleth.prediction import notices
from isopleth.prediction.given import locate_places, read_constants, require_covariates
from isopleth.prediction.predictor import Points, Predictor
from isopleth.surfaces.members import Members, overlaps, spread, surface_areas, touching
from schemas.aggregates import AggregateCreate, Weighting
from schemas.base import Notice, printable

# Points over all areas, and the least and the most in one. A large fit has finer detail to average.
POINTS, POINTS_LARGE_FIT = (6_000, 12, 1_000), (20_000, 12, 5_000)
# Outlines from two sources never quite agree; this share of an area may fall outside the regions unremarked.
SLIVER = 0.01


class Areas:
    """Polygons, or groups of regions; ``groups`` pairs each area with each of its regions."""

    def __init__(self, predictor: Predictor, request: AggregateCreate, limits: Limits) -> None:
        self.predictor, self.request, self.limits, self.geography = predictor, request, limits, predictor.geography
        self.is_areal = predictor.dataset.sites_are_regions
        self.warnings = notices.of_fit(predictor.posterior)
        self.polygons: NDArray[np.object_] | None = None
        self.groups = np.empty((2, 0), dtype=np.int64)
        if request.polygons is None:
            self.ids = self._read_groups()
        else:
            ids, self.polygons, warnings = read_areas(request.polygons, request, limits, "/polygons", request.region_id)
            self.ids = list(ids)
            self.warnings += warnings
            if self.is_areal and self.geography.outlines is None:
                raise invalid(
                    "/polygons", "This fit has no outlines to lay polygons over. Send 'groups' of its regions."
                )
        limits.check("max_areas", len(self.ids), "areas")
        by_area = self.polygons is not None or (not self.is_areal and self.geography.outlines is not None)
        default: Weighting = "area" if by_area else "equal"
        self.weighting: Weighting = "points" if request.points is not None else request.weighting or default
        self.constants = read_constants(request.covariates, predictor.dataset, "/covariates/")

    def members(self) -> tuple[Integers, Points, Floats]:
        """The area, the place and the weight of each member."""
        if self.request.points is not None:
            return self._weighted_points()
        members = self._wholes()
        outlines = self.geography.outlines
        shapes = self.polygons if self.polygons is not None or outlines is None else outlines[members.region]
        if not self.is_areal and shapes is not None and len(shapes):
            is_large = self.predictor.posterior.summary.diagnostics.approximation == "vecchia"
            total, least, most = POINTS_LARGE_FIT if is_large else POINTS
            self.limits.check(
                "max_places", least * len(shapes) + int(shapely.get_num_geometries(shapes).sum()), "points to average"
            )
            members = spread(members, shapes, min(max(total // len(shapes), least), most))
            if self.polygons is not None:
                members = members._replace(region=self.geography.regions_at(members.coordinates))
        self.limits.check("max_places", len(members.area), "places to average")
        points = self.predictor.points(members.coordinates, members.region, self.constants)
        known = self.predictor.answerable(points, self.request.target)
        lost = np.bincount(members.area, members.weight * ~known) > SLIVER * np.bincount(members.area, members.weight)
        if lost.any():
            place = np.flatnonzero(~known & lost[members.area])[0]
            name = printable(self.predictor.dataset.covariates[np.isnan(points.covariate_values[place]).argmax()].name)
            detail = f"The covariate '{name}' is not known throughout '{printable(self.ids[members.area[place]])}'."
            advice = "Give it in 'covariates', send 'points' that carry it, or use the target 'field'."
            raise invalid(pointer("covariates", name), f"{detail} {advice}")
        return members.area[known], points[known], members.weight[known]

    def shapes(self) -> list[shapely.Geometry | None]:
        if self.polygons is not None:
            return list(self.polygons)
        if (outlines := self.geography.outlines) is None:
            return [None] * len(self.ids)
        return [shapely.union_all(outlines[self.groups[1, self.groups[0] == area]]) for area in range(len(self.ids))]

    def _read_groups(self) -> list[str]:
        ids, groups = self.geography.ids, self.request.groups
        if not ids:
            raise invalid("/polygons", "This fit has no regions to group. Send 'polygons'.")
        if groups is None:
            self.groups = np.tile(np.arange(len(ids)), (2, 1))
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
                names = listed([self.geography.ids[number] for number in np.unique(region[unplaced])])
                raise invalid("/groups", f"There is no outline to place {names} by. Send 'polygons'.")
            return Members._make(column[weight > 0] for column in members)
        count = len(self.polygons)
        if not self.is_areal:
            return Members(np.arange(count), np.full((count, 2), np.nan), np.full(count, -1), np.ones(count))
        members = overlaps(self.polygons, self.geography, self.limits)
        covered = np.bincount(members.area, members.weight, count) / surface_areas(self.polygons)
        if partial := [self.ids[area] for area in np.flatnonzero((covered > 0) & (covered < 1 - SLIVER))]:
            detail = f"Part of {listed(partial)} lies outside every region, and is left out of the mean."
            self.warnings.append(Notice(code="outside_regions", detail=detail))
        return members

    def _region_weights(self) -> Floats:
        if self.weighting == "area":
            if self.geography.outlines is None:
                raise invalid("/weighting", "This fit has no outlines, so its regions have no area.")
            return surface_areas(self.geography.outlines)
        if self.weighting == "size":
            if not self.predictor.family.is_count:
                raise invalid("/weighting", "Only counts have trials or an exposure. Send weighted 'points' instead.")
            return self.geography.region_sizes
        return np.ones(len(self.geography.ids))

    def _weighted_points(self) -> tuple[Integers, Points, Floats]:
        request, predictor = self.request, self.predictor
        assert request.points is not None
        model, column = predictor.posterior.model, request.weight
        places = read_places(request.points, request, predictor.dataset, model, self.limits, "/points", (column,))
        self.warnings += places.warnings
        column = places.table.require(column, "/weight")
        weight = places.extra[request.weight]
        places.table.refuse(~((weight >= 0) & (weight < 1e100)), column, f"'{printable(column)}' must be 0 or more.")
        points = locate_places(predictor, places, self.constants)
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
        used = (weight[point] > 0) & predictor.answerable(points, "field")[point]
        if unused := int((weight > 0).sum()) - len(np.unique(point[used])):
            detail = f"{unused:,} of the points lie in no area{' or no region' * self.is_areal}, and count for nothing."
            self.warnings.append(Notice(code="points_unused", detail=detail))
        area, point = area[used], point[used]
        if request.target != "field":
            require_covariates(predictor, places, points, np.isin(np.arange(len(points)), point))
        return area, points[point], weight[point]
