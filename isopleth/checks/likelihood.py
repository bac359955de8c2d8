"""The likelihood of chosen rows under chosen posterior draws."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isopleth.arrays import Array, Floats, Integers
from isopleth.checks.quadrature import LogFactor, slope_and_curvature
from isopleth.dataset import Dataset
from isopleth.errors import invalid
from isopleth.model.model import Model
from isopleth.model.sample import PosteriorSample
from isopleth.posterior import Posterior

# Arrays of about this many numbers stay in the processor's cache.
CELLS_PER_CHUNK = 60_000
MOST_POINTWISE_VALUES = 100_000_000


@dataclass(frozen=True)
class Likelihood:
    """Rows of a model's dataset, which is the fit's own or was held out of it. Arrays have shape ``(rows, draws)``."""

    model: Model
    draws: PosteriorSample

    @property
    def dataset(self) -> Dataset:
        return self.model.dataset

    def fixed_part(self, rows: Integers) -> Floats:
        """The share of the intercept, the covariates and the terms' lines in the linear predictor."""
        slopes = (self.draws.parameters[slope.name] for slope in self.model.slopes)
        return self.model.block.linear_design(self.dataset.points[rows]) @ np.vstack([self.draws.regression, *slopes])

    def predictor(self, rows: Integers) -> Floats:
        """The linear predictor as it was drawn, for rows that were fitted."""
        total, points = self.fixed_part(rows), self.dataset.points[rows]
        for name, term in self.model.terms.items():
            design = term.design(points)
            read = np.unique(design.indices).astype(np.int64)
            total += design[:, read] @ self.draws.effects(name, read)
        return total

    def of(self, rows: Integers) -> LogFactor:
        """The rows' log likelihood, as a function of their linear predictors."""
        family, most, own = self.model.family, self.model.block.longest_censored_sum, self.draws.family_values
        y, size = self.model.block.filled_response[rows, None], self.dataset.size[rows, None]
        censored = in_chunks(np.flatnonzero(np.isnan(self.dataset.response[rows])), most * len(self.draws))
        constant = family.log_constant(y, size) + family.log_normaliser(y, size, own)

        def log_likelihood(eta: Array) -> Floats:
            values = family.log_kernel(y, eta, size, own) + constant
            for part in censored:
                limits = self.dataset.limits[rows[part], None]
                values[part] = family.log_probability_below(limits, eta[part], size[part], own, most)
            return values

        return log_likelihood

    def derivatives(self, rows: Integers, group: Integers, num_groups: int) -> tuple[Floats, Floats]:
        """The slope and minus the curvature of the log likelihood, summed by each row's ``group``."""
        step = 1e-3 * self.model.block.predictor_scale
        sums = np.zeros((2, num_groups, len(self.draws)))
        for part in in_chunks(np.argsort(group, kind="stable"), len(self.draws)):
            _, *derivatives = slope_and_curvature(self.of(rows[part]), self.predictor(rows[part]), step)
            groups, starts = np.unique(group[part], return_index=True)
            sums[:, groups] += np.add.reduceat(derivatives, starts, axis=1)
        return sums[0], sums[1]

    def replicate(self, rows: Integers, eta: Floats, draw: Integers, rng: np.random.Generator) -> Floats:
        """New responses for ``rows`` at predictors ``eta``, each under the posterior draw that ``draw`` names."""
        own = {name: values[draw] for name, values in self.draws.family_values.items()}
        return self.model.family.replicate(eta, self.dataset.size[rows, None], own, rng)


def pointwise_log_likelihood(posterior: Posterior) -> Iterator[Floats]:
    """Successive rows under each stored draw. Any refusal comes before the first is asked for."""
    draws, count = PosteriorSample.of(posterior), len(posterior.dataset.site)
    if posterior.is_collapsed or count * len(draws) > MOST_POINTWISE_VALUES:
        reason = (
            "integrated its field out"
            if posterior.is_collapsed
            else f"has over {MOST_POINTWISE_VALUES:,} rows times draws"
        )
        raise invalid(
            "/log_likelihood", f"This fit {reason}, so it offers no pointwise log-likelihood. See its checks."
        )
    likelihood = Likelihood(Model(posterior.model, posterior.dataset), draws)
    return (likelihood.of(rows)(likelihood.predictor(rows)) for rows in in_chunks(np.arange(count), len(draws)))


def in_chunks(items: Integers, cells: Integers | int) -> list[Integers]:
    """``items`` in runs of about `CELLS_PER_CHUNK` numbers, where each item takes ``cells``."""
    if not len(items):
        return []
    chunk = np.cumsum(np.broadcast_to(cells, len(items))) // CELLS_PER_CHUNK
    return np.split(items, np.flatnonzero(np.diff(chunk)) + 1)
