"""The curve, or the levels, of a term along one column."""

from typing import Literal

from schemas.base import Answer, Notice, Options
from schemas.model import TermType
from schemas.predictions import Level, Values


class TermParams(Options):
    level: Level = 0.95
    """The probability of the central interval from `lower` to `upper`."""
    format: Literal["json", "csv"] = "json"
    """The form of the answer."""


class TermValue(Values):
    """The term's effect on the linear predictor at one point of its column."""

    at: int | float | str
    """The time, level or value of the covariate."""


class TermCurve(Answer):
    """A term along one column. With `by`, its values are the whole coefficient."""

    name: str
    """The term's name."""
    type: TermType
    """Its type."""
    over: str
    """The column that it runs along."""
    level: float
    """The probability of each interval."""
    warnings: list[Notice]
    """Holds `not_converged` if the fit has not converged."""
    values: list[TermValue]
    """Each time or level in order; for a `smooth`, evenly spaced points over the column's range."""
