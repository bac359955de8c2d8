"""The checks of one fit, put together, with a warning for each thing that they find."""

from collections.abc import Iterator

import numpy as np
from scipy import stats
from scipy.special import ndtri

from isopleth.arrays import Floats, Integers
from isopleth.checks.leave_one_out import LeftOut
from isopleth.checks.residuals import in_time, morans_i, pool_residuals, variogram
from isopleth.dataset import Dataset
from isopleth.model.graph import Graph
from isopleth.posterior import Posterior
from schemas.base import Notice, Remedy
from schemas.checks import Checks, LeaveOneOut, MoransI, ResidualsInTime, RowCheck, Variogram
from schemas.model import ModelSpec

NUM_WORST_ROWS = 10
# Several tests are run on every fit, so each has to be this sure before it warns.
SIGNIFICANCE = 0.01
# With many rows even a trifling gap is significant, so coverage must also be off by this much.
COVERAGE_GAP = 0.04
# Likewise for a correlation in time. Below this, the last residual explains less than 4% of the next one's variance.
LEAST_PERSISTENCE = 0.2


def check_fit(posterior: Posterior, left_out: LeftOut) -> Checks:
    """Everything but cross-validation, which the job does."""
    dataset, rows = posterior.dataset, left_out.rows
    # Normal scores put every family and every size of row on one scale.
    residuals = ndtri(np.clip(left_out.scores.mid_pit, 5e-4, 1 - 5e-4))
    moran, semivariances = _spatial_pattern(dataset, rows, residuals)
    axis = dataset.axis
    over_time = None if axis is None else in_time(axis, dataset.site[rows], dataset.points.time[rows], residuals)
    misfits = [*_misfit_warnings(left_out.summary, moran, semivariances), *time_warnings(over_time, posterior.model)]
    return Checks(
        loo=left_out.summary,
        worst_rows=_worst_rows(posterior.dataset, left_out),
        morans_i=moran,
        variogram=semivariances,
        cross_validation=None,
        residuals_in_time=over_time,
        forecast=posterior.forecast_validation,
        warnings=[
            *reliability_warnings(left_out.summary),
            *misfits,
            *getattr(posterior.forecast_validation, "warnings", ()),
        ],
    )


def reliability_warnings(loo: LeaveOneOut) -> Iterator[Notice]:
    if loo.pareto_k.rows_above:
        yield Notice(
            code="loo_unreliable",
            detail=f"For {loo.pareto_k.rows_above:,} of {loo.rows:,} rows the Pareto k is above "
            f"{loo.pareto_k.threshold:.2f}, so their leave-one-out scores may be too kind. Such rows sway the fit: "
            "check them for mistakes, ask for more draws, or set sampler.folds, which refits.",
            remedies=[Remedy.to_choose("/sampler/draws"), Remedy.to_choose("/sampler/folds")],
        )


def _misfit_warnings(loo: LeaveOneOut, moran: MoransI | None, semivariances: Variogram | None) -> Iterator[Notice]:
    p_values = [test.p_value for test in (moran, semivariances) if test is not None]
    if p_values and min(p_values) <= SIGNIFICANCE:
        yield Notice(
            code="residual_autocorrelation",
            detail=f"Nearby places have like residuals (p = {min(p_values):.3f}), so the model has missed a spatial "
            "pattern. Try a spatial field in place of iid, a rougher kernel or a further covariate.",
        )
    for coverage in reversed(loo.coverage):
        p_value = stats.binomtest(round(coverage.share * loo.rows), loo.rows, coverage.level).pvalue
        if p_value <= SIGNIFICANCE / len(loo.coverage) and abs(coverage.share - coverage.level) > COVERAGE_GAP:
            advice = (
                "narrow: try a nugget, or a family with more spread such as negative_binomial or beta_binomial"
                if coverage.share < coverage.level
                else "wide for most rows: look for outliers, a skewed response or standard errors that are too large"
            )
            yield Notice(
                code="poor_calibration",
                detail=f"{coverage.level:.0%} predictive intervals hold {coverage.share:.0%} of left-out rows. They "
                f"are too {advice}.",
            )
            return


def time_warnings(residuals: ResidualsInTime | None, model: ModelSpec) -> Iterator[Notice]:
    if residuals is None or residuals.p_value is None or residuals.autocorrelation is None:
        return
    if residuals.p_value <= SIGNIFICANCE and residuals.autocorrelation >= LEAST_PERSISTENCE:
        yield Notice(
            code="residuals_persist",
            detail=f"A place's residuals are alike from one time to the next "
            f"(correlation {residuals.autocorrelation:.2f}), "
            f"so the model has missed how places change. {_persistence_advice(model)}",
        )


def _persistence_advice(model: ModelSpec) -> str:
    in_time = {name: term.time for name, term in model.all_terms.items() if term.time and not (term.over or term.by)}
    for name, process in in_time.items():
        if process != "iid":
            return (
                f"'{name}' already follows {process}, so look for a covariate that changes over time, or allow for "
                "lasting differences between single places with a nugget or an iid term."
            )
    if in_time:
        return f"Let '{next(iter(in_time))}' follow ar1 or rw1 in place of iid."
    return "Try one more field that follows ar1 or rw1."


def _spatial_pattern(dataset: Dataset, rows: Integers, residuals: Floats) -> tuple[MoransI | None, Variogram | None]:
    moran = semivariances = None
    if dataset.regions is not None:
        region = dataset.region[rows]
        graph = Graph(len(dataset.regions.ids), dataset.regions.edges)
        moran = morans_i(graph, *pool_residuals(residuals[region >= 0], region[region >= 0]))
    if dataset.site_coordinates is not None and (moran is None or not dataset.sites_are_regions):
        sites, pooled = pool_residuals(residuals, dataset.site[rows])
        semivariances = variogram(dataset.coordinates[sites], pooled)
    return moran, semivariances


def _worst_rows(dataset: Dataset, left_out: LeftOut) -> list[RowCheck]:
    # Not by log score alone, which is low for any large count however well it is predicted.
    scores = left_out.scores
    tail = np.minimum(scores.at_most, 1 - scores.below)
    worst = []
    for index in np.lexsort((scores.log_score, tail))[:NUM_WORST_ROWS]:
        row = left_out.rows[index]
        lon, lat = (None, None) if dataset.site_coordinates is None else dataset.row_coordinates(row)
        worst.append(
            RowCheck(
                row=int(dataset.source_row[row]),
                region=dataset.regions.ids[dataset.region[row]]
                if dataset.regions and dataset.region[row] >= 0
                else None,
                lon=lon,
                lat=lat,
                time=dataset.axis and dataset.axis.label(int(dataset.points.time[row])),
                observed=None if np.isnan(scores.observed[index]) else scores.observed[index],
                mean=scores.mean[index],
                lower=scores.lower[index],
                upper=scores.upper[index],
                log_score=scores.log_score[index],
                pit=scores.mid_pit[index],
                pareto_k=None if np.isnan(left_out.pareto_k[index]) else left_out.pareto_k[index],
            )
        )
    return worst
