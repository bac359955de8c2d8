"""What a job starts from, and what it leaves."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset
from schemas.base import Notice
from schemas.checks import ForecastValidation
from schemas.model import ModelSpec, SamplerSpec
from schemas.summary import Summary

# It is told the share of a fit that is done and its stage, and may raise to stop the fit.
ProgressReport = Callable[[float, str], None]


@dataclass(frozen=True)
class Plan:
    """A request that has passed validation; its `model` has every default and prior filled in."""

    model: ModelSpec
    sampler: SamplerSpec
    dataset: Dataset
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Posterior:
    """The draws of a fit, with all that is needed to predict from them.

    Attributes:
        parameters: Shape ``(chains, draws)`` each: the intercept and every parameter of the terms and the family,
            fixed ones too. A standard deviation is always here as such, and also as a precision if its prior was.
        coefficients: Shape ``(chains, draws, num_coefficients)``, on the covariates as sent.
        kept: Which draws of each chain have effects.
        effects: By term, each of its effects with any nugget, shape ``(chains, len(kept), num_effects)``. Those of a
            term that follows time run through all its sites at one time, and then at the next.
        structured_effects: The same without their independent part, for the terms that need that to predict.
        stored_sites: None if every effect is stored. A large Gaussian `gp` integrates its field out and is predicted
            from the observations themselves; it stores only the sites listed here, for diagnostics.
        forecast_validation: The scores that `sampler.forecast_steps` asked for.
        fit_id: The fit that the service loaded it from. It is no part of the stored form.
    """

    dataset: Dataset
    summary: Summary
    parameters: dict[str, Floats]
    coefficients: Floats
    kept: Integers
    effects: dict[str, NDArray[np.float32]]
    structured_effects: dict[str, NDArray[np.float32]] = field(default_factory=dict)
    stored_sites: Integers | None = None
    forecast_validation: ForecastValidation | None = None
    fit_id: str | None = None

    @property
    def model(self) -> ModelSpec:
        return self.summary.model

    @property
    def standing_warnings(self) -> list[Notice]:
        """What every answer repeats from the fit: that it has not converged."""
        return [warning for warning in self.summary.warnings if warning.code == "not_converged"]

    @property
    def is_collapsed(self) -> bool:
        return self.stored_sites is not None
