"""Kriging from some sites near each place, for a `gp` that was fitted by the Vecchia approximation."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers
from isopleth.model.kernels import JITTER, KERNELS
from isopleth.prediction.draws import Draws
from isopleth.prediction.groups import Covariances
from schemas.model import KernelName

# Two or three times the fit's: a place in a gap has no close site to screen off the others.
NEAREST = 60
# So few that the systems stay in the processor's cache.
PLACES_AT_ONCE = 16


class Neighbourhoods:
    """Chooses the sites that each place is kriged from."""

    def __init__(self, tree: KDTree) -> None:
        self._tree, self.size = tree, min(NEAREST, tree.n)

    def __call__(self, points: Floats) -> Integers:
        """Shape ``(num_points, size)``, the nearest site first."""
        return self._tree.query(points, k=self.size)[1].reshape(len(points), self.size)


@dataclass(frozen=True)
class Evidence:
    """What is known at each site in each draw: ``columns @ loadings``, or the columns themselves.

    Attributes:
        columns: A row a site.
        loadings: A column a draw.
        noise: Each site's noise variance beyond the nugget, relative to that of one observation of size 1.
    """

    columns: Floats
    loadings: Floats | None
    noise: Floats

    @classmethod
    def of(cls, draws: Draws) -> "Evidence":
        dataset = draws.posterior.dataset
        if draws.posterior.stored_sites is None:
            return cls(draws.site_effects(np.arange(dataset.num_sites)), None, np.zeros(dataset.num_sites))
        # A site's mean residual is linear in the coefficients, so the response and each covariate are kriged once.
        rows = np.arange(len(dataset.site))
        weigh = csr_array((dataset.size**-2.0, (dataset.site, rows)), shape=(dataset.num_sites, len(rows)))
        sums = weigh @ np.column_stack([dataset.response, np.ones(len(rows)), dataset.design()])
        return cls(sums / sums[:, 1:2], np.vstack([np.ones(len(draws)), -draws.regression]), 1 / sums[:, 1])


@dataclass(frozen=True)
class NeighbourKriging:
    """Solves one small system a place and group."""

    kernel: KernelName
    groups: Covariances
    sites: Floats
    neighbourhoods: Neighbourhoods
    evidence: Evidence

    def __call__(self, points: Floats, with_nugget: bool = False) -> tuple[Floats, Floats]:
        """See `Kriging`. ``with_nugget`` says that the points are sites, whose whole effect is wanted."""
        chosen = self.neighbourhoods(points)
        count = len(self.groups.lengthscale)
        weights, shares = np.empty((count, *chosen.shape)), np.empty((len(points), count))
        for start in range(0, len(points), PLACES_AT_ONCE):
            rows = slice(start, start + PLACES_AT_ONCE)
            among, towards = local_distances(self.sites[chosen[rows]] - points[rows, None])
            for group, (lengthscale, nugget, noise) in enumerate(zip(*self.groups, strict=True)):
                cross = KERNELS[self.kernel](towards / lengthscale)
                cross[:, 0] += nugget * with_nugget
                diagonal = JITTER + nugget + noise * self.evidence.noise[chosen[rows]]
                weights[group, rows] = solve_local(KERNELS[self.kernel](among / lengthscale), diagonal, cross)
                shares[rows, group] = 1 + nugget * with_nugget - np.einsum("pk,pk->p", weights[group, rows], cross)
        return np.hstack([self._apply(weights, chosen, group) for group in range(count)]), shares.clip(min=0)

    def _apply(self, weights: Floats, chosen: Integers, group: int) -> Floats:
        columns, loadings = self.evidence.columns, self.evidence.loadings
        each = (columns if loadings is None else loadings).shape[1] // len(weights)
        draws = slice(group * each, (group + 1) * each)
        if loadings is None:
            return (weights[group, :, None] @ columns[chosen, draws])[:, 0]
        return (weights[group, :, None] @ columns[chosen])[:, 0] @ loadings[:, draws]


def local_distances(offsets: Floats) -> tuple[Floats, Floats]:
    """Distances among each place's neighbours, and to the place, from offsets ``(num_places, num_neighbours, 3)``."""
    # Measured from one of them, so that nothing cancels when the place is far away.
    near = offsets - offsets[:, :1]
    products = near @ np.ascontiguousarray(near.mT)
    squares = np.einsum("pkk->pk", products).copy()
    products *= -2
    products += squares[:, :, None]
    products += squares[:, None, :]
    return np.sqrt(np.abs(products, out=products), out=products), np.linalg.norm(offsets, axis=2)


def solve_local(correlations: Floats, diagonal: Floats, cross: Floats) -> Floats:
    """Each place's kriging weights; ``correlations`` is overwritten."""
    np.einsum("pkk->pk", correlations)[:] += diagonal
    return np.linalg.solve(correlations, cross[:, :, None])[:, :, 0].astype(float, copy=False)
