"""A report's table of regions, from the highest to the lowest."""

import json
from typing import NamedTuple

import numpy as np

from isopleth.answers.asking import Asking
from isopleth.answers.predictions import answer
from isopleth.answers.region_means import Extrapolated
from isopleth.arrays import Integers
from isopleth.errors import IsoplethError
from isopleth.report.subject import Subject
from schemas.base import Notice
from schemas.geojson import Json
from schemas.predictions import PredictionCreate, ValueOptions

# A longer table keeps this many regions at each end.
MOST_REGIONS, AT_EACH_END = 150, 40


class RegionTable(NamedTuple):
    """``rows`` are predictions in the units shown, each with its `rank`, and its counts if they may be seen.

    A row's `extrapolated` gives, by covariate, the share of its area that lies well outside what the fit saw.
    """

    rows: list[Json]
    total: int
    are_means: bool
    has_counts: bool
    counts_people: bool
    approximation: str | None


def region_table(subject: Subject, *, may_see_rows: bool) -> tuple[RegionTable | None, list[Notice]]:
    predictor, units = subject.predictor, subject.units
    if not predictor.geography.ids:
        return None, []
    region = _answerable(subject)
    places = [{"region": predictor.geography.ids[one]} for one in region]
    try:
        document = answer(
            predictor, PredictionCreate(locations=places, support="area", **subject.request()), subject.limits
        )
    except IsoplethError as error:
        return None, [Notice(code="no_region_table", detail=f"The report has no table of regions. {error}")]
    found = json.loads(b"".join(document.chunks))
    observed, size = predictor.region_sizes.counts_at(region, np.full(len(region), subject.time))
    is_level = subject.is_response and "since" not in subject.options
    has_counts = may_see_rows and is_level and predictor.family.is_count and not np.isnan(observed).all()
    rows, doubts = [], [one for one in document.warnings if isinstance(one, Extrapolated)]
    for row, count, out_of in zip(found["predictions"], observed.tolist(), size.tolist(), strict=True):
        if row["median"] is not None:
            kept = {name: row.get(name) for name in ("region", "name", "exceedance")}
            kept |= {name: units.of(row[name]) for name in ("median", "lower", "upper")}
            kept["extrapolated"] = {one.covariate: share for one in doubts if (share := one.shares.get(row["region"]))}
            rows.append(
                kept | ({"observed": count, "size": out_of, "raw": units.of(count / out_of)} if has_counts else {})
            )
    rows = [row | {"rank": rank} for rank, row in enumerate(sorted(rows, key=lambda row: -row["median"]), 1)]
    shown = rows if len(rows) <= MOST_REGIONS else rows[:AT_EACH_END] + rows[-AT_EACH_END:]
    are_means, counts_people = found.get("support") == "area", predictor.dataset.support.counts_people
    table = RegionTable(shown, len(rows), are_means, has_counts, counts_people, found["approximation"])
    return table, document.warnings


def _answerable(subject: Subject) -> Integers:
    """The regions that have every covariate, since one that lacks any would fail them all."""
    predictor, geography = subject.predictor, subject.predictor.geography
    asking = Asking(predictor, ValueOptions.model_validate(subject.request()), subject.limits)
    points = asking.points(geography.region_coordinates, np.arange(len(geography.ids)), subject.time, are_regions=True)
    return np.flatnonzero(predictor.answerable(points, asking.quantity))
