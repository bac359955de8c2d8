"""Chooses a batch of observations, one after another, by what each is expected to teach about a map.

The linear predictor is taken as jointly normal, with the covariance of its posterior draws, and a new observation as a
normal reading of it. What the reading explains then does not depend on its value, so no outcome has to be tried.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import owens_t

from isopleth.arrays import Floats
from isopleth.dataset import Points
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.summaries import inverse, on_link_scale

INFORMATION_DRAWS = 256
# The chance of misclassification is tabulated at this many correlations between a place and all that is learnt.
KNOTS = 65
TINY = 1e-300

# Each target's expected loss, when these shares of its variance are explained; both ``(num_targets, any)``.
Loss = Callable[[Floats], Floats]


class Choice(NamedTuple):
    candidate: int
    gain: float


def variance_loss(predictor: Predictor, draws: Floats) -> Loss:
    """The variance of the response, which is taken to fall in step with that of the linear predictor's ``draws``."""
    factor = predictor.family.response_factor(predictor.draws.family_values)
    variance = (inverse(predictor.family.link, draws) * (1 if factor is None else factor)).var(axis=1, keepdims=True)
    return lambda explained: variance * (1 - explained)


def misclassification_loss(predictor: Predictor, draws: Floats, threshold: float) -> Loss:
    """The probability of lying on the other side of the threshold from the mean, averaged over where that will move.

    With z the threshold's distance in sds and r the share explained, it is 2 T(z, √(1/r − 1)), T being Owen's function.
    """
    factor = predictor.family.response_factor(predictor.draws.family_values)
    cut = on_link_scale(predictor.family.link, threshold / (1 if factor is None else float(np.mean(factor))))
    with np.errstate(all="ignore"):
        distance = np.fmin(np.abs(draws.mean(axis=1) - cut) / draws.std(axis=1), 40)
        table = 2 * owens_t(distance[:, None], np.sqrt(np.linspace(0, 1, KNOTS) ** -2 - 1))

    def loss(explained: Floats) -> Floats:
        position = np.sqrt(explained) * (KNOTS - 1)
        knot = np.minimum(position.astype(np.intp), KNOTS - 2)
        below, above = (np.take_along_axis(table, knot + step, axis=1) for step in (0, 1))
        return below + (position - knot) * (above - below)

    return loss


def reading_noise(predictor: Predictor, points: Points, draws: Floats) -> Floats:
    """The variance of a new observation at each place, as a reading of the linear predictor's ``draws`` there.

    It is that of the observation's own nugget and group, plus the inverse of its expected Fisher information.
    """
    own = np.zeros(len(points))
    for term in predictor.model.terms.values():
        conditional, by = predictor.conditionals[term.name], term.multiplier(points)
        variance = np.full(len(points), np.mean(conditional.averaged_variance))
        if term.is_grouping:
            variance += (term.sites(points) < 0) * np.mean(predictor.draws.values(term.name)["sd"] ** 2)
        own += variance * (1 if by is None else by**2)
    some, rng = np.linspace(0, draws.shape[1] - 1, INFORMATION_DRAWS).astype(int), np.random.default_rng(0)
    family, size, step = predictor.family, points.size[:, None], 0.01 * predictor.model.block.predictor_scale
    values = {name: drawn[some] for name, drawn in predictor.draws.family_values.items()}
    eta = draws[:, some] + np.sqrt(own)[:, None] * rng.normal(size=INFORMATION_DRAWS)
    eta = eta if family.link.name == "identity" else eta.clip(-30, 30)
    observed = family.replicate(eta, size, values, rng)
    with np.errstate(all="ignore"):
        below, at, above = (family.log_kernel(observed, eta + move, size, values) for move in (-step, 0, step))
        curvature = np.nan_to_num((2 * at - below - above) / step**2, posinf=0, neginf=0)
    return own + 1 / np.maximum(curvature.mean(axis=1), 1e-100)


def choose(
    targets: Floats, weight: Floats, candidates: Floats, noise: Floats, loss: Loss, count: int
) -> Iterator[Choice]:
    """Greedily, from joint draws at ``targets`` and ``candidates``, each of shape ``(num_places, num_draws)``.

    Let C be the covariance given the readings so far. A reading at candidate j explains Cᵢⱼ² / (Cⱼⱼ + noiseⱼ) of the
    variance at target i. The one that lowers the weighted ``loss`` most is taken, and C loses CⱼCⱼᵀ / (Cⱼⱼ + noiseⱼ).

    Args:
        weight: Shape ``(num_targets,)``.
        noise: The variance of a reading on the scale of the link, shape ``(num_candidates,)``.
    """
    num_draws = targets.shape[1]
    targets, candidates = ((x - x.mean(axis=1, keepdims=True)) / np.sqrt(num_draws) for x in (targets, candidates))
    targets /= np.maximum(np.linalg.norm(targets, axis=1, keepdims=True), TINY)
    across, variance = targets @ candidates.T, np.einsum("cd,cd->c", candidates, candidates)
    explained, learnt = np.zeros((len(targets), 1)), np.empty((0, len(candidates)))
    is_free = np.ones(len(candidates), dtype=bool)
    for _ in range(count):
        # Draws show a correlation of about 1/√num_draws where there is none, and a map has many such places.
        shares = np.maximum(across**2 - (1 - explained) * variance / num_draws, 0) / (variance + noise)
        after = np.minimum(explained + shares, 1)
        gains = weight @ loss(explained) - weight @ loss(after)
        best = int(np.where(is_free, gains, -np.inf).argmax())
        yield Choice(best, max(float(gains[best]), 0.0))
        spread = np.sqrt(variance[best] + noise[best])
        update = (candidates @ candidates[best] - learnt[:, best] @ learnt) / spread
        across -= np.outer(across[:, best] / spread, update)
        variance, learnt = np.maximum(variance - update**2, 0), np.vstack([learnt, update])
        explained, is_free[best] = after[:, [best]], False
