"""Plans and posteriors as bytes: a NumPy `.npz` of plain arrays with a JSON header, and never a pickle.

Every stored name is written out in this file, so that renaming an attribute cannot change the format. Format 3 added
the arrays that terms own. Format 2 added times, limits for each row, expressions and terms. Format 1 had the field's
effects under other names, and no more.
"""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from isopleth.arrays import Array
from isopleth.axis import Axis
from isopleth.dataset import Dataset, Regions
from isopleth.errors import IsoplethError
from isopleth.expressions import Covariate, Expression, Factor
from isopleth.posterior import Plan, Posterior
from isopleth.subdivision import Knots, Subdivision
from schemas.base import Notice
from schemas.checks import ForecastValidation
from schemas.inspections import Account
from schemas.model import FIELD, ModelSpec, SamplerSpec
from schemas.summary import Summary

FORMAT_VERSION = 3

# Parsed JSON, which the schemas check as they read it.
Header = dict[str, Any]
Arrays = dict[str, Array]

# The attribute that each stored array or key is read into. An array that is None is not stored.
_DATASET = {
    "dataset/response": "response",
    "dataset/size": "size",
    "dataset/covariate_values": "covariate_values",
    "dataset/site": "site",
    "dataset/region": "region",
    "dataset/source_row": "source_row",
    "dataset/site_coordinates": "site_coordinates",
    "dataset/unmerged_coordinates": "unmerged_coordinates",
    "dataset/limit": "limit",
    "dataset/time": "time",
}
_REGIONS = {
    "regions/centroids": "centroids",
    "regions/covariate_values": "covariate_values",
    "regions/edges": "edges",
    "regions/covariates_in_time": "covariates_in_time",
    "regions/sizes_in_time": "sizes_in_time",
}
_SUBDIVISION = {
    "cells/region": "region",
    "cells/coordinates": "coordinates",
    "cells/share": "share",
    "cells/people": "people",
    "cells/covariate_values": "covariate_values",
    "cells/reach_km": "reach_km",
}
_KNOTS = {"knots/origin": "origin", "knots/step": "step", "knots/indices": "indices"}
_DRAWS = {"draws/coefficients": "coefficients", "draws/kept": "kept", "draws/stored_sites": "stored_sites"}
_AXIS = {
    "unit": "unit",
    "first": "first",
    "step": "step",
    "length": "length",
    "day_of_month": "day_of_month",
    "binned": "is_binned",
}
_FORMAT_1_NAMES = {"draws/site_draws": f"effects/{FIELD}", "draws/structured_draws": f"structured/{FIELD}"}


class UnknownFormatError(IsoplethError):
    """Stored by a newer release than this one."""


def dump_plan(plan: Plan) -> bytes:
    header = {
        "model": plan.model.model_dump(mode="json", exclude_none=True),
        "sampler": plan.sampler.model_dump(mode="json"),
        "warnings": [warning.model_dump() for warning in plan.warnings],
    }
    return _pack(plan.dataset, header, {})


def load_plan(stored: bytes) -> Plan:
    header, arrays = _unpack(stored)
    return Plan(
        model=ModelSpec.model_validate(header["model"]),
        sampler=SamplerSpec.model_validate(header["sampler"]),
        dataset=_dataset(header, arrays),
        warnings=tuple(Notice.model_validate(warning) for warning in header["warnings"]),
    )


def dump_posterior(posterior: Posterior) -> bytes:
    groups: dict[str, Mapping[str, Array]] = {
        "parameters": posterior.parameters,
        "effects": posterior.effects,
        "structured": posterior.structured_effects,
    }
    arrays = {f"{group}/{name}": draws for group, named in groups.items() for name, draws in named.items()}
    forecasts = posterior.forecast_validation and posterior.forecast_validation.model_dump(mode="json")
    header = {"summary": posterior.summary.model_dump(mode="json"), "forecast_validation": forecasts}
    return _pack(posterior.dataset, header, arrays | _stored(posterior, _DRAWS))


def load_posterior(stored: bytes) -> Posterior:
    header, arrays = _unpack(stored)
    return Posterior(
        dataset=_dataset(header, arrays),
        summary=Summary.model_validate(header["summary"]),
        parameters=_group(arrays, "parameters"),
        effects=_group(arrays, "effects"),
        structured_effects=_group(arrays, "structured"),
        forecast_validation=header.get("forecast_validation") and ForecastValidation(**header["forecast_validation"]),
        **_read(arrays, _DRAWS),
    )


def _stored(record: object, names: dict[str, str]) -> Arrays:
    return {name: value for name, attribute in names.items() if (value := getattr(record, attribute)) is not None}


def _read(stored: Arrays, names: dict[str, str]) -> Arrays:
    return {attribute: stored.get(name) for name, attribute in names.items()}


def _group(arrays: Arrays, group: str) -> Arrays:
    return {name.partition("/")[2]: array for name, array in arrays.items() if name.partition("/")[0] == group}


def _pack(dataset: Dataset, header: Header, arrays: Arrays) -> bytes:
    def written(expression: Expression) -> Header:
        return {"name": expression.name, "factors": [[one.column, one.function] for one in expression.factors]}

    header = header | {
        "format_version": FORMAT_VERSION,
        "covariates": [[covariate.name, covariate.levels] for covariate in dataset.covariates],
        "regressors": [written(one) for one in dataset.regression],
        "term_inputs": [written(one) for one in dataset.term_inputs.values()],
        "axis": None if dataset.axis is None else _stored(dataset.axis, _AXIS),
        "account": dataset.account and dataset.account.model_dump(),
        "sites_are_regions": dataset.sites_are_regions,
        "cutoff_km": dataset.cutoff_km,
        "region_ids": None if dataset.regions is None else dataset.regions.ids,
        "region_names": None if dataset.regions is None else dataset.regions.names,
    }
    arrays = arrays | _stored(dataset, _DATASET) | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    if dataset.regions is not None:
        arrays |= _stored(dataset.regions, _REGIONS)
        if dataset.regions.outlines is not None:
            collection = shapely.geometrycollections(dataset.regions.outlines)
            arrays["outlines"] = np.frombuffer(shapely.to_wkb(collection), np.uint8)
    if dataset.subdivision is not None:
        arrays |= _stored(dataset.subdivision, _SUBDIVISION) | _stored(dataset.subdivision.knots, _KNOTS)
    for term, owned in dataset.term_arrays.items():
        arrays |= {f"terms/{term}/{name}": array for name, array in owned.items()}
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def _unpack(stored: bytes) -> tuple[Header, Arrays]:
    with np.load(io.BytesIO(stored), allow_pickle=False) as archive:
        # By file name, since a term's own name may end as NumPy's files do.
        arrays = {name: archive[f"{name}.npy"] for name in archive.files}
    header = json.loads(arrays["header"].tobytes())
    if header["format_version"] > FORMAT_VERSION:
        raise UnknownFormatError(
            f"This fit is stored in format {header['format_version']}, and this release reads up to {FORMAT_VERSION}."
        )
    return _from_format_1(header, arrays) if header["format_version"] == 1 else (header, arrays)


def _from_format_1(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    arrays = {_FORMAT_1_NAMES.get(name, name): array for name, array in arrays.items()}
    if (censored := np.isnan(arrays["dataset/response"])).any():
        model = header["model"] if "model" in header else header["summary"]["model"]
        arrays["dataset/limit"] = np.where(censored, float(model["censored_below"]), np.nan)
    plain = [{"name": name, "factors": [[column, None]]} for column, (name, _) in enumerate(header["covariates"])]
    return header | {"regressors": plain, "term_inputs": [], "axis": None}, arrays


def _dataset(header: Header, arrays: Arrays) -> Dataset:
    def expression(written: Header) -> Expression:
        return Expression(written["name"], tuple(Factor(column, function) for column, function in written["factors"]))

    regions = None
    if header["region_ids"] is not None:
        outlines = shapely.get_parts(shapely.from_wkb(arrays["outlines"].tobytes())) if "outlines" in arrays else None
        names = tuple(header.get("region_names") or ()) or None
        regions = Regions(tuple(header["region_ids"]), outlines, names=names, **_read(arrays, _REGIONS))
    subdivision = None
    if "cells/region" in arrays:
        subdivision = Subdivision(**_read(arrays, _SUBDIVISION), knots=Knots(**_read(arrays, _KNOTS)))
    of_terms = _group(arrays, "terms")
    return Dataset(
        term_arrays={term: _group(of_terms, term) for term in {name.partition("/")[0] for name in of_terms}},
        subdivision=subdivision,
        covariates=tuple(Covariate(name, levels and tuple(levels)) for name, levels in header["covariates"]),
        regions=regions,
        sites_are_regions=header["sites_are_regions"],
        cutoff_km=header.get("cutoff_km"),
        axis=None if header["axis"] is None else Axis(**_read(header["axis"], _AXIS)),
        account=header.get("account") and Account.model_validate(header["account"]),
        regressors=tuple(map(expression, header["regressors"])),
        term_inputs={written["name"]: expression(written) for written in header["term_inputs"]},
        **_read(arrays, _DATASET),
    )
