"""What a fit was given and what it drew, as plain data."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import Answer, Notice, Options
from schemas.priors import Prior


class DrawsParams(Options):
    format: Literal["json", "csv", "netcdf"] = "json"
    """`csv` has a row a draw; `netcdf` opens with `arviz.from_netcdf`."""
    sites: bool = False
    """Adds the stored site draws: in CSV as columns `site[ID]`, and in NetCDF as the group `sites`. Those of
    the other terms come too, under their names."""
    log_likelihood: bool = False
    """For `netcdf`: adds each row's log-likelihood, for `arviz.loo`. The file then has only the draws whose sites were
    stored. A read key may not ask for it."""
    provenance: bool = False
    """For `csv`: adds the last column `fit`. The other formats always name the fit."""


class ObservationsParams(Options):
    format: Literal["json", "csv"] = "json"
    """The form of the answer."""
    offset: Annotated[int, Field(ge=0, le=10**12)] = 0
    """The number of rows to skip."""
    limit: Annotated[int, Field(ge=0, le=10**12)] | None = None
    """The most rows to send; by default all."""
    provenance: bool = False
    """Adds the columns `fit` and `row_number`, which is `source_row` counted from 1, as the dashboard counts."""


class SiteDraws(Answer):
    """The stored draws of each site's whole effect (field plus nugget), on the link scale."""

    ids: list[str]
    """Each site's region ID, or its coordinates as `lon lat`. A large Gaussian `gp` stores only some of its sites.
    An effect that changes has its time after a space, and a term along a column has its levels. For a read key,
    effects at points are numbered instead."""
    draws: list[int]
    """Which draws of each chain these go with, from 0; site draws may be thinned."""
    values: list[list[list[float]]]
    """By chain, stored draw and site."""


class Draws(Answer):
    """Draws from the posterior."""

    fit: str | None = None
    """The fit's ID."""
    chains: int
    """The number of chains."""
    draws: int
    """Draws a chain."""
    parameters: dict[str, list[list[float]]]
    """For each parameter, by chain and draw."""
    coefficients: dict[str, list[list[float]]]
    """For each coefficient, by chain and draw."""
    warnings: list[Notice]
    """Holds `not_converged` if the fit has not converged."""
    sites: SiteDraws | None = None
    """Only with `sites=true`."""
    region_names: dict[str, str] | None = None
    """With `sites=true`: by ID, the names of the regions that have one."""
    terms: dict[str, SiteDraws] | None = None
    """The same for each term other than the field; absent if there are none."""


class NeighbourGraph(Answer):
    """Which regions are neighbours. All three lists are empty for a fit without regions."""

    edges: list[tuple[str, str]]
    """Each pair of neighbours, once."""
    components: list[list[str]]
    """The connected pieces of the map, largest first; an island is a piece of its own."""
    islands: list[str]
    """Regions without a neighbour."""
    names: dict[str, str] = Field(default_factory=dict)
    """By ID, the names of the regions that have one."""
    warnings: list[Notice]
    """Holds `not_converged` if the fit has not converged."""


class Outline(Answer):
    """A region's outline in WGS84, repaired if need be and cut at 180°."""

    type: Literal["Polygon", "MultiPolygon"]
    """The kind of GeoJSON geometry."""
    coordinates: list[list[list[float]]] | list[list[list[list[float]]]]
    """Its rings, the outer ones anticlockwise."""


class RegionProperties(Answer):
    """What is known of a region besides its outline."""

    region: str
    """Its ID."""
    name: str | None = None
    """Its name; absent if the fit's regions have none."""
    lon: float | None
    """The longitude of its centroid."""
    lat: float | None
    """The latitude of its centroid."""


class RegionFeature(Answer):
    """One region as a GeoJSON Feature."""

    type: Literal["Feature"]
    """The kind of GeoJSON object."""
    id: str
    """The region's ID."""
    properties: RegionProperties
    """Its ID again, for tools that drop a Feature's own, and its centroid."""
    geometry: Outline | None
    """Null if the request had no polygons."""


class RegionCollection(Answer):
    """The regions of a fit as GeoJSON; empty for a fit without regions."""

    type: Literal["FeatureCollection"]
    """The kind of GeoJSON object."""
    warnings: list[Notice]
    """Holds `not_converged` if the fit has not converged."""
    features: list[RegionFeature]
    """In the model's order."""


class Observations(Answer):
    """The rows as the model used them."""

    total: int
    """The number of rows in the fit."""
    warnings: list[Notice]
    """Holds `not_converged` if the fit has not converged."""
    observations: list[dict[str, float | str | None]]
    """Each has `source_row` (its position in the request, from 0), `region` if it has one, WGS84 `lon` and `lat` if
    sites are points, and the model's columns under their own names. A censored count is null."""


class PriorCurve(Answer):
    """One parameter's prior beside its posterior."""

    prior: Prior
    """The prior as stated; for a standard deviation with a prior on its precision, that prior."""
    grid: list[float]
    """Evenly spaced values that cover the posterior; empty for a fixed parameter."""
    prior_density: list[float]
    """The prior's density at each."""
    posterior_density: list[float]
    """The posterior's density at each, smoothed from the draws."""


class PriorCurves(Answer):
    """Priors against posteriors, under the names that the summary uses."""

    parameters: dict[str, PriorCurve]
    """The intercept and the parameters of the field and the family."""
    coefficients: dict[str, PriorCurve]
    """By covariate, or by `name[level]` for a category."""
    warnings: list[Notice]
    """Holds `not_converged` if the fit has not converged."""
