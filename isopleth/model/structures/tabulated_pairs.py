"""The correlation of many fixed pairs of nodes for four chains, from a table of the kernel over log distance."""

import numpy as np

from isopleth.algebra.lanes import LANES, Indices, Lanes, Numbers, compiled, load, spread, store
from isopleth.arrays import Floats
from isopleth.model.kernels import Separations, correlation
from isopleth.model.parameters import Values
from isopleth.model.structures.correlation import Correlation, NodePairs

# A cubic through points this close errs by less than a tenth of the jitter.
STEP = 0.005


class TabulatedPairs:
    """For a correlation without anisotropy. The table's first four rows are at no distance."""

    def __init__(self, of: Correlation, pairs: NodePairs) -> None:
        self._of, distance = of, pairs.apart.distance
        least = distance[distance > 0].min(initial=1.0)
        cell, self._share = np.divmod(np.log(np.maximum(distance, least) / least) / STEP, 1)
        self._first = np.where(distance > 0, cell + 4, 0).astype(np.int32)
        self._distances = np.append(np.zeros(4), least * np.exp(STEP * np.arange(-1, cell.max() + 3)))
        self._steps, self._in_time = None, np.zeros(len(distance), dtype=np.int32)
        if of.process is not None and pairs.first_step is not None:
            keys, in_time = np.unique(pairs.first_step * of.process.size + pairs.second_step, return_inverse=True)
            self._steps, self._in_time = np.divmod(keys, of.process.size), in_time.astype(np.int32)

    def __call__(self, values: Values) -> Floats:
        """A row a pair, and a column a chain."""
        columns, in_time = {name: value[:, None] for name, value in values.items()}, np.ones((1, LANES))
        table = np.ascontiguousarray(correlation(self._of.kernel, columns, Separations(self._distances)).T)
        if self._steps is not None and self._of.process is not None:
            in_time = np.ascontiguousarray((self._of.process.between(columns, *self._steps) * in_time.T).T)
        found = np.empty((len(self._first), LANES))
        interpolate(table, self._first, self._share, in_time, self._in_time, found)
        return found


@compiled
def interpolate(table: Lanes, first: Indices, share: Numbers, factors: Lanes, factor: Indices, out: Lanes) -> None:
    """Lagrange's cubic through four rows from ``first``, a ``share`` past the second, times one of the ``factors``."""
    for pair in range(len(first)):
        t, row = share[pair], np.int64(first[pair])
        outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
        value = spread(outer * (2 - t)) * load(table, row) + spread(inner * (t - 1)) * load(table, row + 1)
        value = value - spread(inner * t) * load(table, row + 2) + spread(outer * (t + 1)) * load(table, row + 3)
        store(out, pair, value * load(factors, factor[pair]))
