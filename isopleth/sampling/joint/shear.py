"""What time modes leave out of an autoregression, put back to the first order.

Its prior ties the slowest modes to all the others, strongly so if the correlation is high, and the factor has no such
entries. So after the modes are drawn apart, the others are moved to their conditional mean given the slowest. That map
is a shear, whose determinant is 1.
"""

import numpy as np

from isopleth.arrays import Floats
from isopleth.lanes import LANES
from isopleth.sampling.joint.effects import BlockPrior
from isopleth.sampling.joint.system import System


class SlowTies:
    """The matrix E of the prior's entries from each such block's slowest modes to its others.

    Attributes:
        slow_nodes: Those of the slowest modes, in the order of elimination, as all vectors here are.
    """

    def __init__(self, system: System) -> None:
        self._size, self._blocks = system.size, []
        for number, nodes in enumerate(system.blocks):
            process, basis, count = nodes.block.time, nodes.basis, nodes.tied_modes
            if process is not None and process.parameters and basis is not None and count < nodes.num_modes:
                ties = np.hstack([basis[:, count:].T @ (matrix @ basis[:, :count]) for matrix in process.matrices])
                slow, others = np.split(system.position[nodes.span], [count * nodes.block.space.size])
                self._blocks.append((number, nodes.block, ties, slow, others))
        self.slow_nodes = np.array([node for *_, slow, _ in self._blocks for node in slow], dtype=np.int64)

    def times(self, priors: list[BlockPrior], x: Floats) -> Floats:
        product = np.zeros((self._size, LANES))
        for number, block, ties, slow, others in self._blocks:
            in_space = block.space_precision_times(priors[number], x.take(slow, axis=0))
            weighted = priors[number].time_weights[:, None] * in_space
            by_mode = ties @ weighted.reshape(-1, block.space.size * LANES)
            product[others] = by_mode.reshape(-1, LANES)
        return product

    def transposed_times(self, priors: list[BlockPrior], x: Floats) -> Floats:
        """At the `slow_nodes` alone."""
        found = []
        for number, block, ties, slow, others in self._blocks:
            by_mode = ties.T @ x.take(others, axis=0).reshape(-1, block.space.size * LANES)
            summed = (priors[number].time_weights[:, None] * by_mode.reshape(-1, len(slow), LANES)).sum(axis=0)
            found.append(block.space_precision_times(priors[number], summed))
        return np.concatenate(found)
