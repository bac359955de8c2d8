"""The stored form of a dataset: what its block has to itself, and the map, times and terms that blocks share."""

import numpy as np
import shapely

from isopleth.archive.names import (
    FIRST_BLOCK,
    Arrays,
    Header,
    UnknownFormatError,
    by_attribute,
    by_stored_name,
    into,
    within,
)
from isopleth.axis import Axis
from isopleth.dataset import Dataset, Regions
from isopleth.expressions import Covariate, Expression, Factor
from isopleth.pieces import PieceLevels
from isopleth.support import CellSupport, Support
from schemas.inspections import Account
from schemas.model import ModelSpec

# The attribute that each stored array or key is read into.
_ROWS = {
    "rows/response": "response",
    "rows/size": "size",
    "rows/covariate_values": "covariate_values",
    "rows/site": "site",
    "rows/region": "region",
    "rows/source_row": "source_row",
    "rows/site_coordinates": "site_coordinates",
    "rows/unmerged_coordinates": "unmerged_coordinates",
    "rows/limit": "limit",
    "rows/time": "time",
}
_MAP = {"regions/centroids": "centroids", "regions/edges": "edges"}
_BY_REGION = {
    "regions/covariate_values": "covariate_values",
    "regions/covariates_in_time": "covariates_in_time",
    "regions/sizes_in_time": "sizes_in_time",
}
_CELLS = {
    "support/region": "region",
    "support/coordinates": "coordinates",
    "support/share": "share",
    "support/people": "people",
    "support/covariate_values": "covariate_values",
    "support/reach_km": "reach_km",
}
_AXIS = {
    "unit": "unit",
    "first": "first",
    "step": "step",
    "length": "length",
    "day_of_month": "day_of_month",
    "binned": "is_binned",
    "per_year": "per_year",
    "time_format": "time_format",
}
# By stored type: the class, its keys in the header, and its arrays.
_SUPPORTS: dict[str, tuple[type[Support], dict[str, str], dict[str, str]]] = {
    "point": (Support, {}, {}),
    "cells": (CellSupport, {"population": "population"}, _CELLS),
}


def write_dataset(dataset: Dataset, model: ModelSpec) -> tuple[Header, Arrays]:
    block, own = _write_block(dataset, model)
    regions, arrays = dataset.regions, into(FIRST_BLOCK, own)
    header = {
        "blocks": [block],
        "axis": dataset.axis and by_stored_name(dataset.axis, _AXIS),
        "region_ids": regions and regions.ids,
        "region_names": regions and regions.names,
    }
    if regions is not None:
        arrays |= by_stored_name(regions, _MAP)
        if regions.outlines is not None:
            arrays["outlines"] = np.frombuffer(shapely.to_wkb(shapely.geometrycollections(regions.outlines)), np.uint8)
    for term, owned in dataset.term_arrays.items():
        arrays |= into(f"terms/{term}", owned)
    return header, arrays


def read_dataset(header: Header, arrays: Arrays) -> Dataset:
    block, *others = header["blocks"]
    if others or any(block["terms"].values()):
        raise UnknownFormatError("This fit has several responses, and this release reads fits of one.")
    own, regions = within(FIRST_BLOCK, arrays), None
    if header["region_ids"] is not None:
        outlines = shapely.get_parts(shapely.from_wkb(arrays["outlines"].tobytes())) if "outlines" in arrays else None
        names, values = tuple(header["region_names"] or ()) or None, by_attribute(own, _BY_REGION)
        regions = Regions(tuple(header["region_ids"]), outlines, names=names, **by_attribute(arrays, _MAP), **values)
    return Dataset(
        support=_read_support(block["support"], own),
        covariates=tuple(Covariate(name, levels and tuple(levels)) for name, levels in block["covariates"]),
        regions=regions,
        sites_are_regions=block["sites_are_regions"],
        cutoff_km=block["cutoff_km"],
        axis=header["axis"] and Axis(**by_attribute(header["axis"], _AXIS)),
        account=block["account"] and Account.model_validate(block["account"]),
        regressors=tuple(map(_read_expression, block["regressors"])),
        term_inputs={written["name"]: _read_expression(written) for written in block["term_inputs"]},
        piece_levels=tuple(PieceLevels(one["term"], one["by"]) for one in block.get("piece_levels", ())),
        term_arrays={term: owned for term in block["terms"] if (owned := within(f"terms/{term}", arrays))},
        **by_attribute(own, _ROWS),
    )


def _write_block(dataset: Dataset, model: ModelSpec) -> tuple[Header, Arrays]:
    support, arrays = _write_support(dataset.support)
    header = {
        "name": None,
        "terms": dict.fromkeys(model.all_terms),
        "support": support,
        "covariates": [[covariate.name, covariate.levels] for covariate in dataset.covariates],
        "regressors": [_write_expression(one) for one in dataset.regression],
        "term_inputs": [_write_expression(one) for one in dataset.term_inputs.values()],
        "account": dataset.account and dataset.account.model_dump(),
        "sites_are_regions": dataset.sites_are_regions,
        "cutoff_km": dataset.cutoff_km,
    }
    if dataset.piece_levels:
        header["piece_levels"] = [{"term": one.term, "by": one.by} for one in dataset.piece_levels]
    if dataset.regions is not None:
        arrays |= by_stored_name(dataset.regions, _BY_REGION)
    return header, arrays | by_stored_name(dataset, _ROWS)


def _write_support(support: Support) -> tuple[Header, Arrays]:
    name = next(name for name, (kind, _, _) in _SUPPORTS.items() if type(support) is kind)
    _, keys, arrays = _SUPPORTS[name]
    return {"type": name, **by_stored_name(support, keys)}, by_stored_name(support, arrays)


def _read_support(written: Header, own: Arrays) -> Support:
    if written["type"] not in _SUPPORTS:
        raise UnknownFormatError(f"This fit's rows have the support '{written['type']}', which this release lacks.")
    kind, keys, arrays = _SUPPORTS[written["type"]]
    return kind(**by_attribute(written, keys), **by_attribute(own, arrays))


def _write_expression(expression: Expression) -> Header:
    return {"name": expression.name, "factors": [[one.column, one.function] for one in expression.factors]}


def _read_expression(written: Header) -> Expression:
    return Expression(written["name"], tuple(Factor(column, function) for column, function in written["factors"]))
