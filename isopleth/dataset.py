"""Observations after validation: plain arrays, joined to their sites."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isopleth.arrays import Array, Flags, Floats, Integers
from isopleth.axis import Axis
from isopleth.expressions import Covariate, Expression, Factor
from isopleth.pieces import PieceLevels, Pieces
from isopleth.support import Support
from schemas.inspections import Account

# A worker reads no raster, and so need not load the libraries for one.
if TYPE_CHECKING:
    from isopleth.rasters.raster import Raster


# What people call each region; None for one that has no name.
RegionNames = tuple[str | None, ...]

# The attributes of a `Dataset` that have a value for each row.
_BY_ROW = (
    "response",
    "size",
    "covariate_values",
    "site",
    "region",
    "source_row",
    "limit",
    "time",
    "unmerged_coordinates",
)


def region_labels(ids: Sequence[str], names: RegionNames | None) -> list[str]:
    """For messages: each region's name with its ID after it, or its ID alone."""
    pairs = zip(ids, names or ids, strict=True)
    return [region if name in (None, region) else f"{name} ({region})" for region, name in pairs]


class CoefficientGroup(NamedTuple):
    """Coefficients that one ``key`` can give a prior to, and the covariates that they multiply, if any."""

    key: str
    names: list[str]
    expression: Expression | None


@dataclass(frozen=True)
class Points:
    """Places, with all that a model reads of them. What one lacks is NaN, or region -1.

    Attributes:
        coordinates: WGS84 degrees, shape ``(num_places, 2)``.
        covariate_values: Shape ``(num_places, num_covariates)``, coded as in the dataset. A level that the fit has not
            seen has a code past its last.
        size: Trials, exposure or standard error; read only for an observation.
        time: The step of the axis, or one past its end for a forecast; 0 in a fit without time.
        earlier: The same places at the time that a change is measured from.
        are_regions: Which places are whole regions, where a term tells those from the points that they stand at.
    """

    coordinates: Floats
    region: Integers
    covariate_values: Floats
    size: Floats
    time: Integers
    earlier: Points | None = None
    are_regions: Flags | None = None

    def __len__(self) -> int:
        return len(self.region)

    def __getitem__(self, rows: slice | Integers | Flags) -> Points:
        earlier = None if self.earlier is None else self.earlier[rows]
        place = self.coordinates[rows], self.region[rows]
        are_regions = None if self.are_regions is None else self.are_regions[rows]
        return Points(*place, self.covariate_values[rows], self.size[rows], self.time[rows], earlier, are_regions)


@dataclass(frozen=True)
class Regions:
    """The regions of a fit, with or without data.

    Attributes:
        ids: As the polygons have them.
        outlines: Valid shapely (multi)polygons in WGS84, cut at 180°; None if only edges were sent.
        centroids: Degrees, shape ``(num_regions, 2)``; None without outlines.
        covariate_values: Each region's own value of each covariate (a category's as its level's index), shape
            ``(num_regions, num_covariates)``; NaN where it has none.
        edges: Pairs of neighbours as indices, each once with the lower first, shape ``(num_edges, 2)``.
        covariates_in_time: The same as `covariate_values` for each time, shape ``(num_regions, num_times,
            num_covariates)``; None without time.
        sizes_in_time: Each region's total trials or exposure at each time, or the standard error of its mean; NaN
            where it has no rows. Rows without a response count in both. None without time.
        names: None if neither the polygons nor the rows had any.
    """

    ids: tuple[str, ...]
    outlines: NDArray[np.object_] | None
    centroids: Floats | None
    covariate_values: Floats
    edges: Integers
    covariates_in_time: Floats | None = None
    sizes_in_time: Floats | None = None
    names: RegionNames | None = None


@dataclass(frozen=True)
class Dataset:
    """The rows of one block of observations, with the map and the times that they lie in.

    If any term reads the rows' coordinates, the sites are the distinct points that have rows. Otherwise site ``i`` is
    region ``i``, whether it has rows or not.

    Attributes:
        response: Shape ``(num_rows,)``; NaN where it is censored.
        size: Each row's trials, exposure or standard error, all above zero; ones if the model names none.
        covariates: The plain columns that the regression and the terms read.
        covariate_values: Shape ``(num_rows, num_covariates)``; a category as its level's index.
        site: Each row's site.
        region: Each row's region, or -1.
        source_row: Each row's position in the request.
        site_coordinates: Degrees, shape ``(num_sites, 2)``; None for regions without outlines.
        regions: None if the request had neither polygons nor region IDs.
        sites_are_regions: Whether site ``i`` is region ``i``.
        limit: For a censored row, what its response lies below; NaN for others. None if no row is censored.
        time, axis: Each row's step, and the axis that it is a step of; None without time.
        regressors: What the coefficients multiply, in the model's order; None if that is each covariate as it is.
        term_inputs: What the terms' `over` and `by` name, other than the time.
        rasters: Those of the model, by covariate. They are stored apart, and whoever predicts at new places adds them.
        account: What became of every line of the table that the rows came from.
        support: What each row is an observation of.
        cutoff_km: If places were merged: any place within this distance of a site stands at the nearest one.
        unmerged_coordinates: In that case each row's own, shape ``(num_rows, 2)``.
        term_arrays: By term, what it fixed when the fit was planned, such as a mesh. Leaving rows out keeps them.
        piece_levels: The coefficients of the map's pieces, which follow those of the `regression`.
    """

    response: Floats
    size: Floats
    covariates: tuple[Covariate, ...]
    covariate_values: Floats
    site: Integers
    region: Integers
    source_row: Integers
    site_coordinates: Floats | None
    regions: Regions | None
    sites_are_regions: bool
    limit: Floats | None = None
    time: Integers | None = None
    axis: Axis | None = None
    regressors: tuple[Expression, ...] | None = None
    term_inputs: dict[str, Expression] = field(default_factory=dict)
    rasters: dict[str, Raster] = field(default_factory=dict)
    account: Account | None = None
    support: Support = field(default_factory=Support)
    cutoff_km: float | None = None
    unmerged_coordinates: Floats | None = None
    term_arrays: dict[str, dict[str, Array]] = field(default_factory=dict)
    piece_levels: tuple[PieceLevels, ...] = ()

    @property
    def num_sites(self) -> int:
        if self.sites_are_regions and self.regions is not None:
            return len(self.regions.ids)
        return len(self.coordinates)

    @property
    def coordinates(self) -> Floats:
        """`site_coordinates`, for a model that cannot be without them."""
        assert self.site_coordinates is not None
        return self.site_coordinates

    def row_coordinates(self, rows: slice | int = slice(None)) -> Floats:
        """Where some rows were observed, which under a cutoff is not at their sites."""
        own = self.unmerged_coordinates
        return self.coordinates[self.site[rows]] if own is None else own[rows]

    @property
    def edges(self) -> Integers:
        """Pairs of neighbouring sites."""
        if self.sites_are_regions and self.regions is not None:
            return self.regions.edges
        return np.empty((0, 2), dtype=np.int64)

    @property
    def num_times(self) -> int:
        return 1 if self.axis is None else self.axis.length

    @property
    def censored(self) -> Flags:
        return np.isnan(self.response)

    @property
    def limits(self) -> Floats:
        """`limit`, with a value for every row in any case."""
        return np.full(len(self.site), np.nan) if self.limit is None else self.limit

    @cached_property
    def points(self) -> Points:
        """The rows as the model reads them, each at its site."""
        sites = np.full((self.num_sites, 2), np.nan) if self.site_coordinates is None else self.site_coordinates
        time = np.zeros_like(self.site) if self.time is None else self.time
        are_regions = self.support.wholes(np.ones(len(time), dtype=bool))
        return Points(sites[self.site], self.region, self.covariate_values, self.size, time, are_regions=are_regions)

    @property
    def seen_values(self) -> Floats:
        """The covariates that the fit learns from: those of the rows, or of the cells that the rows count."""
        return self.support.seen_values(self.covariate_values, self.region)

    @property
    def seen_coordinates(self) -> Floats:
        """Likewise: the sites, or the cells that the rows count."""
        return self.support.seen_coordinates(self.coordinates, self.region)

    @cached_property
    def regression(self) -> tuple[Expression, ...]:
        """`regressors`, in any case."""
        plain = (Expression(covariate.name, (Factor(column),)) for column, covariate in enumerate(self.covariates))
        return tuple(plain) if self.regressors is None else self.regressors

    @cached_property
    def pieces(self) -> Pieces:
        regions = self.regions
        return Pieces.of(0, self.edges) if regions is None else Pieces.of(len(regions.ids), regions.edges)

    @property
    def coefficient_groups(self) -> list[CoefficientGroup]:
        """Of each regressor, and then of the pieces."""
        groups = [(one.name, one.coefficient_names(self.covariates), one) for one in self.regression]
        ids = () if self.regions is None else self.regions.ids
        of_pieces = [
            (one.name, one.coefficient_names(self.pieces, ids), self.term_inputs.get(one.by or ""))
            for one in self.piece_levels
        ]
        return [CoefficientGroup(*group) for group in (*groups, *of_pieces)]

    @property
    def coefficient_names(self) -> list[str]:
        return [name for group in self.coefficient_groups for name in group.names]

    def design(self, covariate_values: Floats | None = None, region: Integers | None = None) -> Floats:
        """One column a coefficient, without the intercept, for these values or else for the dataset's own rows.

        Only `piece_levels` read the ``region``.
        """
        values = self.covariate_values if covariate_values is None else covariate_values
        columns = [regressor.design(self.covariates, values) for regressor in self.regression]
        for levels in self.piece_levels:
            by = 1.0 if levels.by is None else self.term_inputs[levels.by].design(self.covariates, values)
            columns.append(by * self.pieces.design(self.region if region is None else region))
        return np.concatenate([np.empty((len(values), 0)), *columns], axis=1)

    def with_rows(self, rows: Flags) -> Dataset:
        """Only these rows. Regions, levels and the axis stay whole; a point without rows is no site."""
        rest = replace(self, **{name: x[rows] for name in _BY_ROW if (x := getattr(self, name)) is not None})
        if self.sites_are_regions:
            return rest
        sites, site = np.unique(rest.site, return_inverse=True)
        return replace(rest, site=site, site_coordinates=self.coordinates[sites])

    def until(self, num_times: int) -> Dataset:
        """Only the first times, on an axis that ends with them."""
        assert self.axis is not None
        return replace(self.with_rows(self.points.time < num_times), axis=replace(self.axis, length=num_times))
