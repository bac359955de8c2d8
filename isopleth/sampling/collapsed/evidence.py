"""What is left when the field is integrated out, with the Vecchia approximation applied to the sites' noisy means.

Apart from a change of scale, the costly terms depend only on the lengthscale and on the variances that nugget and noise
add to those means, and they do so smoothly. So they are computed on a small Chebyshev grid and interpolated.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np
from scipy.fft import dctn

from isopleth.algebra.lanes import LANES
from isopleth.arrays import Array, Flags, Floats
from isopleth.model.kernels import JITTER
from isopleth.model.parameters import LEAST_VARIANCE, Values
from isopleth.model.structures.areal import nugget_variance
from isopleth.model.structures.base import Structure
from isopleth.model.structures.gp import VecchiaGp
from isopleth.sampling.job import Job
from isopleth.sampling.rows import pool_rows

NEAR_EDGE = 0.9


class Sites(NamedTuple):
    """The rows, pooled by site, at a noise of 1.

    Attributes:
        columns: V, the sites' means of the design and then of the response, shape ``(num_columns, num_sites)``.
        within: The weighted sums of squares and products about those means.
        num_merged: How many rows there are beyond one a site.
    """

    weights: Floats
    weight_range: Floats
    columns: Floats
    within: Floats
    num_merged: int

    @classmethod
    def of(cls, job: Job) -> Sites:
        pools, site = pool_rows(job.model.block, job.basis), job.plan.dataset.site
        order, columns = np.argsort(site[pools.first]), np.vstack([pools.linear.T, pools.response])
        weights, within = pools.size[order] ** -2.0, columns[:, len(order) :]
        ends = np.array([weights.min(), weights.max()])
        return cls(weights, ends, columns[:, order], within @ within.T, len(site) - len(order))


class EvidenceOfField(Protocol):
    work: float

    def __call__(self, values: Values, shape: Floats) -> tuple[Floats, Floats]:
        """log|C| and V C⁻¹ Vᵀ, where C is the covariance of the sites' means over the field's variance."""


def shape_of(parameters: Values, weight_range: Array) -> Array:
    """Along a last axis: the lengthscale; the variance that is added at the site of least weight, over the field's; and
    that at the site of most weight, as a share of it.

    Data that cannot tell the nugget from the noise still know their sum. The share is constant unless there is a nugget
    and the weights differ, so that most tables need no axis for it.
    """
    noise = parameters.get("noise_sd", 1.0) ** 2 + LEAST_VARIANCE
    most, least = (nugget_variance(parameters) + noise / weight_range[end] for end in (0, 1))
    variance = parameters["sd"] ** 2 + LEAST_VARIANCE
    return np.stack([parameters["lengthscale"], most / variance, least / most + 0 * variance], axis=-1)


class VecchiaEvidence:
    """With UUᵀ ≈ C⁻¹, the log determinant is −Σ log Uⱼⱼ², and the gram is VUUᵀVᵀ."""

    def __init__(self, structure: Structure, sites: Sites) -> None:
        assert isinstance(structure, VecchiaGp)
        self.structure, self._sites, self.work = structure, sites, structure.work
        most, least = 1 / sites.weight_range
        self._between = (1 / sites.weights[:, None] - least) / (most - least) if most > least else 1.0

    def __call__(self, values: Values, shape: Floats) -> tuple[Floats, Floats]:
        added = shape[:, 1] * (shape[:, 2] + (1 - shape[:, 2]) * self._between)
        roots = self._roots({**values, "lengthscale": shape[:, 0]}, added)
        whitened = np.moveaxis(self.structure.neighbourhoods.whitened(roots, self._sites.columns), 2, 0)
        return -2 * np.log(roots[:, -1]).sum(axis=0), np.moveaxis(whitened.mT @ whitened, 0, 2)

    def least_variance(self, lengthscale: float) -> float:
        """That a site's neighbours leave of the field's own."""
        return float(
            np.fmax(np.nanmax(self._roots({"lengthscale": np.full(LANES, lengthscale)}, 0.0)[:, -1]) ** -2, JITTER)
        )

    def _roots(self, values: Values, added: Floats | float) -> Floats:
        return self.structure.neighbourhoods.roots(self.structure.pair_covariances(values, added))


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
    def around(cls, shapes: Floats, shift: Floats) -> TableRange:
        least, most = shapes.min(axis=0), shapes.max(axis=0)
        # A ratio that comes near zero may as well reach it.
        least = np.where(least < shift, 0, least)
        return cls(shift, np.log(least + shift) - 1e-9, np.log(most + shift) + 1e-9)

    @property
    def varies(self) -> Flags:
        return self.upper - self.lower > 1e-6

    def counts(self, nodes: int) -> list[int]:
        """Along each axis. The last changes the variance of only some sites, and so needs fewer."""
        return np.where(self.varies, [nodes, nodes, 2 * nodes // 3], 1).tolist()

    def scaled(self, shape: Array) -> Array:
        """From −1 to 1 inside the range."""
        return 2 * (np.log(shape + self.shift) - self.lower) / (self.upper - self.lower) - 1

    def shape(self, scaled: Floats) -> Floats:
        return np.maximum(
            np.exp(self.lower + (scaled + 1) / 2 * (self.upper - self.lower)) - self.shift, LEAST_VARIANCE
        )

    def widened(self, scaled: Floats) -> TableRange | None:
        """With each edge that the ``scaled`` shapes come near moved out, unless it is at zero; None if none is."""
        floor, step = np.log(self.shift + LEAST_VARIANCE), 0.4 * (self.upper - self.lower)
        up = (scaled.max(axis=0) > NEAR_EDGE) & self.varies
        down = (scaled.min(axis=0) < -NEAR_EDGE) & self.varies & (self.lower > floor)
        if not (up | down).any():
            return None
        return TableRange(self.shift, np.maximum(self.lower - down * step, floor - 1e-9), self.upper + up * step)


class Table:
    """Chebyshev series of the evidence, with an axis for each part of the shape.

    The gram is tabulated times the largest variance of a site's mean, so that it stays accurate as the field vanishes.
    """

    work = 0.0

    def __init__(self, job: Job, evidence: VecchiaEvidence, span: TableRange, nodes: int) -> None:
        self._span, counts, found = span, span.counts(nodes), []
        shapes = span.shape(np.array(list(product(*(np.cos(np.pi * (np.arange(n) + 0.5) / n) for n in counts)))))
        batches = np.resize(shapes, (-(-len(shapes) // LANES), LANES, 3))
        for shape, (log_determinant, gram) in zip(
            batches, job.threads.map(lambda one: evidence({}, one), batches), strict=True
        ):
            found.append(np.vstack([log_determinant, (gram * (1 + shape[:, 1])).reshape(-1, LANES)]).T)
            job.progress.advance(0)
        self._series = dctn(np.vstack(found)[: len(shapes)].reshape(*counts, -1), axes=(0, 1, 2)) / len(shapes)
        for axis in range(3):
            np.moveaxis(self._series, axis, 0)[0] /= 2
        self._gram_shape = gram.shape

    def __call__(self, values: Values, shape: Floats) -> tuple[Floats, Floats]:
        # Outside the range the angle is NaN, and the proposal is rejected.
        angles = np.arccos(self._span.scaled(shape)).T
        terms = [
            np.cos(np.arange(count)[:, None] * one) for count, one in zip(self._series.shape, angles, strict=False)
        ]
        found = self._series.reshape(-1, self._series.shape[-1]).T @ np.einsum("il,jl,kl->ijkl", *terms).reshape(
            -1, LANES
        )
        return found[0], found[1:].reshape(self._gram_shape) / (1 + shape[:, 1])
