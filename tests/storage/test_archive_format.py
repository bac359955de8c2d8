"""The names of format 3, and what is made of archives that hold more or less than this release writes."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest

from isopleth.archive import UnknownFormatError, dump_plan, load_plan
from isopleth.model.model import Model
from tests.model.requests import areal_plan
from tests.rasters.support import Districts


@pytest.fixture(scope="module")
def over_cells():
    return Districts().plan()


def opened(stored):
    arrays = dict(np.load(io.BytesIO(stored), allow_pickle=False))
    return json.loads(arrays.pop("header").tobytes()), arrays


def packed(header, arrays):
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return buffer.getvalue()


def test_rows_and_cells_are_stored_by_block_and_knots_by_term(over_cells):
    header, arrays = opened(dump_plan(over_cells))
    (block,) = header["blocks"]
    assert (header["format_version"], block["name"], block["terms"]) == (3, None, {"field": None})
    assert block["support"] == {"type": "cells", "population": "p"}
    folders = {
        "blocks/0/rows": "response size covariate_values site region source_row site_coordinates",
        "blocks/0/regions": "covariate_values",
        "blocks/0/support": "region coordinates share people covariate_values reach_km",
        "terms/field": "origin step indices",
        "regions": "centroids edges",
    }
    assert set(arrays) == {"outlines", *(f"{at}/{name}" for at, names in folders.items() for name in names.split())}


def test_what_a_term_fixed_at_planning_is_read_and_not_made_again(over_cells, monkeypatch):
    planned = Model(over_cells.model, over_cells.dataset).field.knots.coordinates
    monkeypatch.setattr("isopleth.model.terms.disaggregated.LEAST_KNOTS", 900)
    plan = load_plan(dump_plan(over_cells))
    fold = plan.dataset.with_rows(plan.dataset.region < 5)
    np.testing.assert_array_equal(Model(plan.model, fold).field.knots.coordinates, planned)
    assert len(Model(plan.model, replace(fold, term_arrays={})).field.knots) > len(planned)


def test_terms_whose_names_begin_alike_keep_their_own_arrays():
    terms = {name: {"type": "iid", "over": "x"} for name in ("a", "a.b", "a.npy")}
    plan = areal_plan({"family": "poisson", "field": {"type": "iid"}, "terms": terms}, y=range(14), x=[1, 2] * 7)
    owned = {name: {"nodes": np.array(at)} for at, name in enumerate(terms)}
    plan = replace(plan, dataset=replace(plan.dataset, term_arrays=owned))
    assert load_plan(dump_plan(plan)).dataset.term_arrays == owned


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ([{"name": "zinc"}, {"name": "cadmium"}], "several responses"),
        ([{"terms": {"field": "cadmium.loading"}}], "several responses"),
        ([{"support": {"type": "events"}}], "the support 'events'"),
    ],
)
def test_blocks_that_this_release_cannot_fit_are_refused_and_not_misread(over_cells, changes, reason):
    header, arrays = opened(dump_plan(over_cells))
    header["blocks"] = [header["blocks"][0] | change for change in changes]
    with pytest.raises(UnknownFormatError, match=reason):
        load_plan(packed(header, arrays))
