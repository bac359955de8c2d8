"""One draw of a field from its prior, as its structured and its independent part."""

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky
from scipy.sparse.linalg import spsolve_triangular

from isopleth.arrays import Floats
from isopleth.model.fields import (
    FIELDS,
    Parameters,
    areal_precision,
    areal_scaling,
    areal_terms,
    nugget_variance,
)
from isopleth.model.graph import Graph
from isopleth.model.kernels import JITTER, KERNELS
from isopleth.model.sparse import factorise
from isopleth.model.vecchia import coarse_to_fine_order, earlier_neighbours
from isopleth.prediction.neighbours import local_distances, solve_local
from isopleth.sphere import chord_distances, to_cartesian
from schemas.model import FieldSpec

NEIGHBOURS = 40
SITES_AT_ONCE = 256


def draw_areal(
    field: FieldSpec, parameters: Parameters, graph: Graph, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Solve Qu = b for a b whose covariance is the precision Q, which needs no dense matrix."""
    terms, (first, second) = areal_terms(field.type, parameters, graph.degree), graph.edges.T
    along_edges = np.sqrt(terms.coupling * areal_scaling(field, graph)[first]) * rng.normal(size=len(first))
    forcing = np.sqrt(terms.ridge) * rng.normal(size=graph.num_sites)
    forcing += np.bincount(first, along_edges, graph.num_sites) - np.bincount(second, along_edges, graph.num_sites)
    precision = areal_precision(field, parameters, graph)
    # Tying one site of a component down picks one of the solutions, which differ by a constant.
    is_constrained = FIELDS[field.type].intrinsic * (graph.degree > 0)
    anchors = (graph.grounded_laplacian - graph.laplacian).diagonal() * is_constrained
    u = factorise(precision + sparse.diags_array(anchors)).solve(forcing)
    u -= is_constrained * graph.component_mean(u)
    return terms.amplitude * u, np.sqrt(terms.independent_variance) * rng.normal(size=graph.num_sites)


def draw_gp(
    field: FieldSpec, parameters: Parameters, coordinates: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    white, nugget = rng.normal(size=(2, len(coordinates)))
    colour = colour_exactly if field.approximation == "exact" else colour_sequentially
    surface = colour(field, parameters["lengthscale"], coordinates, white)
    return parameters["field_sd"] * surface, np.sqrt(nugget_variance(parameters)) * nugget


def colour_exactly(field: FieldSpec, lengthscale: float, coordinates: Floats, white: Floats) -> Floats:
    """Give independent standard normals, a row a site, the kernel's correlation."""
    correlation = KERNELS[field.kernel or "matern32"](chord_distances(coordinates, coordinates) / lengthscale)
    correlation.flat[:: len(coordinates) + 1] += JITTER
    return cholesky(correlation, lower=True, overwrite_a=True) @ white


def colour_sequentially(field: FieldSpec, lengthscale: float, coordinates: Floats, white: Floats) -> Floats:
    """The same by the Vecchia approximation: each site in turn, given its nearest earlier ones."""
    kernel, count = KERNELS[field.kernel or "matern32"], len(coordinates)
    order = coarse_to_fine_order(to_cartesian(coordinates))
    points = to_cartesian(coordinates[order])
    neighbours = earlier_neighbours(points, NEIGHBOURS)
    present = neighbours >= 0
    weights, sds = np.empty(neighbours.shape), np.empty(count)
    for start in range(0, count, SITES_AT_ONCE):
        sites = slice(start, start + SITES_AT_ONCE)
        among, towards = local_distances(points[neighbours[sites]] - points[sites, None])
        correlations = kernel(among / lengthscale) * (present[sites, None] & present[sites, :, None])
        cross = kernel(towards / lengthscale) * present[sites]
        weights[sites] = solve_local(correlations, np.where(present[sites], JITTER, 1.0), cross)
        sds[sites] = np.sqrt(np.maximum(1 - (weights[sites] * cross).sum(axis=1), 0) + JITTER)
    earlier = sparse.csr_array((-weights[present], (present.nonzero()[0], neighbours[present])), shape=(count, count))
    coloured = np.empty_like(white)
    coloured[order] = spsolve_triangular(earlier, (sds * white.T).T, unit_diagonal=True)
    return coloured
