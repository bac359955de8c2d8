"""The loops for four chains, against dense NumPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import null_space

from isopleth.algebra import ordering
from isopleth.algebra.cholesky import Cholesky, Inverter
from isopleth.algebra.exponential_sums import ExponentialSums
from isopleth.algebra.lanes import LANES
from isopleth.algebra.products import KroneckerBlocks

pytestmark = pytest.mark.slow


def line(size):
    return sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(size, size))


def map_through_time(side, steps):
    """A lattice at each step, in which each site sums to zero over time."""
    size, nodes = side**2, np.arange(side**2 * steps)
    precision = sparse.kron(line(steps), sparse.kronsum(line(side), line(side)))
    sums = sparse.kron(np.ones((1, steps)), sparse.eye_array(size))
    whole = sparse.block_array([[precision, sums.T], [sums, None]], format="csr")
    step, site = np.append(nodes // size, np.full(size, -1)), np.append(nodes % size, np.arange(size))
    return whole, ordering.Graph(abs(whole), step, site, step < 0, step < -1)


@pytest.mark.parametrize("size", [1, 2, 7, 33, 100])
def test_dense_matrices_are_inverted(size):
    roots = np.random.default_rng(size).normal(size=(LANES, size, 2 * size))
    matrices, lower = roots @ roots.mT, (slice(None), *np.tril_indices(size))
    matrices[1] *= -1
    inverse, log_determinant = Inverter(size)(np.ascontiguousarray(matrices[lower].T))
    definite = [0, 2, 3]
    np.testing.assert_allclose(inverse.T[definite], np.linalg.inv(matrices)[lower][definite], atol=1e-10)
    np.testing.assert_allclose(log_determinant[definite], -np.linalg.slogdet(matrices)[1][definite])
    assert np.isnan(log_determinant[1])


@pytest.mark.parametrize("least_dissected_work", [0, np.inf])
def test_a_factor_with_constraints_solves_and_draws_as_the_dense_formulas_do(monkeypatch, least_dissected_work):
    monkeypatch.setattr(ordering, "LEAST_DISSECTED_WORK", least_dissected_work)
    whole, graph = map_through_time(5, 12)
    nodes = np.argsort(ordering.sparse_order(graph, np.inf).position)
    whole, is_free = whole[nodes][:, nodes], ~graph.is_multiplier[nodes]
    lower, scales = sparse.tril(whole).tocoo(), np.array([1, 2, 0.1, 30])
    cholesky = Cholesky(lower.row.astype(int), lower.col.astype(int), np.where(is_free, 1.0, -1.0))
    triangle, factor = cholesky.triangle, cholesky.factor(lower.data[:, None] * scales)

    dense = whole.toarray()
    allowed = null_space(dense[~is_free][:, is_free])
    covariance = allowed @ np.linalg.inv(allowed.T @ dense[is_free][:, is_free] @ allowed) @ allowed.T
    expected = -(np.linalg.slogdet(dense)[1] + len(dense) * np.log(scales)) / 2
    np.testing.assert_allclose(triangle.log_determinant(factor), expected)

    x = np.random.default_rng(0).normal(size=(len(dense), LANES)) * is_free[:, None]
    solved = triangle.backward(factor, triangle.forward(factor, x.copy()))
    np.testing.assert_allclose(solved[is_free], covariance @ x[is_free] / scales, atol=1e-9)

    def coloured(noise):
        return triangle.backward(factor, noise.copy())[is_free]

    units = (np.repeat(unit[:, None], LANES, axis=1) for unit in np.eye(len(dense))[is_free])
    root = np.array([coloured(triangle.constrain(factor, unit))[:, 1] for unit in units])
    np.testing.assert_allclose(root.T @ root, covariance / scales[1], atol=1e-9)

    before, wanted = coloured(triangle.constrain(factor, x)), np.ones(x.shape)
    triangle.set_multipliers(factor, x, wanted)
    np.testing.assert_allclose(coloured(x), before, atol=1e-9)
    np.testing.assert_allclose(triangle.constrain(factor, x.copy())[~is_free], 1)


def test_nested_dissection_halves_the_work_of_a_long_series(monkeypatch):
    graph = map_through_time(6, 80)[1]
    dissected = ordering.sparse_order(graph, np.inf)
    assert ordering.sparse_order(graph, dissected.num_entries / 2).work == np.inf
    monkeypatch.setattr(ordering, "LEAST_DISSECTED_WORK", np.inf)
    assert dissected.work < ordering.sparse_order(graph, np.inf).work / 2


def test_kronecker_products_are_multiplied():
    rng = np.random.default_rng(0)
    pairs = [[sparse.tril(line(size)).tocsr().tocoo() for size in sizes] for sizes in [(1, 3), (4, 5)]]
    blocks = KroneckerBlocks([tuple(np.array([one.row, one.col]) for one in both) for both in pairs])
    entries, x = rng.normal(size=(blocks.num_entries, LANES)), rng.normal(size=(23, LANES))

    def symmetric(pattern, values):
        lower = sparse.coo_array((values, (pattern.row, pattern.col))).toarray()
        return lower + np.tril(lower, -1).T

    whole = sparse.block_diag(
        [
            sparse.coo_array(
                np.kron(*(symmetric(one, entries[span, 2]) for one, span in zip(both, spans, strict=True)))
            )
            for both, spans in zip(pairs, blocks.spans, strict=True)
        ]
    )
    np.testing.assert_allclose(blocks.times(entries, x)[:, 2], whole @ x[:, 2])


def test_sums_of_exponentials_and_their_gradient():
    rng, group = np.random.default_rng(0), np.arange(50) // 7
    matrix, offsets = sparse.random_array((50, 9), density=0.4, rng=rng, format="csr"), np.linspace(-25, 25, 50)
    x, of_sums, sums_of = (
        rng.normal(size=(9, LANES)),
        rng.normal(size=(8, LANES)),
        ExponentialSums(matrix, offsets, group),
    )
    (terms, sums), expected = sums_of(x), np.exp(offsets[:, None] + matrix @ x)
    np.testing.assert_allclose(terms, expected, rtol=1e-11)
    np.testing.assert_allclose(sums, (group == np.arange(8)[:, None]) @ expected, rtol=1e-11)
    np.testing.assert_allclose(sums_of.gradient(terms, of_sums), matrix.T @ (expected * of_sums[group]), rtol=1e-9)
