import numpy as np
import pytest

from isopleth.model.graph import Graph
from isopleth.model.parameters import own_values
from isopleth.model.terms import kind_of
from schemas.model import TermSpec
from tests.checks.exact import field_covariances, lattice_edges, make_dataset

# A component of nine regions, one of two, and an island.
EDGES = np.vstack([lattice_edges(3), [[9, 10]]])


class UnitVectors:
    """Stands in for a generator. Each draw takes the next unit vector, which lays bare a linear map's matrix."""

    def __init__(self, position):
        self.position = position

    def normal(self, size):
        values = 1.0 * (np.arange(np.prod(size)) == self.position)
        self.position -= len(values)
        return values.reshape(size)


def term_of(field, dataset):
    return kind_of(field).build("field", field, dataset)


def draw_areal(field, parameters, graph, rng):
    """The structured and the independent effects."""
    term = term_of(field, make_dataset([0], [0], edges=graph.edges, num_sites=graph.num_sites))
    return [*term.draw(own_values("field", parameters), rng), np.zeros(graph.num_sites)][:2]


@pytest.mark.parametrize(
    ("field", "parameters"),
    [
        ({"type": "icar", "scaled": True}, {}),
        ({"type": "icar", "scaled": False}, {}),
        ({"type": "bym"}, {"nugget_sd": 0.3}),
        ({"type": "bym2"}, {"spatial_fraction": 0.7}),
        ({"type": "car", "nugget": True}, {"alpha": 0.9, "nugget_sd": 0.2}),
        ({"type": "leroux"}, {"alpha": 0.6}),
        ({"type": "iid"}, {}),
    ],
)
def test_an_areal_draw_has_exactly_the_fields_covariance(field, parameters):
    field, parameters, graph = TermSpec(**field), parameters | {"field_sd": 1.5}, Graph(12, EDGES)
    draws = np.array([draw_areal(field, parameters, graph, UnitVectors(at)) for at in range(len(EDGES) + 24)])
    covariance, variance = field_covariances(field, parameters, make_dataset([0], [0], edges=EDGES, num_sites=12))
    assert draws[:, 0].T @ draws[:, 0] == pytest.approx(covariance, abs=1e-9)
    assert draws[:, 1].T @ draws[:, 1] == pytest.approx(variance * np.eye(12), abs=1e-9)
    assert not (draws[:, 0].T @ draws[:, 1]).any()


def test_a_large_graph_is_drawn_and_sums_to_zero():
    graph = Graph(200**2, lattice_edges(200))
    effects, _ = draw_areal(TermSpec(type="icar"), {"field_sd": 1.0}, graph, np.random.default_rng(0))
    assert abs(effects.mean()) < 1e-9
    # uᵀ(D − A)u is chi-squared with n − 1 degrees of freedom.
    assert effects @ graph.laplacian @ effects == pytest.approx(200**2 - 1, abs=4 * np.sqrt(2) * 200)


@pytest.mark.parametrize(
    ("approximation", "kernel", "sites", "tolerance"),
    [
        ("exact", "squared_exponential", 300, 1e-9),
        ("vecchia", "matern52", 20, 1e-6),
        ("vecchia", "exponential", 300, 0.02),
        ("vecchia", "matern32", 300, 0.02),
    ],
)
def test_a_gp_draw_has_the_kernels_correlation(approximation, kernel, sites, tolerance):
    field, coordinates = (
        TermSpec(type="gp", kernel=kernel, approximation=approximation),
        np.random.default_rng(0).uniform(0, 3, (sites, 2)),
    )
    dataset = make_dataset(range(sites), np.zeros(sites), coordinates=coordinates)
    root = term_of(field, dataset).structure.correlated({"lengthscale": 50.0}, np.eye(sites))
    expected, _ = field_covariances(field, {"field_sd": 1.0, "lengthscale": 50.0}, dataset)
    assert np.abs(root @ root.T - expected).max() < tolerance
