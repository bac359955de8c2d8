"""What makes a model's options and priors consistent with one another."""

from collections.abc import Iterator

import numpy as np

from isopleth.dataset import Dataset
from isopleth.errors import Fault, InvalidInputError, pointer
from isopleth.model.families import FAMILIES
from isopleth.model.fields import FIELDS, field_parameters
from isopleth.model.fraction_prior import LARGEST_FRACTION
from isopleth.model.priors import distribution, parameter_names, precision_name, stated_prior
from schemas import priors
from schemas.base import unknown_key_hint
from schemas.model import FieldSpec, ModelSpec

FRACTIONS = ("spatial_fraction", "alpha")


def check_model(model: ModelSpec) -> None:
    """Refuse a model that no data could make usable."""
    _refuse([*_family_faults(model), *_field_faults(model.field)])


def check_priors(model: ModelSpec, dataset: Dataset) -> None:
    """Refuse priors that do not suit the model, whose field must have its defaults filled in."""
    _refuse([*_parameter_faults(model, dataset), *_coefficient_faults(model, dataset)])


def _refuse(faults: list[Fault]) -> None:
    if faults:
        raise InvalidInputError(faults)


def _family_faults(model: ModelSpec) -> Iterator[Fault]:
    family = FAMILIES[model.family]
    for key in ("trials", "exposure", "standard_error"):
        if getattr(model, key) is not None and key != family.size_column:
            takers = " and ".join(sorted(name for name, other in FAMILIES.items() if other.size_column == key))
            yield Fault(pointer("model", key), f"The {family.name} family takes no '{key}'; that is for {takers}.")
        elif getattr(model, key) is None and key == family.size_column and family.needs_size:
            yield Fault(pointer("model", key), f"The {family.name} family needs '{key}', the name of that column.")
    if model.censored_below is not None and not (family.is_count and family.size_column):
        yield Fault("/model/censored_below", f"'censored_below' is for counts, and not for the {family.name} family.")
    if model.response in model.covariates:
        yield Fault("/model/covariates", f"'{model.response}' is the response, so it cannot be a covariate too.")


def _field_faults(field: FieldSpec) -> Iterator[Fault]:
    kind = FIELDS[field.type]
    # Saying what is so anyway does no harm.
    implied = {"nugget": "nugget_sd" in kind.parameters, "scaled": kind.always_scaled, "approximation": "auto"}
    for key in ("kernel", "nugget", "scaled", "approximation"):
        if key not in kind.options and getattr(field, key) not in (None, implied.get(key)):
            takers = ", ".join(name for name, other in FIELDS.items() if key in other.options)
            yield Fault(pointer("model", "field", key), f"'{key}' cannot be set for {field.type}; it is for {takers}.")


def _parameter_faults(model: ModelSpec, dataset: Dataset) -> Iterator[Fault]:
    names = parameter_names(model)
    known = {"intercept", "coefficients", *names, *map(precision_name, names)}
    for key, prior in model.priors:
        if prior is not None and key not in known:
            can_add = key.startswith("nugget") and "nugget" in FIELDS[model.field.type].options
            advice = " Set field.nugget to true to add one." if can_add else ""
            listed = ", ".join(["intercept", *names])
            yield Fault(pointer("model", "priors", key), f"This model has no {key}: it has {listed}.{advice}")
    for name in names:
        key, prior = stated_prior(model, name)
        if key != name and getattr(model.priors, name) is not None:
            yield Fault(pointer("model", "priors", key), f"Give a prior for {name} or for {key}, and not both.")
        elif prior is not None and (reason := _unsuitable(key, prior, model, dataset)):
            yield Fault(pointer("model", "priors", key), reason)


def _unsuitable(key: str, prior: priors.Prior, model: ModelSpec, dataset: Dataset) -> str | None:
    if isinstance(prior, priors.Fixed):
        return _unsuitable_value(key, prior.value, model.field)
    if isinstance(prior, priors.PenalisedComplexity):
        if key in ("alpha", "dispersion", "concentration"):
            return f"There is no pc prior for {key}; it is for standard deviations, lengthscale and spatial_fraction."
        if key == "spatial_fraction" and not 1e-6 <= prior.threshold < LARGEST_FRACTION:
            return "The threshold of a pc prior on spatial_fraction must lie between 0 and 1."
        if key == "spatial_fraction" and not len(dataset.edges):
            return "A pc prior on spatial_fraction is computed from the neighbours, and no region has any."
        return None
    if isinstance(prior, priors.Uniform) and (prior.lower < 0 or (key in FRACTIONS and prior.upper > 1)):
        return f"{key} is {'between 0 and 1' if key in FRACTIONS else 'positive'}, and this prior reaches beyond that."
    with np.errstate(all="ignore"):
        usable = distribution(prior).cdf(np.array([1e-12, 1 - 1e-12] if key in FRACTIONS else [1e-30, 1e30]))
        quartiles = distribution(prior).ppf(np.array([0.25, 0.75]))
    if not usable[1] - usable[0] > 1e-4:
        return f"This prior leaves next to no probability for usable values of {key}."
    if quartiles[0] > 0 and not quartiles[1] / quartiles[0] > 1 + 1e-7 and quartiles[0] != 1:
        return f"This prior allows just one value of {key}; use a fixed prior to say that."
    return None


def _unsuitable_value(key: str, value: float, field: FieldSpec) -> str | None:
    if key == "alpha":
        return None if 0 <= value < 1 else "alpha must be at least 0 and below 1; for 1, use the icar field."
    if key == "spatial_fraction":
        return None if 0 <= value <= 1 else "spatial_fraction must lie from 0 to 1."
    can_vanish = key.endswith("_sd") and key in field_parameters(field)
    return None if value >= 1e-30 or (can_vanish and value == 0) else f"{key} must be positive."


def _coefficient_faults(model: ModelSpec, dataset: Dataset) -> Iterator[Fault]:
    if not isinstance(model.priors.coefficients, dict):
        return
    known = list(dict.fromkeys([*dataset.coefficient_names, *(covariate.name for covariate in dataset.covariates)]))
    for key in model.priors.coefficients:
        if key not in known:
            yield Fault(pointer("model", "priors", "coefficients", key), unknown_key_hint(key, known))
