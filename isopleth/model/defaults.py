"""Options and priors for what a request leaves out. Each follows the data's own scale, so units do not matter."""

import numpy as np
from pydantic import ValidationError

from isopleth.arrays import Floats
from isopleth.dataset import Dataset
from isopleth.errors import invalid
from isopleth.model.families import FAMILIES
from isopleth.model.fields import FIELDS
from isopleth.model.priors import family_parameter, parameter_names, stated_prior
from isopleth.sphere import extent_km
from schemas.model import FieldSpec, ModelSpec, SamplerSpec
from schemas.priors import Beta, Fixed, HalfNormal, LogNormal, Normal, Prior, Priors

# Above this the two dense factorisations of each step cost more than the whole of a Vecchia step.
MOST_EXACT_SITES = 600

# One sd of a covariate may well move the predictor by this many times its own scale.
EFFECT_SIZE = 2.5


def complete_field(model: ModelSpec, dataset: Dataset, sampler: SamplerSpec | None = None) -> ModelSpec:
    """The model with each option of its field decided."""
    field = model.field
    is_large = dataset.num_sites > MOST_EXACT_SITES and (sampler is None or sampler.method == "auto")
    defaults = {
        "kernel": "matern32",
        "nugget": field.type == "gp" and _needs_nugget(model, dataset),
        "scaled": True,
        "approximation": "vecchia" if is_large else "exact",
    }
    stated = {key: value for key, value in field if value not in (None, "auto")}
    options = {key: stated.get(key, defaults[key]) for key in FIELDS[field.type].options}
    return model.model_copy(update={"field": FieldSpec(type=field.type, **options)})


def complete_priors(model: ModelSpec, dataset: Dataset) -> ModelSpec:
    """The model with a prior for every parameter, and for every coefficient by name."""
    try:
        scale = predictor_scale(model, dataset)
        design = dataset.design()
        coefficients = _coefficient_priors(model, dataset, design, scale)
        filled: dict[str, object] = {key: prior for key, prior in model.priors if prior is not None}
        filled["coefficients"] = coefficients
        filled["intercept"] = model.priors.intercept or _intercept_prior(model, dataset, design, coefficients, scale)
        for name in parameter_names(model):
            if stated_prior(model, name)[1] is None:
                filled[name] = default_prior(name, model, dataset)
        return model.model_copy(update={"priors": Priors.model_validate(filled)})
    except ValidationError:
        raise invalid(
            "/observations", "The response or a covariate is on a scale beyond 1e-30 to 1e30; change its units."
        ) from None


def predictor_scale(model: ModelSpec, dataset: Dataset) -> float:
    """How much the linear predictor might vary: the response's sd, or 1 on a log or logit scale."""
    if FAMILIES[model.family].link.name != "identity":
        return 1.0
    if model.standard_error:
        return max(float(dataset.response.std()), float(np.median(dataset.size)))
    return _spread(dataset.response)


def filled_response(model: ModelSpec, dataset: Dataset) -> Floats:
    """The response, with each censored count in the middle of its range."""
    most = np.full(len(dataset.size), (model.censored_below or 1) - 1.0)
    return np.where(dataset.censored, (np.minimum(most, dataset.size) if model.trials else most) / 2, dataset.response)


def _needs_nugget(model: ModelSpec, dataset: Dataset) -> bool:
    family = FAMILIES[model.family]
    if family.parameter_name is not None:
        return False
    return family.link.name != "logit" or bool(np.bincount(dataset.site, dataset.size).max() > 1)


def _spread(values: Floats) -> float:
    """The sd; or the size of a constant."""
    return float(values.std()) if np.ptp(values) > 0 else abs(float(values[0])) or 1.0


def _coefficient_priors(model: ModelSpec, dataset: Dataset, design: Floats, scale: float) -> dict[str, Normal | Fixed]:
    stated = model.priors.coefficients
    columns = dict(zip(dataset.coefficient_names, design.T, strict=True))
    found = {}
    for covariate in dataset.covariates:
        for name in covariate.coefficient_names:
            prior = stated.get(name) or stated.get(covariate.name) if isinstance(stated, dict) else stated
            step = _spread(columns[name]) if covariate.levels is None else 1.0
            found[name] = prior or Normal(dist="normal", sd=EFFECT_SIZE * scale / step)
    return found


def _intercept_prior(
    model: ModelSpec, dataset: Dataset, design: Floats, coefficients: dict[str, Normal | Fixed], scale: float
) -> Normal:
    family = FAMILIES[model.family]
    total = np.sum if family.is_count else np.mean
    level = family.rough_predictor(np.array(total(filled_response(model, dataset))), np.array(total(dataset.size)))
    means = np.array([prior.value if isinstance(prior, Fixed) else prior.mean for prior in coefficients.values()])
    sds = np.array([0.0 if isinstance(prior, Fixed) else prior.sd for prior in coefficients.values()])
    centre = design.mean(axis=0)
    # The intercept lies where the covariates are zero, which may be far from the data (years, say). Its prior is
    # wide enough for the trip there, or it would pull the coefficients towards zero.
    sd = np.hypot(EFFECT_SIZE * scale, 3 * np.linalg.norm(centre * sds))
    return Normal(dist="normal", mean=float(level - centre @ means), sd=float(sd))


def default_prior(name: str, model: ModelSpec, dataset: Dataset) -> Prior:
    """The prior of a parameter of the field or the family."""
    scale = predictor_scale(model, dataset)
    if name == family_parameter(model):
        return FAMILIES[model.family].default_prior(scale)
    if name == "lengthscale":
        # 95% from a 57th of the map to its whole width: the data can tell little outside that. One site has no extent.
        return LogNormal(dist="lognormal", mu=float(np.log((extent_km(dataset.coordinates) or 1.0) / 8)), sigma=1.0)
    if name in ("spatial_fraction", "alpha"):
        return Beta(dist="beta", a=1, b=1)
    # A field with a long range varies more than any one map of it shows.
    return HalfNormal(dist="half_normal", sd=1.5 * scale if name == "field_sd" else scale)
