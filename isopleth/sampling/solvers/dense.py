"""The exact `gp`, by two Cholesky factors and Matheron's rule. The covariance is never inverted.

Let LLᵀ = C and B = I + √W C √W, whose determinant is that of I + CW. For the sites' values v and standard normal z₁
and z₂, a draw is

    x = v − √W⁻¹ B⁻¹ √W v + √W⁻¹ (B⁻¹(√W L z₁ + z₂) − z₂).
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from isopleth.arrays import Array
from isopleth.model.kernels import Separations, correlation
from isopleth.model.parameters import Values
from isopleth.model.structures.gp import ExactGp
from isopleth.sampling.padding import capacity, pad
from isopleth.sampling.solvers.base import STATIC, Evidence, SiteDraw, gp_variance
from isopleth.sampling.solvers.dense_cholesky import Root, cholesky, multiply, solve, solve_transposed
from schemas.model import KernelName


class DenseFactor(NamedTuple):
    prior_root: Root  # of C
    balanced_root: Root  # of B = I + √W C √W
    root_weights: Array
    fitted: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseSolver:
    """``apart`` has each pair of sites once: the entries under the diagonal, row after row."""

    kernel: KernelName = field(metadata=STATIC)
    jitter: float = field(metadata=STATIC)
    size: int = field(metadata=STATIC)
    apart: Separations
    num_sites: Array

    is_exact = True

    @classmethod
    def build(cls, structure: ExactGp) -> "DenseSolver":
        count = structure.size
        size = capacity(count, least=128, steps_per_doubling=1 if count <= 256 else 2)
        every_pair, below = (
            structure.correlation.every_pair(structure.nodes, structure.nodes),
            np.tri(count, k=-1, dtype=bool),
        )
        apart = jax.tree.map(lambda square: pad(square[below], size * (size - 1) // 2), every_pair.apart)
        return cls(structure.correlation.kernel, structure.correlation.jitter, size, apart, np.uint32(count))

    @property
    def noise_size(self) -> int:
        return 2 * self.size

    @property
    def work(self) -> float:
        """The number of sites at which a sparse solver's factorisation takes about as long."""
        return self.size**3 / 10_000

    def factor(self, parameters: Values, weights: Array, columns: Array) -> tuple[DenseFactor, Evidence]:
        below = parameters["sd"] ** 2 * correlation(self.kernel, parameters, self.apart)
        root_weights, ones, variance = weights**0.5, jnp.ones(self.size), gp_variance(parameters, self.jitter)
        prior_root, prior_pivots = cholesky(below, variance * ones, ones, self.num_sites)
        balanced_root, pivots = cholesky(below, 1 + variance * weights, root_weights, self.num_sites)
        whitened = solve(balanced_root, root_weights * columns)
        fitted = columns - _reciprocal(root_weights) * solve_transposed(balanced_root, whitened)
        log_determinant = jnp.where(prior_pivots[0] > 0, 2 * jnp.log(pivots).sum(), jnp.nan)
        factor = DenseFactor(prior_root, balanced_root, root_weights, fitted)
        return factor, Evidence(log_determinant, whitened @ whitened.T)

    def colour(self, factor: DenseFactor, contrast: Array, noise: Array) -> SiteDraw:
        prior_noise, data_noise = jnp.split(noise, 2)
        imagined = factor.root_weights * multiply(factor.prior_root, prior_noise) + data_noise
        solved = solve_transposed(factor.balanced_root, solve(factor.balanced_root, imagined))
        return SiteDraw(contrast @ factor.fitted + _reciprocal(factor.root_weights) * (solved - data_noise))


def _reciprocal(values: Array) -> Array:
    return jnp.where(values > 0, 1 / values, 0)
