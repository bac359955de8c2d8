"""Joint draws of what kriging leaves unknown in a `gp`.

Each place keeps the mean and the variance that a prediction gives it. The errors are simulated together at a bounded
number of anchors, and a place takes the standardised error of its area's nearest anchor.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from isopleth.arrays import Flags, Floats, Integers
from isopleth.model.kernels import JITTER, KERNELS
from isopleth.prediction.effects import SmoothEffects
from isopleth.prediction.groups import Covariances
from isopleth.prediction.kriging import ExactKriging
from isopleth.prediction.neighbours import PLACES_AT_ONCE, local_distances, solve_local

# Up to this many anchors, an exact fit's errors come from their full covariance; beyond, one after another.
DENSE_ANCHORS, DENSE_AREAS, DENSE_ANCHORS_AN_AREA = 1000, 40, 250
ANCHORS, LEAST_ANCHORS, MOST_ANCHORS = 4000, 3, 2000
NEAR_SITES, NEAR_ANCHORS = 30, 20
SEQUENTIAL_GROUPS = 4
# More than the fit's own, since anchors of overlapping areas can coincide.
ANCHOR_JITTER = 100 * JITTER
DRAWS_AT_ONCE = 256


def joint_errors(
    effects: SmoothEffects, points: Floats, area: Integers, weight: Floats
) -> tuple[NDArray[np.float32], Integers]:
    """Errors of variance 1, shape ``(num_anchors, num_draws)``, and the anchor of each Cartesian point."""
    members = np.split(np.argsort(area, kind="stable"), np.cumsum(np.unique(area, return_counts=True)[1])[:-1])
    is_exact = isinstance(effects.kriging, ExactKriging)
    if is_exact and len(members) <= DENSE_AREAS:
        each = min(DENSE_ANCHORS // len(members), DENSE_ANCHORS_AN_AREA)
    else:
        each = min(max(ANCHORS // len(members), LEAST_ANCHORS), MOST_ANCHORS)
    anchors, anchor_of, count = [], np.empty(len(points), dtype=np.int64), 0
    for rows in members:
        centres, nearest = _cluster(points[rows], weight[rows], each)
        anchors.append(centres)
        anchor_of[rows], count = count + nearest, count + len(centres)
    simulate = _dense if is_exact and count <= DENSE_ANCHORS else _sequential
    errors = simulate(effects, np.vstack(anchors), np.random.default_rng(0))
    errors -= errors.mean(axis=1, keepdims=True)
    errors /= np.sqrt(np.einsum("ad,ad->a", errors, errors)[:, None] / errors.shape[1])
    return errors, anchor_of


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


def _dense(effects: SmoothEffects, anchors: Floats, random: np.random.Generator) -> NDArray[np.float32]:
    assert isinstance(effects.kriging, ExactKriging)
    errors = random.standard_normal((len(anchors), len(effects.draws)), dtype=np.float32)
    for group, block in enumerate(np.hsplit(errors, len(effects.groups.lengthscale))):
        covariance = effects.kriging.joint(anchors, group)
        covariance.flat[:: len(anchors) + 1] += ANCHOR_JITTER
        block[:] = (
            cholesky(covariance, lower=True, check_finite=False) @ block / np.sqrt(covariance.diagonal())[:, None]
        )
    return errors


def _sequential(effects: SmoothEffects, anchors: Floats, random: np.random.Generator) -> NDArray[np.float32]:
    """Each anchor is drawn given its nearest earlier anchors and its nearest sites, whose errors are zero."""
    order = random.permutation(len(anchors))
    anchors = anchors[order]
    earlier, real = _earlier_neighbours(anchors)
    sites = effects.tree.query(anchors, k=min(NEAR_SITES, effects.tree.n))[1].reshape(len(anchors), -1)
    count = min(len(effects.groups.lengthscale), SEQUENTIAL_GROUPS)
    groups, kernel = Covariances.of(effects.draws).representatives(count), KERNELS[effects.kernel]
    weights, variances = np.empty((count, *earlier.shape)), np.empty((count, len(anchors)))
    for start in range(0, len(anchors), PLACES_AT_ONCE):
        rows = slice(start, start + PLACES_AT_ONCE)
        near = np.concatenate([anchors[earlier[rows]], effects.sites[sites[rows]]], axis=1)
        among, towards = local_distances(near - anchors[rows, None])
        for group, (lengthscale, nugget, noise) in enumerate(zip(*groups, strict=True)):
            # A missing neighbour is one with endless noise.
            own_noise = np.where(real[rows], ANCHOR_JITTER, 1e30)
            diagonal = np.hstack([own_noise, ANCHOR_JITTER + nugget + noise * effects.evidence.noise[sites[rows]]])
            cross = kernel(towards / lengthscale)
            solved = solve_local(kernel(among / lengthscale), diagonal, cross)
            weights[group, rows] = solved[:, :NEAR_ANCHORS]
            variances[group, rows] = ANCHOR_JITTER + (1 - np.einsum("pk,pk->p", solved, cross)).clip(min=0)
    errors = np.empty((len(anchors), len(effects.draws)), dtype=np.float32)
    for group, block in enumerate(np.hsplit(errors, count)):
        links = csr_array((weights[group][real], (np.nonzero(real)[0], earlier[real])), shape=(len(anchors),) * 2)
        system = eye_array(len(anchors), format="csr") - links
        for part in np.array_split(block, max(1, block.shape[1] // DRAWS_AT_ONCE), axis=1):
            shocks = random.standard_normal(part.shape) * np.sqrt(variances[group])[:, None]
            drawn = spsolve_triangular(system, shocks, unit_diagonal=True)
            part[order] = drawn / np.sqrt(np.mean(drawn**2, axis=1, keepdims=True))
    return errors


def _earlier_neighbours(points: Floats) -> tuple[Integers, Flags]:
    """Each point's nearest among those before it, and which entries are real."""
    found = np.empty((len(points), NEAR_ANCHORS), dtype=np.int64)
    start, end = 0, 3 * NEAR_ANCHORS
    while start < len(points):
        # At least half of this tree comes before any point of the block.
        near = KDTree(points[:end]).query(points[start:end], k=3 * NEAR_ANCHORS)[1]
        later = near >= np.arange(start, start + len(near))[:, None]
        found[start:end] = np.take_along_axis(near, np.argsort(later, axis=1, kind="stable")[:, :NEAR_ANCHORS], axis=1)
        start, end = end, 2 * end
    real = found < np.arange(len(points))[:, None]
    return found * real, real
