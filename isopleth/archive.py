"""Plans and posteriors as bytes: a NumPy `.npz` of plain arrays with a JSON header, and never a pickle."""

import io
import json
from dataclasses import fields
from typing import Any

import numpy as np
import shapely

from isopleth.arrays import Array
from isopleth.dataset import Covariate, Dataset, Regions
from isopleth.errors import IsoplethError
from isopleth.posterior import Plan, Posterior
from schemas.base import Notice
from schemas.model import ModelSpec, SamplerSpec
from schemas.summary import Summary

FORMAT_VERSION = 1

# Parsed JSON, which the schemas check as they read it.
Header = dict[str, Any]
Arrays = dict[str, Array]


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
    dataset, header, _ = _unpack(stored)
    return Plan(
        model=ModelSpec.model_validate(header["model"]),
        sampler=SamplerSpec.model_validate(header["sampler"]),
        dataset=dataset,
        warnings=tuple(Notice.model_validate(warning) for warning in header["warnings"]),
    )


def dump_posterior(posterior: Posterior) -> bytes:
    arrays = _arrays_of(posterior, "draws") | {f"parameters/{name}": x for name, x in posterior.parameters.items()}
    return _pack(posterior.dataset, {"summary": posterior.summary.model_dump(mode="json")}, arrays)


def load_posterior(stored: bytes) -> Posterior:
    dataset, header, arrays = _unpack(stored)
    summary = Summary.model_validate(header["summary"])
    return Posterior(dataset, summary, parameters=_group(arrays, "parameters"), **_group(arrays, "draws"))


def _arrays_of(record: Dataset | Regions | Posterior, group: str) -> Arrays:
    values = {f"{group}/{field.name}": getattr(record, field.name) for field in fields(record)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray) and value.dtype != object}


def _group(arrays: Arrays, group: str, *optional: str) -> Arrays:
    """A group's arrays by name; ``optional`` ones that were not stored are None."""
    found = {name.partition("/")[2]: array for name, array in arrays.items() if name.partition("/")[0] == group}
    return dict.fromkeys(optional) | found


def _pack(dataset: Dataset, header: Header, arrays: Arrays) -> bytes:
    header = header | {
        "format_version": FORMAT_VERSION,
        "covariates": [[covariate.name, covariate.levels] for covariate in dataset.covariates],
        "sites_are_regions": dataset.sites_are_regions,
        "region_ids": None if dataset.regions is None else dataset.regions.ids,
    }
    arrays = arrays | _arrays_of(dataset, "dataset") | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    if dataset.regions is not None:
        arrays |= _arrays_of(dataset.regions, "regions")
        if dataset.regions.outlines is not None:
            collection = shapely.geometrycollections(dataset.regions.outlines)
            arrays["outlines"] = np.frombuffer(shapely.to_wkb(collection), np.uint8)
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def _unpack(stored: bytes) -> tuple[Dataset, Header, Arrays]:
    with np.load(io.BytesIO(stored), allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    if header["format_version"] > FORMAT_VERSION:
        raise UnknownFormatError(
            f"This fit is stored in format {header['format_version']}, and this release reads up to {FORMAT_VERSION}."
        )
    regions = None
    if header["region_ids"] is not None:
        outlines = shapely.get_parts(shapely.from_wkb(arrays["outlines"].tobytes())) if "outlines" in arrays else None
        regions = Regions(tuple(header["region_ids"]), outlines, **_group(arrays, "regions", "centroids"))
    dataset = Dataset(
        covariates=tuple(Covariate(name, levels and tuple(levels)) for name, levels in header["covariates"]),
        regions=regions,
        sites_are_regions=header["sites_are_regions"],
        **_group(arrays, "dataset", "site_coordinates"),
    )
    return dataset, header, arrays
