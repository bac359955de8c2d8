"""Rows joined to regions by ID."""

import pytest

from tests.inputs.support import AREAL, GP, collection, counts, faults, feature, prepare, regions_of_rows, square, strip


def with_properties(**columns):
    rows = (dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True))
    return collection(feature(square(west), row.pop("own_id", None), **row) for west, row in enumerate(rows))


def test_rows_join_by_id_and_regions_keep_the_order_of_the_polygons():
    dataset, warnings = prepare(counts("10", "1", "2"), AREAL, regions=strip("2", "10", "1", "empty"))
    assert dataset.regions.ids == ("2", "10", "1", "empty")
    assert regions_of_rows(dataset) == ["10", "1", "2"]
    assert dataset.num_sites == 4
    assert not warnings


@pytest.mark.parametrize("sent", [1001, 1001.0, "1001", "1001.0", " 001001", '="01001"'])
def test_an_id_that_lost_its_zeros_is_joined_with_a_warning(sent):
    dataset, warnings = prepare(counts(sent), AREAL, regions=strip("01003", "01001"))
    assert regions_of_rows(dataset) == ["01001"]
    assert "'01001'" in warnings["ids_joined_as_numbers"]


def test_an_id_that_r_wrote_as_a_power_of_ten_is_joined():
    assert regions_of_rows(prepare(counts("1e+05"), AREAL, regions=strip(100000, 100001))[0]) == ["100000"]


@pytest.mark.parametrize(("sent", "ids"), [("1", ("01", "001")), (1, ("01", "1"))])
def test_an_id_that_could_be_two_regions_is_refused(sent, ids):
    assert "'01'" in faults(counts(sent), AREAL, regions=strip(*ids))["/observations/0/region"]


def test_ids_that_differ_only_in_zeros_stay_apart_as_text():
    assert regions_of_rows(prepare(counts("1", "01"), AREAL, regions=strip("01", "1"))[0]) == ["1", "01"]


def test_composed_and_decomposed_accents_are_one_id():
    assert regions_of_rows(prepare(counts("Se\u0301gou"), AREAL, regions=strip("Ségou", "Mopti"))[0]) == ["Ségou"]


def test_rows_without_a_polygon_are_listed_with_near_matches():
    found = faults(
        counts("Kisumu", "Nairobbi", "Nairobbi", "MOMBASA"), AREAL, regions=strip("Nairobi", "Mombasa", "Kisumu")
    )
    assert list(found) == ["/observations/1/region", "/observations/3/region"]
    assert "Near matches: 'Nairobi'" in found["/observations/1/region"]
    assert "Near matches: 'Mombasa'" in found["/observations/3/region"]


def test_two_polygons_with_one_id_are_refused():
    assert (
        "0 and 2 both have the ID 'a'"
        in faults(counts("a"), AREAL, regions=strip("a", "b", "a"))["/regions/features/2/id"]
    )


def test_a_polygon_without_an_id_among_others_is_refused():
    assert list(faults(counts("a"), AREAL, regions=strip("a", None))) == ["/regions/features/1/id"]


def test_the_one_property_that_matches_the_rows_is_used_and_named():
    regions = with_properties(name=["x", "y"], number=[1, 2], code=["01", "02"], tags=[[1, 2], [3, 4]])
    dataset, warnings = prepare(counts("02", "01"), AREAL, regions=regions)
    assert dataset.regions.ids == ("01", "02")
    assert "'code'" in warnings["region_id_assumed"]


@pytest.mark.parametrize("sent", [("1", "2"), ("p", "q")], ids=["two ways", "no way"])
def test_without_one_matching_property_the_candidates_are_listed(sent):
    regions = with_properties(old=[1, 2], new=[2, 1])
    detail = faults(counts(*sent), AREAL, regions=regions)["/region_id"]
    assert "'old'" in detail
    assert "'new'" in detail


def test_a_property_that_nearly_matches_shows_the_rows_that_do_not():
    found = faults(counts("Ashe", "Surry", "Wilks"), AREAL, regions=with_properties(NAME=["Ashe", "Surry", "Wilkes"]))
    assert "'Wilkes'" in found["/observations/2/region"]
    assert "'NAME'" in found["/observations/2/region"]


def test_region_id_and_columns_name_the_two_sides_of_the_join():
    regions = with_properties(own_id=["1", "2"], new=[2, 1])
    dataset, warnings = prepare(
        [{"FIPS": 1, "y": 3}], AREAL, regions=regions, region_id="new", columns={"region": "FIPS"}
    )
    assert dataset.region.tolist() == [1]
    assert not warnings


def test_features_numbered_by_a_tool_do_not_hide_the_real_ids():
    regions = with_properties(own_id=["0", "1", "2"], name=["a", "b", "c"], code=[1, 2, 3])
    assert regions_of_rows(prepare(counts("c"), AREAL, regions=regions)[0]) == ["c"]
    assert "'code'" in prepare(counts(1, 2), AREAL, regions=regions)[1]["region_id_assumed"]
    assert "'code'" in faults(counts(1, 2, 3), AREAL, regions=regions)["/observations/2/region"]


def test_a_column_that_both_files_have_places_the_rows_unless_it_only_numbers_them():
    regions = with_properties(FID=[1, 2], District=["a", "b"])
    rows = [{"FID": 1, "district": "b", "y": 1}, {"FID": 2, "district": "a", "y": 2}]
    dataset, warnings = prepare(rows, AREAL, regions=regions)
    assert regions_of_rows(dataset) == ["b", "a"]
    assert "'district' was taken for 'region'" in warnings["column_assumed"]
    assert "'columns'" in faults([{"FID": 1, "y": 1}, {"FID": 2, "y": 2}], AREAL, regions=regions)["/observations"]


def test_without_polygons_the_regions_are_the_ids_of_edges_and_rows_in_natural_order():
    dataset, warnings = prepare(counts(10, "3", 1), AREAL, neighbours={"edges": [["10", "2"], ["2", "01"]]})
    assert dataset.regions.ids == ("01", "2", "3", "10")
    assert regions_of_rows(dataset) == ["10", "3", "01"]
    assert "'3'" in warnings["islands"]


def test_edges_that_share_no_id_with_the_rows_are_refused():
    assert list(faults(counts("a", "b"), AREAL, neighbours={"edges": [[1, 2]]})) == ["/neighbours"]


def test_a_row_of_totals_is_not_fitted_as_a_region():
    assert list(faults(counts("a", "b", "Total"), AREAL | {"field": {"type": "iid"}})) == ["/observations/2/region"]


def test_polygons_as_observations_are_the_regions_and_may_repeat():
    features = [feature(square(0), "a", y=1), feature(square(1), "b", y=2), feature(square(0), "a", y=3)]
    dataset, _ = prepare(collection(features), AREAL)
    assert regions_of_rows(dataset) == ["a", "b", "a"]
    assert dataset.edges.tolist() == [[0, 1]]
    features.append(feature(square(5), "b", y=1))
    assert list(faults(collection(features), AREAL)) == ["/observations/features/3/id"]


def test_polygons_without_ids_are_numbered_with_a_warning():
    dataset, warnings = prepare(with_properties(y=[4, 5]), GP)
    assert dataset.regions.ids == ("0", "1")
    assert "regions_numbered" in warnings


SERVED = {"own_id": [1, 2, 3], "OBJECTID": [1, 2, 3], "ward": [3, 1, 2]}


def test_a_property_called_as_the_rows_column_wins_over_row_numbers():
    rows = [{"Ward": ward, "y": 1} for ward in (1, 2, 3)]
    for regions in (SERVED, SERVED | {"own_id": [None] * 3}):
        dataset, warnings = prepare(rows, AREAL, regions=with_properties(**regions), columns={"region": "Ward"})
        assert dataset.region.tolist() == [1, 2, 0]
        assert "'ward'" in warnings["region_id_assumed"]


def test_row_numbers_and_a_code_that_join_in_two_ways_are_refused_until_one_is_named():
    regions = with_properties(**SERVED)
    assert "'ward'" in faults(counts(1, 2, 3), AREAL, regions=regions)["/region_id"]
    assert prepare(counts(1, 2, 3), AREAL, regions=regions, region_id="ward")[0].region.tolist() == [1, 2, 0]
    assert prepare(counts(1, 2, 3), AREAL, regions=regions, region_id="id")[0].region.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("own", "name", "values"), [([1, 2], "rank", [2, 1]), (["p", "q"], "old", ["q", "p"])], ids=["rank", "codes"]
)
def test_a_second_way_to_join_is_named_where_the_features_id_is_kept(own, name, values):
    dataset, warnings = prepare(counts(*own), AREAL, regions=with_properties(own_id=own, **{name: values}))
    assert dataset.region.tolist() == [0, 1]
    assert f"'{name}'" in warnings["region_id_assumed"]


@pytest.mark.parametrize(
    ("sent", "ids"),
    [
        (["LODZ", "SAO TOME", "ST JOHNS"], ["Łódź", "São-Tomé", "St. John's"]),
        (["Evora", "Beja", "Setubal"], ["Évora", "Beja", "Setúbal"]),
        (["1400000US01001", "1400000US01003", "1400000US01005"], ["01001", "01003", "01005"]),
        ([1001, 1003, 1005], ["DE01001", "DE01003", "DE01005"]),
        (["CA", "OR", "WA"], ["US-CA", "US-OR", "US-WA"]),
        (["Ashe County", "Surry County", "Wilkes County"], ["ASHE", "SURRY", "WILKES"]),
    ],
)
@pytest.mark.parametrize("key", ["own_id", "name"])
def test_ids_that_all_differ_in_one_way_are_joined_with_a_warning(sent, ids, key):
    dataset, warnings = prepare(counts(*sent), AREAL, regions=with_properties(**{key: ids[::-1]}))
    assert regions_of_rows(dataset) == ids
    assert f"'{ids[0]}'" in warnings["ids_respelled"]


@pytest.mark.parametrize(
    ("sent", "ids"),
    [
        (["PARA", "ACRE"], ["Pará", "Para", "Acre"]),
        (["Pará", "Para"], ["PARA", "ACRE"]),
        (["W1", "W2", "W3"], ["1", "2", "3"]),
        (["08001", "08003"], ["001", "003"]),
        (["North Kivu"], ["Kivu", "Ituri"]),
        (["A1.12", "A1.13"], ["A11.2", "A11.3"]),
    ],
)
def test_ids_are_not_respelled_where_that_could_be_wrong(sent, ids):
    assert "No region has" in faults(counts(*sent), AREAL, regions=strip(*ids))["/observations/0/region"]


def test_ids_that_match_nothing_are_shown_beside_the_polygons():
    assert "'Ashe'" in faults(counts("x", "z"), AREAL, regions=with_properties(name=["Ashe", "Surry"]))["/region_id"]
