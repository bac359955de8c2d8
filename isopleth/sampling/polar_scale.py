"""A scale on which the nugget and the noise are sampled as a total and an angle.

With one row a site, the data fix the sum of the two variances and say nothing of their shares. At thousands of sites
the posterior is then a thin arc, which no proposal follows. In polar coordinates it is a straight band.
"""

from dataclasses import dataclass

import numpy as np

from isopleth.arrays import Array, Floats, namespace
from isopleth.model.model import Model
from isopleth.sampling.scale import GRID, IMPOSSIBLE, STEP, ParameterScale

NAMES = ("nugget_sd", "noise_sd")
# A logistic curve of this steepness is close to the normal distribution function.
STEEPNESS = 1.7


@dataclass(frozen=True)
class PolarScale(ParameterScale):
    """The nugget's coordinate is the angle, and the noise's the log of the radius.

    At the coordinates t and ρ, with φ = (π/2) logistic(`STEEPNESS` t) and the ``origins`` o₁ and o₂,

        nugget_sd = exp(o₁ + ρ) sin φ,    noise_sd = exp(o₂ + ρ) cos φ.

    Attributes:
        pair: Where those two are among the coordinates.
        origins: The logs of the two sds at a radius of 1, were the angle to give all to each.
    """

    pair: tuple[int, int]
    origins: Array

    @classmethod
    def over(cls, scale: ParameterScale, model: Model) -> ParameterScale:
        """``scale`` itself, unless both are free."""
        if not set(NAMES) <= set(scale.names):
            return scale
        nugget, noise = map(scale.names.index, NAMES)
        radius = np.interp(scale.typical_position(model)[noise], GRID, scale.tables[noise])
        rows_a_site = np.median(np.bincount(model.dataset.site)[model.dataset.site])
        return cls(**vars(scale), pair=(nugget, noise), origins=radius - np.log([rows_a_site, 1]) / 2)

    def parameters(self, position: Array) -> dict[str, Array]:
        return super().parameters(self._on_quantile_scale(position)[0])

    def log_prior(self, position: Array) -> Array:
        plain, log_jacobian = self._on_quantile_scale(position)
        return super().log_prior(plain) + log_jacobian

    def typical_position(self, model: Model) -> Floats:
        position, pair = super().typical_position(model), list(self.pair)
        sine, cosine = np.exp([np.interp(position[at], GRID, self.tables[at]) for at in pair] - self.origins)
        share = np.arctan2(sine, cosine) / (np.pi / 2)
        position[pair] = np.log(share / (1 - share)) / STEEPNESS, np.log(np.hypot(sine, cosine))
        return position

    def _on_quantile_scale(self, position: Array) -> tuple[Array, Array]:
        """And the log Jacobian of that map, less a constant."""
        xp, (turn, log_radius) = namespace(position), (position[..., at] for at in self.pair)
        shares = [1 / (1 + xp.exp(sign * STEEPNESS * xp.clip(turn, -30, 30))) for sign in (-1, 1)]
        log_jacobian = 0.0
        for at, origin, share in zip(self.pair, self.origins, shares, strict=True):
            log_part, table = xp.log(xp.sin(np.pi / 2 * share)), self.tables[at]
            value = origin + log_radius + log_part
            cell = xp.clip(xp.searchsorted(table, value) - 1, 0, len(GRID) - 2)
            rise = xp.maximum(table[cell + 1] - table[cell], 1e-300)
            plain = GRID[0] + STEP * (cell + xp.clip((value - table[cell]) / rise, 0, 1))
            position = xp.where(np.arange(len(self.names)) == at, plain[..., None], position)
            is_possible = (table[0] < value) & (value < table[-1])
            log_jacobian += xp.where(is_possible, xp.log(share / rise) - log_part, IMPOSSIBLE)
        return position, log_jacobian
