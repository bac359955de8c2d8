"""The likelihood of chosen rows under chosen posterior draws."""

from dataclasses import dataclass

import numpy as np

from isopleth.arrays import Array, Floats, Integers
from isopleth.checks.quadrature import LogFactor, slope_and_curvature
from isopleth.dataset import Dataset
from isopleth.model.defaults import predictor_scale
from isopleth.model.families import FAMILIES
from isopleth.model.priors import family_parameter
from isopleth.prediction.draws import Draws
from schemas.model import ModelSpec

# Arrays of about this many numbers stay in the processor's cache.
CELLS_PER_CHUNK = 60_000


@dataclass(frozen=True)
class Likelihood:
    """Rows of ``dataset``, which is the fit's own or was held out of it. Arrays have shape ``(rows, draws)``."""

    dataset: Dataset
    draws: Draws

    @property
    def model(self) -> ModelSpec:
        return self.draws.posterior.model

    @property
    def own_parameter(self) -> Floats:
        return self.draws.parameter(family_parameter(self.model), 1.0)

    def fixed_part(self, rows: Integers) -> Floats:
        """The intercept's and the covariates' share of the linear predictor."""
        regression = self.draws.regression
        return regression[0] + self.dataset.design(self.dataset.covariate_values[rows]) @ regression[1:]

    def predictor(self, rows: Integers) -> Floats:
        sites, position = np.unique(self.dataset.site[rows], return_inverse=True)
        return self.fixed_part(rows) + self.draws.site_effects(sites)[position]

    def of(self, rows: Integers) -> LogFactor:
        """The rows' log likelihood, as a function of their linear predictors."""
        family, limit = FAMILIES[self.model.family], self.model.censored_below or 1
        response, size = self.dataset.response[rows, None], self.dataset.size[rows, None]
        censored = in_chunks(np.flatnonzero(np.isnan(response)), limit * len(self.draws))
        y, parameter = np.nan_to_num(response), self.own_parameter
        constant = family.log_constant(y, size)

        def log_likelihood(eta: Array) -> Floats:
            values = family.log_kernel(y, eta, size, parameter) + constant
            for part in censored:
                values[part] = family.log_probability_below(limit, eta[part], size[part], parameter)
            return values

        return log_likelihood

    def derivatives(self, rows: Integers, group: Integers, num_groups: int) -> tuple[Floats, Floats]:
        """The slope and minus the curvature of the log likelihood, summed by each row's ``group``."""
        step = 1e-3 * predictor_scale(self.model, self.dataset)
        sums = np.zeros((2, num_groups, len(self.draws)))
        for part in in_chunks(np.argsort(group, kind="stable"), len(self.draws)):
            _, *derivatives = slope_and_curvature(self.of(rows[part]), self.predictor(rows[part]), step)
            groups, starts = np.unique(group[part], return_index=True)
            sums[:, groups] += np.add.reduceat(derivatives, starts, axis=1)
        return sums[0], sums[1]

    def replicate(self, rows: Integers, eta: Floats, draw: Integers, rng: np.random.Generator) -> Floats:
        """New responses for ``rows`` at predictors ``eta``, each under the posterior draw that ``draw`` names."""
        family, size = FAMILIES[self.model.family], self.dataset.size[rows, None]
        # Beyond these the generators refuse, and the prediction is absurd in any case.
        if family.link.name == "log":
            eta = np.minimum(eta, 25 - np.log(size))
        elif family.link.name == "logit":
            eta = np.clip(eta, -100, 100)
        distribution = family.distribution(eta, size, self.own_parameter[draw])
        return distribution.rvs(size=eta.shape, random_state=rng).astype(float)


def in_chunks(items: Integers, cells: Integers | int) -> list[Integers]:
    """``items`` in runs of about `CELLS_PER_CHUNK` numbers, where each item takes ``cells``."""
    if not len(items):
        return []
    chunk = np.cumsum(np.broadcast_to(cells, len(items))) // CELLS_PER_CHUNK
    return np.split(items, np.flatnonzero(np.diff(chunk)) + 1)
