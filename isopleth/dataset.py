"""Observations after validation: plain arrays, joined to their sites."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from isopleth.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Covariate:
    """A column of the data. A category has its `levels` in sorted order; the first is the baseline."""

    name: str
    levels: tuple[str, ...] | None = None

    @property
    def coefficient_names(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}[{level}]" for level in self.levels[1:]]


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
    """

    ids: tuple[str, ...]
    outlines: NDArray[np.object_] | None
    centroids: Floats | None
    covariate_values: Floats
    edges: Integers


@dataclass(frozen=True)
class Dataset:
    """The rows that a model is fitted to.

    In a `gp`, and in an `iid` field of bare points, the sites are the distinct places that have rows. In any other
    field, site ``i`` is region ``i``, whether it has rows or not.

    Attributes:
        response: Shape ``(num_rows,)``; NaN for a count that is censored.
        size: Each row's trials, exposure or standard error, all above zero; ones if the model names none.
        covariates: In the model's order.
        covariate_values: Shape ``(num_rows, num_covariates)``; a category as its level's index.
        site: Each row's site.
        region: Each row's region, or -1.
        source_row: Each row's position in the request.
        site_coordinates: Degrees, shape ``(num_sites, 2)``; None for regions without outlines.
        regions: None if the request had neither polygons nor region IDs.
        sites_are_regions: Whether site ``i`` is region ``i``.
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

    @property
    def edges(self) -> Integers:
        """Pairs of neighbouring sites."""
        if self.sites_are_regions and self.regions is not None:
            return self.regions.edges
        return np.empty((0, 2), dtype=np.int64)

    @property
    def censored(self) -> Flags:
        return np.isnan(self.response)

    @property
    def coefficient_names(self) -> list[str]:
        return [name for covariate in self.covariates for name in covariate.coefficient_names]

    def design(self, covariate_values: Floats | None = None) -> Floats:
        """One column a coefficient, without the intercept, for these values or else for the dataset's own rows."""
        values = self.covariate_values if covariate_values is None else covariate_values
        columns = [
            column[:, None] if covariate.levels is None else column[:, None] == np.arange(1, len(covariate.levels))
            for covariate, column in zip(self.covariates, values.T, strict=True)
        ]
        return np.concatenate([np.empty((len(values), 0)), *columns], axis=1)
