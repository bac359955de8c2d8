"""Where regions' names are found, and the warnings that use them."""

import pytest

from isopleth.archive import dump_plan, load_plan
from isopleth.posterior import Plan
from schemas.model import ModelSpec, SamplerSpec
from tests.inputs.support import AREAL, GP, collection, counts, faults, feature, prepare, square, strip

NAMES = ("Skye", "Banff", "Orkney")


def named(**columns):
    """Two neighbours and an island."""
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return collection(feature(square(west), str(at), **rows[at]) for at, west in enumerate([0, 1, 5]))


def rows_with(**columns):
    return [row | {key: values[at] for key, values in columns.items()} for at, row in enumerate(counts("0", "1", "2"))]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Name": NAMES}, NAMES),
        ({"NAME_0": ["UK"] * 3, "NAME_1": list("nes"), "NAME_2": NAMES}, NAMES),
        ({"state_name": ["Scotland"] * 3}, None),
        ({"name": [7, 8, 9]}, None),
        ({"name": ["Skye\n\0", None, "NA"]}, ("Skye \ufffd", None, None)),
    ],
)
def test_the_polygons_likeliest_property_names_them(columns, expected):
    assert prepare(counts("0", "1", "2"), AREAL, regions=named(**columns))[0].regions.names == expected


def test_names_follow_their_rows_whatever_the_order_and_are_stored():
    dataset, _ = prepare(rows_with(name=NAMES)[::-1], AREAL, regions=strip("0", "1", "2", "3"))
    stored = dump_plan(Plan(ModelSpec(**AREAL), SamplerSpec(), dataset, ()))
    assert load_plan(stored).dataset.regions.names == (*NAMES, None)


def test_a_villages_name_is_not_its_regions():
    villages = [{"lon": at + 0.5, "lat": 0.5, "y": at, "name": name} for at, name in enumerate(NAMES)]
    assert prepare(villages, GP, regions=strip("0", "1", "2"))[0].regions.names is None


def test_region_name_picks_the_column_and_warnings_use_it():
    options = {"regions": named(name=list("abc")), "region_name": "gaelic"}
    _, warnings = prepare(rows_with(gaelic=NAMES), AREAL, **options)
    assert "'Orkney (2)'" in warnings["islands"]
    assert "no column 'gaelic'" in faults(counts("0", "1"), AREAL, **options)["/region_name"]
    twice = [*rows_with(gaelic=NAMES), {"region": "0", "y": 1, "gaelic": "Lewis"}]
    assert set(faults(twice, AREAL, **options)) == {"/observations/0/gaelic", "/observations/3/gaelic"}


@pytest.mark.parametrize(
    ("column", "model", "is_warned"),
    [
        ("Expected", {}, True),
        ("population", {"family": "negative_binomial"}, True),
        ("population", {"exposure": "population"}, False),
        ("population", {"covariates": ["log(population)"]}, False),
        ("population", {"family": "gaussian"}, False),
        ("pop_density", {}, False),
    ],
)
def test_counts_beside_an_unused_exposure_get_a_warning(column, model, is_warned):
    _, warnings = prepare(rows_with(**{column: [10, 20, 40]}), AREAL | model, regions=strip("0", "1", "2"))
    assert (f"'{column}'" in warnings.get("exposure_unused", "")) == is_warned
