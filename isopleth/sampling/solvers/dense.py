"""The exact `gp`, by two Cholesky factors and Matheron's rule. The covariance is never inverted."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax.linalg import cholesky, triangular_solve

from isopleth.arrays import Array, Floats
from isopleth.model.fields import Parameters, gp_covariance, gp_independent_variance
from isopleth.sampling.padding import capacity
from isopleth.sampling.solvers.base import Effects, Evidence, static
from isopleth.sphere import chord_distances
from schemas.model import KernelName

# A distance at which every kernel is zero, for sites that are only padding.
FAR_KM = 1e60

# Keeps a field whose sd is fixed at zero factorable.
LEAST_VARIANCE = 1e-100


class DenseFactor(NamedTuple):
    prior_root: Array  # of C
    balanced_root: Array  # of B = I + √W C √W
    root_weights: Array
    fitted: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseSolver:
    kernel: KernelName = static()
    distances: Array

    is_exact = True

    @classmethod
    def build(cls, kernel: KernelName, coordinates: Floats) -> "DenseSolver":
        count = len(coordinates)
        size = capacity(count, least=32, steps_per_doubling=2 if count <= 128 else 4)
        distances = np.where(np.eye(size), 0, FAR_KM)
        distances[:count, :count] = chord_distances(coordinates, coordinates)
        return cls(kernel, distances)

    @property
    def size(self) -> int:
        return len(self.distances)

    @property
    def noise_size(self) -> int:
        return 2 * self.size

    def covariance(self, parameters: Parameters) -> Array:
        independent = gp_independent_variance(parameters) + LEAST_VARIANCE
        return gp_covariance(self.kernel, parameters, self.distances) + independent * jnp.eye(self.size)

    def factor(self, parameters: Parameters, weights: Array, columns: Array) -> tuple[DenseFactor, Evidence]:
        covariance, root_weights = self.covariance(parameters), jnp.sqrt(weights)
        balanced = jnp.eye(self.size) + root_weights[:, None] * covariance * root_weights
        balanced_root = cholesky(balanced, symmetrize_input=False)
        whitened = _solve(balanced_root, root_weights * columns)
        fitted = columns - _reciprocal(root_weights) * _solve(balanced_root, whitened, transposed=True)
        factor = DenseFactor(cholesky(covariance, symmetrize_input=False), balanced_root, root_weights, fitted)
        return factor, Evidence(2 * jnp.log(jnp.diagonal(balanced_root)).sum(), whitened @ whitened.T)

    def colour(self, factor: DenseFactor, contrast: Array, noise: Array) -> Effects:
        prior_noise, data_noise = jnp.split(noise, 2)
        imagined = factor.root_weights * (factor.prior_root @ prior_noise) + data_noise
        solved = _solve(factor.balanced_root, _solve(factor.balanced_root, imagined[None]), transposed=True)[0]
        return Effects(contrast @ factor.fitted + _reciprocal(factor.root_weights) * (solved - data_noise))


def _solve(root: Array, vectors: Array, *, transposed: bool = False) -> Array:
    return triangular_solve(root, vectors.T, left_side=True, lower=True, transpose_a=transposed).T


def _reciprocal(values: Array) -> Array:
    return jnp.where(values > 0, 1 / values, 0)
