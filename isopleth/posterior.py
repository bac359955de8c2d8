"""What a job starts from, and what it leaves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset
from schemas.base import Notice
from schemas.model import ModelSpec, SamplerSpec
from schemas.summary import Summary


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
        parameters: Shape ``(chains, draws)`` each: the intercept and every parameter of the field and the family,
            fixed ones too. A standard deviation is always here as such, and also as a precision if its prior was.
        coefficients: Shape ``(chains, draws, num_coefficients)``, on the covariates as sent.
        kept: Which draws of each chain have site draws.
        site_draws: Each site's whole effect, field plus nugget, shape ``(chains, len(kept), num_stored_sites)``.
        structured_draws: In an areal field with independent effects too, the part of `site_draws` without them.
        stored_sites: None if `site_draws` has every site. A large Gaussian `gp` integrates its field out and is
            predicted from the observations themselves; it stores only the sites listed here, for diagnostics.
    """

    dataset: Dataset
    summary: Summary
    parameters: dict[str, Floats]
    coefficients: Floats
    kept: Integers
    site_draws: NDArray[np.float32]
    structured_draws: NDArray[np.float32] | None = None
    stored_sites: Integers | None = None

    @property
    def model(self) -> ModelSpec:
        return self.summary.model
