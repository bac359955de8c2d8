"""What a GeoTIFF says of itself: its masks, units, tags, colour table and the names of its bands."""

import gzip
import io
import zipfile

import numpy as np
import pytest
import rasterio.shutil
import shapely
from pyproj import Geod
from rasterio.enums import ColorInterp
from rasterio.transform import Affine
from rasterio.vrt import WarpedVRT

from isopleth.axis import Axis, Times
from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from isopleth.rasters.coverage import populated_cells, population_warnings
from schemas.request import FitCreate
from tests.rasters.support import Districts, centres, geotiff, taken_in, warned

VALUES = np.arange(144).reshape(12, 12)
WEST = VALUES % 12 < 6


def described(values, tags=None, colours=None, nodata=None, **properties):
    """``properties`` are those of rasterio's datasets, such as `units`."""

    def edit(file):
        file.update_tags(**tags or {})
        if colours:
            file.write_colormap(1, colours)
        for name, value in properties.items():
            setattr(file, name, value)

    return geotiff(values, edit=edit, nodata=nodata)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "float32"])
def test_cells_outside_a_cutline_have_no_data(dtype, tmp_path):
    cutline = "POLYGON ((0 0, 6 0, 6 12, 0 12, 0 0))"
    whole = rasterio.MemoryFile(geotiff(np.full((12, 12), 120, dtype)))
    with whole, whole.open() as file, WarpedVRT(file, add_alpha=True, CUTLINE=cutline) as clipped:
        rasterio.shutil.copy(clipped, tmp_path / "clipped.tif", driver="GTiff")
    raster = taken_in((tmp_path / "clipped.tif").read_bytes())
    assert (raster.facts.cells_with_data, raster.facts.minimum, warned(raster)) == (72, 120, ["alpha_mask"])


def test_any_one_of_a_mask_a_no_data_value_and_an_alpha_band_hides_a_cell():
    def edit(file):
        file.colorinterp = ColorInterp.gray, ColorInterp.undefined, ColorInterp.alpha
        file.write_mask(VALUES != 1)

    content = geotiff(np.stack([VALUES, VALUES, 255 * WEST]).astype(np.uint8), edit=edit, nodata=2)
    found = taken_in(content, band=2).at(centres())
    assert (~np.isnan(found) == (WEST & (VALUES != 1) & (VALUES != 2)).ravel()).all()


@pytest.mark.parametrize("last", [WEST * 1, WEST * VALUES, WEST * 0], ids=["indicator", "amounts", "zeros"])
def test_four_bands_of_bytes_are_no_picture(last):
    content = geotiff(np.stack([VALUES, VALUES, VALUES, last]).astype(np.uint8))
    assert taken_in(content, band=1).facts.cells_with_data == 144
    assert taken_in(content, times=[1, 2, 3, 4]).facts.cells_with_data == 4 * 144


def test_a_pictures_alpha_band_is_a_mask_unless_it_has_a_time():
    content = geotiff(np.stack([VALUES, VALUES, VALUES, 255 * WEST]).astype(np.uint8))
    assert taken_in(content, band=1).facts.cells_with_data == 72
    assert taken_in(content, times=[1, 2, 3, 4]).facts.cells_with_data == 4 * 144


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def test_a_geotiff_may_be_gzipped_or_zipped():
    one, other = geotiff(VALUES), geotiff(2 * VALUES)
    for content in (gzip.compress(one), zipped({"a/one.tif": one, "a/one.tif.ovr": other, "notes.txt": b"Rain"})):
        assert taken_in(content).facts.maximum == 143
        with pytest.raises(LimitExceededError):
            taken_in(content, Limits(max_inflated_bytes=1_200))
    both = zipped({"one.tif": one, "other.tif": other})
    assert taken_in(both, files={"layer": "other"}).facts.maximum == 286
    with pytest.raises(InvalidInputError, match=r"files\.layer"):
        taken_in(both)


@pytest.mark.parametrize(
    "tags",
    [
        {"valid_range": "0, 100"},
        {"valid_range": "{0,100}", "lat#valid_range": "{-90,10}"},
        {"valid_max": "100"},
        {"_FillValue": "250", "missing_value": "254"},
    ],
    ids=range(4),
)
def test_no_data_that_only_tags_state(tags):
    numbers = np.where(VALUES < 100, VALUES, 250 + 4 * (VALUES % 2)).astype(np.uint8)
    facts = taken_in(described(numbers, tags, scales=[0.1])).facts
    assert (facts.cells_with_data, facts.maximum) == (100, pytest.approx(9.9))


def test_a_valid_range_is_overruled_by_the_request_or_by_the_cells():
    content = described(VALUES.astype(np.uint8), {"valid_range": "0, 100"})
    assert warned(taken_in(content)) == ["outside_valid_range"]
    assert taken_in(content, valid_range=[0, 120]).facts.maximum == 120
    in_kelvin = taken_in(described(VALUES + 200.0, {"valid_range": "7500, 65535"}))
    assert (in_kelvin.facts.cells_with_data, warned(in_kelvin)) == (144, ["valid_range_ignored"])


def test_a_scale_that_only_a_tag_states_is_named():
    assert warned(taken_in(described(VALUES, {"scale_factor": "0.02"}))) == ["scale_not_applied"]
    assert warned(taken_in(described(VALUES, {"scale_factor": "0.02"}, scales=[0.02]))) == []


@pytest.mark.parametrize(
    ("mark", "dtype", "scale"),
    [
        (-9999, "int16", 0.1),
        (32767, "int16", 0.1),
        (1e20, "float32", 1),
        (2**32 - 1, "uint32", 1),
        (-(2**63), "int64", 1),
    ],
)
def test_an_undeclared_mark_is_named_and_its_remedy_mends_it(mark, dtype, scale):
    numbers = VALUES.astype(dtype)
    numbers[0, 0] = mark
    content = described(numbers, scales=[scale], offsets=[-273.15 * (scale != 1)])
    [notice] = taken_in(content).facts.warnings
    mended = taken_in(content, no_data=notice.remedies[0].value)
    assert (notice.code, mended.facts.cells_with_data, warned(mended)) == ("no_data_suspected", 143, [])


def test_values_that_are_packed_over_a_whole_type_are_no_marks():
    numbers = np.append(np.linspace(-32767, 0, 143), 32767).reshape(12, 12).astype(np.int16)
    assert warned(taken_in(described(numbers, scales=[0.001], offsets=[280]))) == []


@pytest.mark.parametrize(
    ("crs", "expected"),
    [
        ("+proj=tmerc +lon_0=9 +x_0=3500000 +ellps=bessel", ["datum_unknown"]),
        ("EPSG:31467", []),
        ("+proj=sinu +R=6371007.181", []),
    ],
)
def test_a_grid_without_its_datum_is_named(crs, expected):
    assert warned(taken_in(geotiff(VALUES, Affine(30, 0, 3_500_000, 0, -30, 5_500_000), crs))) == expected


AREA = shapely.box(10.1, 4.3, 12.6, 6.2)


def square_km(shape):
    return abs(Geod(ellps="WGS84").geometry_area_perimeter(shape.segmentize(0.01))[0]) / 1e6


def people_in_area(raster):
    return populated_cells(np.array([AREA]), raster).people.sum()


@pytest.mark.parametrize(
    ("said", "per_km2"),
    [
        ({"units": ["persons/km2"]}, 1),
        ({"units": ["km-2"]}, 1),
        ({"units": ["hab./km²"], "descriptions": ["Population count"]}, 1),
        ({"descriptions": ["Population density (people per square kilometre)"]}, 1),
        ({"descriptions": ["pop_per_sq_km"]}, 1),
        ({"tags": {"UNITS": "people per hectare"}}, 100),
    ],
    ids=range(6),
)
def test_a_density_is_multiplied_by_the_area(said, per_km2):
    content = described(np.full((12, 12), 7.0), **said)
    raster = taken_in(content)
    assert people_in_area(raster) == pytest.approx(7 * per_km2 * square_km(AREA), rel=1e-4)
    assert [notice.code for notice in population_warnings(raster, "")] == ["density_converted"]
    assert (raster.at(centres()[:1]), warned(raster)) == (7, [])
    assert people_in_area(taken_in(content, unit="people/cell")) == pytest.approx(7 * AREA.area * 16)


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ({"descriptions": ["Population density"]}, ["density_suspected"]),
        ({"tags": {"TIFFTAG_IMAGEDESCRIPTION": "People per km2, 2020"}}, ["density_suspected"]),
        ({"units": ["people per 100 km2"]}, ["density_suspected"]),
        ({"descriptions": ["Population density"], "units": ["people per pixel"]}, []),
        ({"units": ["people per 1 km2 grid cell"]}, []),
        ({"units": ["persons"], "tags": {"source": "A density in persons/km2, times the area"}}, []),
    ],
    ids=range(6),
)
def test_what_may_be_no_density_is_left_as_it_is(said, expected):
    raster = taken_in(described(np.full((12, 12), 7.0), **said))
    assert people_in_area(raster) == pytest.approx(7 * AREA.area * 16)
    assert [notice.code for notice in population_warnings(raster, "")] == expected


def test_disaggregation_takes_a_density_too():
    districts = Districts()
    content = geotiff(np.ones((24, 24)), districts.transform, edit=lambda file: file.set_band_unit(1, "1/km2"))
    request = FitCreate.model_validate(districts.request())
    plan = prepare_fit(request, Limits(), {}, taken_in(content))
    assert plan.dataset.support.people.sum() == pytest.approx(square_km(shapely.box(10, 4, 13, 7)), rel=1e-4)
    assert "density_converted" in [notice.code for notice in plan.warnings]


COVER = np.array([10, 40, 50, 80], np.uint8)[VALUES // 5 % 4]
LEGEND = {10: (0, 100, 0), 40: (240, 150, 255), 50: (250, 0, 0), 80: (0, 100, 200)}


@pytest.mark.parametrize(
    ("values", "said", "expected"),
    [
        (COVER, {"colours": LEGEND}, "classes"),
        (COVER, {"tags": {"flag_values": "10, 40, 50, 80"}}, "classes"),
        (COVER, {"descriptions": ["Land cover"]}, "classes"),
        (COVER, {}, None),
        (COVER, {"colours": {code: (code, 255 - code, 0) for code in range(256)}}, None),
        (COVER, {"descriptions": ["Land cover: percent of trees"]}, None),
        (np.where(WEST, 10, 40).astype(np.uint8), {"colours": LEGEND}, None),
    ],
    ids=["colours", "flags", "name", "nothing", "a ramp", "a percentage", "two classes"],
)
def test_classes_are_told_from_amounts(values, said, expected):
    assert taken_in(described(values, **said)).facts.holds == expected


def test_classes_that_are_fitted_as_amounts_are_named():
    rows = [{"lon": lon, "lat": lat, "y": lon % 1} for lon, lat in centres()[::3].tolist()]
    rasters = {"cover": taken_in(described(COVER, colours=LEGEND))}

    def notices(**more):
        model = {"family": "gaussian", "response": "y", "field": {"type": "gp"}, **more}
        request = FitCreate.model_validate({"model": model | {"covariates": ["cover"]}, "observations": rows})
        return [one for one in prepare_fit(request, Limits(), rasters).warnings if "cover" in one.detail]

    [notice] = notices()
    assert (notice.code, notice.remedies[0].pointer) == ("classes_as_numbers", "/model/categorical")
    assert notices(categorical=[notice.remedies[0].value]) == []


YEARS, MONTHS = [2019, 2020, 2021], ["2020-11", "2020-12", "2021-01"]


@pytest.mark.parametrize(
    ("names", "times", "order", "expected"),
    [
        (["2021", "2020", "2019"], YEARS, [2, 1, 0], ["bands_reordered"]),
        (["pop_2020_1km", "pop_2021_1km", "pop_2019_1km"], YEARS, [2, 0, 1], ["bands_reordered"]),
        (["X2021.01.16", "X2020.11.15", "X2020.12.16"], MONTHS, [1, 2, 0], ["bands_reordered"]),
        (["Dec 2020", "Jan 2021", "Nov 2020"], MONTHS, [2, 0, 1], ["bands_reordered"]),
        (["A2021001", "A2020336", "A2020306"], MONTHS, [2, 1, 0], ["bands_reordered"]),
        (["2021W01", "2020W52", "2020W53"], ["2020-W52", "2020-W53", "2021-W01"], [1, 2, 0], ["bands_reordered"]),
        (["2018", "2019", "2020"], YEARS, [0, 1, 2], ["band_names_differ"]),
        (["rain_1", "rain_10", "rain_2"], MONTHS, [0, 1, 2], ["band_names_differ"]),
        (["2021", "2020", "2019"], [1, 2, 3], [0, 1, 2], ["band_names_differ"]),
        (["rain_2019", "rain_2020", "rain_2021"], YEARS, [0, 1, 2], []),
        (["2020-11-15", "2020-12-16", "2021-01-16"], [f"{month}-01" for month in MONTHS], [0, 1, 2], []),
        (["2019", "2020", "2021"], [1, 2, 3], [0, 1, 2], []),
        (["Nov", "Dec", "Jan"], MONTHS, [0, 1, 2], []),
        (["Jan", "Dec", "Nov"], MONTHS, [2, 1, 0], ["bands_reordered"]),
        (["Band_1", "Band_2", "Band_3"], YEARS[::-1], [0, 1, 2], []),
    ],
    ids=range(15),
)
def test_the_names_of_bands_are_set_against_their_times(names, times, order, expected):
    raster = taken_in(described(np.ones((3, 2, 2)) * np.arange(3)[:, None, None], descriptions=names), times=times)
    assert [raster.window(0, 0, 1, 1, band).item() for band in (1, 2, 3)] == order
    assert (raster.facts.times, warned(raster)) == (times, expected)


@pytest.mark.parametrize(
    ("times", "dates"),
    [(YEARS, ["2020-07-01", "2021-07-01"]), (MONTHS, ["2020-12-31", "2021-01-31"])],
    ids=["years", "months"],
)
def test_a_year_or_a_month_finds_its_step_whichever_day_the_rows_give(times, dates):
    axis = Axis.through(Times(np.array(dates, "datetime64[D]").astype(int), True))
    assert taken_in(geotiff(np.ones((3, 2, 2))), times=times).bands_by_step(axis, "") == {0: 2, 1: 3}


@pytest.mark.parametrize("tags", [{"Valid Range": "0-99"}, {"No Data": "250"}, {"lai#valid_max": "99", "x#units": "m"}])
def test_no_data_in_tags_that_are_loosely_written(tags):
    assert taken_in(described(np.where(VALUES < 100, VALUES, 250).astype(np.uint8), tags)).facts.maximum == 99


@pytest.mark.parametrize("names", [["02/2020", "01/2020"], ["15.02.2020", "15.01.2020"], ["février 2020", "janv 2020"]])
def test_bands_are_put_in_the_order_of_dates_with_their_year_last(names):
    content = described(np.stack([VALUES + 1, VALUES]), descriptions=names)
    assert warned(taken_in(content, times=["2020-01", "2020-02"])) == ["bands_reordered"]
    assert warned(taken_in(content, times=["2020-02", "2020-01"])) == []


def test_a_legend_shows_classes_and_a_method_no_density():
    assert taken_in(described(VALUES % 4, {"legend": "0 water, 1 trees, 2 crops, 3 town"})).facts.holds == "classes"
    assert taken_in(described(VALUES, {"method": "weighted by the density of roads"})).facts.holds is None
    assert taken_in(described(VALUES, units=["Einwohner je km2"])).facts.per_area_km2 == 1
