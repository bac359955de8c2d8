"""The checks of one fit, put together, with a warning for each thing that they find."""

import numpy as np
from scipy.special import ndtri

from isopleth.arrays import Floats, Integers
from isopleth.checks.leave_one_out import LeftOut
from isopleth.checks.residuals import in_time, morans_i, pool_residuals, variogram
from isopleth.checks.verdicts import judge, warnings_of
from isopleth.dataset import Dataset
from isopleth.model.graph import Graph
from isopleth.posterior import Posterior
from schemas.checks import Checks, CrossValidation, MoransI, RowCheck, Variogram

NUM_WORST_ROWS = 10


def check_fit(posterior: Posterior, left_out: LeftOut, folds: CrossValidation | None = None) -> Checks:
    """``folds`` is any cross-validation, which the job does."""
    dataset, rows = posterior.dataset, left_out.rows
    # Normal scores put every family and every size of row on one scale.
    residuals = ndtri(np.clip(left_out.scores.mid_pit, 5e-4, 1 - 5e-4))
    moran, semivariances = _spatial_pattern(dataset, rows, residuals)
    axis = dataset.axis
    over_time = None if axis is None else in_time(axis, dataset.site[rows], dataset.points.time[rows], residuals)
    checks = Checks(
        loo=left_out.summary,
        worst_rows=_worst_rows(posterior.dataset, left_out),
        morans_i=moran,
        variogram=semivariances,
        cross_validation=folds,
        residuals_in_time=over_time,
        forecast=posterior.forecast_validation,
        warnings=[],
    )
    checks.verdicts = judge(posterior.summary, dataset, checks)
    of_refits = (warning for refit in (checks.forecast, folds) if refit for warning in refit.warnings)
    checks.warnings = [*warnings_of(checks.verdicts), *of_refits]
    return checks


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
                row_number=int(dataset.source_row[row]) + 1,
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
