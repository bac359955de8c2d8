"""The scale on which the intercept, the coefficients and the terms' slopes are sampled."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from isopleth.arrays import Floats
from isopleth.model.model import Model
from isopleth.model.priors import linear_priors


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
    def build(cls, model: Model) -> Basis:
        means, sds = linear_priors(model)
        design, scale = model.block.linear_design(model.dataset.points), model.block.predictor_scale
        rough = model.family.rough_predictor(model.block.filled_response, model.dataset.size)
        stacked = np.vstack([np.column_stack([design * sds, rough - design @ means]) / scale, np.eye(len(sds) + 1)])
        triangle = np.linalg.qr(stacked, mode="r")
        triangle *= np.sign(np.diagonal(triangle))[:, None]
        inverse = solve_triangular(triangle[:-1, :-1], np.eye(len(sds)))
        estimate = inverse @ triangle[:-1, -1]
        return cls(means + sds * estimate, sds[:, None] * inverse, inverse, -estimate)

    def coefficients(self, b: Floats) -> Floats:
        """The intercept and coefficients along the last axis; ``b`` may be padded."""
        return self.origin + b[..., : len(self.origin)] @ self.axes.T
