"""What terms and families say of their parameters, and the names that these go by."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Array, namespace
from schemas.model import FIELD

# Values by name: numbers, or arrays that broadcast.
Values = Mapping[str, Array]

# Added to the variance of each part of a term, so that one whose sd is fixed at zero still has a precision.
LEAST_VARIANCE = 1e-100


class Parameter(NamedTuple):
    """A parameter, under its owner's own name for it, such as `sd`, and its range.

    Attributes:
        reaches_lower, reaches_upper: Whether it may be fixed at that end of its range.
        prior_name: The name that its prior stands under, if that is not its own.
    """

    name: str
    lower: float = 0.0
    upper: float = np.inf
    reaches_lower: bool = False
    reaches_upper: bool = False
    prior_name: str | None = None

    @property
    def range(self) -> str:
        return "positive" if self.upper == np.inf else f"between {self.lower:g} and {self.upper:g}"


SD = Parameter("sd", reaches_lower=True)
NUGGET_SD = Parameter("nugget_sd", reaches_lower=True)


def full_name(term: str, name: str) -> str:
    """`trend.sd` for the `sd` of `trend`. The field's parameters have bare names, and its `sd` is `field_sd`."""
    if term != FIELD:
        return f"{term}.{name}"
    return "field_sd" if name == "sd" else name


def own_values(term: str, values: Values) -> dict[str, Array]:
    """A term's parameters under its own names for them. The field's come with those of the family."""
    if term == FIELD:
        return {"sd" if name == "field_sd" else name: value for name, value in values.items() if "." not in name}
    split = ((name.rpartition("."), value) for name, value in values.items())
    return {name: value for (owner, _, name), value in split if owner == term}


def precision_name(name: str) -> str:
    """`field_precision` for `field_sd`, and `trend.precision` for `trend.sd`; any other parameter's own name."""
    return name.removesuffix("sd") + "precision" if name.endswith(("_sd", ".sd")) else name


def ratio_and_bearing(c: Array, s: Array) -> tuple[Array, Array]:
    """The anisotropy ratio, and the long axis in degrees clockwise from north, from the two numbers with the prior."""
    xp = namespace(c, s)
    return xp.exp(xp.hypot(c, s)), xp.degrees(xp.arctan2(s, c)) / 2 % 180


def as_reported(sampled: Values) -> dict[str, Array]:
    """The values, with a ratio and a bearing in place of each pair of numbers that stands for anisotropy."""
    found = {}
    for name, value in sampled.items():
        if name.endswith("anisotropy_cos"):
            stem = name.removesuffix("cos")
            found[stem + "ratio"], found[stem + "bearing"] = ratio_and_bearing(value, sampled[stem + "sin"])
        elif not name.endswith("anisotropy_sin"):
            found[name] = value
    return found
