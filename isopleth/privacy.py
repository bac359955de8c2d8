"""What an answer may say of single rows. The service decides it for each request, and all that write answers ask here.

Whatever is kept between requests must be made without asking, or kept apart for each answer to `may_see_rows`.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from schemas.base import Notice
from schemas.checks import Checks
from schemas.fits import Failure, FitRead
from schemas.predictions import PredictionNotice
from schemas.summary import Summary

_may_see_rows = ContextVar("may_see_rows", default=True)

# The warnings that quote nothing from a row, as any release has worded them. All others are withheld, so a new one is
# safe until it is listed.
_FREE_OF_ROWS = frozenset(
    {
        # Of the model and its sampling.
        "collinear_covariates",
        "components",
        "constant_covariate",
        "cutoff_without_noise",
        "divergences",
        "exposure_unused",
        "islands",
        "knots_too_coarse",
        "mesh_too_coarse",
        "not_converged",
        "not_identified",
        "pieces_differ",
        "places_merged",
        "prior_decides_lengthscale",
        "time_terms_added",
        "upload_not_kept",
        # Of its rasters.
        "alpha_mask",
        "band_names_differ",
        "bands_between_steps",
        "bands_reordered",
        "classes_as_numbers",
        "density_converted",
        "density_suspected",
        "scale_not_applied",
        "valid_range_ignored",
        # Of its checks.
        "close_comparison",
        "fold_not_converged",
        "loo_unreliable",
        "poor_calibration",
        "residual_autocorrelation",
        "residuals_persist",
        # Of its answers.
        "beyond_colour_scale",
        "centroid",
        "covariate_unknown",
        "empty_area",
        "far_from_data",
        "field_mapped",
        "forecast",
        "grid_coarsened",
        "lognormal_mean",
        "mean_from_variance",
        "mean_outside_interval",
        "no_data",
        "no_map",
        "no_region_table",
        "nothing_to_learn",
        "outside_mesh",
        "outside_regions",
        "points_unused",
        "population_uncovered",
        "total_of_rates",
        "weights_held",
    }
)
_NO_DETAILS = "A read key is not shown the details, which may quote rows."
# What can be said in place of a warning that is withheld, where its code says too little.
_GISTS = {
    "constant_response": "The response is the same in every row, so the priors decide the result.",
    "distant_places": "Some rows lie far from all others, and may distort the map.",
    "exposure_logged": "The exposure looks like a logarithm, so the map may mostly show where people are.",
    "outside_covariate_range": "A covariate lies outside what the fit saw, so the answer is an extrapolation.",
    "overlapping_strata": "Some strata overlap, so the same people count twice and the map is too confident.",
    "repeated_rows": "Some rows look like repeats, so the map may be too confident.",
    "response_not_a_count": "The response looks like a percentage or a rate, and was fitted as a count.",
    "running_totals": "The counts look cumulative, so the rate may seem to rise while it falls.",
    "sparse_times": "At least half of the time steps have no row, so the times may have been misread.",
    "standard_error_assumed": "A new observation was given the median standard error of the rows.",
    "strata_absent": "Some places lack some strata, which may distort the relative risks.",
    "suspect_values": "Some values look like codes for an unknown value, and were used as they stand.",
    "vanishing_errors": "Some standard errors are all but 0, so the map is too certain there.",
    "weights_unused": "The rows seem to have sampling weights, which were not used, so the map may be biased.",
    "whole_population": "Each stratum seems to have its place's whole population, so nothing is adjusted for.",
    "zeros_absent": "Rows with no case seem to be left out, which raises the map.",
}


@contextmanager
def answering(*, may_see_rows: bool) -> Iterator[None]:
    token = _may_see_rows.set(may_see_rows)
    try:
        yield
    finally:
        _may_see_rows.reset(token)


def may_see_rows() -> bool:
    return _may_see_rows.get()


def shown_warnings(warnings: Iterable[Notice], sent: Collection[Notice] = ()) -> list[Notice]:
    """As the caller may see them. Those among ``sent`` tell only of the caller's own request."""
    if may_see_rows():
        return list(warnings)
    shown: list[Notice] = []
    for warning in warnings:
        one = warning if warning.code in _FREE_OF_ROWS or warning in sent else _withheld(warning)
        shown += [one] * (one not in shown)
    return shown


def shown_fit(fit: FitRead) -> FitRead:
    """A sampler words its own failures, and could quote what it failed on."""
    if may_see_rows():
        return fit
    error = fit.error
    if error is not None and error.code == "sampling_failed":
        error = Failure(code=error.code, detail=f"The posterior could not be computed. {_NO_DETAILS}")
    return fit.model_copy(update={"warnings": shown_warnings(fit.warnings), "error": error})


def shown_summary(summary: Summary) -> Summary:
    """The account keeps its counts, and loses the lines and their reasons."""
    if may_see_rows():
        return summary
    account = summary.account and summary.account.model_copy(update={"reasons": []})
    return summary.model_copy(update={"warnings": shown_warnings(summary.warnings), "account": account})


def shown_checks(checks: Checks) -> Checks:
    if may_see_rows():
        return checks
    refits = {"cross_validation": checks.cross_validation, "forecast": checks.forecast}
    shown = {
        name: one and one.model_copy(update={"warnings": shown_warnings(one.warnings)}) for name, one in refits.items()
    }
    return checks.model_copy(update=shown | {"worst_rows": None, "warnings": shown_warnings(checks.warnings)})


def _withheld(warning: Notice) -> Notice:
    gist = _GISTS.get(warning.code, f"There is a warning of the kind '{warning.code.replace('_', ' ')}'.")
    detail = f"{gist} {_NO_DETAILS}"
    if isinstance(warning, PredictionNotice):
        return type(warning)(code=warning.code, detail=detail, covariate=warning.covariate, shares=warning.shares)
    return Notice(code=warning.code, detail=detail)
