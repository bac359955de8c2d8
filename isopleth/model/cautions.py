"""Warnings about a model that its data cannot settle, found before it is fitted."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog

from isopleth.arrays import Floats
from isopleth.model.confounding import confounded
from isopleth.model.defaults import needs_nugget
from isopleth.model.model import Model
from isopleth.model.piece_levels import pieces_without_rows
from schemas.base import Notice, Remedy

# A direction that separates all rows separates any subset, so a sample of this size finds the candidates.
MOST_ROWS_SEARCHED = 5_000


def model_warnings(model: Model) -> list[Notice]:
    return [*confounded(model), *_uninformative(model), *pieces_without_rows(model.dataset), *_without_noise(model)]


def _without_noise(model: Model) -> Iterator[Notice]:
    if model.spec.cutoff_km and model.family.size_column and needs_nugget(model):
        yield Notice(
            code="cutoff_without_noise",
            detail=f"The {model.spec.family} family has no noise of its own, so rows that share a site are taken to "
            "have the same rate. If they differ, the map is too confident. Use negative_binomial or beta_binomial.",
            remedies=[Remedy.to_choose("/model/family", ["negative_binomial", "beta_binomial"])],
        )


def _uninformative(model: Model) -> Iterator[Notice]:
    dataset = model.dataset
    names, design = np.array(dataset.coefficient_names, dtype=object), dataset.design(dataset.seen_values)
    varies = np.ptp(design, axis=0) > 0
    flat = set(names[~varies])
    constant = [
        *(name for one in dataset.regression for name in one.coefficient_names(dataset.covariates) if name in flat),
        *(one.name for one in dataset.regression if not one.coefficient_names(dataset.covariates)),
    ]
    if constant:
        yield Notice(
            code="constant_covariate",
            detail=f"Every row has the same value of {_listed(constant)}, so the data cannot tell its effect from the "
            "intercept. Leave it out.",
        )
    names, design = names[varies], design[:, varies]
    standardised = (design - design.mean(axis=0)) / design.std(axis=0)
    strengths, directions = np.linalg.eigh(standardised.T @ standardised / len(design))
    tangled = (np.abs(directions[:, strengths < 1e-6]) > 1e-2).any(axis=1)
    if tangled.any():
        yield Notice(
            code="collinear_covariates",
            detail=f"The covariates {_listed(names[tangled].tolist())} are collinear: one can be worked out from the "
            "others, so the priors decide how they share their effect. Leave one out.",
        )

    side = _side(model)
    can_separate = side.any() and len(names) and dataset.support.is_linear
    if (side < 0).all() or (side > 0).all() or (not side.any() and np.ptp(dataset.response) == 0):
        what = "zero" if not dataset.response.any() else "the same"
        what = "zero or " * model.family.is_count + "censored" if dataset.censored.any() else what
        yield Notice(
            code="constant_response",
            detail=f"The response '{model.spec.response}' is {'a success' if (side > 0).all() else what} "
            "in every row, so "
            "the data show no pattern and the priors decide the result. Check that it is the right column.",
        )
    elif can_separate and (separating := _separating_direction(standardised, side)) is not None:
        yield Notice(
            code="separation",
            detail=f"Separation: {_listed(names[np.abs(separating) > 1e-6].tolist())} can predict the response "
            "perfectly in some rows, so only the prior keeps that effect finite. Merge rare levels, or state a prior "
            "that you believe.",
        )


def _side(model: Model) -> Floats:
    """−1 for a row that is likeliest as its predictor falls without end, +1 as it rises, else 0."""
    family, dataset = model.family, model.dataset
    if not family.is_count:
        return -1.0 * (dataset.censored | (family.has_zero_mass & (dataset.response == 0)))
    all_successes = (dataset.response == dataset.size) & (family.link.name == "logit")
    return 1.0 * all_successes - (dataset.censored | (dataset.response == 0))


def _separating_direction(design: Floats, side: Floats) -> Floats | None:
    """Coefficients along which no row's likelihood falls and some row's rises (Konis, 2007), if there are any."""
    design = np.column_stack([np.ones(len(design)), design])
    inner, outer = design[side == 0], design[side != 0] * side[side != 0, None]
    if len(inner) and np.linalg.matrix_rank(inner.T @ inner, hermitian=True) == design.shape[1]:
        return None
    sample = outer[:: -(-len(outer) // MOST_ROWS_SEARCHED)]
    found = linprog(
        -outer.mean(axis=0),
        A_ub=-sample,
        b_ub=np.zeros(len(sample)),
        A_eq=inner.T @ inner / max(len(inner), 1),
        b_eq=np.zeros(design.shape[1]),
        bounds=(-1, 1),
        options={"time_limit": 2.0},
    )
    if not found.success:
        return None
    margins = outer @ found.x
    return found.x[1:] if margins.min() > -1e-7 and margins.max() > 1e-4 else None


def _listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
