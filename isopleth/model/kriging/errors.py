"""Joint draws of what kriging leaves unknown in a `gp`.

Each place keeps the mean and the variance that a prediction gives it. The errors are simulated together at a bounded
number of knots, and a place takes the standardised error of its area's nearest knot.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from isopleth.arrays import Flags, Floats, Integers
from isopleth.model.kernels import JITTER
from isopleth.model.kriging.exact import ExactKriging
from isopleth.model.kriging.field import KrigedField
from isopleth.model.kriging.neighbours import ENDLESS_NOISE, PLACES_AT_ONCE
from isopleth.model.structures.correlation import solve_local

# Up to this many knots, an exact fit's errors come from their full covariance; beyond, one after another.
DENSE_KNOTS, DENSE_AREAS, DENSE_KNOTS_AN_AREA = 1000, 40, 250
KNOTS, LEAST_KNOTS, MOST_KNOTS = 4000, 3, 2000
NEAR_SITES, NEAR_KNOTS = 30, 20
SEQUENTIAL_GROUPS = 4
# More than the fit's own, since knots of overlapping areas can coincide.
KNOT_JITTER = 100 * JITTER
DRAWS_AT_ONCE = 256


def joint_errors(
    field: KrigedField,
    points: Floats,
    area: Integers,
    weight: Floats,
    random: np.random.Generator,
    *,
    of_prior: bool = False,
) -> tuple[NDArray[np.float32], Integers]:
    """Errors of variance 1, shape ``(num_knots, num_draws)``, and the knot of each of ``points``, at one time.

    Args:
        points: Nodes, as in `Correlation`.
        area, weight: Each point's area, and its weight there; shape ``(num_points,)``.
        of_prior: Draw the field itself, as if it had no sites.
    """
    members = np.split(np.argsort(area, kind="stable"), np.cumsum(np.unique(area, return_counts=True)[1])[:-1])
    is_exact = field.is_exact and not of_prior
    if is_exact and len(members) <= DENSE_AREAS:
        each = min(DENSE_KNOTS // len(members), DENSE_KNOTS_AN_AREA)
    else:
        each = min(max(KNOTS // len(members), LEAST_KNOTS), MOST_KNOTS)
    knots, knot_of, count = [], np.empty(len(points), dtype=np.int64), 0
    for rows in members:
        centres, nearest = _cluster(points[rows, :3], weight[rows], each)
        knots.append(centres)
        knot_of[rows], count = count + nearest, count + len(centres)
    simulate = (
        _dense if is_exact and count <= DENSE_KNOTS else partial(_sequential, num_sites=NEAR_SITES * (not of_prior))
    )
    errors = simulate(field, np.hstack([np.vstack(knots), np.tile(points[0, 3:], (count, 1))]), random)
    errors -= errors.mean(axis=1, keepdims=True)
    errors /= np.sqrt(np.einsum("ad,ad->a", errors, errors)[:, None] / errors.shape[1])
    return errors, knot_of


def _cluster(points: Floats, weight: Floats, count: int) -> tuple[Floats, Integers]:
    """At most ``count`` weighted centres, closer together where the weight is, and each point's centre."""
    if len(points) <= count:
        return points, np.arange(len(points))
    offsets = points - points[0]
    squares = np.einsum("pk,pk->p", offsets, offsets)
    gap, chosen = np.full(len(points), np.inf), [int(weight.argmax())]
    while len(chosen) < count:
        np.minimum(gap, squares + squares[chosen[-1]] - offsets @ (2 * offsets[chosen[-1]]), out=gap)
        chosen.append(int((gap * weight).argmax()))
    centres = points[chosen]
    for _ in range(3):
        nearest = np.unique(KDTree(centres).query(points)[1], return_inverse=True)[1]
        centres = np.column_stack([np.bincount(nearest, weight * axis) for axis in points.T])
        centres *= np.linalg.norm(points[0]) / np.linalg.norm(centres, axis=1, keepdims=True)
    return centres, nearest


def _dense(field: KrigedField, knots: Floats, random: np.random.Generator) -> NDArray[np.float32]:
    """Lε for standard normal ε, where LLᵀ is the knots' correlation given the sites, in each group of draws."""
    assert isinstance(field.kriging, ExactKriging)
    errors = random.standard_normal((len(knots), len(field.draws)), dtype=np.float32)
    for group, block in enumerate(np.hsplit(errors, len(field.kriging.groups))):
        covariance = field.kriging.joint(knots, group)
        covariance.flat[:: len(knots) + 1] += KNOT_JITTER
        block[:] = (
            cholesky(covariance, lower=True, check_finite=False) @ block / np.sqrt(covariance.diagonal())[:, None]
        )
    return errors


def _sequential(field: KrigedField, knots: Floats, random: np.random.Generator, num_sites: int) -> NDArray[np.float32]:
    """Each knot is drawn given its nearest earlier knots and its nearest sites, whose errors are zero.

    With B the kriging weights on earlier knots and D the variances that are left, the errors solve (I − B)e = √D ε.
    """
    order = random.permutation(len(knots))
    knots = knots[order]
    earlier, real = _earlier_neighbours(knots[:, :3])
    sites = field.nearest(knots)[:, :num_sites]
    count = min(len(field.kriging.groups), SEQUENTIAL_GROUPS)
    groups, correlation = field.covariances.representatives(count), field.correlation
    prior = correlation.variance(knots)
    weights, variances = np.empty((count, *earlier.shape)), np.empty((count, len(knots)))
    for start in range(0, len(knots), PLACES_AT_ONCE):
        rows = slice(start, start + PLACES_AT_ONCE)
        near = np.concatenate([knots[earlier[rows]], field.nodes[sites[rows]]], axis=1)
        among, towards = correlation.local_pairs(knots[rows], near)
        for group, (values, nugget, noise) in enumerate(groups):
            own_noise = np.where(real[rows], KNOT_JITTER, ENDLESS_NOISE)
            of_sites = max(KNOT_JITTER, correlation.jitter) + nugget + noise * field.known.noise[sites[rows]]
            diagonal = np.hstack([own_noise, of_sites])
            cross = correlation(values, towards)
            solved = solve_local(correlation(values, among), diagonal, cross)
            weights[group, rows] = solved[:, :NEAR_KNOTS]
            variances[group, rows] = KNOT_JITTER + (prior[rows] - np.einsum("pk,pk->p", solved, cross)).clip(min=0)
    errors = np.empty((len(knots), len(field.draws)), dtype=np.float32)
    for group, block in enumerate(np.hsplit(errors, count)):
        links = csr_array((weights[group][real], (np.nonzero(real)[0], earlier[real])), shape=(len(knots),) * 2)
        system = eye_array(len(knots), format="csr") - links
        for part in np.array_split(block, max(1, block.shape[1] // DRAWS_AT_ONCE), axis=1):
            shocks = random.standard_normal(part.shape) * np.sqrt(variances[group])[:, None]
            drawn = spsolve_triangular(system, shocks, unit_diagonal=True)
            part[order] = drawn / np.sqrt(np.mean(drawn**2, axis=1, keepdims=True))
    return errors


def _earlier_neighbours(points: Floats) -> tuple[Integers, Flags]:
    """Each point's nearest among those before it, and which entries are real."""
    found = np.empty((len(points), NEAR_KNOTS), dtype=np.int64)
    start, end = 0, 3 * NEAR_KNOTS
    while start < len(points):
        # At least half of this tree comes before any point of the block.
        near = KDTree(points[:end]).query(points[start:end], k=3 * NEAR_KNOTS)[1]
        later = near >= np.arange(start, start + len(near))[:, None]
        found[start:end] = np.take_along_axis(near, np.argsort(later, axis=1, kind="stable")[:, :NEAR_KNOTS], axis=1)
        start, end = end, 2 * end
    real = found < np.arange(len(points))[:, None]
    return found * real, real
