"""Predictions for regions of a `gp` as means over their areas, where a centroid could stand for too little of them."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from isopleth.answers import notices
from isopleth.answers.areas import point_budget
from isopleth.answers.asking import Asking
from isopleth.answers.given import without_impossible_cells
from isopleth.answers.members import fill
from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Points
from isopleth.errors import invalid
from isopleth.prediction.averages import mean_draws
from isopleth.prediction.summaries import Statistics, summarise_draws
from isopleth.text.phrases import quoted
from schemas.base import Notice, Remedy
from schemas.predictions import PredictionNotice

# A region rests on an extrapolation when this share of it has a covariate beyond the fit's range, by this share of it.
EXTRAPOLATED_SHARE, BEYOND_RANGE = 0.1, 0.1


class Extrapolated(PredictionNotice):
    """A warning that also lists its regions, so that a table can mark their rows."""

    covariate: str
    shares: dict[str, float]


def has_extent(asking: Asking, points: Points, by_coordinates: Flags) -> Flags:
    """Which places are regions within which the quantity varies, and whose means are not at hand."""
    reads = asking.reads
    varies = reads.coordinates and not reads.has_region_effects and asking.predictor.geography.outlines is not None
    return ~by_coordinates & (points.region >= 0) & varies


class RegionMeans:
    """The places of a request that are ``averaged``, with the covariates that were ``given`` for each place.

    Each is averaged by itself, over a number of points that only the fit decides, so no other place can change it.
    """

    def __init__(self, asking: Asking, places: Points, given: Floats, averaged: Flags) -> None:
        if asking.quantity.target == "observation" or asking.quantity.nugget:
            detail = "A mean over an area averages out the nugget and the noise. Use support=centroid for those."
            raise invalid("/support", detail, [Remedy.to_set("/support", "centroid", "Use support=centroid")])
        self._asking, self._places, self._given, self.averaged = asking, places, given, averaged
        outlines = asking.predictor.geography.outlines
        assert outlines is not None
        each = point_budget(asking, len(outlines), asking.predictor.dataset.num_times).each
        self._spread = cache(lambda region: fill(outlines[region], each))
        regions, counts = np.unique(places.region[averaged], return_counts=True)
        asking.limits.check("max_places", each * int(counts.sum()), "points to average")
        sizes = np.array([len(self._spread(region)[1]) for region in regions], dtype=np.int64)
        asking.limits.check("max_places", int(sizes @ counts), "points to average")

    def predict(self, rows: Integers) -> Statistics:
        asking = self._asking
        found = {name: np.full(len(rows), np.nan) for name in asking.question.names}
        for at, row in enumerate(rows):
            points, weight = self._members(row)
            if (known := asking.predictor.answerable(points, asking.quantity)).any():
                area = np.zeros(known.sum(), dtype=np.int64)
                draws = mean_draws(asking.predictor, points[known], area, weight[known], asking.quantity)
                for name, values in summarise_draws(draws, asking.question).items():
                    found[name][at] = values[0]
        return found

    def warnings(self) -> Iterator[Notice]:
        asking, far, holed = self._asking, [], []
        extremes: list[Notice] = []
        lacks = np.zeros((1, self._given.shape[1]), dtype=bool)
        regions, first = np.unique(self._places.region[self.averaged], return_index=True)
        for region, row in zip(regions, np.flatnonzero(self.averaged)[first], strict=True):
            if asking.predictor.is_far(self._spread(region)[0]).any():
                far.append(region)
            if asking.raster_columns:
                cells = self._members(row)[0]
                own = asking.lacks_raster(cells)
                holed += [region] * bool(own.any())
                lacks |= own.any(axis=0)
                extremes = extremes or [
                    notice.model_copy(
                        update={"detail": f"In {asking.list_regions(np.array([region]))}: {notice.detail}"}
                    )
                    for notice in notices.of_points(asking, cells[own.sum(axis=1) == 0])
                    if notice.code == "outside_covariate_range"
                ]
        if far:
            yield notices.far_from_data(f"Places in {asking.list_regions(np.array(far))} are", asking.predictor)
        if holed:
            yield notices.no_data(asking, lacks, f"Part of {asking.list_regions(np.array(holed))} is left out")
        # A few wild cells, such as a code for no data, matter even where they cover little.
        yield from list(self._extrapolated()) or extremes
        yield from notices.mean_not_median(asking)

    def _extrapolated(self) -> Iterator[Extrapolated]:
        """A value that the request gives for every place has a warning of its own."""
        asking, geography = self._asking, self._asking.predictor.geography
        is_own = asking.reads.required & np.isnan(asking.constants)
        if not (ranges := [one for one in geography.ranges if is_own[one[0]]]):
            return
        columns, low, high = map(np.array, zip(*ranges, strict=True))
        margin, shares = BEYOND_RANGE * (high - low), np.zeros((len(geography.ids), len(ranges)))
        for row in np.flatnonzero(self.averaged).tolist():
            points, weight = self._members(row) if asking.raster_columns else (self._places[row : row + 1], np.ones(1))
            if (weight := weight * asking.predictor.answerable(points, asking.quantity)).any():
                values, region = points.covariate_values[:, columns], self._places.region[row]
                outside = (values < low - margin) | (values > high + margin)
                shares[region] = np.maximum(shares[region], weight @ outside / weight.sum())
        for (column, least, most), share in zip(ranges, shares.T, strict=True):
            if len(regions := np.argsort(-share, kind="stable")[: (share >= EXTRAPOLATED_SHARE).sum()]):
                name = geography.dataset.covariates[column].name
                yield Extrapolated(
                    code="outside_covariate_range",
                    detail=f"{quoted(name)} lies well outside what the fit saw ({least:.4g} to {most:.4g}) in "
                    f"{EXTRAPOLATED_SHARE:.0%} or more of {asking.list_regions(regions)}. The mean of such a region, "
                    "and its rank, rest on an extrapolation.",
                    covariate=name,
                    shares={geography.ids[one]: round(float(share[one]), 3) for one in regions},
                )

    def _members(self, row: int) -> tuple[Points, Floats]:
        region = self._places.region[row]
        coordinates, weight = self._spread(region)
        given = np.tile(self._given[row], (len(weight), 1))
        points = self._asking.points(coordinates, np.full(len(weight), region), int(self._places.time[row]), given)
        return without_impossible_cells(self._asking, points, given), weight
