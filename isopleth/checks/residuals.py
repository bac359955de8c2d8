"""Pattern in residuals, in space and in time, judged against the same residuals shuffled."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist

from isopleth.arrays import Floats, Integers
from isopleth.axis import Axis
from isopleth.geometry.sphere import to_cartesian
from isopleth.model.graph import Graph
from schemas.checks import MoransI, ResidualsInTime, TimeResiduals, Variogram, VariogramBin

PERMUTATIONS = 999
FEWEST_PLACES = 5
MOST_VARIOGRAM_SITES = 1_000
MOST_BINS = 12
FEWEST_PAIRS_IN_BIN = 30


def pool_residuals(residuals: Floats, place: Integers) -> tuple[Integers, Floats]:
    """The places that have rows, and a residual for each whose variance does not depend on how many."""
    places, index, counts = np.unique(place, return_inverse=True, return_counts=True)
    return places, np.bincount(index, residuals) / np.sqrt(counts)


def morans_i(graph: Graph, regions: Integers, residuals: Floats) -> MoransI | None:
    """Moran's I of the ``residuals`` of some ``regions``; None if those are too few, or none are neighbours.

    It is zᵀAz / ΣA, for the standardised residuals z and the adjacency matrix A of those regions.
    """
    adjacency = graph.adjacency[regions][:, regions]
    if len(regions) < FEWEST_PLACES or not adjacency.nnz or not np.ptp(residuals):
        return None
    values = _with_shuffles(residuals)
    statistics = (values * (adjacency @ values)).sum(axis=0) / adjacency.nnz
    return MoransI(
        statistic=statistics[0],
        expected=-1 / (len(regions) - 1),
        p_value=np.mean(statistics >= statistics[0] - 1e-12),
        regions=len(regions),
        permutations=PERMUTATIONS,
    )


def variogram(coordinates: Floats, residuals: Floats) -> Variogram | None:
    """The empirical variogram over the nearer half of all pairs of sites; None if sites are too few.

    A bin's semivariance is the mean of (zᵢ − zⱼ)² / 2 over its pairs, for the standardised residuals z, and so is about
    1 where there is no pattern. ``coordinates`` are in degrees, shape ``(num_sites, 2)``, and distances in km.
    """
    if len(residuals) < FEWEST_PLACES or not np.ptp(residuals):
        return None
    used = np.random.default_rng(0).permutation(len(residuals))[:MOST_VARIOGRAM_SITES]
    values = _with_shuffles(residuals[used])
    squares = values**2
    distances = pdist(to_cartesian(coordinates[used]))
    first, second = np.triu_indices(len(used), 1)
    near = np.argsort(distances, kind="stable")[: len(distances) // 2]
    num_bins = int(np.clip(np.sqrt(len(near) / FEWEST_PAIRS_IN_BIN), 1, MOST_BINS))
    # The number of pairs grows with the square of distance, so these bins are about equally wide.
    ends = (len(near) * (np.arange(1, num_bins) / num_bins) ** 2).astype(int)
    bins, p_values = [], []
    for pairs in np.split(near, ends):
        joined = sparse.csr_array((np.ones(len(pairs)), (first[pairs], second[pairs])), shape=(len(used),) * 2)
        total = (joined.sum(axis=0) + joined.sum(axis=1)) @ squares - 2 * (values * (joined @ values)).sum(axis=0)
        halves = total / (2 * len(pairs))
        lower, upper = np.quantile(halves[1:], [0.025, 0.975])
        distance = distances[pairs].mean()
        bins.append(
            VariogramBin(distance_km=distance, pairs=len(pairs), semivariance=halves[0], lower=lower, upper=upper)
        )
        p_values.append(np.mean(halves <= halves[0] + 1e-12))
    return Variogram(bins=bins, p_value=p_values[0], sites=len(used), permutations=PERMUTATIONS)


def in_time(axis: Axis, site: Integers, time: Integers, residuals: Floats) -> ResidualsInTime:
    """Each time's residuals, and their correlation between the successive times that a site has rows at."""
    times = [
        TimeResiduals(time=axis.label(step), rows=len(own := residuals[time == step]), mean=own.mean(), sd=own.std())
        for step in np.unique(time).tolist()
    ]
    cells, pooled = pool_residuals(residuals, site * axis.length + time)
    first = np.flatnonzero(np.diff(cells // axis.length) == 0)
    if len(first) < FEWEST_PLACES or not np.ptp(pooled):
        return ResidualsInTime(autocorrelation=None, p_value=None, pairs=len(first), times=times)
    values = _with_shuffles(pooled)
    statistics = np.einsum("ps,ps->s", values[first], values[first + 1]) / len(first)
    p_value = np.mean(statistics >= statistics[0] - 1e-12)
    return ResidualsInTime(autocorrelation=statistics[0], p_value=p_value, pairs=len(first), times=times)


def _with_shuffles(residuals: Floats) -> Floats:
    """The standardised residuals in column 0, and a shuffle of them in each other column."""
    standard = (residuals - residuals.mean()) / (residuals.std() or 1.0)
    shuffles = np.random.default_rng(0).permuted(np.tile(standard, (PERMUTATIONS, 1)), axis=1)
    return np.ascontiguousarray(np.vstack([standard, shuffles]).T)
