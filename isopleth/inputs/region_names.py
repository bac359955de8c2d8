"""What people call each region, beside the ID that it is joined by."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from isopleth.arrays import Flags, Integers
from isopleth.dataset import RegionNames
from isopleth.errors import InvalidInputError
from isopleth.inputs.covariates import constant_by_region
from isopleth.inputs.ids import MAX_TEXT_LENGTH
from isopleth.inputs.numbers import is_number
from isopleth.inputs.table import Table
from isopleth.text.cells import MISSING_MARKS, code_cells, natural_order, plain_name
from isopleth.text.phrases import quoted

_PLAINLY_A_NAME = ("name", "region_name", "nom", "nombre", "nome", "naam")
# As GADM, OCHA, geoBoundaries, the US Census and the ONS have them, and the commonest kinds of region.
_MAYBE_A_NAME = re.compile(
    r"name_?\w{1,4}|adm\d_(en|fr|es|pt)|\w+_?name|\w+\d\dnm|county|district|commune|municipality|province|state|ward"
)
# A column in which more than half of the regions repeat another's value names something larger than they are.
_LEAST_DISTINCT_SHARE = 0.5
_COLUMNS_SEARCHED, _TEXTS_TRIED = 200, 20


def names_of_regions(table: Table, region: Integers, num_regions: int, asked: str | None) -> RegionNames | None:
    """From the column that was ``asked`` for, or else from one that looks like names; None if there is none.

    ``region`` is that of each row of the table, or -1.
    """
    if asked is not None:
        column = table.require(asked, "/region_name")
        names, disagrees = _by_region(table, column, region, num_regions)
        detail = f"The rows of one region differ in {quoted(column)}, so it cannot hold the regions' names."
        table.refuse(disagrees, column, detail)
        return names
    found: list[tuple[int, RegionNames]] = []
    for column in _likely_columns(table):
        with suppress(InvalidInputError):
            names, disagrees = _by_region(table, column, region, num_regions)
            texts = [name for name in names if name is not None]
            if disagrees.any() or all(map(is_number, texts[:_TEXTS_TRIED])):
                continue
            if plain_name(column) in _PLAINLY_A_NAME:
                return names
            if len(set(texts)) > _LEAST_DISTINCT_SHARE * len(np.unique(region[region >= 0])):
                found.append((len(set(texts)), names))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _likely_columns(table: Table) -> Iterator[str]:
    columns = {plain_name(column): column for column in table.names[:_COLUMNS_SEARCHED]}
    yield from (columns[name] for name in _PLAINLY_A_NAME if name in columns)
    # Of NAME_1 and NAME_2, the later is the smaller unit.
    for name in sorted(columns, key=natural_order, reverse=True):
        if _MAYBE_A_NAME.fullmatch(name):
            yield columns[name]


def _by_region(table: Table, column: str, region: Integers, num_regions: int) -> tuple[RegionNames, Flags]:
    """The names, and the rows of any region that has several."""
    coded = code_cells(table.labelled(column))
    is_named = coded.where([text.lower() not in MISSING_MARKS for text in coded.texts]) & (region >= 0)
    codes = constant_by_region(np.where(is_named, coded.codes, np.nan), region, num_regions)
    names = tuple(None if np.isnan(code) else _on_one_line(coded.texts[int(code)]) for code in codes)
    return names, is_named & np.isnan(codes[region])


def _on_one_line(text: str) -> str:
    """A name is only shown, so one that could not be stored is mended and not refused."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", " ".join(text[:MAX_TEXT_LENGTH].split()))
