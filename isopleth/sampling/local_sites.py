"""Draws of a few sites' effects when the field has been integrated out, each from the data around it."""

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Array, Floats, Integers
from isopleth.prediction.groups import Covariances
from isopleth.prediction.neighbours import Evidence, Neighbourhoods, NeighbourKriging
from isopleth.sampling.job import Job
from isopleth.sampling.solvers.marginal import shape_of
from isopleth.sphere import to_cartesian

NUM_GROUPS = 8


def draw_sites(
    job: Job, sites: Integers, positions: Floats, coefficients: Floats, weights: Floats, columns: Floats
) -> Array:
    """Shape ``(chains, draws, len(sites))``. Given the parameters, the sites are drawn independently.

    ``weights`` and ``columns`` are the stand-in's at unit noise, for every site.
    """
    kernel, leading = job.plan.model.field.kernel, coefficients.shape[:2]
    assert kernel is not None
    parameters = {name: values.ravel() for name, values in job.coordinates.parameters(positions).items()}
    shapes, count = shape_of(parameters), leading[0] * leading[1]
    # The groups are equal, so the first few draws may be taken twice.
    evened = np.resize(np.arange(count), -(-count // NUM_GROUPS) * NUM_GROUPS)
    order = evened[Covariances(*shapes[evened].T).order(NUM_GROUPS)]
    groups = Covariances(*shapes[order].T).representatives(NUM_GROUPS)
    contrasts = np.vstack([-coefficients.reshape(count, -1)[order].T, np.ones(len(order))])

    points = to_cartesian(job.plan.dataset.coordinates)
    evidence = Evidence(columns.T, contrasts, 1 / weights)
    kriging = NeighbourKriging(kernel, groups, points, Neighbourhoods(KDTree(points)), evidence)
    means, shares = kriging(points[sites], with_nugget=True)
    sds = np.repeat(np.sqrt(shares), len(order) // NUM_GROUPS, axis=1) * parameters["field_sd"][order]
    effects = np.empty((count, len(sites)), dtype=np.float32)
    effects[order] = (means + sds * job.rng.standard_normal(means.shape)).T
    return effects.reshape(*leading, -1)
