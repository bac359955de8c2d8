"""Plans and posteriors as bytes: a NumPy `.npz` of plain arrays with a JSON header, and never a pickle.

Every stored name is written out, so that renaming an attribute cannot change the format. README.md lists them.
"""

import io
import json

import numpy as np

from isopleth.archive.datasets import read_dataset, write_dataset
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
from isopleth.archive.upgrades import upgraded
from isopleth.posterior import Plan, Posterior
from schemas.base import Notice
from schemas.checks import ForecastValidation
from schemas.model import FIELD, ModelSpec, SamplerSpec
from schemas.summary import Summary

__all__ = ["UnknownFormatError", "dump_plan", "dump_posterior", "load_plan", "load_posterior"]

FORMAT_VERSION = 3

_DRAWS = {f"{FIRST_BLOCK}/coefficients": "coefficients", "draws/kept": "kept", f"stored_sites/{FIELD}": "stored_sites"}


def dump_plan(plan: Plan) -> bytes:
    header, arrays = write_dataset(plan.dataset, plan.model)
    header |= {
        "model": plan.model.model_dump(mode="json", exclude_none=True),
        "sampler": plan.sampler.model_dump(mode="json"),
        "warnings": [warning.model_dump() for warning in plan.warnings],
    }
    return _pack(header, arrays)


def load_plan(stored: bytes) -> Plan:
    header, arrays = _unpack(stored)
    return Plan(
        dataset=read_dataset(header, arrays),
        model=ModelSpec.model_validate(header["model"]),
        sampler=SamplerSpec.model_validate(header["sampler"]),
        warnings=tuple(Notice.model_validate(warning) for warning in header["warnings"]),
    )


def dump_posterior(posterior: Posterior) -> bytes:
    header, arrays = write_dataset(posterior.dataset, posterior.model)
    forecasts = posterior.forecast_validation
    header["summary"] = posterior.summary.model_dump(mode="json")
    header["blocks"][0]["forecast_validation"] = forecasts and forecasts.model_dump(mode="json")
    arrays |= into("parameters", posterior.parameters) | by_stored_name(posterior, _DRAWS)
    arrays |= into("effects", posterior.effects) | into("structured", posterior.structured_effects)
    return _pack(header, arrays)


def load_posterior(stored: bytes) -> Posterior:
    header, arrays = _unpack(stored)
    forecasts = header["blocks"][0]["forecast_validation"]
    return Posterior(
        dataset=read_dataset(header, arrays),
        summary=Summary.model_validate(header["summary"]),
        parameters=within("parameters", arrays),
        effects=within("effects", arrays),
        structured_effects=within("structured", arrays),
        forecast_validation=forecasts and ForecastValidation(**forecasts),
        **by_attribute(arrays, _DRAWS),
    )


def _pack(header: Header, arrays: Arrays) -> bytes:
    text, buffer = json.dumps(header | {"format_version": FORMAT_VERSION}), io.BytesIO()
    np.savez(buffer, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **arrays)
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
    return upgraded(header, arrays)
