"""Covariates that are worked out from plain columns: `log(x)`, `sqrt(x)` and products `a:b`. None is run as code."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Floats

# Covariates of these names are a place's own WGS84 coordinates.
TREND_AXES = {"lon": 0, "lat": 1}


@dataclass(frozen=True)
class Covariate:
    """A plain column of the data. A category has its `levels` in sorted order; the first is the baseline."""

    name: str
    levels: tuple[str, ...] | None = None


class Function(NamedTuple):
    apply: Callable[[Floats], Floats]
    refuses: Callable[[Floats], Flags]
    requirement: str


FUNCTIONS = {
    "log": Function(np.log, lambda x: x <= 0, "above 0"),
    "sqrt": Function(np.sqrt, lambda x: x < 0, "0 or more"),
}
MOST_FACTORS = 4
_CALL = re.compile(rf"({'|'.join(FUNCTIONS)})\s*\((.+)\)", re.DOTALL)


class Factor(NamedTuple):
    """A plain column, by its position among the covariates, and the name of any function of it."""

    column: int
    function: str | None = None


@dataclass(frozen=True)
class Expression:
    """The product of some factors, under the name that the model gives it. A plain column is a product of one."""

    name: str
    factors: tuple[Factor, ...]

    @property
    def columns(self) -> list[int]:
        return [factor.column for factor in self.factors]

    def is_numeric(self, covariates: Sequence[Covariate]) -> bool:
        return all(covariates[column].levels is None for column in self.columns)

    def coefficient_names(self, covariates: Sequence[Covariate]) -> list[str]:
        """One name for a number, and `name[level]` for each level, or combination of levels, past the baseline."""
        categories = [levels[1:] for column in self.columns if (levels := covariates[column].levels) is not None]
        return [f"{self.name}[{':'.join(levels)}]" if levels else self.name for levels in product(*categories)]

    def design(self, covariates: Sequence[Covariate], values: Floats) -> Floats:
        """A column a coefficient, for ``values`` of shape ``(num_rows, num_covariates)``."""
        found = np.ones((len(values), 1))
        for column, function in self.factors:
            own = values[:, column, None]
            if (levels := covariates[column].levels) is not None:
                own = own == np.arange(1, len(levels))
            elif function is not None:
                with np.errstate(all="ignore"):
                    own = FUNCTIONS[function].apply(own)
            found = (found[:, :, None] * own[:, None]).reshape(len(values), found.shape[1] * own.shape[1])
        return found


def parse(name: str, is_column: Callable[[str], bool]) -> list[tuple[str, str | None]]:
    """The column and the function of each factor. A column of the very name comes first, at each step."""
    parts = [part.strip() for part in name.split(":")]
    if is_column(name) or len(parts) > MOST_FACTORS or not all(parts):
        return [(name, None)]
    calls = [None if is_column(part) else _CALL.fullmatch(part) for part in parts]
    return [(call[2].strip(), call[1]) if call else (part, None) for part, call in zip(parts, calls, strict=True)]
