"""The Vecchia approximation's precision, U Uᵀ, with U sparse and lower-triangular.

Sites run from fine to coarse, so each one's neighbours come after it. Column j of U holds the regression of site j on
its neighbours, over the sd that is left.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from isopleth.arrays import Array, Integers
from isopleth.model.kernels import Separations, correlation
from isopleth.model.parameters import Values
from isopleth.model.structures.gp import VecchiaGp
from isopleth.model.vecchia import earlier_neighbours
from isopleth.sampling.native import NativeLoop, answers_query, floats, result
from isopleth.sampling.padding import capacity
from isopleth.sampling.solvers.base import STATIC, gp_variance
from isopleth.sampling.solvers.triangular import Pattern, Triangle
from schemas.model import KernelName

# Sites are factored this many at a time, side by side, which vectorises and stays in the processor's cache.
BATCH = 64

# A distance at which every kernel is zero, for neighbours that are only padding.
FAR_KM = 1e60


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Neighbourhoods:
    """Each site's neighbours. The last site is always padding, and stands in for neighbours that are lacking.

    Attributes:
        neighbours: Shape ``(size, num_neighbours)``, ascending.
        pattern: The same, as the pattern of U.
        apart: Each pair of a site's neighbours and itself, shape ``(size / BATCH, num_pairs, BATCH)``.
    """

    kernel: KernelName = field(metadata=STATIC)
    jitter: float = field(metadata=STATIC)
    neighbours: Array
    pattern: Pattern
    apart: Separations
    num_sites: Array

    @classmethod
    def build(cls, structure: VecchiaGp) -> tuple["Neighbourhoods", Integers]:
        """The neighbourhoods, and each site's slot in them."""
        count, width = structure.size, structure.num_neighbours
        size = capacity(count + 1, least=4 * BATCH, steps_per_doubling=4)
        points, order, plane = structure.nodes, structure.order, structure.correlation.plane
        earlier = earlier_neighbours(points[order], width)
        neighbours = np.full((size, width), size - 1)
        neighbours[:count] = np.sort(np.where(earlier < 0, size - 1, count - 1 - earlier)[::-1], axis=1)

        members = np.column_stack([neighbours, np.arange(size)]).reshape(-1, BATCH, width + 1).transpose(0, 2, 1)
        placed = np.vstack([points[order[::-1]], np.full((size - count, 3), np.nan)]).T
        first, second = np.tril_indices(width + 1, k=-1)
        apart = np.empty((1 if plane is None else 3, len(members), len(first), BATCH))
        for block, sites in zip(apart.swapaxes(0, 1), members, strict=True):
            offsets = placed[:, sites][:, first] - placed[:, sites][:, second]
            block[0] = np.fmin(np.sqrt(np.einsum("kpl,kpl->pl", offsets, offsets)), FAR_KM)
            if plane is not None:
                block[1:] = np.nan_to_num(np.tensordot(plane, offsets, 1))
        starts, rows = width * np.arange(count + 1), neighbours[:count].ravel()
        pattern = Pattern.build(starts, rows, size=size, num_entries=size * width, live=count)
        kernel, jitter = structure.correlation.kernel, structure.correlation.jitter
        built = cls(kernel, jitter, neighbours.astype(np.uint32), pattern, Separations(*apart), np.int64(count))
        return built, np.argsort(order[::-1])

    @property
    def size(self) -> int:
        return len(self.neighbours)

    def precision_root(self, parameters: Values, noise: Array) -> Triangle:
        """U for the site effects plus independent ``noise``, a variance a site. Padding gets the identity."""
        width = self.neighbours.shape[1]
        variance = gp_variance(parameters, self.jitter) + noise
        variance = jnp.where(jnp.arange(self.size) < self.num_sites, variance, 1)
        variances = jnp.column_stack([variance[self.neighbours], variance]).reshape(-1, BATCH, width + 1)

        def regress(block: tuple[Separations, Array]) -> Array:
            covariances = parameters["sd"] ** 2 * correlation(self.kernel, parameters, block[0])
            return _last_rows_of_inverse([block[1].shape, covariances.shape, block[1].shape], covariances, block[1])[0]

        columns = jax.lax.map(regress, (self.apart, variances)).reshape(self.size, width + 1)
        return Triangle(columns[:, :-1].ravel(), columns[:, -1])


@NativeLoop
def _last_rows_of_inverse(frame: int) -> int:
    """For `BATCH` small covariance matrices, the last row of the inverse of each one's Cholesky factor."""
    if answers_query(frame):
        return 0
    covariances, variances = floats(frame, 0).reshape(-1, BATCH), floats(frame, 1).reshape(BATCH, -1)
    found = result(frame, 0).reshape(BATCH, -1)
    lower, inverse_pivots = result(frame, 1).reshape(-1, BATCH), result(frame, 2).reshape(-1, BATCH)
    order = len(inverse_pivots)
    total = np.empty(BATCH)
    for i in range(order):
        row = i * (i - 1) // 2
        for j in range(i + 1):
            other = j * (j - 1) // 2
            if j < i:
                for lane in range(BATCH):
                    total[lane] = covariances[row + j, lane]
            else:
                for lane in range(BATCH):
                    total[lane] = variances[lane, i]
            for k in range(0, j - 1, 2):
                a, b, c, d = lower[row + k], lower[other + k], lower[row + k + 1], lower[other + k + 1]
                for lane in range(BATCH):
                    total[lane] -= a[lane] * b[lane] + c[lane] * d[lane]
            if j % 2:
                a, b = lower[row + j - 1], lower[other + j - 1]
                for lane in range(BATCH):
                    total[lane] -= a[lane] * b[lane]
            if j < i:
                for lane in range(BATCH):
                    lower[row + j, lane] = total[lane] * inverse_pivots[j, lane]
            else:
                for lane in range(BATCH):
                    inverse_pivots[i, lane] = 1 / np.sqrt(total[lane])
    # Back substitution, which turns each inverse pivot into the answer's entry.
    for j in range(order - 2, -1, -1):
        for lane in range(BATCH):
            total[lane] = 0
        for i in range(j + 1, order):
            a, b = lower[i * (i - 1) // 2 + j], inverse_pivots[i]
            for lane in range(BATCH):
                total[lane] -= a[lane] * b[lane]
        for lane in range(BATCH):
            inverse_pivots[j, lane] *= total[lane]
    for lane in range(BATCH):
        for j in range(order):
            found[lane, j] = inverse_pivots[j, lane]
    return 0
