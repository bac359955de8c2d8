"""Scores of predictive distributions, each given by a large sample from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats
from schemas.checks import Coverage, Scores

LEVELS = (0.5, 0.8, 0.95)
PIT_BINS = 10


class RowScores(NamedTuple):
    """One value a row in each array.

    Attributes:
        observed: NaN if censored, and then so is ``crps``.
        below: The predictive probability of a smaller response.
        at_most: That of a response no larger; for a censored row, of any that would be censored.
    """

    observed: Floats
    log_score: Floats
    mean: Floats
    lower: Floats
    upper: Floats
    crps: Floats
    below: Floats
    at_most: Floats

    @classmethod
    def joined(cls, parts: Sequence[RowScores]) -> RowScores:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def mid_pit(self) -> Floats:
        return (self.below + self.at_most) / 2


def score_rows(observed: Floats, log_score: Floats, replicates: Floats, limits: Floats) -> RowScores:
    """Set each observation, or its limit if censored, against ``replicates`` of shape ``(num_rows, count)``."""
    ordered, y = np.sort(replicates, axis=1), observed[:, None]
    count = ordered.shape[1]
    # E|X − y| − E|X − X′|/2, with the second term from the order statistics.
    half_spread = ordered @ (2 * np.arange(count) + 1 - count) / (count * (count - 1))
    return RowScores(
        observed=observed,
        log_score=log_score,
        mean=ordered.mean(axis=1),
        lower=ordered[:, int(0.025 * count)].copy(),
        upper=ordered[:, int(0.975 * count)].copy(),
        crps=np.abs(ordered - y).mean(axis=1) - half_spread,
        below=(ordered < y).mean(axis=1),
        at_most=np.where(np.isnan(y), ordered < limits[:, None], ordered <= y).mean(axis=1),
    )


def standard_error_of_sum(values: Floats) -> float:
    return float(np.sqrt(len(values) * values.var(ddof=1))) if len(values) > 1 else 0.0


def summarise_scores(rows: RowScores) -> Scores:
    seen = ~np.isnan(rows.observed)
    pit = rows.below + np.random.default_rng(0).random(len(seen)) * (rows.at_most - rows.below)
    return Scores(
        rows=len(seen),
        log_score=rows.log_score.sum(),
        log_score_se=standard_error_of_sum(rows.log_score),
        mean_log_score=rows.log_score.mean(),
        rmse=np.sqrt(np.mean((rows.observed - rows.mean)[seen] ** 2)) if seen.any() else None,
        crps=rows.crps[seen].mean() if seen.any() else None,
        coverage=[Coverage(level=level, share=_coverage(rows, level)) for level in LEVELS],
        pit_histogram=np.histogram(pit, PIT_BINS, (0, 1))[0].tolist(),
    )


def _coverage(rows: RowScores, level: float) -> float:
    """The chance that a randomised PIT falls in the central interval (Czado, Gneiting and Held, 2009)."""
    width = np.maximum(rows.at_most - rows.below, 1e-12)
    start, end = (np.clip((limit - rows.below) / width, 0, 1) for limit in ((1 - level) / 2, (1 + level) / 2))
    return float((end - start).mean())
