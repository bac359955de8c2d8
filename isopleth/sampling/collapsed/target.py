"""The posterior of the parameters and coefficients alone."""

import numpy as np

from isopleth.algebra.cholesky import Cholesky
from isopleth.algebra.lanes import LANES
from isopleth.arrays import Floats
from isopleth.model.parameters import LEAST_VARIANCE, Values, own_values
from isopleth.sampling.chains import Conditioned, Conditioner, Draw, Expansion, Target
from isopleth.sampling.collapsed.evidence import EvidenceOfField, Sites, shape_of
from isopleth.sampling.job import Job
from schemas.model import FIELD

_NOTHING = np.empty((0, LANES))


class Marginal(Target):
    """Its only effects are the coefficients b, whose log density is −cᵀAc/2 in the contrast c = (−b, 1).

    A is the sum of the rows' squares within sites, the evidence's gram and the prior. The Cholesky factor of A holds
    both the mean of b and what is left when b is integrated out.
    """

    is_exact = is_gaussian = True

    def __init__(self, job: Job, sites: Sites, evidence: EvidenceOfField) -> None:
        super().__init__(job)
        self._sites, self._evidence, count = sites, evidence, len(job.basis.origin)
        root = np.eye(count + 1)
        # The 1 left in the corner only adds a constant, and keeps a perfect fit factorable.
        root[:count, :count], root[:count, -1] = job.basis.prior_root, job.basis.prior_shift
        self._prior, self._lower = root.T @ root, np.tril_indices(count + 1)
        self._cholesky = Cholesky(*self._lower, np.ones(count + 1))
        self.triangle, self.factor_work, self.step_work = self._cholesky.triangle, evidence.work, evidence.work + 1e6
        start = job.scale.typical_position(job.model)
        self.first_expansion = Expansion(np.empty(0), np.empty(0), np.zeros(count), start[None])

    def conditioner(self, expansion: Expansion) -> Conditioner:
        return self._condition

    def draw(self, given: Conditioned, noise: Floats) -> Draw:
        """L⁻ᵀ of the noise, with its last entry set so that the contrast ends in 1."""
        contrast = noise.copy()
        contrast[-1] = given.own[0]
        self.triangle.backward(given.factor, contrast)
        return Draw(np.zeros((1, LANES)), noise, -contrast[:-1], _NOTHING)

    def _condition(self, values: Values) -> Conditioned:
        sites, own = self._sites, own_values(FIELD, values)
        log_determinant, gram = self._evidence(own, shape_of(own, sites.weight_range))
        variance, noise = own["sd"] ** 2 + LEAST_VARIANCE, own.get("noise_sd", np.ones(LANES)) ** 2
        squares = gram / variance + sites.within[..., None] / noise + self._prior[..., None]
        factor = self._cholesky.factor(np.ascontiguousarray(squares[self._lower]))
        misfit, count = 1 / factor[self.triangle.num_entries - 1], len(sites.weights)
        log_weight = -(log_determinant + count * np.log(variance) + sites.num_merged * np.log(noise) + misfit**2) / 2
        log_weight += self.triangle.log_determinant(factor, self.triangle.size - 1)
        return Conditioned(log_weight[None], _NOTHING, factor, _NOTHING, misfit[None])
