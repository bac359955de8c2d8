"""The scale on which parameters are sampled: each is mapped through its prior's quantiles to a standard normal.

On the log scale a nugget near zero has a long tail that traps chains; on this one every prior has the same shape. The
maps are tables, so a new prior is new data and compiles nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from isopleth.arrays import Array, Floats, namespace
from isopleth.model.defaults import default_prior
from isopleth.model.model import Model
from isopleth.model.parameters import as_reported
from isopleth.model.priors import Distribution, distribution, parameter_priors

STEP, REACH = 1 / 64, 30
GRID = np.arange(-REACH, REACH + STEP, STEP)

# Quantiles lose their accuracy beyond this many sds. Data may still lie out there, so the table goes on, ever faster,
# with the density corrected to match.
QUANTILE_REACH = 5.5
ACCELERATION = 0.03

IMPOSSIBLE = -1e12


@dataclass(frozen=True)
class ParameterScale:
    """A position has one coordinate for each of ``names``; ``tables`` and ``corrections`` have a row each.

    Attributes:
        lowers: The lower end of each one's range. Its table has the log of the distance from there, or the value
            itself if there is no such end.
    """

    names: tuple[str, ...]
    lowers: tuple[float, ...]
    tables: Array
    corrections: Array
    fixed: dict[str, Array]

    @classmethod
    def build(cls, model: Model) -> ParameterScale:
        priors, lowers = parameter_priors(model), {one.name: one.parameter.lower for one in model.parameters}
        fixed = {name: np.float64(prior) for name, prior in priors.items() if isinstance(prior, int | float)}
        free = {name: _tabulate(x, lowers[name]) for name, x in priors.items() if not isinstance(x, int | float)}
        tables, corrections = np.reshape(list(free.values()), (-1, 2, len(GRID))).transpose(1, 0, 2)
        return cls(tuple(free), tuple(lowers[name] for name in free), tables, corrections, fixed)

    def parameters(self, position: Array) -> dict[str, Array]:
        """Every parameter's value at positions of shape ``(..., len(names))``."""
        xp, found = namespace(position), self._look_up(self.tables, position)
        values = {name: xp.full(position.shape[:-1], value) for name, value in self.fixed.items()}
        for index, (name, lower) in enumerate(zip(self.names, self.lowers, strict=True)):
            values[name] = found[..., index] if lower == -np.inf else lower + xp.exp(found[..., index])
        return as_reported(values)

    def log_prior(self, position: Array) -> Array:
        return (self._look_up(self.corrections, position) - position**2 / 2).sum(axis=-1)

    def typical_position(self, model: Model) -> Floats:
        """Values that suit the data's scale, as far as the priors allow: a place to start from."""
        by_name, found = {one.name: one for one in model.parameters}, []
        for name, lower, table in zip(self.names, self.lowers, self.tables, strict=True):
            # Effects are seldom the opposite of what they were a step before.
            typical = distribution(default_prior(by_name[name], model)).ppf(0.75 if lower == -1 else 0.4)
            found.append(np.interp(typical if lower == -np.inf else np.log(typical - lower), table, GRID))
        return np.clip(found, -3, 3)

    def _look_up(self, tables: Array, position: Array) -> Array:
        xp = namespace(position)
        place = xp.clip((position + REACH) / STEP, 0, len(GRID) - 1.000001)
        cell, row = place.astype(int), np.arange(len(self.names))
        tables = xp.asarray(tables)
        return tables[row, cell] + (place - cell) * (tables[row, cell + 1] - tables[row, cell])


def _tabulate(prior: Distribution, origin: float) -> tuple[Floats, Floats]:
    if origin == -np.inf:
        # The prior is normal, so the map is a line.
        median, one_sd_above = prior.ppf(ndtr(np.array([0.0, 1.0])))
        return median + (one_sd_above - median) * GRID, np.zeros(len(GRID))
    lower, upper = np.subtract(prior.support(), origin)
    # Stopping short of a bound keeps 1 − alpha and the like above zero.
    least, most = np.log(max(lower, 1e-30)), np.log(min(upper * (1 - 1e-12), 1e30))
    inner = np.abs(GRID) <= QUANTILE_REACH
    with np.errstate(all="ignore"):
        quantiles = np.clip(np.log(prior.ppf(ndtr(GRID[inner])) - origin), least, most)
        is_above = GRID > 0
        beyond = np.maximum(np.abs(GRID) - QUANTILE_REACH, 0)
        slope = np.where(is_above, quantiles[-1] - quantiles[-2], quantiles[1] - quantiles[0]) / STEP
        bend = ACCELERATION * np.minimum(100 * slope, 1)
        log_values = np.where(is_above, quantiles[-1], quantiles[0]) + np.sign(GRID) * beyond * (slope + bend * beyond)
        log_density = prior.logpdf(origin + np.exp(log_values)) + log_values + np.log(slope + 2 * bend * beyond)
        corrections = log_density + GRID**2 / 2 + np.log(2 * np.pi) / 2
    is_possible = (least < log_values) & (log_values < most) & (corrections > IMPOSSIBLE)
    log_values[inner] = quantiles
    return np.clip(log_values, least, most), np.where(inner, 0, np.where(is_possible, corrections, IMPOSSIBLE))
