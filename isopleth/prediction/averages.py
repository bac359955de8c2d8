"""The posterior of weighted means over areas, from joint draws of every term."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Points
from isopleth.mixture import Mixture
from isopleth.model.terms import Term
from isopleth.model.terms.base import JointErrors
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.summaries import average_over_noise

Addends = list[tuple[Term, Mixture, Floats | None]]


def mean_draws(predictor: Predictor, points: Points, area: Integers, weight: Floats, quantity: Quantity) -> Floats:
    """Each area's weighted mean, or its change, in each draw, shape ``(num_areas, num_draws)``.

    It is Σ w g⁻¹(η) / Σ w over the area's places, where g is the link and η is drawn jointly at all places. ``area``
    and ``weight`` have shape ``(num_places,)``. Every area must have a place, and all places the same time. A
    `response` is the mean of an observation of size 1.
    """
    shares = csc_array((weight / np.bincount(area, weight)[area], (area, np.arange(len(area)))))
    values = _joint_values(predictor, points, area, shares.data, quantity)

    def add_up(rows: slice) -> tuple[Integers, Floats]:
        touched = np.unique(area[rows])
        return touched, shares[:, rows][touched] @ values(rows)

    totals = np.zeros((shares.shape[0], len(predictor.draws)))
    for touched, part in predictor.in_chunks(add_up, len(points)):
        totals[touched] += part
    factor = predictor.family.mean_factor(predictor.draws.family_values) if quantity.target == "response" else None
    return totals if factor is None else totals * factor


def _joint_values(
    predictor: Predictor, points: Points, area: Integers, weight: Floats, quantity: Quantity
) -> Callable[[slice], Floats]:
    def errors_at(places: Points, end: int) -> list[JointErrors | None]:
        """Each term has a seed of its own at each end of a change, so that an answer repeats."""
        seeds = {name: 2 * number + end for number, name in enumerate(predictor.model.terms)}
        return [
            predictor.conditionals[term.name].joint_errors(
                places, area, weight, np.random.default_rng(seeds[term.name])
            )
            for term in predictor.reads(quantity).terms
        ]

    def value(places: Points, addends: Addends, errors: list[Floats | None]) -> Floats:
        """With each term's error drawn where it has one, and averaged over where it has none."""
        drawn: Addends = []
        for (term, effect, by), error in zip(addends, errors, strict=True):
            if effect.variances is not None and error is not None:
                effect = Mixture(effect.means + np.sqrt(effect.variances) * error)
            if np.any(nugget := predictor.conditionals[term.name].averaged_variance):
                effect += Mixture(np.zeros(1), np.broadcast_to(nugget, effect.means.shape))
            drawn.append((term, effect, by))
        total = predictor.total(places, quantity, drawn)
        return average_over_noise(predictor.link(quantity), total.means, total.variances)

    errors = errors_at(points, 0)
    other_errors = [] if points.earlier is None else errors_at(points.earlier, 1)

    def values(rows: slice) -> Floats:
        places, drawn = points[rows], [None if error is None else error(rows) for error in errors]
        now = list(predictor.addends(places, quantity))
        if places.earlier is None:
            return value(places, now, drawn)
        before, earlier_errors = list(predictor.addends(places.earlier, quantity)), []
        for (term, first, _), (_, second, _), error, other in zip(now, before, drawn, other_errors, strict=True):
            own = None if other is None else other(rows)
            if not (error is None or own is None or first.variances is None or second.variances is None):
                spread = np.maximum(np.sqrt(first.variances * second.variances), 1e-300)
                alike = (predictor.shared_variance(term, places, first, second, quantity) / spread).clip(-1, 1)
                own = alike * error + np.sqrt(1 - alike**2) * own
            earlier_errors.append(own)
        change = value(places, now, drawn) - value(places.earlier, before, earlier_errors)
        return change * (places.time != places.earlier.time)[:, None]

    return values
