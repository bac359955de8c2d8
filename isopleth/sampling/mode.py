"""The mode of a density in a few dimensions, and its width there, from values alone.

SciPy's optimisers ask for one value at a time, of a density that stays the same. Here a batch is far cheaper than its
values singly, and the stand-in moves with the search.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from isopleth.arrays import Floats

MOST_ROUNDS = 40
LONGEST_STEP = 1.5  # in prior sds
STEP_SHARES, SHORT_SHARES = np.array([1, 0.4]), np.array([0.4, 0.1])


def find_mode(
    log_density: Callable[[Floats], Floats], start: Floats, refresh: Callable[[Floats], None] = lambda _: None
) -> tuple[Floats, Floats]:
    """Newton's method with finite differences taken along the posterior's own axes, which suits a narrow ridge.

    Args:
        log_density: Takes a batch of positions, on a scale where the prior is standard normal.
        start: The first position.
        refresh: Is told of each new position, and may change the density to suit it.

    Returns:
        The mode, and the covariance of the normal distribution that matches there.
    """
    dimension = len(start)
    position, axes = start, 0.05 * np.eye(dimension)
    refresh(position)
    for round_ in range(MOST_ROUNDS if dimension else 0):
        # Differences over a fraction of an sd are wide enough to be smooth and narrow enough to stay on a ridge.
        level, slope, curvature = _differences(log_density, position, 0.3 * axes)
        if not np.isfinite(curvature).all():
            axes = axes / 10
            continue
        inverse = np.linalg.inv(0.3 * axes)
        strengths, directions = np.linalg.eigh(-inverse.T @ curvature @ inverse)
        # Where the density is flat or convex, the prior's width is the best guess.
        axes = directions / np.sqrt(np.maximum(np.abs(strengths), 1))
        whitened_slope = axes.T @ inverse.T @ slope
        if round_ and whitened_slope @ whitened_slope < 0.2:
            break
        step = axes @ whitened_slope
        tried = position + STEP_SHARES[:, None] * step * min(1, LONGEST_STEP / np.abs(step).max(initial=1e-9))
        tried, levels = _onto_ridge(log_density, tried, axes[:, np.abs(strengths).argmax()])
        if not levels.max() > level:
            tried = position + (tried[-1] - position) * SHORT_SHARES[:, None]
            levels = np.nan_to_num(log_density(tried), nan=-np.inf)
        if levels.max() > level:
            position = tried[levels.argmax()]
            refresh(position)
        elif round_:
            break
    return position, axes @ axes.T


def width_at(log_density: Callable[[Floats], Floats], position: Floats, axes: Floats) -> Floats | None:
    """The covariance of the normal distribution that bends as the density does, from differences along ``axes``."""
    curvature = _differences(log_density, position, axes)[2]
    if not np.isfinite(curvature).all():
        return None
    inverse = np.linalg.inv(axes)
    strengths, directions = np.linalg.eigh(-inverse.T @ curvature @ inverse)
    return directions / np.maximum(np.abs(strengths), 1) @ directions.T


def _onto_ridge(log_density: Callable[[Floats], Floats], points: Floats, across: Floats) -> tuple[Floats, Floats]:
    """A straight step leaves a curved ridge. Return the points, each also after a parabola's move back ``across``."""
    behind, middle, ahead = np.split(log_density(np.vstack([points - across, points, points + across])), 3)
    with np.errstate(all="ignore"):
        moves = np.nan_to_num((ahead - behind) / (2 * np.abs(2 * middle - ahead - behind)))
    reach = LONGEST_STEP / np.abs(across).max()
    moved = points + np.clip(moves, -reach, reach)[:, None] * across
    return np.vstack([moved, points]), np.nan_to_num(np.append(log_density(moved), middle), nan=-np.inf)


def _differences(log_density: Callable[[Floats], Floats], centre: Floats, axes: Floats) -> tuple[float, Floats, Floats]:
    """The value, gradient and Hessian in units of the columns of ``axes``."""
    dimension = len(centre)
    pairs = list(combinations(range(dimension), 2))
    units = np.eye(dimension)
    offsets = np.vstack([units, *(units[i] + units[j] for i, j in pairs)])
    values = log_density(centre + np.vstack([np.zeros(dimension), offsets, -offsets]) @ axes.T)
    with np.errstate(invalid="ignore"):
        ahead, behind = np.split(values[1:] - values[0], 2)
        bends = ahead + behind
        curvature = np.diag(bends[:dimension])
        for (i, j), bend in zip(pairs, bends[dimension:], strict=True):
            curvature[i, j] = curvature[j, i] = (bend - bends[i] - bends[j]) / 2
        return values[0], (ahead - behind)[:dimension] / 2, curvature
