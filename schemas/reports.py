"""A fit as one HTML file."""

from typing import Literal

from pydantic import Field

from schemas.base import Name, Options
from schemas.predictions import Number, Time


class ReportQuery(Options):
    """What the maps and the table of regions show."""

    target: Literal["response", "field", "term"] = "response"
    """What is mapped and listed, as in a prediction."""
    term: Name | None = None
    """With the target `term`: its name."""
    threshold: Number | None = None
    """Adds the probability that the value is above this, in the units of a prediction. By default 1 for a relative
    risk."""
    time: Time | None = None
    """The time that is mapped and listed, which may be a forecast. By default the last."""
    since: Time | None = None
    """Adds the change since this time to the maps and the table. Without it, the chance of a rise is measured from the
    first time; but for dates finer than years, from the same season of the earliest year."""
    change_threshold: Number | None = None
    """With `since`: gives the chance of a change above this, in place of that of any rise."""
    covariates: dict[Name, Number | bool | Name] = Field(default_factory=dict)
    """Values, by covariate, for every place. If the map lacks a covariate, it shows the spatial effect and says so."""
