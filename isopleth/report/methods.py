"""The methods of a report, written from the model as it was fitted."""

from collections.abc import Iterable, Iterator
from importlib.metadata import version

import numpy as np

from isopleth.posterior import Posterior
from isopleth.prediction.predictor import Predictor
from isopleth.report.units import brief, number
from isopleth.text.phrases import counted
from schemas.checks import Checks
from schemas.model import FIELD, ModelSpec, TermSpec
from schemas.priors import Prior

_FAMILIES = {
    "gaussian": "normal",
    "bernoulli": "Bernoulli",
    "poisson": "Poisson",
    "beta_binomial": "beta-binomial",
    "student_t": "Student's t",
    "tweedie": "Tweedie",
}
_KERNELS = {
    "exponential": "an exponential covariance",
    "matern32": "a Matérn covariance of smoothness 3/2",
    "matern52": "a Matérn covariance of smoothness 5/2",
    "squared_exponential": "a squared exponential covariance",
    "matern": "a Matérn covariance",
}
_KINDS = {
    "icar": "an intrinsic conditional autoregressive (ICAR) effect",
    "bym": "a Besag-York-Mollié (BYM) effect",
    "bym2": "a scaled Besag-York-Mollié (BYM2) effect",
    "car": "a proper conditional autoregressive effect",
    "leroux": "a Leroux conditional autoregressive effect",
    "iid": "an independent normal effect",
    "ar1": "a first-order autoregression",
    "rw1": "a first-order random walk",
    "rw2": "a second-order random walk",
    "smooth": "a penalised cubic spline",
}
_IN_TIME = {"iid": "drawn anew at each time", "ar1": f"changing over time by {_KINDS['ar1']}"}
_IN_TIME["rw1"] = f"changing over time by {_KINDS['rw1']}"


def methods(predictor: Predictor, checks: Checks, approximations: Iterable[str]) -> list[str]:
    """Paragraphs on the data and the model, on the sampling, and on how answers and checks were computed."""
    posterior = predictor.posterior
    paragraphs = (
        [*_data(posterior), *_model(predictor)],
        _sampling(posterior),
        _answers(checks, approximations),
    )
    return [" ".join(sentences) for sentences in paragraphs]


def priors(model: ModelSpec) -> list[tuple[str, str]]:
    stated = {name: prior for name, prior in model.priors if prior is not None}
    coefficients = stated.pop("coefficients", {})
    named = coefficients.items() if isinstance(coefficients, dict) else [("each coefficient", coefficients)]
    return [(name, _prior(prior)) for name, prior in (*stated.items(), *named)]


def _prior(prior: Prior) -> str:
    numbers = prior.model_dump(exclude_none=True)
    name = numbers.pop("dist").replace("_", "-").replace("pc", "penalised complexity")
    return f"{name} ({', '.join(f'{key} {brief(value)}' for key, value in numbers.items())})"


def _data(posterior: Posterior) -> Iterator[str]:
    dataset, model, account = posterior.dataset, posterior.model, posterior.summary.account
    observed = len(np.unique(dataset.site))
    places = f"at {counted(observed, 'place')}"
    if dataset.sites_are_regions:
        places = f"in {counted(observed, 'region')}"
        places += f" of {dataset.num_sites:,}" * (observed < dataset.num_sites)
    axis = dataset.axis
    times = (
        "" if axis is None else f", over {axis.length:,} times from {axis.label(0)} to {axis.label(axis.length - 1)}"
    )
    yield f"We analysed {counted(len(dataset.site), 'observation')} of {model.response} {places}{times}."
    if model.cutoff_km:
        apart = f"{model.cutoff_km:,g} km or more apart"
        yield f"Each observation had been moved to the nearest of these places, which lay {apart}."
    if model.standardise:
        rates = "the rates of a given standard" if model.standardise.rates else "each stratum's rate over all the data"
        yield (
            f"Expected counts came from {model.exposure} by indirect standardisation over "
            f"{_series(model.standardise.by)}, with {rates}, and the strata were then pooled."
        )
    if account and account.missing:
        yield f"We left out {counted(account.missing, 'row')} with a missing value."
    if censored := int(dataset.censored.sum()):
        yield f"We treated {counted(censored, 'value')} known only to lie below a limit as censored."


def _model(predictor: Predictor) -> Iterator[str]:
    model, dataset = predictor.posterior.model, predictor.dataset
    family = "zero-inflated " * model.zero_inflated + _FAMILIES.get(model.family, model.family.replace("_", " "))
    size = ""
    if model.standardise or model.exposure:
        size = f", with the logarithm of {'the expected count' if model.standardise else model.exposure} as an offset"
    elif model.trials or model.standard_error:
        size = f", out of {model.trials}" if model.trials else f", with the known errors in {model.standard_error}"
    link = predictor.family.link.name
    yield f"The response was modelled as {family}{size}, under {'an' if link == 'identity' else 'a'} {link} link."
    addends = ["an intercept", *([f"coefficients for {_series(model.covariates)}"] if model.covariates else [])]
    addends += [_term(name, term, model) for name, term in model.all_terms.items()]
    yield f"The linear predictor was the sum of: {'; '.join(addends[:-1])}; and {addends[-1]}."
    if cells := dataset.subdivision:
        yield (
            "The counts were disaggregated: a region's expected count was the sum, over its share of "
            f"{len(cells.region):,} populated cells, of their people times their rate. The field was drawn at "
            f"{len(cells.knots):,} knots, and the independent effects were those of the regions."
        )
    if model.rasters:
        yield f"Values of {_series(model.rasters)} were read from rasters."
    if any(term.over is None and term.type not in ("gp", "iid") for term in model.all_terms.values()):
        assert dataset.regions is not None
        edges = dataset.regions.edges
        alone = len(dataset.regions.ids) - len(np.unique(edges))
        islands = f", and {counted(alone, 'region')} without a neighbour" if alone else ""
        yield f"The map had {counted(len(edges), 'pair')} of neighbouring regions{islands}."
    yield "The priors are in the table below."


def _term(name: str, term: TermSpec, model: ModelSpec) -> str:
    if term.over is not None:
        words = f"{_KINDS[term.type]} {'for each level of' if term.type == 'iid' else 'over'} {term.over}"
    elif term.type == "gp":
        words = f"{'an anisotropic' if term.anisotropy else 'a'} Gaussian process with {_KERNELS[term.kernel or '']}"
        if term.kernel == "matern":
            prior = model.priors.get("smoothness" if name == FIELD else f"{name}.smoothness")
            is_fixed = prior is not None and prior.dist == "fixed"
            words += f" whose smoothness was {'fixed' if is_fixed else 'estimated'}"
    else:
        words = f"{_KINDS[term.type]} for each {'place' if term.type == 'iid' else 'region'}"
        words += ", unscaled" * (term.type == "icar" and term.scaled is False)
    words += ", plus an independent effect for each place" * bool(term.nugget and term.type != "bym")
    words += f", {_IN_TIME[term.time]}" if term.time else ""
    words += f", multiplied by {term.by}" if term.by else ""
    return words if name == FIELD else f"{words} (‘{name}’)"


def _sampling(posterior: Posterior) -> Iterator[str]:
    found = posterior.summary.diagnostics
    sampler = "NumPyro's No-U-Turn sampler" if found.method == "nuts" else "Metropolis-Hastings and Hamiltonian steps"
    yield (
        f"The posterior was sampled by Markov chain Monte Carlo in isopleth, with {sampler}: "
        f"{counted(found.chains, 'chain')} of {found.draws:,} draws after warm-up."
    )
    approximated = [name for name, term in posterior.model.all_terms.items() if term.approximation == "vecchia"]
    if approximated:
        which = _series(["the field" if name == FIELD else f"‘{name}’" for name in approximated])
        each = f", with {found.neighbours} neighbours for each place" if found.neighbours else ""
        yield f"For {which}, the Vecchia approximation stood in for the Gaussian process{each}."
    if found.interpolation_error is not None:
        yield f"The log likelihood was interpolated, with errors of up to {number(found.interpolation_error, 2)}."
    if found.divergences:
        yield f"There were {counted(found.divergences, 'divergent transition')}."
    effects = "effects" if found.sites_checked == found.sites else f"a random {found.sites_checked:,} of the effects"
    extremes = (
        f"over parameters and {effects}, the largest R-hat was {found.max_rhat:.3f} and the smallest bulk effective "
        f"sample size {found.min_ess_bulk:,.0f}"
    )
    if found.converged:
        yield f"The chains converged: {extremes}."
    else:
        yield f"The chains did NOT converge, so these results cannot be relied on: {extremes}."
    yield "Convergence means R-hat ≤ 1.01 and an effective size ≥ 400 for parameters, and R-hat ≤ 1.05 for effects."


def _answers(checks: Checks, approximations: Iterable[str]) -> Iterator[str]:
    yield "Estimates are posterior medians, with central 95% credible intervals."
    if named := list(dict.fromkeys(part for text in approximations for part in text.split("; "))):
        yield f"Predictions were approximated as follows: {'; '.join(named)}."
    yield "Fit was assessed by leave-one-out cross-validation."
    yield from (text[0].upper() + text[1:].rstrip(".") + "." for text in checks.loo.approximations)
    if folds := checks.cross_validation:
        yield f"The model was also refitted without each of {len(folds.folds)} blocks of places, to predict them."
    if checks.forecast:
        yield f"Forecasts were tested by a fit to the times until {checks.forecast.fitted_until}."
    yield f"This report was written by isopleth {version('isopleth')}."


def _series(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
