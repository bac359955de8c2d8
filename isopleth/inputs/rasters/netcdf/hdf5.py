"""NetCDF-4, which is HDF5, read through `hdf5_process`."""

import json
import logging
import math
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np

from isopleth.errors import invalid
from isopleth.inputs.rasters.netcdf.variable import DAMAGED, Extent, Variable
from isopleth.limits import Limits
from schemas.geojson import Json

log = logging.getLogger(__name__)

HDF5_MARK = b"\x89HDF\r\n\x1a\n"

_SCRIPT = Path(__file__).with_name("hdf5_process.py")
# Of CPU time: this much, and a second more for so many bytes.
_SECONDS, _BYTES_A_SECOND = 15, 5_000_000
# On a busy machine, the clock runs well ahead of CPU time.
_PATIENCE = 10
_SPARE_BYTES = 2**29


def hdf5_variables(content: bytes, folder: Path, limits: Limits, where: str) -> list[Variable]:
    """They can be read for as long as ``folder`` lasts."""
    path = folder / "upload.nc"
    path.write_bytes(content)

    def run(size: int = 0, **job: Json) -> Json:
        seconds = _SECONDS + size // _BYTES_A_SECOND
        job |= {"file": str(path), "seconds": seconds, "bytes": size + 2 * limits.max_inflated_bytes + _SPARE_BYTES}
        try:
            ended = subprocess.run(
                [sys.executable, "-P", _SCRIPT],
                input=json.dumps(job).encode(),
                capture_output=True,
                check=True,
                timeout=_PATIENCE * seconds,
                env=os.environ | {"HDF5_PLUGIN_PRELOAD": "::", "OPENBLAS_NUM_THREADS": "1"},
            )
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as error:
            reason = (error.stderr or b"").decode(errors="replace")[-300:] or str(error)
            log.info("netcdf.unread", extra={"reason": reason})
            raise invalid(where, DAMAGED) from None
        if "refusal" in (answer := json.loads(ended.stdout)):
            raise invalid(where, answer["refusal"])
        return answer

    def read(described: Json, extent: Extent) -> np.ndarray:
        dtype, shape = np.dtype(described["dtype"]), tuple(stop - start for start, stop in extent)
        if "values" in described:
            values = np.array(described["values"], dtype).reshape(described["shape"])
            return values[*(slice(*ends) for ends in extent)]
        size = math.prod(shape) * dtype.itemsize
        limits.check("max_raster_bytes", size, "bytes in a NetCDF variable")
        with NamedTemporaryFile(dir=folder, delete=False) as copy:
            copy.truncate(size)
        run(size, variable=described["name"], extent=extent, copy=copy.name)
        return np.memmap(copy.name, dtype, "r", shape=shape)

    return [
        Variable(
            one["name"],
            tuple(one["dimensions"]),
            tuple(one["shape"]),
            np.dtype(one["dtype"]),
            one["tags"],
            partial(read, one),
        )
        for one in run()["variables"]
    ]
