"""Which factor a fit uses: the exact one, or a rough one in time modes or with entries dropped.

A rough factor is cheaper, and costs mixing by as much as it misses the true precision. How much that is depends on the
data: counts that run from zero to thousands spoil time modes, and so do gaps. So it is measured, and measured again
whenever the warm-up has learnt more. The choice goes by counts of operations and never by the clock.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from isopleth.algebra.cholesky import Cholesky
from isopleth.algebra.incomplete import IncompleteCholesky
from isopleth.algebra.lanes import LANES
from isopleth.algebra.ordering import Order, sparse_order
from isopleth.algebra.products import dot
from isopleth.arrays import Floats
from isopleth.model.parameters import Values
from isopleth.sampling.effects import Effects
from isopleth.sampling.factoring import Factoring
from isopleth.sampling.layouts import TimeModes, direct_layout
from isopleth.sampling.system import System

# What a step costs, in multiplications of a factorisation: in Python; and for each of its passes, in Python, for each
# entry of the factor, and for each entry of the design and the prior.
STEP_WORK, PASS_WORK, ENTRY_WORK, EFFECT_WORK = 4e5, 1.5e5, 5, 12
# The passes of a step under an exact factor, and the further ones with which a rough one finds the mean.
USUAL_PASSES, ROUGH_PASSES = 5, 3
# A fit holds several factors of 32 bytes an entry.
MOST_EXACT_ENTRIES = 6e6
# An exact factor that adds no more than this to a step needs no rival.
CHEAP_WORK = 2e6
NUM_PROBES, LANCZOS_STEPS = 3, 12
# A factor with less misfit than the first is not blamed for slow chains. With the second for each effect, it fails.
HARMLESS_MISFIT, FAILING_MISFIT = 20, 0.1


class Misfit(NamedTuple):
    """Of CᵀPC, for the root C of a rough factor and the true precision P. An exact factor makes it the identity.

    Attributes:
        whole, change: The squared Frobenius norms of its difference from that, and of its change with the parameters.
    """

    whole: float
    change: float
    least_eigenvalue: float


class Choice:
    """For one design. Once it has taken the exact factor, it keeps it."""

    def __init__(self, effects: Effects, row_work: float) -> None:
        self._pass_work = PASS_WORK + row_work + EFFECT_WORK * (effects.design.nnz + effects.size)
        self._effects, self._modes = effects, TimeModes.over(effects)
        self._exact: Factoring | None = None
        self._order, self._entries_tried = Order(np.empty(0, dtype=np.int64), np.inf, np.inf), 0.0
        self._rough_order: tuple[int, Order] | None = None

    def best(self, weights: Floats, values: Values, shortfall: float) -> Factoring:
        """For these weights of the pools and values of the parameters: usual ones in the first lane, and others round.

        ``shortfall`` is how many times more slowly than usual the chains have been seen to mix.
        """
        if self._exact is not None:
            return self._exact
        prior = self._effects.prior(values)[0]
        has_rival = self._modes is not None or any(one.vecchia for one in self._effects.components)
        if exact := self._exact_within(self.step_work(CHEAP_WORK, 0) if has_rival else np.inf):
            return exact
        if (rough := self._rough(weights, values, prior)) is None:
            return self._exact_within(np.inf)  # type: ignore[return-value]  # Anything is within that.
        misfit, change, slowest = self._misfit(rough, weights, prior)
        # Each kick's error falls with the square of its length. A move of the parameters suffers from the change, and
        # a direction in which the factor is far too stiff is explored by a random walk.
        passes = ROUGH_PASSES + max(USUAL_PASSES, 2 + misfit**0.25)
        slowdown = 1 + change / 2 + 0.1 / slowest + (misfit / (FAILING_MISFIT * self._effects.size)) ** 2
        slowdown = max(slowdown, shortfall) if misfit > HARMLESS_MISFIT else slowdown
        most = slowdown * self.step_work(rough.work, rough.triangle.num_entries, passes)
        return self._exact_within(most) or rough

    def step_work(self, factor_work: float, num_entries: float, passes: float = USUAL_PASSES) -> float:
        return STEP_WORK + factor_work + passes * (self._pass_work + ENTRY_WORK * num_entries)

    def _exact_within(self, most_work: float) -> Factoring | None:
        most_entries = (most_work - self.step_work(0, 0)) / (USUAL_PASSES * ENTRY_WORK)
        most_entries = min(most_entries, MOST_EXACT_ENTRIES) if most_work < np.inf else np.inf
        if self._order.work == np.inf and most_entries > max(self._least_entries, 1.5 * self._entries_tried):
            self._entries_tried = min(3 * most_entries, max(most_entries, MOST_EXACT_ENTRIES))
            self._order = sparse_order(self._direct.graph(), self._entries_tried)
        if not self.step_work(self._order.work, self._order.num_entries) <= most_work or self._order.work == np.inf:
            return None
        self._exact = _complete(self._direct, self._order)
        return self._exact

    @cached_property
    def _direct(self) -> System:
        return System(self._effects, direct_layout(self._effects))

    @property
    def _least_entries(self) -> float:
        """Fewer than an exact factor can have. A field that is tied through time fills in far beyond its own."""
        found = 0
        for one in self._effects.components:
            is_tied = one.time is not None and not one.time.is_independent and not one.space.is_independent
            found += one.num_steps * one.space.pairs.shape[1] * (1 + 2 * is_tied)
        return found

    def _rough(self, weights: Floats, values: Values, prior: Floats) -> Factoring | None:
        effects, single = self._effects, {name: value[0] for name, value in values.items()}
        layout = direct_layout(effects) if self._modes is None else self._modes.layout(weights[:, 0], single)
        system = System(effects, layout)
        if (found := system.incomplete_order()) is not None:
            system.arrange(*found)
            data = system.data_entries(weights)
            usual = system.matrix(data, prior), system.diagonal(data, prior), system.dropping(prior)
            return Factoring(system, IncompleteCholesky(system.rows, system.columns, system.signs, *usual))
        if layout.is_exact:
            return None
        if self._rough_order is None or self._rough_order[0] != system.size:
            self._rough_order = system.size, sparse_order(system.graph(), np.inf)
        return _complete(system, self._rough_order[1])

    def _misfit(self, factoring: Factoring, weights: Floats, prior: Floats) -> Misfit:
        effects, triangle = self._effects, factoring.triangle
        factor = factoring.factor(factoring.system.data_entries(weights), prior)

        def moving(noise: Floats) -> Floats:
            """Without what the constraints take up."""
            triangle.set_multipliers(factor, triangle.constrain(factor, noise), np.zeros(noise.shape))
            return noise

        def whitened(noise: Floats) -> Floats:
            u = factoring.colour(factor, prior, noise)
            image = effects.precision_times(prior, u) + effects.design.T @ (weights * (effects.design @ u))
            return moving(factoring.pull_back(factor, prior, image))

        rng, squares = np.random.default_rng(0), np.zeros(LANES)
        for _ in range(NUM_PROBES):
            noise = moving(np.repeat(rng.standard_normal((triangle.size, 1)), LANES, axis=1))
            gap = whitened(noise) - noise
            gap[:, 1:] -= gap[:, :1]
            squares += np.nan_to_num(dot(gap, gap), nan=1e30, posinf=1e30) / NUM_PROBES
        return Misfit(float(squares[0]), float(squares[1:].mean()), _least_eigenvalue(whitened, noise))


def _least_eigenvalue(times: Callable[[Floats], Floats], x: Floats) -> float:
    """Of the first lane's symmetric matrix, or somewhat more, by the method of Lanczos."""
    last, length, diagonal, beside = np.zeros(x.shape), dot(x, x) ** 0.5, [], []
    for _ in range(LANCZOS_STEPS):
        image = times(x := x / length)
        diagonal.append((along := dot(x, image))[0])
        x, last = image - along * x - length * last, x
        if not (length := dot(x, x) ** 0.5)[0] > 1e-4:
            break
        beside.append(length[0])
    found = np.nan_to_num(diagonal, posinf=0), np.nan_to_num(beside[: len(diagonal) - 1], posinf=0)
    return max(float(eigvalsh_tridiagonal(*found)[0]), 1e-6)


def _complete(system: System, order: Order) -> Factoring:
    system.arrange(order.position)
    return Factoring(system, Cholesky(system.rows, system.columns, system.signs))
