"""The methods of a report, written from the model as it was fitted."""

from collections.abc import Iterable, Iterator
from importlib.metadata import version

import numpy as np

from isopleth.checks.verdicts import convergence
from isopleth.posterior import Posterior
from isopleth.prediction.predictor import Predictor
from isopleth.report.units import brief, number
from isopleth.text.phrases import counted
from schemas.checks import Checks
from schemas.model import FIELD, ModelSpec
from schemas.priors import Prior

_FAMILIES = {
    "gaussian": "normal",
    "bernoulli": "Bernoulli",
    "poisson": "Poisson",
    "beta_binomial": "beta-binomial",
    "student_t": "Student's t",
    "tweedie": "Tweedie",
}


def methods(predictor: Predictor, checks: Checks, approximations: Iterable[str]) -> list[str]:
    """Paragraphs on the data and the model, the priors, the sampling, and how answers and checks were computed."""
    posterior = predictor.posterior
    paragraphs = (
        [*_data(posterior), *_model(predictor)],
        _priors(posterior.model),
        _sampling(predictor),
        _answers(checks, approximations),
    )
    return [" ".join(sentences) for sentences in paragraphs]


def _priors(model: ModelSpec) -> Iterator[str]:
    stated = {name: prior for name, prior in model.priors if prior is not None}
    coefficients = stated.pop("coefficients", {})
    named = coefficients.items() if isinstance(coefficients, dict) else [("each coefficient", coefficients)]
    each = (f"for {name}, {_prior(prior)}" for name, prior in (*stated.items(), *named))
    yield f"The priors were: {'; '.join(each)}."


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
    model, dataset, terms = predictor.posterior.model, predictor.dataset, predictor.model.terms.values()
    family = "zero-inflated " * model.zero_inflated + _FAMILIES.get(model.family, model.family.replace("_", " "))
    size = ""
    if model.standardise or model.exposure:
        size = f", with the logarithm of {'the expected count' if model.standardise else model.exposure} as an offset"
    elif model.trials or model.standard_error:
        size = f", out of {model.trials}" if model.trials else f", with the known errors in {model.standard_error}"
    link = predictor.family.link.name
    yield f"The response was modelled as {family}{size}, under {'an' if link == 'identity' else 'a'} {link} link."
    addends = ["an intercept", *([f"coefficients for {_series(model.covariates)}"] if model.covariates else [])]
    addends += [term.describe(model.priors) + f" (‘{term.name}’)" * (term.name != FIELD) for term in terms]
    yield f"The linear predictor was the sum of: {'; '.join(addends[:-1])}; and {addends[-1]}."
    if model.rasters:
        yield f"Values of {_series(model.rasters)} were read from rasters."
    yield from dataset.support.remarks()
    yield from dict.fromkeys(remark for term in terms for remark in term.remarks())


def _sampling(predictor: Predictor) -> Iterator[str]:
    found = predictor.posterior.summary.diagnostics
    sampler = "NumPyro's No-U-Turn sampler" if found.method == "nuts" else "Metropolis-Hastings and Hamiltonian steps"
    yield (
        f"The posterior was sampled by Markov chain Monte Carlo in isopleth, with {sampler}: "
        f"{counted(found.chains, 'chain')} of {found.draws:,} draws after warm-up."
    )
    approximated: dict[str, list[str]] = {}
    for name, term in predictor.model.terms.items():
        if clause := term.describe_approximation(found):
            approximated.setdefault(clause, []).append("the field" if name == FIELD else f"‘{name}’")
    yield from (f"For {_series(names)}, {clause}." for clause, names in approximated.items())
    if found.interpolation_error is not None:
        yield f"The log likelihood was interpolated, with errors of up to {number(found.interpolation_error, 2)}."
    if found.divergences:
        yield f"There were {counted(found.divergences, 'divergent transition')}."
    verdict = convergence(predictor.posterior.summary)
    yield from (verdict.finding, verdict.rule)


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
