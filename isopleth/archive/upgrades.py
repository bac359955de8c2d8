"""Each earlier format, as the next one. What is stored is never rewritten, so these run whenever it is read."""

import numpy as np

from isopleth.archive.names import Arrays, Header

_RENAMED_IN_2 = {"draws/site_draws": "effects/field", "draws/structured_draws": "structured/field"}
# How a name began in format 2, and how it begins in format 3.
_MOVED_IN_3 = {
    "dataset/": "blocks/0/rows/",
    "cells/": "blocks/0/support/",
    "knots/": "terms/field/",
    "regions/covariate": "blocks/0/regions/covariate",
    "regions/sizes": "blocks/0/regions/sizes",
    "draws/coefficients": "blocks/0/coefficients",
    "draws/stored_sites": "stored_sites/field",
}
_KEYS_OF_A_BLOCK = (
    "covariates",
    "regressors",
    "term_inputs",
    "account",
    "sites_are_regions",
    "cutoff_km",
    "forecast_validation",
)


def upgraded(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    for step in (_from_format_1, _from_format_2)[header["format_version"] - 1 :]:
        header, arrays = step(header, arrays)
    return header, arrays


def _from_format_1(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    arrays = {_RENAMED_IN_2.get(name, name): array for name, array in arrays.items()}
    if (censored := np.isnan(arrays["dataset/response"])).any():
        arrays["dataset/limit"] = np.where(censored, float(_model(header)["censored_below"]), np.nan)
    plain = [{"name": name, "factors": [[column, None]]} for column, (name, _) in enumerate(header["covariates"])]
    return header | {"regressors": plain, "term_inputs": [], "axis": None}, arrays


def _from_format_2(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    def moved(name: str) -> str:
        return next((new + name.removeprefix(old) for old, new in _MOVED_IN_3.items() if name.startswith(old)), name)

    model, support = _model(header), {"type": "point"}
    if "cells/region" in arrays:
        support = {"type": "cells", "population": model["disaggregate"]["population"]}
    block = {"name": None, "terms": dict.fromkeys(["field", *model.get("terms", ())]), "support": support}
    block |= {key: header.get(key) for key in _KEYS_OF_A_BLOCK}
    shared = {key: value for key, value in header.items() if key not in _KEYS_OF_A_BLOCK}
    return {"region_names": None, **shared, "blocks": [block]}, {moved(name): array for name, array in arrays.items()}


def _model(header: Header) -> Header:
    model: Header = header["model"] if "model" in header else header["summary"]["model"]
    return model
