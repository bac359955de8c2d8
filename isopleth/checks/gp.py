"""The effect of a `gp`'s site given the other sites: their effects or, for a Gaussian response, their data."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cholesky, lapack

from isopleth.arrays import Floats, Integers
from isopleth.checks.budget import thinned_draws
from isopleth.checks.likelihood import Likelihood, in_chunks
from isopleth.checks.predictive import RowPredictors
from isopleth.checks.site_effects import SiteEffects
from isopleth.model.kernels import JITTER
from isopleth.model.kriging.groups import Covariances
from isopleth.model.kriging.neighbours import NearestNodes, NeighbourKriging, NodeValues
from isopleth.model.model import Model
from isopleth.model.structures.areal import nugget_variance
from isopleth.model.structures.gp import ExactGp
from isopleth.posterior import Posterior
from schemas.model import FIELD

MOST_DENSE_SITES = 1_000
NEIGHBOURS = 30
# Each group of draws costs an inverse, or a small system for each site. These are the sites' limits for each count.
GROUPS_UP_TO_SITES = {128: 512, 256: 128, 512: 32, 2_000: 16}
FEWEST_GROUPS = 8


class SitesLeftOut:
    """Kriges each site of a lone `gp` from the others, with the draws in groups of like covariance."""

    def __init__(self, posterior: Posterior, model: Model, structure: ExactGp, num_rows: int) -> None:
        # Given the data, a Gaussian field is known in closed form, which leaves less for the weights to correct.
        self.from_data, self.correlation, self.points = model.block.is_normal, structure.correlation, structure.nodes
        draws = thinned_draws(posterior, num_rows, with_effects=not self.from_data)
        wanted = next((count for most, count in GROUPS_UP_TO_SITES.items() if len(self.points) <= most), FEWEST_GROUPS)
        self.num_groups = min(wanted, 1 << (max(len(draws) // 8, 1).bit_length() - 1))
        draws = draws.thin(len(draws) // self.num_groups * self.num_groups)
        draws = draws.take(Covariances.of(draws.values(FIELD), with_noise=self.from_data).order(self.num_groups))
        self.groups = Covariances.of(draws.values(FIELD), with_noise=self.from_data).representatives(self.num_groups)
        every = np.arange(structure.size)
        self.known = NodeValues.observed(draws) if self.from_data else NodeValues.drawn(draws.effects(FIELD, every))
        self.likelihood = Likelihood(model, draws)

    @property
    def approximation(self) -> str:
        sites = "every other site" if len(self.points) <= MOST_DENSE_SITES else f"the {NEIGHBOURS} nearest sites"
        source = "data" if self.from_data else "effects"
        return f"Each site is kriged from the {source} at {sites}, in {self.num_groups} groups of like draws."

    def effects(self, sites: Integers) -> SiteEffects:
        draws = self.likelihood.draws
        if len(self.points) <= MOST_DENSE_SITES:
            mean, shares = self._krige_densely(sites)
            shares += self.correlation.white_noise
        else:
            others = NearestNodes.among(self.correlation, self.points, NEIGHBOURS, skipped=1)
            kriging = NeighbourKriging(self.correlation, self.groups, self.points, others, self.known)
            parts = [kriging(self.points[part]) for part in in_chunks(sites, len(draws))]
            mean, shares = map(np.vstack, zip(*parts, strict=True))
        smooth = np.repeat(shares + JITTER, len(draws) // self.num_groups, axis=1) * draws.values(FIELD)["sd"] ** 2
        return SiteEffects(sites, mean, smooth + nugget_variance(draws.values(FIELD)))

    def given_the_data(self, rows: Integers) -> Iterator[tuple[Integers, RowPredictors]]:
        """Each row's predictor given all other rows, those at its own site included.

        Given the other sites, the site's effect has mean m and variance v. Its other rows have total weight W, and
        their residuals have the weighted sum S. With r = v / noise_sd², the effect then has mean (m + rS) / (1 + rW)
        and variance v / (1 + rW).
        """
        likelihood, dataset = self.likelihood, self.likelihood.dataset
        effects = self.effects(np.unique(dataset.site[rows]))
        assert self.known.loadings is not None
        for part in in_chunks(rows, len(likelihood.draws)):
            sites, fixed = dataset.site[part], likelihood.fixed_part(part)
            own_weight, site_weight = dataset.size[part, None] ** -2.0, 1 / self.known.noise[sites, None]
            site_residual = self.known.columns[sites] @ self.known.loadings
            others_sum = site_weight * site_residual - own_weight * (
                likelihood.model.family.on_link_scale(dataset.response[part, None]) - fixed
            )
            position = effects.sites.searchsorted(sites)
            ratio = effects.variance[position] / likelihood.draws.family_values.get("noise_sd", 1.0) ** 2
            # A row alone at its site must find exactly nothing there, however small the noise.
            ratio *= site_weight > own_weight * (1 + 1e-12)
            damping = 1 + ratio * (site_weight - own_weight)
            mean = (effects.mean[position] + ratio * others_sum) / damping
            yield part, RowPredictors(fixed + mean, np.sqrt(effects.variance[position] / damping))

    def _krige_densely(self, sites: Integers) -> tuple[Floats, Floats]:
        """As `ExactKriging` does, but from the inverse covariance, whose row gives a site's weights on the others.

        With A = R + diag(d), site i has mean zᵢ − [A⁻¹z]ᵢ / [A⁻¹]ᵢᵢ, and its field has variance sd² (1 / [A⁻¹]ᵢᵢ − dᵢ).

        Returns:
            The means, shape ``(len(sites), num_draws)``, and the variances over sd², ``(len(sites), num_groups)``.
        """
        columns, loadings, noise = self.known.columns, self.known.loadings, self.known.noise
        values = np.split(columns if loadings is None else columns @ loadings, self.num_groups, axis=1)
        among, means, shares = self.correlation.every_pair(self.points, self.points), [], []
        for known, (shape, nugget, noise_ratio) in zip(values, self.groups, strict=True):
            independent = self.correlation.jitter + nugget + noise_ratio * noise
            factor = cholesky(self.correlation(shape, among) + np.diag(independent), check_finite=False)
            whiten = lapack.dtrtri(factor)[0]
            conditional_variance = 1 / (whiten[sites] ** 2).sum(axis=1)
            means.append(known[sites] - conditional_variance[:, None] * (whiten[sites] @ (whiten.T @ known)))
            shares.append(np.clip(conditional_variance - independent[sites], 0, 1))
        return np.hstack(means), np.column_stack(shares)
