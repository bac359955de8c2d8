"""Indirect standardisation: from a row for each stratum of a place to its observed and expected counts."""

from dataclasses import replace

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Dataset
from isopleth.errors import invalid, pointer
from isopleth.inputs.covariates import read_covariate
from isopleth.inputs.responses import drop_or_refuse
from isopleth.inputs.table import Table
from isopleth.text.cells import cell_text, without_zero_fraction
from isopleth.text.phrases import listed, quoted
from schemas.model import ModelSpec

# Beside two or more other levels, one of these names is their sum.
_SUMS = {"total", "totals", "all", "all ages", "all races", "both", "both sexes", "persons"}
_RATES = "/model/standardise/rates"
# A standard with a rate above 1 that expects so many times the cases seen is for 100, 1,000 or 100,000 people.
_MOST_EXCESS = 50


def expected_counts(
    table: Table, model: ModelSpec, response: Floats | None, population: Floats, used: Flags
) -> tuple[Floats, Flags]:
    """Each row's population times its stratum's rate, NaN if that is not known; and the rows that have a stratum.

    A simulation has no ``response``.
    """
    assert model.standardise is not None
    stratum, names, used = _strata(table, model, used)
    if model.standardise.rates is not None:
        rates = _stated_rates(model, names)
        lacks = "The standard has no rate for the stratum {}."
        unknown = used & np.isnan(np.append(rates, 0)[stratum])
        if unknown.any():
            raise invalid(_RATES, lacks.format(listed([":".join(names[one]) for one in np.unique(stratum[unknown])])))
    elif response is None:
        raise invalid(_RATES, "A simulation has no counts to work out each stratum's rate from. Give 'rates'.")
    elif np.isnan(response[used]).any():
        raise invalid(_RATES, "Some counts are censored, so the strata's rates cannot be worked out. Give 'rates'.")
    else:
        cases, people = (np.bincount(stratum[used], values[used], len(names)) for values in (response, population))
        rates = cases / np.where(people > 0, people, np.nan)
    expected = np.where(population == 0, 0, population * np.append(rates, np.nan)[stratum])
    if response is not None:
        detail = "The standard's rate for this row's stratum is 0, and yet the row has cases."
        table.refuse(used & (expected == 0) & (response > 0), None, detail)
        seen = used & ~np.isnan(response)
        due, found = expected[seen].sum(), response[seen].sum()
        if (rates > 1).any() and due > _MOST_EXCESS * (found + 1):
            detail = f"The standard expects {due:,.0f} cases where there are {found:,.0f}."
            raise invalid(_RATES, f"{detail} A rate is for one person: divide one for 100,000 people by 100,000.")
    if not (expected[used] > 0).any():
        raise invalid("/model/standardise", "Every stratum's rate is 0, so no case is expected anywhere.")
    return expected, used


def pool_strata(dataset: Dataset) -> Dataset:
    """Rows that share a place, a time and every covariate become the first of them, with their sums.

    Censored counts cannot be added up, so each stays a row. A row in which nothing is expected says nothing.
    """
    alone = np.where(dataset.censored, np.arange(len(dataset.site)), -1)
    keys = np.column_stack([dataset.site, dataset.region, dataset.points.time, alone, dataset.covariate_values])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    observed, expected = (
        np.bincount(first[group], x, len(keys)).astype(float) for x in (dataset.response, dataset.size)
    )
    return replace(dataset, response=observed, size=expected).with_rows(expected > 0)


def _strata(table: Table, model: ModelSpec, used: Flags) -> tuple[Integers, list[tuple[str, ...]], Flags]:
    """Each row's stratum or -1, the levels of each stratum, and the rows that have one."""
    assert model.standardise is not None
    codes, levels = [], []
    for at, name in enumerate(model.standardise.by):
        column = table.require(name, pointer("model", "standardise", "by", at))
        covariate, values = read_covariate(table, column, name, is_categorical=True)
        own = covariate.levels or ()
        table.reading.limits.check("max_levels", len(own), f"levels of {quoted(name)}")
        sums = [code for code, level in enumerate(own) if level.lower() in _SUMS and len(own) > 2]
        detail = "This looks like the sum of the other strata, whose people would then count twice. Remove such rows."
        table.refuse(used & np.isin(values, sums), column, detail)
        used = used & ~drop_or_refuse(table, model, column, used & np.isnan(values))
        codes.append(values)
        levels.append(own)
    if not used.any():
        raise invalid("/observations", "No row has a response, a population and a stratum.")
    coded, stratum = np.column_stack(codes), np.full(table.num_rows, -1)
    known = ~np.isnan(coded).any(axis=1)
    distinct, stratum[known] = np.unique(coded[known].astype(np.int64), axis=0, return_inverse=True)
    return stratum, [tuple(own[code] for own, code in zip(levels, row, strict=True)) for row in distinct.tolist()], used


def _stated_rates(model: ModelSpec, names: list[tuple[str, ...]]) -> Floats:
    assert model.standardise is not None and model.standardise.rates is not None
    by, stated = model.standardise.by, {}
    for at, row in enumerate(model.standardise.rates):
        if missing := [name for name in (*by, "rate") if name not in row]:
            raise invalid(f"{_RATES}/{at}", f"Each row of the standard needs {listed(missing)}.")
        try:
            rate = float(row["rate"])
        except ValueError, OverflowError:
            rate = np.nan
        if not (rate == 0 or 1e-30 < rate < 1e30):
            raise invalid(f"{_RATES}/{at}/rate", "A rate is a number of cases for one person, 0 or more.")
        key = tuple(without_zero_fraction(cell_text(row[name])) for name in by)
        if key in stated:
            raise invalid(f"{_RATES}/{at}", f"The standard has the stratum {quoted(':'.join(key))} twice.")
        stated[key] = rate
    return np.array([stated.get(tuple(map(without_zero_fraction, name)), np.nan) for name in names])
