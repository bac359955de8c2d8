"""Shapely's shares of cells, which serve on ARM Linux, against exactextract's."""

import sys

import numpy as np
import pytest
import shapely

from isopleth.rasters import shares


def ragged(seed):
    rng, angles = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 300, endpoint=False)
    return shapely.Polygon(rng.uniform(8, 26, (300, 1)) * np.column_stack([np.cos(angles), np.sin(angles)]) + [20, 15])


SHAPES = {
    "ragged, and past the window": ragged(0),
    "with holes": ragged(1) - shapely.Point(20, 15).buffer(4) - shapely.box(14.2, 12.2, 14.4, 12.4),
    "along the edges of cells": shapely.box(2, 3, 37, 9) | shapely.box(18, 9, 19, 30),
    "touching the line where a window is halved": shapely.MultiPolygon(
        [shapely.box(3.5, 2.5, 18, 8), shapely.Polygon([(18, 20), (25.3, 17), (25.3, 24.1)])]
    ),
    "within one cell": shapely.box(5.1, 5.2, 5.3, 5.9),
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_shapely_agrees_with_exactextract(shape):
    pytest.importorskip("exactextract")
    expected = shares.shares_by_exactextract(shape, 37, 30)
    assert expected.any()
    # exactextract works in single precision.
    assert shares.shares_by_shapely(shape, 37, 30) == pytest.approx(expected, abs=1e-6)


def test_shares_are_found_where_exactextract_is_not_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "exactextract", None)
    monkeypatch.setattr(shares, "_has_exactextract", shares._has_exactextract.__wrapped__)
    found = shares.covered_shares(shapely.box(10.5, 20, 12, 21.25), 10, 20, 3, 2)
    assert found.tolist() == [[0.5, 1, 0], [0.125, 0.25, 0]]
