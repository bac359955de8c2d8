"""The scale on which parameters are sampled: each is mapped through its prior's quantiles to a standard normal.

On the log scale a nugget near zero has a long tail that traps chains; on this one every prior has the same shape. The
maps are tables, so a new prior is new data and compiles nothing.
"""

from dataclasses import dataclass, field

import jax
import numpy as np
from scipy.special import ndtr

from isopleth.arrays import Array, Floats, namespace
from isopleth.dataset import Dataset
from isopleth.model.defaults import default_prior
from isopleth.model.graph import Graph
from isopleth.model.priors import Distribution, distribution, parameter_priors
from isopleth.sampling.solvers.base import STATIC
from schemas.model import ModelSpec

STEP, REACH = 1 / 64, 30
GRID = np.arange(-REACH, REACH + STEP, STEP)

# Quantiles lose their accuracy beyond this many sds. Data may still lie out there, so the table goes on, ever faster,
# with the density corrected to match.
QUANTILE_REACH = 5.5
ACCELERATION = 0.03

IMPOSSIBLE = -1e12


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Coordinates:
    """A position has one coordinate for each of ``names``; ``log_values`` and ``corrections`` have a row each."""

    names: tuple[str, ...] = field(metadata=STATIC)
    log_values: Array
    corrections: Array
    fixed: dict[str, Array]

    @classmethod
    def build(cls, model: ModelSpec, graph: Graph) -> "Coordinates":
        priors = parameter_priors(model, graph)
        fixed = {name: np.float64(prior) for name, prior in priors.items() if isinstance(prior, int | float)}
        tables = {name: _tabulate(prior) for name, prior in priors.items() if not isinstance(prior, int | float)}
        log_values, corrections = np.reshape(list(tables.values()), (-1, 2, len(GRID))).transpose(1, 0, 2)
        return cls(tuple(tables), log_values, corrections, fixed)

    def parameters(self, position: Array) -> dict[str, Array]:
        """Every parameter's value at positions of shape ``(..., len(names))``."""
        xp = namespace(position)
        values = xp.exp(self._look_up(self.log_values, position))
        fixed = {name: xp.full(position.shape[:-1], value) for name, value in self.fixed.items()}
        return fixed | {name: values[..., index] for index, name in enumerate(self.names)}

    def log_prior(self, position: Array) -> Array:
        return (self._look_up(self.corrections, position) - position**2 / 2).sum(axis=-1)

    def typical_position(self, model: ModelSpec, dataset: Dataset) -> Floats:
        """Values that suit the data's scale, as far as the priors allow: a place to start from."""
        typical = [distribution(default_prior(name, model, dataset)).ppf(0.4) for name in self.names]
        found = [np.interp(np.log(value), table, GRID) for value, table in zip(typical, self.log_values, strict=True)]
        return np.clip(found, -3, 3)

    def _look_up(self, tables: Array, position: Array) -> Array:
        xp = namespace(position)
        place = xp.clip((position + REACH) / STEP, 0, len(GRID) - 1.000001)
        cell, row = place.astype(int), np.arange(len(self.names))
        return tables[row, cell] + (place - cell) * (tables[row, cell + 1] - tables[row, cell])


def _tabulate(prior: Distribution) -> tuple[Floats, Floats]:
    lower, upper = prior.support()
    # Stopping short of a bound keeps 1 − alpha and the like above zero.
    least, most = np.log(max(lower, 1e-30)), np.log(min(upper * (1 - 1e-12), 1e30))
    inner = np.abs(GRID) <= QUANTILE_REACH
    with np.errstate(all="ignore"):
        quantiles = np.clip(np.log(prior.ppf(ndtr(GRID[inner]))), least, most)
        is_above = GRID > 0
        beyond = np.maximum(np.abs(GRID) - QUANTILE_REACH, 0)
        slope = np.where(is_above, quantiles[-1] - quantiles[-2], quantiles[1] - quantiles[0]) / STEP
        bend = ACCELERATION * np.minimum(100 * slope, 1)
        log_values = np.where(is_above, quantiles[-1], quantiles[0]) + np.sign(GRID) * beyond * (slope + bend * beyond)
        log_density = prior.logpdf(np.exp(log_values)) + log_values + np.log(slope + 2 * bend * beyond)
        corrections = log_density + GRID**2 / 2 + np.log(2 * np.pi) / 2
    is_possible = (least < log_values) & (log_values < most) & (corrections > IMPOSSIBLE)
    log_values[inner] = quantiles
    return np.clip(log_values, least, most), np.where(inner, 0, np.where(is_possible, corrections, IMPOSSIBLE))
