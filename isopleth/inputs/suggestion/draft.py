"""A suggestion as it is made."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from isopleth.arrays import Floats
from isopleth.inputs.numbers import parse_numbers, quiet_numbers
from isopleth.inputs.screening.outliers import find_suspects
from isopleth.inputs.table import Table
from isopleth.inputs.yes_no import has_yes_or_no, read_answers
from schemas.base import Remedy
from schemas.geojson import Json
from schemas.suggestions import Reason, Topic

_COLUMNS_SEARCHED = 200


@dataclass
class Draft:
    """The keys of the model so far, and why.

    Attributes:
        values: Each row's response; NaN where it is no number, or looks like a code for an unknown one.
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
        numbers = parse_numbers(table, response)
        if has_yes_or_no(table, response):
            numbers = read_answers(replace(table, reading=replace(table.reading, warnings=[])), response, numbers)
        values = np.where(np.isin(numbers.values, find_suspects(numbers.values)), np.nan, numbers.values)
        return cls(table, response, values, others, {"response": response})

    @property
    def known(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    @property
    def has_yes_or_no(self) -> bool:
        return has_yes_or_no(self.table, self.response)

    def choose(
        self, topic: Topic, detail: str, *, is_plain: bool = True, remedies: Sequence[Remedy] = (), **keys: Json
    ) -> None:
        self.model |= keys
        self.reasons.append(Reason(topic=topic, detail=detail, plain=is_plain, remedies=list(remedies)))

    def numbers(self, column: str) -> Floats | None:
        """A column, if it has a number beside most responses."""
        values = quiet_numbers(self.table, column)
        is_usual = values is not None and (~np.isnan(values + self.values)).sum() > len(self.known) / 2
        return values if is_usual else None
