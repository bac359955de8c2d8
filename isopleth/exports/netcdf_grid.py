"""A grid at some times as NetCDF-4, following the CF conventions."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from tempfile import TemporaryFile

import h5netcdf
import numpy as np
from pyproj import CRS

from isopleth.arrays import Array, Floats
from isopleth.axis import Axis
from isopleth.geometry.lattice import Lattice

BYTES_PER_CHUNK = 1 << 20
LONG_NAMES = {
    "mean": "posterior mean",
    "sd": "posterior standard deviation",
    "median": "posterior median",
    "lower": "lower end of the central interval",
    "upper": "upper end of the central interval",
    "exceedance": "probability of exceeding the threshold",
}


def netcdf_chunks(
    lattice: Lattice,
    bands: Sequence[str],
    layers: Iterable[Iterable[Floats]],
    attributes: Mapping[str, str],
    axis: Axis | None,
    times: list[int],
    time_name: str | None,
) -> Iterator[bytes]:
    """The file in pieces, with an empty one after each piece of work.

    Args:
        layers: For each time, successive cells of shape ``(num_cells, len(bands))``, with NaN for no data.
    """
    with TemporaryFile() as spool:
        with h5netcdf.File(spool, "w") as file:
            file.attrs.update({"Conventions": "CF-1.11", "source": "isopleth", **attributes})
            dimensions = (*_add_time(file, axis, np.array(times), time_name or ""), *_add_space(file, lattice))
            for band in bands:
                variable = file.create_variable(band, dimensions, np.float32, fillvalue=np.float32(np.nan))
                variable.attrs.update({"long_name": LONG_NAMES[band], "grid_mapping": "crs"})
            for number, layer in enumerate(layers):
                pieces = []
                for cells in layer:
                    pieces.append(cells.clip(-np.finfo(np.float32).max, np.finfo(np.float32).max).astype(np.float32))
                    yield b""
                for band, values in zip(bands, np.concatenate(pieces).T, strict=True):
                    file[band][number if axis else ...] = values.reshape(lattice.rows, lattice.columns)
        spool.seek(0)
        yield from iter(lambda: spool.read(BYTES_PER_CHUNK), b"")


def _add_space(file: h5netcdf.File, lattice: Lattice) -> tuple[str, str]:
    lon = lattice.centres(np.arange(lattice.columns))[:, 0]
    lat = lattice.centres(np.arange(lattice.rows) * lattice.columns)[:, 1]
    _add_coordinate(file, "lat", lat.round(11), standard_name="latitude", units="degrees_north", axis="Y")
    _add_coordinate(file, "lon", lon.round(11), standard_name="longitude", units="degrees_east", axis="X")
    file.create_variable("crs", (), np.int32).attrs.update(CRS.from_epsg(4326).to_cf())
    return "lat", "lon"


def _add_time(file: h5netcdf.File, axis: Axis | None, steps: Array, column: str) -> tuple[str, ...]:
    if axis is None:
        return ()
    # The dimension has the column's name, if NetCDF allows that and no other variable has it.
    name = column if re.fullmatch("[A-Za-z][A-Za-z0-9_]*", column) and column != "crs" else "time"
    dates = {"standard_name": "time", "units": "days since 1970-01-01", "calendar": "proleptic_gregorian", "axis": "T"}
    _add_coordinate(file, name, 1.0 * axis.values(steps) if axis.has_dates else axis.values(steps), long_name=column)
    file[name].attrs.update(dates if axis.has_dates else {})
    forecast = file.create_variable("forecast", (name,), data=(steps >= axis.length).astype(np.int8))
    forecast.attrs["long_name"] = "1 for a time past those of the fit"
    return (name,)


def _add_coordinate(file: h5netcdf.File, name: str, values: Array, **attributes: str) -> None:
    file.dimensions[name] = len(values)
    file.create_variable(name, (name,), data=values).attrs.update(attributes)
