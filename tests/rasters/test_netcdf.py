"""NetCDF as climate data come, written by SciPy, HDF5 and GDAL."""

import gzip
import io
import os
import struct

import h5netcdf
import h5py
import numpy as np
import pytest
import rasterio.shutil
from pyproj import Transformer
from rasterio.transform import Affine
from scipy.io import netcdf_file

from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.inputs.fit_request import prepare_fit
from isopleth.inputs.rasters.netcdf import hdf5
from isopleth.limits import Limits
from schemas.request import FitCreate
from tests.rasters.support import centres, geotiff, taken_in, warned

LON, LAT = np.array([10.05, 10.15, 10.25], np.float32), np.array([4.05, 4.15, 4.25, 4.35, 4.45], np.float32)
PLACES = np.stack(np.meshgrid(LON, LAT), axis=-1).reshape(-1, 2).astype(float)
RAIN = np.arange(45, dtype=np.float32).reshape(3, 5, 3)
CUBE = ("time", "lat", "lon")
MID_MONTHS = (["time"], [15.5, 45, 74.5], {"units": "days since 2021-01-01"})


def variables(**changes):
    """Each as its dimensions, numbers and attributes."""
    usual = {
        "time": MID_MONTHS,
        "lat": (["lat"], LAT, {"units": "degrees_north"}),
        "lon": (["lon"], LON, {"units": "degrees_east"}),
        "rain": (CUBE, RAIN, {"units": "mm"}),
    }
    return {name: (tuple(one[0]), np.asarray(one[1]), one[2]) for name, one in (usual | changes).items() if one}


def lengths(contents):
    return {name: size for names, data, _ in contents.values() for name, size in zip(names, data.shape, strict=True)}


def classic(version=1, **changes):
    contents, content = variables(**changes), io.BytesIO()
    with netcdf_file(content, "w", version=version) as file:
        for at, (name, size) in enumerate(lengths(contents).items()):
            file.createDimension(name, None if (at, name) == (0, "time") else size)
        for name, (dimensions, data, attributes) in contents.items():
            variable = file.createVariable(name, data.dtype, dimensions)
            variable[:] = data
            for key, value in attributes.items():
                setattr(variable, key, value)
        file.flush()
        return content.getvalue()


def netcdf4(**changes):
    contents, content = variables(**changes), io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.dimensions = lengths(contents)
        for name, (dimensions, data, attributes) in contents.items():
            chunks = tuple(min(size, 2) for size in data.shape)
            file.create_variable(name, dimensions, data=data, chunks=chunks, compression="gzip").attrs.update(
                attributes
            )
    return content.getvalue()


def cube(raster, places=PLACES):
    return np.array([raster.at(places, band + 1) for band in range(len(raster.facts.times) or 1)])


@pytest.mark.parametrize("write", [classic, lambda **changes: gzip.compress(classic(2, **changes)), netcdf4])
def test_packed_months_are_read_with_their_times_and_gaps(write):
    numbers = RAIN.astype(np.int16)
    numbers[1, 0, :2] = -5, -6
    packing = {"scale_factor": 0.5, "add_offset": 100.0, "_FillValue": np.int16(-5), "missing_value": np.int16(-6)}
    raster = taken_in(write(rain=(CUBE, numbers, packing | {"units": "mm"})))
    assert (raster.facts.times, raster.facts.unit, warned(raster)) == (["2021-01", "2021-02", "2021-03"], "mm", [])
    assert raster.facts.bbox == pytest.approx((10, 4, 10.3, 4.5), abs=1e-9)
    assert cube(raster) == pytest.approx(np.where(numbers < 0, np.nan, RAIN / 2 + 100).reshape(3, -1), nan_ok=True)


def test_version_5_has_counts_of_eight_bytes():
    def name(text):
        return struct.pack(">q4s", 3, text)

    def variable(text, dimensions, start):
        return name(text) + struct.pack(f">q{len(dimensions)}q12xiqq", len(dimensions), *dimensions, 10, 0, start)

    header = b"CDF\5" + struct.pack(">qiq", 0, 10, 2) + name(b"lat") + struct.pack(">q", 2) + name(b"lon")
    header += struct.pack(">q12xiq", 2, 11, 3)
    header += variable(b"lat", [0], 400) + variable(b"lon", [1], 416) + variable(b"pop", [0, 1], 432)
    raster = taken_in(header.ljust(400, b"\0") + struct.pack(">8q", 4, 5, 10, 11, 1, 2, 3, 4))
    assert raster.at(np.array([[10.0, 4], [11, 4], [10, 5]])).tolist() == [1, 2, 3]


@pytest.mark.parametrize("kind", ["NC", "NC4"])
def test_a_projected_grid_that_gdal_wrote(kind, tmp_path):
    transform, values = (
        Affine(1000, 0, 500_000, 0, -1000, 600_000),
        np.arange(144, dtype=np.uint8).reshape(12, 12) + 100,
    )
    (tmp_path / "a.tif").write_bytes(geotiff(values, transform, "EPSG:32632"))
    rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.nc", driver="netCDF", FORMAT=kind, WRITE_LONLAT="YES")
    places = np.column_stack(
        Transformer.from_crs(32632, 4326, always_xy=True).transform(*centres(transform=transform).T)
    )
    assert taken_in((tmp_path / "a.nc").read_bytes()).at(places).tolist() == values.ravel().tolist()


def test_a_projection_in_cfs_terms_with_axes_in_km():
    mapping = {"grid_mapping_name": "lambert_azimuthal_equal_area", "false_easting": 4321.0, "false_northing": 3210.0}
    mapping |= {"longitude_of_projection_origin": 10.0, "latitude_of_projection_origin": 52.0}
    x, y = 4000.0 + np.arange(3), 3000.0 + np.arange(5)
    changes = {"lon": None, "lat": None, "x": (["x"], x, {"units": "km"}), "y": (["y"], y, {"units": "km"})}
    changes["rain"] = (["time", "y", "x"], RAIN, {"grid_mapping": "laea"})
    lon, lat = Transformer.from_crs(3035, 4326, always_xy=True).transform(*np.meshgrid(1000 * x, 1000 * y))
    places = np.column_stack([lon.ravel(), lat.ravel()])
    assert (cube(taken_in(classic(**changes, laea=(["one"], [0.0], mapping))), places) == RAIN.reshape(3, -1)).all()
    assert (cube(taken_in(classic(**changes), crs="EPSG:3035"), places) == RAIN.reshape(3, -1)).all()
    with pytest.raises(InvalidInputError, match="no coordinate system"):
        taken_in(classic(**changes))


@pytest.mark.parametrize("lon", [[0, 120, 240], [240, 0, 120], [240, 120, 0], [0, 120, 240, 360], [340, 350, 0, 10]])
def test_longitudes_from_0_to_360_in_any_order_of_dimensions(lon):
    lon = np.array(lon, float)
    values = np.broadcast_to((lon % 360)[:, None] + LAT, (3, len(lon), 5))
    raster = taken_in(classic(lon=(["lon"], lon, {}), rain=(["time", "lon", "lat"], values, {})))
    places = np.column_stack([(lon + 182) % 360 - 180, LAT[: len(lon)]])
    assert raster.at(places) == pytest.approx(lon % 360 + LAT[: len(lon)])
    assert raster.facts.columns == len(set(lon % 360))


DAYS, BOUNDED = "days since 2000-01-01", {"units": "days since 2000-01-01", "bounds": "ends"}
TIMES = {
    "days": ([0.5, 1.5, 2.5], {"units": DAYS}, None, ["2000-01-01", "2000-01-02", "2000-01-03"]),
    "hours": ([0, 168, 336], {"units": "hours since 2021-12-27T00:00:00Z"}, None, ["2021-12-27", "2022-01-03"]),
    "years": ([182, 547, 912], {"units": DAYS}, None, [2000, 2001, 2002]),
    "plain years": ([2000, 2005, 2010], {}, None, [2000, 2005, 2010]),
    "no leap days": ([7358, 7359, 7360], {"units": DAYS, "calendar": "noleap"}, None, ["2020-02-28", "2020-03-01"]),
    "360 days": ([7215, 7245, 7275], {"units": DAYS, "calendar": "360_day"}, None, ["2020-01", "2020-02"]),
    "months": ([731.5, 732.5, 733.5], {"units": "months since 1960-01-01"}, None, ["2020-12", "2021-01"]),
    "stamped at the end": ([31, 60, 91], BOUNDED, [[0, 31], [31, 60], [60, 91]], ["2000-01", "2000-02"]),
    "weeks by their start": ([5.5, 12.5, 19.5], BOUNDED, [[2, 9], [9, 16], [16, 23]], ["2000-01-03", "2000-01-10"]),
}


@pytest.mark.parametrize(("numbers", "attributes", "ends", "expected"), TIMES.values(), ids=TIMES)
def test_times_are_written_as_a_table_has_them(numbers, attributes, ends, expected):
    bounds = ends and (["time", "two"], np.array(ends, float), {})
    content = classic(time=(["time"], np.array(numbers, float), attributes), ends=bounds)
    assert taken_in(content).facts.times[: len(expected)] == expected


def test_a_request_may_keep_one_time_or_give_its_own():
    for band in (2, "2021-02"):
        assert (cube(taken_in(classic(), band=band)) == RAIN[1].ravel()).all()
    assert (cube(taken_in(classic(), times=[7, 8, 9])) == RAIN.reshape(3, -1)).all()
    assert warned(taken_in(classic(), times=["2020-01", "2020-02", "2020-03"])) == ["band_names_differ"]
    alone = taken_in(classic(time=(["time"], [0.0], MID_MONTHS[2]), rain=(CUBE, RAIN[:1], {})))
    assert (alone.facts.times, alone.facts.sum) == ([], RAIN[0].sum())


def test_one_of_several_variables_is_chosen():
    content = classic(heat=(CUBE, -RAIN, {}))
    for options in ({"variable": "heat", "name": "rain"}, {"name": "heat"}, {"band": "heat"}):
        assert (cube(taken_in(content, **options)) == -RAIN.reshape(3, -1)).all()
    with pytest.raises(InvalidInputError, match="'variable'") as refusal:
        taken_in(content)
    assert sorted(refusal.value.faults[0].remedies[0].value) == ["heat", "rain"]


@pytest.mark.parametrize(
    ("dtype", "attributes", "number"),
    [
        (np.int16, {}, -32767),
        (np.float32, {}, 9.969209968386869e36),
        (np.float32, {"missing_value": np.float64(1e20)}, 1e20),
        (np.int8, {"_Unsigned": "true", "_FillValue": np.int8(-1)}, -1),
        (np.int16, {"scale_factor": 0.1, "valid_range": np.array([0, 44], np.int16)}, 45),
        (np.int16, {"scale_factor": 0.1, "valid_range": np.array([0, 4.4], np.float32)}, 45),
    ],
)
def test_every_way_to_state_no_data(dtype, attributes, number):
    numbers = RAIN.astype(dtype)
    numbers[0, 0, 0] = number
    assert np.flatnonzero(np.isnan(cube(taken_in(classic(rain=(CUBE, numbers, attributes)))))).tolist() == [0]


def monthly_fit(content):
    months = ["2021-01", "2021-02", "2021-03"]
    rows = [{"lon": x, "lat": y, "month": month, "y": x * y % 1} for month in months for x, y in PLACES.tolist()]
    model = {"family": "gaussian", "response": "y", "time": "month", "covariates": ["rain"], "field": {"type": "gp"}}
    request = FitCreate.model_validate({"model": model, "observations": rows})
    return prepare_fit(request, Limits(), {"rain": taken_in(content)})


def test_each_row_of_a_fit_reads_its_own_month():
    plan = monthly_fit(classic())
    assert plan.dataset.covariate_values[:, 0].tolist() == RAIN.ravel().tolist()
    assert not [notice for notice in plan.warnings if "raster" in notice.detail]


def test_days_that_stand_for_months_are_named():
    days = classic(time=(["time"], np.arange(90.0), MID_MONTHS[2]), rain=(CUBE, np.tile(RAIN, (30, 1, 1)), {}))
    assert "bands_between_steps" in [notice.code for notice in monthly_fit(days).warnings]


REFUSED = {
    "uneven": {"lon": (["lon"], [10, 11, 13.0], {})},
    "an axis for east": {"lon": None},
    "rotated pole": {"lon": (["lon"], LON, {"standard_name": "grid_longitude"})},
    "several times in one day": {"time": (["time"], [0, 6, 12.0], {"units": "hours since 2020-01-01"})},
    "30 February": {"time": (["time"], [58, 59, 60.0], {"units": DAYS, "calendar": "360_day"})},
    "calendar that cannot be read": {"time": (["time"], [0, 1, 2.0], {"units": DAYS, "calendar": "lunar"})},
    "'time', 'level'": {"rain": (["time", "level", "lat", "lon"], np.ones((3, 2, 5, 3)), {})},
    "refers to other files": {
        "rain": (CUBE, RAIN, {"grid_mapping": "crs"}),
        "crs": (["one"], [0.0], {"crs_wkt": 'BOUNDCRS[PARAMETERFILE["Grid","shift.gsb"]]'}),
    },
}


@pytest.mark.parametrize("reason", REFUSED)
def test_what_is_no_raster_is_refused_with_the_reason(reason):
    with pytest.raises(InvalidInputError, match=reason):
        taken_in(classic(**REFUSED[reason]))


@pytest.mark.parametrize("write", [classic, netcdf4])
def test_a_file_that_is_cut_short_or_too_large_is_refused(write):
    with pytest.raises(InvalidInputError, match="cut short"):
        taken_in(write()[:-10])
    with pytest.raises(LimitExceededError, match="MAX_RASTER_CELLS"):
        taken_in(write(), Limits(max_raster_cells=44))


def test_a_reader_that_crashes_takes_nothing_with_it(monkeypatch, tmp_path):
    (tmp_path / "crash.py").write_text("import os, signal; os.kill(os.getpid(), signal.SIGKILL)")
    monkeypatch.setattr(hdf5, "_SCRIPT", tmp_path / "crash.py")
    with pytest.raises(InvalidInputError, match="damaged"):
        taken_in(netcdf4())


def link(file, other):
    file["more"] = h5py.ExternalLink(other, "rain")
    file["alias"] = h5py.SoftLink("/more")


def store_outside(file, other):
    file.create_dataset("more", (3,), "f4", external=[(other, 0, 12)])


def view(file, other):
    layout = h5py.VirtualLayout((3,), "f4", maxshape=(None,))
    layout[: h5py.h5s.UNLIMITED] = h5py.VirtualSource(other, "rain", (3,), maxshape=(None,))[: h5py.h5s.UNLIMITED]
    file.create_virtual_dataset("more", layout)


@pytest.mark.parametrize("refer", [link, store_outside, view])
def test_no_other_file_is_opened(refer, tmp_path):
    content, other = io.BytesIO(netcdf4()), tmp_path / "other.nc"
    with h5py.File(content, "r+") as file:
        refer(file, str(other))
    # Whoever opened this pipe would wait for a writer, and be given up on as damaged.
    os.mkfifo(other)
    with pytest.raises(InvalidInputError, match="refers to other files"):
        taken_in(content.getvalue())
