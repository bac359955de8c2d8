"""A Gaussian response with the field integrated out: the Vecchia approximation applied to the sites' noisy means.

Apart from a change of scale, the costly terms depend only on the lengthscale and on the variances that nugget and noise
add to those means, and they do so smoothly. So they are computed on a small Chebyshev grid and interpolated.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from isopleth.arrays import Array, Flags, Floats, namespace
from isopleth.model.parameters import Values
from isopleth.model.structures.areal import nugget_variance
from isopleth.sampling.solvers.base import LEAST_VARIANCE, STATIC, Evidence, SiteDraw
from isopleth.sampling.solvers.nearest import Neighbourhoods
from isopleth.sampling.solvers.triangular import multiply_transposed

NEAR_EDGE = 0.9


def shape_of(parameters: Values, weight_range: Array) -> Array:
    """Along a last axis: the lengthscale; the variance that is added at the site of least weight, over the field's; and
    that at the site of most weight, as a share of it.

    Data that cannot tell the nugget from the noise still know their sum. The share is constant unless there is a nugget
    and the weights differ, so that most tables need no axis for it.
    """
    noise = parameters.get("noise_sd", 1.0) ** 2 + LEAST_VARIANCE
    most, least = (nugget_variance(parameters) + noise / weight_range[end] for end in (0, 1))
    variance = parameters["sd"] ** 2 + LEAST_VARIANCE
    return namespace(variance).stack([parameters["lengthscale"], most / variance, least / most + 0 * variance], axis=-1)


def added_variances(shape: Floats, weights: Floats, weight_range: Floats) -> Floats:
    """What nugget and noise add at sites of these weights, over the field's variance."""
    most, least = 1 / weight_range
    between = (1 / weights - least) / (most - least) if most > least else np.ones(len(weights))
    return shape[1] * (shape[2] + (1 - shape[2]) * between)


class _WithoutEffects:
    is_exact = True
    noise_size = 0

    def colour(self, factor: None, contrast: Array, noise: Array) -> SiteDraw:
        return SiteDraw(jnp.zeros(0))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MarginalSolver(_WithoutEffects):
    """With UUᵀ ≈ (C + W⁻¹)⁻¹, the log determinant is Σ log(wⱼ / Uⱼⱼ²), and the gram is VUUᵀVᵀ."""

    neighbourhoods: Neighbourhoods

    @property
    def size(self) -> int:
        return self.neighbourhoods.size

    def factor(self, parameters: Values, weights: Array, columns: Array) -> tuple[None, Evidence]:
        weights = jnp.where(weights > 0, weights, 1)
        root = self.neighbourhoods.precision_root(parameters, 1 / weights)
        whitened = multiply_transposed(self.neighbourhoods.pattern, root, columns)
        return None, Evidence(jnp.log(weights / root.diagonal**2).sum(), whitened @ whitened.T)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TableRange:
    """The shapes that a table covers, on the scale log(shape + shift).

    A ratio's shift is the size below which it no longer matters. The evidence is then about as smooth everywhere on
    this scale, down to a ratio of zero.
    """

    shift: Array
    lower: Array
    upper: Array

    @classmethod
    def around(cls, shapes: Floats, shift: Floats) -> "TableRange":
        least, most = shapes.min(axis=0), shapes.max(axis=0)
        # A ratio that comes near zero may as well reach it.
        least = np.where(least < shift, 0, least)
        return cls(shift, np.log(least + shift) - 1e-9, np.log(most + shift) + 1e-9)

    @property
    def varies(self) -> Flags:
        return self.upper - self.lower > 1e-6

    def scaled(self, shape: Array) -> Array:
        """From −1 to 1 inside the range."""
        return 2 * (namespace(shape).log(shape + self.shift) - self.lower) / (self.upper - self.lower) - 1

    def shape(self, scaled: Floats) -> Floats:
        return np.maximum(
            np.exp(self.lower + (scaled + 1) / 2 * (self.upper - self.lower)) - self.shift, LEAST_VARIANCE
        )

    def widened(self, scaled: Floats) -> "TableRange | None":
        """With each edge that the ``scaled`` shapes come near moved out, unless it is at zero; None if none is."""
        floor, step = np.log(self.shift + LEAST_VARIANCE), 0.4 * (self.upper - self.lower)
        up = (scaled.max(axis=0) > NEAR_EDGE) & self.varies
        down = (scaled.min(axis=0) < -NEAR_EDGE) & self.varies & (self.lower > floor)
        if not (up | down).any():
            return None
        return TableRange(self.shift, np.maximum(self.lower - down * step, floor - 1e-9), self.upper + up * step)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InterpolatedSolver(_WithoutEffects):
    """Chebyshev series, with an axis for each part of the shape, of the evidence for a field of unit variance.

    Attributes:
        log_determinant: Of the covariance of the sites' means.
        gram: Times the largest variance of such a mean, so that it keeps its relative accuracy as the field vanishes.
    """

    size: int = field(metadata=STATIC)
    num_sites: Array
    weight_range: Array
    span: TableRange
    log_determinant: Array
    gram: Array

    def factor(self, parameters: Values, weights: Array, columns: Array) -> tuple[None, Evidence]:
        shape = shape_of(parameters, self.weight_range)
        # Outside the range the angle is NaN, and the proposal is rejected.
        angles = jnp.arccos(self.span.scaled(shape))
        terms = [jnp.cos(np.arange(count) * angle) for count, angle in zip(self.gram.shape, angles, strict=False)]
        basis = jnp.einsum("i,j,k->ijk", *terms)
        variance, noise = parameters["sd"] ** 2 + LEAST_VARIANCE, parameters.get("noise_sd", 1.0) ** 2
        log_determinant = jnp.vdot(basis, self.log_determinant) + self.num_sites * jnp.log(variance / noise)
        return None, Evidence(log_determinant, jnp.tensordot(basis, self.gram, 3) / (variance * (1 + shape[1])))
