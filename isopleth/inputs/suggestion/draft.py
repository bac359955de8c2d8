"""A suggestion as it is made."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from isopleth.arrays import Floats
from isopleth.errors import InvalidInputError
from isopleth.inputs.numbers import parse_numbers
from isopleth.inputs.responses import YES_OR_NO
from isopleth.inputs.table import Table
from schemas.base import Remedy
from schemas.geojson import Json
from schemas.suggestions import Reason, Topic

_COLUMNS_SEARCHED = 200


@dataclass
class Draft:
    """The keys of the model so far, and why.

    Attributes:
        values: Each row's response; NaN where it is no number.
        others: The columns that could play a part, beside the response and the place.
    """

    table: Table
    response: str
    values: Floats
    others: list[str]
    model: dict[str, Json] = field(default_factory=dict)
    reasons: list[Reason] = field(default_factory=list)

    @classmethod
    def of(cls, table: Table, response: str, taken: set[str | None]) -> Draft:
        others = [name for name in dict.fromkeys(table.names[:_COLUMNS_SEARCHED]) if name not in {response, *taken}]
        return cls(table, response, parse_numbers(table, response).values, others, {"response": response})

    @property
    def known(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    @property
    def has_yes_or_no(self) -> bool:
        return any(text.lower() in YES_OR_NO for text in self.table.coded(self.response).texts[:10])

    def choose(
        self, topic: Topic, detail: str, *, is_plain: bool = True, remedies: Sequence[Remedy] = (), **keys: Json
    ) -> None:
        self.model |= keys
        self.reasons.append(Reason(topic=topic, detail=detail, plain=is_plain, remedies=list(remedies)))

    def numbers(self, column: str) -> Floats | None:
        """A column, if it has a number beside most responses."""
        with suppress(InvalidInputError):
            values = parse_numbers(self.table, column).values
            if (~np.isnan(values + self.values)).sum() > len(self.known) / 2:
                return values
        return None
