"""A fit's rows as a table of place, time and stratum, which every check looks at."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.errors import Fault, pointer
from isopleth.inputs.groups import coded_at, count_distinct, find_dividers, numbered
from isopleth.inputs.model_columns import named_columns
from isopleth.inputs.placement import Placement
from isopleth.inputs.responses import Responses, size_name
from isopleth.inputs.table import Table
from isopleth.inputs.times import RowTimes, time_columns
from isopleth.model.families import FAMILIES
from isopleth.text.cells import Coded, code_cells, plain_name
from schemas.base import Remedy
from schemas.model import ModelSpec

EDIT_ROWS = Remedy.to_edit("/observations")


@dataclass
class Rows:
    """Every array has an entry for each row that is ``used``, in the order sent.

    Attributes:
        faults: What the checks have found to be all but certainly wrong.
    """

    table: Table
    model: ModelSpec
    responses: Responses
    placement: Placement
    times: RowTimes | None
    used: Flags
    faults: list[Fault] = field(default_factory=list)

    def warn(self, code: str, detail: str, remedies: Sequence[Remedy], *, refuse_at: Fault | str | None = None) -> None:
        """With a row or a pointer to ``refuse_at``, it is a fault unless the model allows it."""
        if refuse_at is None or code in self.model.allow:
            self.table.reading.warn(code, detail, remedies)
            return
        phrase = f'add "{code}" to model.allow'
        allow = Remedy.to_add("/model/allow", code, phrase=phrase)
        at = Fault(refuse_at, "") if isinstance(refuse_at, str) else refuse_at
        detail = f"{detail} To fit the rows as they are, {phrase}."
        self.faults.append(Fault(at.pointer, detail, [*remedies, allow], at.line))

    def has_warned(self, code: str) -> bool:
        return any(warning.code == code for warning in self.table.reading.warnings)

    def name(self, flagged: Flags) -> str:
        """How many rows are flagged, and their lines."""
        rows = np.zeros(self.table.num_rows, dtype=bool)
        rows[self.position[flagged]] = True
        return self.table.name_rows(rows)

    def place_of(self, flagged: Flags, column: str | None) -> Fault:
        return self.table.fault(int(self.position[flagged.argmax()]), column, "")

    def coded(self, column: str) -> Coded:
        if column in self.table.value_labels:
            return code_cells(self.table.labelled(column)[self.position])
        return coded_at(self.table, self.table.names.index(column), self.position)

    def spelling(self, name: str) -> str:
        return self.table.find(name) or name

    @cached_property
    def position(self) -> Integers:
        return np.flatnonzero(self.used)

    @cached_property
    def response(self) -> Floats:
        """NaN where it is censored."""
        return self.responses.values[self.used]

    @cached_property
    def size(self) -> Floats | None:
        """Trials or exposure."""
        return self.responses.size[self.used] if self.are_counts and size_name(self.model) else None

    @property
    def are_counts(self) -> bool:
        return FAMILIES[self.model.family].is_count and self.model.family != "bernoulli"

    @cached_property
    def are_in_regions(self) -> bool:
        """Whether the rows stand for regions, and not for points in them."""
        region = self.placement.region[self.used]
        return bool((region >= 0).all()) and count_distinct(region) == count_distinct(self.place)

    @cached_property
    def place(self) -> Integers:
        return numbered(number_places(self.placement)[self.used])

    @cached_property
    def step(self) -> Integers:
        return np.zeros(len(self.position), dtype=np.int64) if self.times is None else self.times.step[self.used]

    @cached_property
    def time_names(self) -> list[str]:
        """The model's time, and then the other columns that look like times."""
        own = [self.spelling(self.model.time)] if self.model.time else []
        return [*own, *time_columns(self.table, [*own, self.model.response, size_name(self.model) or ""])]

    @cached_property
    def cell(self) -> Integers:
        """A number for each place and time, as finely as the table gives the time."""
        cell = numbered(self.place, self.step)
        for at, name in enumerate(self.time_names):
            if cell.max() + 1 == len(cell):
                break
            finer = numbered(cell, self.coded(name).codes)
            # Beside a stated time, one that parts only a few rows is likelier the day on which they were extracted.
            if at == 0 or self.times is None or finer.max() + 1 > 1.5 * (cell.max() + 1):
                cell = finer
        return cell

    @cached_property
    def stated_strata(self) -> list[str]:
        names = enumerate(self.model.standardise.by if self.model.standardise else ())
        return [self.table.require(name, pointer("model", "standardise", "by", at)) for at, name in names]

    @cached_property
    def strata(self) -> dict[str, Coded]:
        """The columns that give the counts of one place and time several rows, whether or not the model has them."""
        found = {name: self.coded(name) for name in self.stated_strata}
        if self.are_counts:
            group = np.zeros(self.table.num_rows, dtype=np.int64)
            group[self.used] = numbered(self.cell, *(coded.codes for coded in found.values()))
            amounts = filter(None, (self.model.response, size_name(self.model)))
            taken = [*found, *self.time_names[: bool(self.model.time)], *map(self.spelling, amounts)]
            found |= {name: self.coded(name) for name in find_dividers(self.table, group, self.used, taken)}
        return found

    def group(self, *, but: str | None = None) -> Integers:
        """A number for each place, time and stratum; rows that differ only in the column ``but`` share one."""
        return numbered(self.cell, *(coded.codes for name, coded in self.strata.items() if name != but))

    def is_in_model(self, column: str) -> bool:
        return plain_name(column) in map(plain_name, named_columns(self.model))


def number_places(placement: Placement) -> Integers:
    """A number for each row's point, or else for its region."""
    place = placement.region + 1
    lon, lat = placement.coordinates[placement.has_point].T
    place[placement.has_point] = place.max() + 1 + np.unique(lon + 1j * lat, return_inverse=True)[1]
    return place


def codes_of(values: Floats) -> Integers:
    return np.unique(values, return_inverse=True)[1]
