"""The effect of a `gp`'s site given the other sites: their effects or, for a Gaussian response, their data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from isopleth.arrays import Floats, Integers
from isopleth.checks.budget import thinned_draws
from isopleth.checks.likelihood import Likelihood, in_chunks
from isopleth.checks.predictive import Conditional
from isopleth.checks.site_effects import SiteEffects
from isopleth.model.kernels import JITTER, KERNELS
from isopleth.posterior import Posterior
from isopleth.prediction.groups import Covariances
from isopleth.prediction.neighbours import Evidence, Neighbourhoods, NeighbourKriging
from isopleth.sphere import to_cartesian

MOST_DENSE_SITES = 1_000
NEIGHBOURS = 30
# Each group of draws costs an inverse, or a small system for each site. These are the sites' limits for each count.
GROUPS_UP_TO_SITES = {128: 512, 256: 128, 512: 32, 2_000: 16}
FEWEST_GROUPS = 8


class _NearestOthers(Neighbourhoods):
    """For points that are sites: the nearest sites but themselves."""

    def __init__(self, tree: KDTree) -> None:
        self._tree = tree

    def __call__(self, points: Floats) -> Integers:
        return self._tree.query(points, k=NEIGHBOURS + 1)[1][:, 1:]


class SmoothField:
    """Kriges each site from the others, with the draws in groups of like covariance."""

    def __init__(self, posterior: Posterior, num_rows: int) -> None:
        # Given the data, a Gaussian field is known in closed form, which leaves less for the weights to correct.
        self.from_data = posterior.model.family == "gaussian"
        if self.from_data:
            posterior = replace(posterior, stored_sites=np.empty(0, dtype=np.int64))
        self.kernel, self.points = (
            posterior.model.field.kernel or "matern32",
            to_cartesian(posterior.dataset.coordinates),
        )
        draws = thinned_draws(posterior, num_rows)
        wanted = next((count for most, count in GROUPS_UP_TO_SITES.items() if len(self.points) <= most), FEWEST_GROUPS)
        self.num_groups = min(wanted, 1 << (max(len(draws) // 8, 1).bit_length() - 1))
        draws = draws.thin(len(draws) // self.num_groups * self.num_groups)
        draws = draws.take(Covariances.of(draws).order(self.num_groups))
        self.groups, self.evidence = Covariances.of(draws).representatives(self.num_groups), Evidence.of(draws)
        self.likelihood = Likelihood(posterior.dataset, draws)

    @property
    def approximation(self) -> str:
        sites = "every other site" if len(self.points) <= MOST_DENSE_SITES else f"the {NEIGHBOURS} nearest sites"
        source = "data" if self.from_data else "effects"
        return f"Each site is kriged from the {source} at {sites}, in {self.num_groups} groups of like draws."

    def effects(self, sites: Integers) -> SiteEffects:
        draws = self.likelihood.draws
        if len(self.points) <= MOST_DENSE_SITES:
            mean, shares = self._krige_densely(sites)
        else:
            others = _NearestOthers(KDTree(self.points))
            kriging = NeighbourKriging(self.kernel, self.groups, self.points, others, self.evidence)
            parts = [kriging(self.points[part]) for part in in_chunks(sites, len(draws))]
            mean, shares = map(np.vstack, zip(*parts, strict=True))
        smooth = np.repeat(shares + JITTER, len(draws) // self.num_groups, axis=1) * draws.parameter("field_sd") ** 2
        return SiteEffects(sites, mean, smooth + draws.parameter("nugget_sd") ** 2)

    def gaussian_conditionals(self, rows: Integers) -> Iterator[tuple[Integers, Conditional]]:
        """Each row's predictor given all other rows, those at its own site included."""
        likelihood, dataset = self.likelihood, self.likelihood.dataset
        effects = self.effects(np.unique(dataset.site[rows]))
        assert self.evidence.loadings is not None
        for part in in_chunks(rows, len(likelihood.draws)):
            sites, fixed = dataset.site[part], likelihood.fixed_part(part)
            own_weight, site_weight = dataset.size[part, None] ** -2.0, 1 / self.evidence.noise[sites, None]
            site_residual = self.evidence.columns[sites] @ self.evidence.loadings
            others_sum = site_weight * site_residual - own_weight * (dataset.response[part, None] - fixed)
            position = effects.sites.searchsorted(sites)
            ratio = effects.variance[position] / likelihood.own_parameter**2
            # A row alone at its site must find exactly nothing there, however small the noise.
            ratio *= site_weight > own_weight * (1 + 1e-12)
            damping = 1 + ratio * (site_weight - own_weight)
            mean = (effects.mean[position] + ratio * others_sum) / damping
            yield part, Conditional(fixed + mean, np.sqrt(effects.variance[position] / damping))

    def _krige_densely(self, sites: Integers) -> tuple[Floats, Floats]:
        """As `Kriging` does, but from the inverse covariance, whose row gives a site's weights on the others."""
        columns, loadings, noise = self.evidence.columns, self.evidence.loadings, self.evidence.noise
        values = np.split(columns if loadings is None else columns @ loadings, self.num_groups, axis=1)
        distances, means, shares = cdist(self.points, self.points), [], []
        for known, lengthscale, nugget, noise_ratio in zip(values, *self.groups, strict=True):
            independent = JITTER + nugget + noise_ratio * noise
            factor = cholesky(KERNELS[self.kernel](distances / lengthscale) + np.diag(independent), check_finite=False)
            whiten = lapack.dtrtri(factor)[0]
            conditional_variance = 1 / (whiten[sites] ** 2).sum(axis=1)
            means.append(known[sites] - conditional_variance[:, None] * (whiten[sites] @ (whiten.T @ known)))
            shares.append(np.clip(conditional_variance - independent[sites], 0, 1))
        return np.hstack(means), np.column_stack(shares)
