"""Draws of a few sites' effects when the field has been integrated out, each from the data around it."""

import numpy as np

from isopleth.arrays import Array, Floats, Integers
from isopleth.model.kriging.groups import Covariances
from isopleth.model.kriging.neighbours import NearestNodes, NeighbourKriging, NodeValues
from isopleth.model.parameters import own_values
from isopleth.model.structures.gp import ExactGp
from isopleth.sampling.job import Job
from schemas.model import FIELD

NUM_GROUPS = 8


def draw_sites(
    job: Job,
    structure: ExactGp,
    sites: Integers,
    positions: Floats,
    coefficients: Floats,
    weights: Floats,
    site_means: Floats,
) -> Array:
    """Shape ``(chains, draws, len(sites))``. Given the parameters, the sites are drawn independently.

    ``weights`` and ``site_means`` are the stand-in's at unit noise, for every site.
    """
    leading, correlation, nodes = coefficients.shape[:2], structure.correlation, structure.nodes
    values, count = own_values(FIELD, job.scale.parameters(np.concatenate(positions))), leading[0] * leading[1]

    def covariances(draws: Integers) -> Covariances:
        return Covariances.of({name: value[draws] for name, value in values.items()}, with_noise=True)

    # The groups are equal, so the first few draws may be taken twice.
    evened = np.resize(np.arange(count), -(-count // NUM_GROUPS) * NUM_GROUPS)
    order = evened[covariances(evened).order(NUM_GROUPS)]
    contrasts = np.vstack([-coefficients.reshape(count, -1)[order].T, np.ones(len(order))])
    groups, known = covariances(order).representatives(NUM_GROUPS), NodeValues(site_means.T, contrasts, 1 / weights)
    kriging = NeighbourKriging(correlation, groups, nodes, NearestNodes.among(correlation, nodes), known)
    means, shares = kriging(nodes[sites], with_nugget=True)
    sds = np.repeat(np.sqrt(shares), len(order) // NUM_GROUPS, axis=1) * values["sd"][order]
    effects = np.empty((count, len(sites)), dtype=np.float32)
    effects[order] = (means + sds * job.rng.standard_normal(means.shape)).T
    return effects.reshape(*leading, -1)
