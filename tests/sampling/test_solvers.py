"""Each solver against the dense formulas."""

import numpy as np
import pytest

from isopleth.model.parameters import full_name, own_values
from isopleth.model.terms import kind_of
from isopleth.sampling.padding import pad
from schemas.model import TermSpec
from tests.checks.exact import make_dataset
from tests.sampling.reference import covariance

pytestmark = pytest.mark.slow

VALUES = {"field_sd": 1.3, "lengthscale": 40.0, "nugget_sd": 0.4, "alpha": 0.9, "spatial_fraction": 0.7}


def regions():
    """A lattice with diagonals, which has supernodes; a triangle; a pair; and an island."""
    cells = np.arange(72).reshape(8, 9)
    sides = [(cells[:, :-1], cells[:, 1:]), (cells[:-1], cells[1:]), (cells[:-1, :-1], cells[1:, 1:])]
    edges = np.vstack([*(np.c_[a.ravel(), b.ravel()] for a, b in sides), [[72, 73], [72, 74], [73, 74], [75, 76]]])
    return make_dataset([0], [0], edges=edges, num_sites=78)


def points(count):
    coordinates = np.random.default_rng(1).uniform(0, 1.5, (count, 2))
    return make_dataset(range(count), np.zeros(count), coordinates=coordinates)


def term_of(field, sites):
    return kind_of(field).build("field", field, sites)


def check(solver, position, field, sites, weights):
    import jax

    parameters = {
        name: VALUES[name] for name in (full_name("field", one.name) for one in term_of(field, sites).parameters)
    }
    columns, contrast = np.random.default_rng(2).normal(size=(2, sites.num_sites)), np.array([-0.3, 1])
    order = np.argsort(position)

    @jax.jit
    def compute(solver, weights, columns):
        factor, evidence = solver.factor(own_values("field", parameters), weights, columns)

        def effects(noise):
            return solver.colour(factor, contrast, noise).whole[position]

        mean, pull_back = jax.vjp(effects, np.zeros(solver.noise_size))
        return evidence, mean, jax.lax.map(lambda unit: effects(pull_back(unit)[0]) - mean, np.eye(sites.num_sites))

    evidence, mean, spread = compute(solver, pad(weights[order], solver.size), pad(columns.T[order], solver.size).T)
    prior = covariance(field, sites, parameters)
    balanced = np.eye(sites.num_sites) + prior * weights
    expected_spread = np.linalg.solve(balanced, prior)
    np.testing.assert_allclose(spread, expected_spread, atol=1e-5)
    np.testing.assert_allclose(mean, expected_spread @ (weights * (contrast @ columns)), atol=1e-5)
    np.testing.assert_allclose(evidence.gram, (columns * weights) @ np.linalg.solve(balanced, columns.T), rtol=1e-5)
    return float(evidence.log_determinant) - np.linalg.slogdet(balanced)[1]


@pytest.mark.parametrize(
    "field",
    [{"type": "icar", "scaled": True}, {"type": "bym2"}, {"type": "car", "nugget": True}, {"type": "leroux"}],
    ids=lambda field: field["type"],
)
def test_the_sparse_solver_is_exact_even_where_a_component_has_no_data(field):
    from isopleth.sampling.solvers.areal import ArealSolver

    field, sites = TermSpec(**field), regions()
    term = term_of(field, sites)
    solver, position = ArealSolver.build(term.structure, has_independent_part=len(term.parts) > 1)
    weights = np.random.default_rng(0).gamma(2, 2, 78) * ~np.isin(np.arange(78), [3, 4, 72, 73, 74])
    # The determinant may leave out a constant.
    errors = [check(solver, position, field, sites, scale * weights) for scale in (1e-6, 30)]
    assert errors[0] == pytest.approx(errors[1], abs=1e-4)


@pytest.mark.parametrize("kernel", ["exponential", "matern32", "matern52", "squared_exponential"])
def test_the_dense_solver_is_exact(kernel):
    from isopleth.sampling.solvers.dense import DenseSolver

    sites, weights = points(45), np.random.default_rng(0).gamma(2, 2, 45)
    field = TermSpec(type="gp", kernel=kernel, approximation="exact")
    solver = DenseSolver.build(term_of(field, sites).structure)
    assert check(solver, np.arange(45), field, sites, weights) == pytest.approx(0, abs=1e-4)


def test_the_vecchia_solver_is_exact_when_every_earlier_site_is_a_neighbour():
    from isopleth.sampling.solvers.nearest import Neighbourhoods
    from isopleth.sampling.solvers.vecchia import VecchiaSolver

    sites, weights = points(28), np.random.default_rng(0).gamma(2, 2, 28)
    field = TermSpec(type="gp", kernel="matern32", nugget=True, approximation="vecchia")
    neighbourhoods, position = Neighbourhoods.build(term_of(field, sites).structure)
    assert check(VecchiaSolver(neighbourhoods, has_nugget=True), position, field, sites, weights) == pytest.approx(
        0, abs=1e-4
    )


def test_a_nugget_costs_the_vecchia_solver_nothing_of_a_long_lengthscale():
    import jax

    from isopleth.sampling.solvers.nearest import Neighbourhoods
    from isopleth.sampling.solvers.vecchia import VecchiaSolver

    sites, field = points(250), TermSpec(type="gp", kernel="matern32", nugget=True, approximation="vecchia")
    neighbourhoods, position = Neighbourhoods.build(term_of(field, sites).structure)
    solver, values = (
        VecchiaSolver(neighbourhoods, has_nugget=True),
        {"field_sd": 0.7, "lengthscale": 60.0, "nugget_sd": 0.8},
    )
    columns = np.vstack([np.ones(250), sites.coordinates[:, 0]])
    weights, placed = pad(np.full(250, 4.0), solver.size), pad(columns.T[np.argsort(position)], solver.size).T
    evidence = jax.jit(lambda: solver.factor(own_values("field", values), weights, placed)[1])()
    noisy = covariance(field, sites, values) + np.eye(250) / 4
    np.testing.assert_allclose(evidence.gram, columns @ np.linalg.solve(noisy, columns.T), rtol=0.02)


def test_the_vecchia_solver_does_not_break_down_under_the_smoothest_kernel():
    import jax

    from isopleth.model.terms.gp import SMOOTH_JITTER
    from isopleth.sampling.solvers.nearest import Neighbourhoods
    from isopleth.sampling.solvers.vecchia import VecchiaSolver

    field = TermSpec(type="gp", kernel="squared_exponential", approximation="vecchia", jitter=SMOOTH_JITTER)
    solver = VecchiaSolver(Neighbourhoods.build(term_of(field, points(1_200)).structure)[0], has_nugget=False)
    weights, noise = pad(np.full(1_200, 10.0), solver.size), np.random.default_rng(0).normal(size=solver.size)

    @jax.jit
    def remainder(lengthscale):
        factor = solver.factor({"sd": 1.0, "lengthscale": lengthscale}, weights, np.zeros((1, solver.size)))[0]
        return solver.colour(factor, np.ones(1), noise).remainder

    # An exact factor would leave none.
    assert all(abs(remainder(lengthscale)) < 10 for lengthscale in np.geomspace(2, 100, 8))


@pytest.mark.parametrize("kernel", ["exponential", "matern", "squared_exponential"])
def test_a_table_of_the_kernel_gives_each_pair_its_correlation(kernel):
    from isopleth.model.kernels import JITTER
    from isopleth.model.structures.correlation import Correlation
    from isopleth.model.structures.processes import PROCESSES
    from isopleth.model.structures.tabulated_pairs import TabulatedPairs

    rng = np.random.default_rng(0)
    nodes = np.column_stack([rng.uniform(0, 100, (30, 3))[rng.integers(30, size=60)], rng.integers(5, size=60)])
    correlation = Correlation(kernel, process=PROCESSES["ar1"](5))
    pairs = correlation.pairs(*nodes[np.array(np.tril_indices(60))])
    values = {"lengthscale": [2, 20, 80, 900], "smoothness": [0.5, 1, 1.7, 2.5], "correlation": [-0.5, 0, 0.5, 0.99]}
    values = {name: np.array(x, dtype=float) for name, x in values.items()}
    direct = correlation({name: x[:, None] for name, x in values.items()}, pairs).T
    np.testing.assert_allclose(TabulatedPairs(correlation, pairs)(values), direct, rtol=0, atol=JITTER / 10)
