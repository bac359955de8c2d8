"""GeoTIFFs made for a test, and posteriors that read them."""

import json
from dataclasses import replace

import numpy as np
import rasterio
from rasterio.transform import Affine

from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from isopleth.rasters.intake import read_raster
from schemas.geojson import UploadedFile
from schemas.rasters import RasterCreate

# Cells of a quarter of a degree over the three by three degrees of `tests.prediction.posteriors`.
QUARTERS = Affine(0.25, 0, 10, 0, -0.25, 7)


def geotiff(values, transform=QUARTERS, crs="EPSG:4326", edit=None, **options):
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", dtype=bands.dtype, crs=crs, transform=transform, **shape, **options) as file:
            file.write(bands)
            if edit:
                edit(file)
        return memory.read()


def taken_in(content, limits=None, **options):
    source = UploadedFile(content) if isinstance(content, bytes) else content
    return read_raster(RasterCreate(raster=source, **options), limits or Limits()).raster


def centres(shape=(12, 12), transform=QUARTERS):
    row, column = np.indices(shape).reshape(2, -1) + 0.5
    return np.column_stack(
        [transform.a * column + transform.b * row + transform.c, transform.d * column + transform.e * row + transform.f]
    )


def reading(posterior, raster):
    """A predictor whose covariate `x` is a raster."""
    return Predictor(replace(posterior, dataset=replace(posterior.dataset, rasters={"x": raster})))


def parsed(document):
    return json.loads(b"".join(document.chunks))


def column(rows, name):
    return np.array([row[name] for row in rows], dtype=float)


def codes(document):
    return [notice["code"] for notice in document["warnings"]]
