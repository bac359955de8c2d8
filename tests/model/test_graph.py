import numpy as np

from isopleth.model.graph import Graph


def test_icar_variances_are_those_of_the_dense_generalised_inverse():
    cells = np.arange(120).reshape(10, 12)
    lattice = [np.c_[cells[:, :-1].ravel(), cells[:, 1:].ravel()], np.c_[cells[:-1].ravel(), cells[1:].ravel()]]
    graph = Graph(126, np.vstack([*lattice, [[120, 121], [122, 123], [123, 124]]]))
    expected = np.linalg.pinv(graph.laplacian.toarray(), hermitian=True, rtol=1e-10).diagonal()
    np.testing.assert_allclose(graph.icar_variances, [*expected[:-1], 1])
    np.testing.assert_allclose(graph.icar_scaling[:120], np.exp(np.log(expected[:120]).mean()))
    np.testing.assert_allclose(graph.icar_scaling[[120, 121, 125]], [0.25, 0.25, 1])
