"""The step of each covariate that its effect is quoted for. One unit of a share, or one metre, is easy to misquote."""

import numpy as np

from isopleth.arrays import Floats
from isopleth.dataset import Dataset
from schemas.summary import Estimate


def coefficient_steps(dataset: Dataset) -> dict[str, float]:
    """By coefficient: the largest power of ten within the spread of what it multiplies."""
    steps, seen = {}, dataset.seen_values
    for regressor in dataset.regression:
        columns = regressor.design(dataset.covariates, seen).T
        for name, values in zip(regressor.coefficient_names(dataset.covariates), columns, strict=True):
            # In a product with a category, the rows of the other levels are zeros that say nothing of the spread.
            steps[name] = step_within_spread(
                values if regressor.is_numeric(dataset.covariates) else values[values != 0]
            )
    for _, names, by in dataset.coefficient_groups[len(dataset.regression) :]:
        steps |= dict.fromkeys(names, 1.0 if by is None else steps[by.name])
    return steps


def step_within_spread(values: Floats) -> float:
    """1 for a column of zeros and ones. The spread is that of the middle 80%, so an outlier does not decide it."""
    values = values[np.isfinite(values)]
    if not len(values) or not np.ptp(values):
        return 1.0
    spread = np.ptp(np.quantile(values, [0.1, 0.9], method="nearest")) or np.ptp(values)
    # The margin keeps 0.3 − 0.2 from falling just short of 0.1.
    return float(f"1e{int(np.floor(np.log10(spread) + 1e-9))}")


def ratio_for(coefficient: Estimate, step: float) -> list[float]:
    """The lower end, the median and the upper end, which carry over from the coefficient exactly."""
    ends = step * np.array([coefficient.lower, coefficient.median, coefficient.upper])
    return np.exp(ends.clip(max=300)).tolist()
