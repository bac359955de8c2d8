"""Places that are merged into sites by `model.cutoff_km`."""

import numpy as np
import pytest

from isopleth.archive import dump_plan, load_plan
from isopleth.errors import InvalidInputError
from isopleth.exports.rows import row_columns
from isopleth.model.model import Model
from tests.distances import chord_distances
from tests.model.requests import EDGES, codes, plan, rows_of

RNG = np.random.default_rng(0)
PLACES = np.column_stack([(RNG.uniform(179.5, 180.5, 400) + 180) % 360 - 180, RNG.uniform(50, 51, 400)])
ROWS = rows_of(lon=PLACES[:, 0], lat=PLACES[:, 1], y=RNG.normal(size=400))
MODEL = {"family": "gaussian", "field": {"type": "gp"}, "cutoff_km": 12}


def test_sites_lie_the_cutoff_apart_and_each_row_takes_its_nearest():
    planned = plan(MODEL | {"covariates": ["lat"]}, ROWS)
    dataset = planned.dataset
    among, towards = (chord_distances(places, dataset.coordinates) for places in (dataset.coordinates, PLACES))
    assert among[among > 0].min() > 12 >= towards.min(axis=1).max()
    assert (dataset.site == towards.argmin(axis=1)).all()
    assert (dataset.covariate_values[:, 0] == PLACES[:, 1]).all()
    assert "places_merged" in codes(planned.warnings)
    assert (plan(MODEL, ROWS[::-1]).dataset.coordinates == dataset.coordinates).all()


def test_a_cutoff_that_merges_nothing_gives_no_warning():
    planned = plan(MODEL | {"cutoff_km": 0.001}, ROWS)
    assert (planned.dataset.num_sites, codes(planned.warnings)) == (400, set())


def test_a_stored_fit_reads_a_place_at_its_site_unless_none_is_within_the_cutoff():
    stored = load_plan(dump_plan(plan(MODEL, ROWS)))
    field, dataset = Model(stored.model, stored.dataset).field, stored.dataset
    places = plan(MODEL | {"cutoff_km": None}, [*ROWS, {"lon": 170, "lat": 50, "y": 0}]).dataset.points
    assert field.sites(places).tolist() == [*dataset.site, dataset.num_sites]
    assert (field.nodes_at(places)[:-1] == field.nodes[dataset.site]).all()
    assert np.linalg.norm(field.nodes - field.nodes_at(places)[-1], axis=1).min() > 600


@pytest.mark.parametrize(
    ("model", "words"), [({"cutoff_km": 500}, "leaves only 1 site"), ({"field": {"type": "icar"}}, "has none")]
)
def test_a_cutoff_that_cannot_apply_is_refused(model, words):
    rows = [row | {"region": "1"} for row in ROWS]
    with pytest.raises(InvalidInputError, match=words) as refusal:
        plan(MODEL | model, rows, neighbours={"edges": EDGES})
    assert refusal.value.faults[0].pointer == "/model/cutoff_km"


def test_rows_are_given_back_at_their_own_places():
    stored = load_plan(dump_plan(plan(MODEL, ROWS)))
    columns = row_columns(stored.model, stored.dataset.with_rows(np.arange(400) >= 100), slice(None))
    assert (np.column_stack([columns["lon"], columns["lat"]]) == PLACES[100:]).all()


def test_merged_counts_get_no_nugget_and_a_warning_if_their_family_has_no_noise():
    rows = [row | {"y": at % 3} for at, row in enumerate(ROWS)]
    poisson, noisy = (plan(MODEL | {"family": family}, rows) for family in ("poisson", "negative_binomial"))
    assert not poisson.model.field.nugget
    assert codes(poisson.warnings) - codes(noisy.warnings) == {"cutoff_without_noise"}
    with pytest.raises(InvalidInputError, match="nugget"):
        plan(MODEL | {"field": {"type": "gp", "nugget": True}}, ROWS)
