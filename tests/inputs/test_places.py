"""Places to predict at."""

import numpy as np
import pytest

from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.inputs.places import read_places
from isopleth.limits import Limits
from isopleth.model.model import Model
from isopleth.model.reads import Reads
from schemas.geojson import UploadedFile
from schemas.model import ModelSpec
from schemas.request import PlaceOptions
from tests.inputs.support import by_code, collection, feature, prepare, square

REGIONS = collection([feature(square(10, 50), "01"), feature(square(11, 50), "02")])
ROWS = [
    {"region": "01", "y": 1, "people": 9, "soil": "clay", "rain": 3},
    {"region": "02", "y": 2, "people": 9, "soil": "sand", "rain": 4},
]


def places(sent, field="gp", limits=None, regions=REGIONS, **options):
    model = {"family": "poisson", "response": "y", "exposure": "people", "covariates": ["soil", "rain"]}
    model |= {"field": {"type": field}}
    dataset, _ = prepare(ROWS, model, regions=regions)
    return read_places(sent, PlaceOptions(**options), Reads(Model(ModelSpec(**model), dataset)), limits or Limits())


def test_places_carry_covariates_and_sizes_and_lack_the_rest():
    found = places([{"lon": 10.5, "lat": 50.5, "soil": "sand", "people": 20}, {"region": 2, "rain": "7.5"}])
    np.testing.assert_array_equal(found.coordinates, [[10.5, 50.5], [np.nan, np.nan]])
    np.testing.assert_array_equal(found.covariate_values, [[1, np.nan], [np.nan, 7.5]])
    np.testing.assert_array_equal(found.size, [20, np.nan])
    assert found.region.tolist() == [-1, 1]
    assert list(by_code(found.warnings)) == ["ids_joined_as_numbers"]


@pytest.mark.parametrize(("field", "region"), [("gp", -1), ("bym2", 0)])
def test_of_both_kinds_of_place_each_field_takes_its_own(field, region):
    found = places([{"lon": 11.5, "lat": 50.5, "region": "01"}], field)
    assert found.region.tolist() == [region]
    assert np.isnan(found.coordinates).all() == (region == 0)


def test_places_come_as_files_and_polygons_and_in_other_systems():
    table = UploadedFile(b"Longitude;Latitude;Soil\n10,5;50,5;clay\n")
    assert places(table).coordinates.tolist() == [[10.5, 50.5]]
    assert places(REGIONS).coordinates.tolist() == [[10.5, 50.5], [11.5, 50.5]]
    found = places([{"e": 500_000, "n": 0}], crs="EPSG:32632", columns={"lon": "e", "lat": "n"})
    np.testing.assert_allclose(found.coordinates, [[9, 0]], atol=1e-9)


def test_a_place_that_would_lie_among_the_data_if_swapped_gets_a_warning():
    assert (
        "lon 10.7, lat 50.5 is among them"
        in by_code(places([{"lon": 50.5, "lat": 10.7}]).warnings)["swapped_coordinates"]
    )
    assert not places([{"lon": 10.7, "lat": 50.5}, {"lon": 80, "lat": 10.7}]).warnings


@pytest.mark.parametrize(
    ("place", "options", "where", "cause"),
    [
        ({"region": "01", "soil": "peat"}, {}, "/locations/0/soil", "'clay', 'sand'"),
        ({"region": "01", "rain": "heavy"}, {}, "/locations/0/rain", "not a number"),
        ({"region": "01", "people": -1}, {}, "/locations/0/people", "0 or more"),
        ({"region": "03"}, {}, "/locations/0/region", "'03'"),
        ({"soil": "clay"}, {}, "/locations/0", "'lon' and 'lat'"),
        ({"lon": 37.8, "lat": -122.4}, {}, "/locations/0/lat", "swapped"),
        ({"lon": 10, "lat": 50}, {"field": "iid", "regions": None}, "/locations/0", "no polygons"),
    ],
)
def test_a_faulty_place_is_refused_with_the_cause(place, options, where, cause):
    with pytest.raises(InvalidInputError) as refusal:
        places([place], **options)
    assert cause in {fault.pointer: fault.detail for fault in refusal.value.faults}[where]


def test_too_many_places_are_refused():
    with pytest.raises(LimitExceededError, match="MAX_PLACES"):
        places([{"region": "01"}] * 3, limits=Limits(max_places=2))
