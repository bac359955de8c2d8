"""A model to start from, and why."""

from typing import Literal

from pydantic import Field

from schemas.base import Answer, Remedies
from schemas.model import ModelSpec

Topic = Literal[
    "family",
    "trials",
    "exposure",
    "standard_error",
    "censoring",
    "time",
    "strata",
    "field",
    "smoothness",
    "pieces",
    "rows",
    "refusal",
]


class Reason(Answer):
    """Why one part of a model was chosen."""

    topic: Topic
    """The part; or `rows` for a doubt of the data themselves, and `refusal` for what a fit would be refused for."""
    detail: str
    """What in the data led to the choice, and any other way to read them, for people."""
    plain: bool
    """False if the data could well mean something else, which only the user can know."""
    caution: bool = False
    """True for a doubt that sound data often draw, as a far place does. `isopleth fit` prints it and goes on."""
    remedies: Remedies = Field(default_factory=list)
    """The other ways that `detail` names, as changes to a fit's request."""


class Suggestion(Answer):
    """A model for a response, from the names and values of the columns. It has no covariates."""

    model: ModelSpec
    """Ready to send as a fit's `model`."""
    reasons: list[Reason]
    """One for each choice."""
    plain: bool
    """Whether every reason is. If not, have a person look before fitting."""
