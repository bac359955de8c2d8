"""Fits of the same observations, ranked by how well each predicts rows that it has not seen."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Array, Floats, Integers
from isopleth.checks.leave_one_out import LeftOut, leave_one_out
from isopleth.checks.scores import standard_error_of_sum
from isopleth.checks.verdicts import reliability, warnings_of
from isopleth.dataset import Dataset
from isopleth.errors import InvalidInputError, invalid, pointer
from isopleth.model.families import FAMILIES
from isopleth.posterior import Posterior
from schemas.base import Notice
from schemas.checks import Comparison, RankedFit

# Fewer standard errors than this do not tell two fits apart.
CLEAR_LEAD = 2


class ComparedFit(NamedTuple):
    """A fit, and the way to its leave-one-out scores, which may be cached."""

    id: str
    name: str | None
    posterior: Posterior
    left_out: Callable[[], LeftOut]


def compare(compared: Sequence[ComparedFit]) -> Comparison:
    """Raises `InvalidInputError` unless all are fits of the first one's observations."""
    first = compared[0]
    matches = [_match_rows(first, fit) for fit in compared]
    rows = first.left_out().rows
    scored = [(fit, *_score(fit, match[rows])) for fit, match in zip(compared, matches, strict=True)]
    scored.sort(key=lambda entry: -entry[2].sum())
    best, fits, warnings = scored[0][2], [], []
    for rank, (fit, left_out, log_scores) in enumerate(scored, start=1):
        summary, gaps = fit.posterior.summary, log_scores - best
        is_tied = -gaps.sum() <= CLEAR_LEAD * standard_error_of_sum(gaps)
        fits.append(
            RankedFit(
                id=fit.id,
                name=fit.name,
                rank=rank,
                family=summary.model.family,
                field=summary.model.field.type,
                converged=summary.diagnostics.converged,
                verdict="best" if rank == 1 else "tied" if is_tied else "worse",
                difference=gaps.sum(),
                difference_se=standard_error_of_sum(gaps),
                **left_out.summary.model_dump(include={"log_score", "log_score_se", "rmse", "crps"}),
            )
        )
        # Cross-validation plays no part in a comparison, so it is not advised.
        doubts = warnings_of([reliability(left_out.summary, has_folds=True)])
        for warning in [*fit.posterior.standing_warnings, *doubts]:
            warnings.append(warning.model_copy(update={"detail": f"Fit {fit.id}: {warning.detail}"}))
    if any(fit.verdict == "tied" for fit in fits):
        fits[0].verdict = "narrowly_best"
    if fits[1].verdict == "tied":
        detail = "The two best fits are within two standard errors of each other. Prefer the simpler one."
        warnings.append(Notice(code="close_comparison", detail=detail))
    return Comparison(fits=fits, rows=len(rows), total_rows=len(matches[0]), warnings=warnings)


def _score(fit: ComparedFit, rows: Integers) -> tuple[LeftOut, Floats]:
    """The fit's scores on exactly ``rows``, and their log scores in that order."""
    left_out = fit.left_out()
    if not np.array_equal(left_out.rows, np.sort(rows)):
        left_out = leave_one_out(fit.posterior, np.sort(rows))
    return left_out, left_out.scores.log_score[left_out.rows.searchsorted(rows)]


def _match_rows(first: ComparedFit, other: ComparedFit) -> Integers:
    """For each row of the first fit, the same observation's row in the other."""

    def refusal(reason: str) -> InvalidInputError:
        return invalid(pointer("fit"), f"Fits {first.id} and {other.id} cannot be compared: {reason}")

    models = first.posterior.model, other.posterior.model
    datasets = first.posterior.dataset, other.posterior.dataset
    ours, theirs = (len(dataset.response) for dataset in datasets)
    if ours != theirs:
        raise refusal(f"they are of different observations, {ours:,} rows in one and {theirs:,} in the other.")
    families = [FAMILIES[model.family] for model in models]
    has_zeros = (datasets[0].response == 0).any()
    if families[0].is_count != families[1].is_count or (
        has_zeros and families[0].has_zero_mass != families[1].has_zero_mass
    ):
        raise refusal(
            f"{models[0].family} and {models[1].family} are scored on different scales, one by a density and the "
            f"other by a probability{'' if families[0].is_count != families[1].is_count else ' at the zeros'}."
        )
    # What was observed: a censored response goes with its limit, and successes with their trials.
    keys: list[list[Array]] = [
        [np.where(dataset.censored, dataset.limits, dataset.response), dataset.censored] for dataset in datasets
    ]
    if all(family.link.name == "logit" for family in families):
        keys = [[*key, dataset.size] for key, dataset in zip(keys, datasets, strict=True)]
    if _are_equal(keys, [np.arange(ours)] * 2):
        return np.arange(ours)

    places, covariates = _shared_places(*datasets), _shared_covariates(*datasets)
    keys = [key + place for key, place in zip(keys, places, strict=True)]
    # Covariates only break ties, so that like rows at one place are paired rightly.
    orders = [np.lexsort(extra + key) for key, extra in zip(keys, covariates, strict=True)]
    if not places[0] or not _are_equal(keys, orders):
        advice = "" if places[0] else " One has regions and the other points, so send their rows in the same order."
        raise refusal(f"they are of different observations; their responses or trials differ.{advice}")
    return orders[1][np.argsort(orders[0])]


def _are_equal(keys: list[list[Array]], orders: list[Integers]) -> bool:
    return all(np.array_equal(ours[orders[0]], theirs[orders[1]]) for ours, theirs in zip(*keys, strict=True))


def _shared_places(*datasets: Dataset) -> list[list[Array]]:
    """Columns that name each row's place in a way that both datasets can."""
    if all(dataset.regions is not None and dataset.region.min() >= 0 for dataset in datasets):
        ids = [np.array(dataset.regions.ids if dataset.regions else ()) for dataset in datasets]
        known = np.union1d(*ids)
        return [[known.searchsorted(own)[dataset.region]] for own, dataset in zip(ids, datasets, strict=True)]
    if not any(dataset.sites_are_regions for dataset in datasets):
        return [list(dataset.row_coordinates().round(6).T) for dataset in datasets]
    return [[] for _ in datasets]


def _shared_covariates(*datasets: Dataset) -> list[list[Array]]:
    shared = [covariate for covariate in datasets[0].covariates if covariate in datasets[1].covariates]
    times = [[dataset.points.time] * all(one.axis is not None for one in datasets) for dataset in datasets]
    return [
        [*time, *(dataset.covariate_values[:, dataset.covariates.index(one)] for one in shared)]
        for dataset, time in zip(datasets, times, strict=True)
    ]
