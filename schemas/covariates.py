"""What a prediction has to be told of each covariate."""

from schemas.base import Answer, Notice


class CovariateRead(Answer):
    """One of a model's covariates."""

    name: str
    """Its column, and the NAME of `covariate.NAME`."""
    levels: list[str] | None
    """A category's levels, with the baseline first; null for a number."""
    is_coordinate: bool
    """Whether it is the longitude or latitude, which every place has."""
    raster: str | None
    """The ID of the raster that every place reads it from; null if it has none."""
    regions_with_value: int
    """The number of regions that have a value of their own, which their predictions use unless given another."""


class Covariates(Answer):
    """The covariates of a fit."""

    covariates: list[CovariateRead]
    """In the model's order."""
    steps: dict[str, float]
    """By coefficient: a round step that suits the spread of its covariate, and 1 for a category or a 0/1 column. The
    ratio for that step is exp(step × coefficient)."""
    warnings: list[Notice]
    """Holds `not_converged` if the fit has not converged."""
