"""A table with a column for each time, read as if it had a row for each place and time."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from isopleth.arrays import Flags
from isopleth.errors import Fault, invalid
from isopleth.inputs.account import Ledger
from isopleth.inputs.table import Features, Table
from isopleth.inputs.times.split import unit_spelled
from isopleth.text.cells import Cells, as_cells, cell_text, plain_name
from isopleth.text.dates import span_of_years, spell, year_and_part
from isopleth.text.phrases import listed, nearest, quoted
from isopleth.text.time_names import unit_named
from schemas.base import Remedy

_LONGEST_NAME = 100
_COLUMNS_OF_LABELS = 20
_MOST_SERIES = 100
_YEAR = re.compile(r"(?:18|19|20|21)\d\d")
_SEPARATORS = " _.-:()[]"
# Where a name may part into a stem and a time.
_BOUNDARY = re.compile(r"[ _.:(\[-]+|(?<=[^\W\d])(?=\d)")
# R and statistics packages put such a letter before a name that begins with a digit.
_EMPTY_STEMS = ("", "x", "y", "f", "yr", "year")

# By stem: the position of each time's column.
type Series = dict[str, dict[str, int]]


@dataclass
class StackedTable(Table):
    """Each row of `wide` comes once for each of `times`, and faults point at the cells as they were sent."""

    wide: Table = field(kw_only=True)
    times: Sequence[str] = field(kw_only=True)
    series: Series = field(kw_only=True)

    @cached_property
    def summary_rows(self) -> Flags:
        return np.repeat(self.wide.summary_rows, len(self.times))

    def fault(self, row: int, column: str | None, detail: str, remedies: Sequence[Remedy] = ()) -> Fault:
        row, at = divmod(row, len(self.times))
        position = self.series.get(column or "", {}).get(self.times[at])
        return self.wide.fault(row, column if position is None else self.wide.names[position], detail, remedies)

    def name_rows(self, rows: Flags) -> str:
        return f"some times of {self.wide.name_rows(rows.reshape(-1, len(self.times)).any(axis=1))}"


def stack_times(table: Table, response: str, time: str | None) -> Table:
    """The table as it is, unless the ``response`` has no column of its own but one for each time."""
    series = _series_of(table, response)
    if time is not None and table.has(time):
        return table
    if not series:
        _refuse_yearless_columns(table, response)
        return table
    times = list(series[response])
    sent = listed([table.names[position] for position in series[response].values()], 3)
    if time is None:
        advice = "set model.time to a name for them"
        detail = (
            f"The {table.title} have no column {quoted(response)}, but a column for each time: {sent}. To read a row "
            f"for each place and time, {advice}. To map one time, name its column as the response."
        )
        raise invalid("/model/response", detail, [Remedy.to_set("/model/time", _name_for(times), advice)])
    table.reading.limits.check("max_rows", table.num_rows * len(times), "rows, with one for each place and time")
    others = [stem for stem in series if stem != response]
    table.reading.warn(
        "columns_as_times",
        f"The columns {sent} were read as {quoted(response)} at each {quoted(time)}"
        f"{f', and likewise those of {listed(others, 5)}' if others else ''}. If they hold something else, send a row "
        "for each place and time.",
        [Remedy.to_edit(table.where)],
    )
    return _stacked(table, series, time, times)


def stack_unnamed_times(table: Table, response: str) -> Table:
    """`stack_times`, for a request that has no model yet."""
    series = _series_of(table, response)
    return stack_times(table, response, _name_for(list(series[response])) if series else None)


def names_of_series(table: Table) -> list[str]:
    """The responses for which the table has a column for each time."""
    has_years = _has_years(table)
    parts = (_stem_and_time(cell_text(name), has_years=has_years) for name in table.names)
    stems = Counter(part[0] for part in parts if part)
    names = [stem or "value" for stem, count in stems.most_common(_MOST_SERIES) if count > 1]
    return [name for name in names if not table.has(name)]


def _refuse_yearless_columns(table: Table, response: str) -> None:
    """Columns such as Jan or W1 are times too, but nothing shows their year."""
    if table.has(response):
        return
    texts = (cell_text(name).lower().replace("_", " ").removeprefix(response.lower()) for name in table.names)
    found = [name for name, text in zip(table.names, texts, strict=True) if unit_spelled(text.strip(_SEPARATORS))]
    # A questionnaire has q1, q2 and q3 too, and there the response's name is likelier a slip.
    if len(found) > 2 and not nearest(response, [name for name in table.names if name not in found]):
        detail = (
            f"The {table.title} have no column {quoted(response)}, but seem to have a column for each time: "
            f"{listed(found, 3)}. Put the year in their names, or send a row for each place and time."
        )
        remedies = [Remedy.to_edit(table.where), Remedy.to_choose("/model/response")]
        raise invalid("/model/response", detail, remedies)


def _has_years(table: Table) -> bool:
    return any(unit_named(name) == "year" for name in table.names[:_COLUMNS_OF_LABELS])


def _series_of(table: Table, response: str) -> Series:
    """Under each stem of names such as `cases_2017`. Columns that are named by a time alone are the response's."""
    if table.has(response):
        return {}
    found: Series = {}
    has_years = _has_years(table)
    for position, name in enumerate(table.names):
        if parts := _stem_and_time(cell_text(name), has_years=has_years):
            times = found.setdefault(parts[0], {})
            if times.setdefault(parts[1], position) != position and parts[0] in ("", plain_name(response)):
                raise invalid(table.where, f"Several columns are of the time {quoted(parts[1])}. Keep one of them.")
    own = plain_name(response) if plain_name(response) in found else ""
    # A slip in the response's name must not make a response of other numbers.
    is_a_slip = not own and nearest(response, [*table.names, *found])
    if len(found.get(own, ())) < 2 or is_a_slip:
        return {}
    times = found.pop(own)
    shared = {stem: own for stem, own in found.items() if stem and len(own.keys() & times) > 1 and not table.has(stem)}
    return {response: times, **shared}


def _stem_and_time(name: str, *, has_years: bool) -> tuple[str, str] | None:
    """Beside a column of years, a bare month, week or quarter is a time too."""
    if has_years and unit_spelled(name):
        return "", name
    if len(name) > _LONGEST_NAME or not (_YEAR.search(name) or spell(name).is_date):
        return None
    # The World Bank writes each year twice.
    name = re.sub(r" \[YR\d{4}\]$", "", name)
    cuts = list(_BOUNDARY.finditer(name))
    ways = [("", name), *((name[: cut.start()], name[cut.end() :]) for cut in cuts)]
    ways += [(name[cut.end() :], name[: cut.start()]) for cut in reversed(cuts)]
    for stem, time in ways:
        # Names of columns often have these signs where a date has a hyphen.
        time = re.sub(r"_|(?<=^\d{4})\.(?=\d\d$|[A-Z])", "-", time.strip(_SEPARATORS))
        if _YEAR.fullmatch(time) or spell(time).is_date or span_of_years(time) or year_and_part(time):
            stem = plain_name(stem.strip(_SEPARATORS))
            return "" if stem in _EMPTY_STEMS else stem, time
    return None


def _name_for(times: Sequence[str]) -> str:
    return "year" if all(_YEAR.fullmatch(time) for time in times) else unit_spelled(times[0]) or "period"


def _stacked(wide: Table, series: Series, time: str, times: list[str]) -> StackedTable:
    taken = {position for own in series.values() for position in own.values()}
    kept = [position for position in range(len(wide.names)) if position not in taken]
    names, count = [*(wide.names[position] for position in kept), time, *series], len(times)

    def load(position: int) -> Cells:
        if position < len(kept):
            return np.repeat(wide.load(kept[position]), count)
        if position == len(kept):
            return np.tile(as_cells(times), wide.num_rows)
        own, cells = series[names[position]], np.full((wide.num_rows, count), None)
        for at, one in enumerate(times):
            if one in own:
                column = wide.load(own[one])
                cells[:, at] = column
                if column.dtype != object:
                    cells[np.isnan(column), at] = None
        return cells.ravel()

    return StackedTable(
        wide.reading,
        wide.where,
        names,
        wide.num_rows * count,
        load,
        features=wide.features and _repeated(wide.features, count),
        lines=None if wide.lines is None else np.repeat(wide.lines, count).tolist(),
        delimiter=wide.delimiter,
        value_labels=wide.value_labels,
        ledger=Ledger(wide.ledger.num_lines + wide.num_rows * (count - 1), wide.ledger.groups),
        wide=wide,
        times=times,
        series=series,
    )


def _repeated(features: Features, count: int) -> Features:
    ids = None if features.ids is None else np.repeat(features.ids, count)
    return replace(features, geometries=np.repeat(features.geometries, count), ids=ids)
