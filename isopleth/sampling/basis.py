"""The scale on which the intercept and coefficients are sampled."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from isopleth.arrays import Floats
from isopleth.dataset import Dataset
from isopleth.model.defaults import filled_response, predictor_scale
from isopleth.model.families import FAMILIES
from isopleth.model.priors import coefficient_priors
from schemas.model import ModelSpec


class Basis(NamedTuple):
    """Intercept and coefficients are ``origin + axes @ b``, and their log prior is −½‖prior_root @ b − prior_shift‖².

    The origin is a rough regression and the axes make the design nearly orthonormal, so that covariates far from zero
    or in odd units cost no precision. A fixed coefficient's axis is zero.
    """

    origin: Floats
    axes: Floats
    prior_root: Floats
    prior_shift: Floats

    @classmethod
    def build(cls, model: ModelSpec, dataset: Dataset) -> "Basis":
        means, sds = coefficient_priors(model, dataset.coefficient_names)
        design, scale = full_design(dataset), predictor_scale(model, dataset)
        rough = FAMILIES[model.family].rough_predictor(filled_response(model, dataset), dataset.size)
        stacked = np.vstack([np.column_stack([design * sds, rough - design @ means]) / scale, np.eye(len(sds) + 1)])
        triangle = np.linalg.qr(stacked, mode="r")
        triangle *= np.sign(np.diagonal(triangle))[:, None]
        inverse = solve_triangular(triangle[:-1, :-1], np.eye(len(sds)))
        estimate = inverse @ triangle[:-1, -1]
        return cls(means + sds * estimate, sds[:, None] * inverse, inverse, -estimate)

    def coefficients(self, b: Floats) -> Floats:
        """The intercept and coefficients along the last axis; ``b`` may be padded."""
        return self.origin + b[..., : len(self.origin)] @ self.axes.T


def full_design(dataset: Dataset) -> Floats:
    return np.column_stack([np.ones(len(dataset.response)), dataset.design()])
