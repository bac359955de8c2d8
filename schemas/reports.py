"""A fit as one HTML file."""

from pydantic import Field

from schemas.base import Name, Options
from schemas.predictions import Number, Time


class ReportQuery(Options):
    """What the maps and the table of regions show."""

    threshold: Number | None = None
    """Adds the probability that the response is above this, in the units of a prediction. By default 1 for a relative
    risk."""
    time: Time | None = None
    """The time that is mapped and listed, which may be a forecast. By default the last."""
    since: Time | None = None
    """The earlier time that the chance of a rise is measured from. By default the first; but for dates finer than
    years, the same season of the earliest year."""
    covariates: dict[Name, Number | bool | Name] = Field(default_factory=dict)
    """Values, by covariate, for every place. If the map lacks a covariate, it shows the spatial effect and says so."""
