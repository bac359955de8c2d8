"""The faults that lie behind a request's first, so that one answer names all that can be mended together."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from isopleth.arrays import Flags
from isopleth.errors import Fault, InvalidInputError, LimitExceededError, pointer
from isopleth.expressions import TREND_AXES, parse
from isopleth.inputs.account import Ledger
from isopleth.inputs.covariates import read_covariate
from isopleth.inputs.model_columns import named_columns, wanted_by
from isopleth.inputs.placement import Needs, place_rows
from isopleth.inputs.responses import drop_or_refuse, read_responses, read_sizes, size_name
from isopleth.inputs.table import Table
from isopleth.inputs.times import read_times
from isopleth.model.families import FAMILIES
from isopleth.text.cells import Cells
from schemas.model import ModelSpec
from schemas.request import DataRequest

_MOST_ROUNDS = 4


def with_further_faults(first: Sequence[Fault], table: Table, request: DataRequest, model: ModelSpec) -> list[Fault]:
    """Each part of a row is read apart from the others, and then again without the cells that are at fault."""
    found = list(first)
    table = replace(table, reading=replace(table.reading, warnings=[]), ledger=Ledger(0))

    def attempt(read: Callable[[], object]) -> bool:
        """Whether it showed a new fault."""
        known = {fault.pointer for fault in found}
        try:
            with suppress(LimitExceededError):
                read()
        except InvalidInputError as error:
            found.extend(fault for fault in error.faults if fault.pointer not in known)
        return len(found) > len(known)

    used = np.zeros(table.num_rows, dtype=bool)

    def responses(model: ModelSpec) -> None:
        used[:] = read_responses(_without(table, found), model, with_response=True).used

    # A cell that has been emptied is no further fault.
    lenient = model.model_copy(update={"missing": "drop"})
    attempt(partial(responses, model))
    for _ in range(_MOST_ROUNDS):
        if not attempt(partial(responses, lenient)):
            break
    for read in _readers(table, request, model, used):
        attempt(read)
    return found


def _readers(table: Table, request: DataRequest, model: ModelSpec, used: Flags) -> Iterator[Callable[[], object]]:
    def sizes(name: str) -> None:
        column = table.require(name, f"/model/{FAMILIES[model.family].size_column}")
        read_sizes(table, column, model)

    def covariate(name: str, named_at: str, is_categorical: bool) -> None:
        column = table.require(name, named_at)
        values = read_covariate(table, column, name, is_categorical).values
        drop_or_refuse(table, model, column, used & np.isnan(values))

    if name := size_name(model):
        yield partial(sizes, name)
    if model.time:
        yield partial(read_times, table, model, named_columns(model))
    yield partial(place_rows, table, request, Needs.of(model), used, named_columns(model))
    # A column that the rows lack may be their regions'.
    may_be_elsewhere = request.regions is not None
    for one in wanted_by(model):
        for name, function in parse(one.name, lambda name: table.has(name) or name in model.rasters):
            is_own = name not in (*TREND_AXES, *model.rasters, model.time) and (table.has(name) or not may_be_elsewhere)
            if is_own:
                yield partial(
                    covariate, name, one.named_at, name in model.categorical or (one.is_grouping and not function)
                )
    for at, name in enumerate(model.standardise.by if model.standardise else ()):
        yield partial(covariate, name, pointer("model", "standardise", "by", at), True)


def _without(table: Table, faults: Sequence[Fault]) -> Table:
    """With the cells that are at fault made empty."""
    rows: dict[str, list[int]] = {}
    for fault in faults:
        parts = fault.pointer.removeprefix(table.where).removeprefix("/features").split("/")
        if fault.pointer.startswith(table.where) and len(parts) > 2 and parts[1].isdigit():
            rows.setdefault("/" + parts[-1], []).append(int(parts[1]))

    def load(position: int) -> Cells:
        cells = table.load(position)
        if emptied := rows.get(pointer(table.names[position])):
            cells = cells.copy()
            cells[emptied] = None if cells.dtype == object else np.nan
        return cells

    return replace(table, load=load)
