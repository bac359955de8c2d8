"""GeoTIFFs made for a test, and posteriors that read them."""

import json
from dataclasses import replace

import numpy as np
import rasterio
import shapely
from rasterio.transform import Affine

from isopleth.inputs.fit_request import prepare_fit
from isopleth.inputs.rasters.intake import read_raster
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from schemas.geojson import UploadedFile
from schemas.rasters import RasterCreate
from schemas.request import FitCreate
from tests.distances import chord_distances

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


def warned(raster):
    return [notice.code for notice in raster.facts.warnings]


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


class Districts:
    """Sixteen square districts of 6 × 6 cells. Their counts come from an exact field, a covariate and a nugget."""

    transform = Affine(0.125, 0, 10, 0, -0.125, 7)
    lengthscale, slope = 90.0, 0.6

    def __init__(self):
        rng, self.coordinates = np.random.default_rng(0), centres((24, 24), self.transform)
        lon, lat = self.coordinates.T
        self.region = ((lat - 4) // 0.75 * 4 + (lon - 10) // 0.75).astype(int)
        self.x = (np.sin(2 * lon) * np.cos(3 * lat) + 0.5 * rng.normal(size=576)).astype(np.float32)
        self.people = rng.gamma(1, 1_000, 576).astype(np.float32)
        r = 3**0.5 * chord_distances(self.coordinates, self.coordinates) / self.lengthscale
        field = 0.7 * np.linalg.cholesky((1 + r) * np.exp(-r) + 1e-9 * np.eye(576)) @ rng.normal(size=576)
        self.log_rate = -3 + self.slope * self.x + field + rng.normal(0, 0.2, 16)[self.region]
        self.counts = rng.poisson(np.bincount(self.region, self.people * np.exp(self.log_rate)))

    def tiff(self, values):
        return geotiff(values.reshape(24, 24), self.transform)

    def request(self, **model):
        """The last district has no row."""
        corners = [(10 + 0.75 * (at % 4), 4 + 0.75 * (at // 4)) for at in range(16)]
        outlines = [shapely.box(x, y, x + 0.75, y + 0.75).__geo_interface__ for x, y in corners]
        features = [{"type": "Feature", "id": f"d{at}", "geometry": one} for at, one in enumerate(outlines)]
        priors = {
            "intercept": {"dist": "normal", "mean": -3, "sd": 1},
            "coefficients": {"dist": "normal", "sd": 1},
            "field_sd": {"dist": "half_normal", "sd": 1},
            "lengthscale": {"dist": "fixed", "value": self.lengthscale},
            "nugget_sd": {"dist": "lognormal", "mu": -1.5, "sigma": 0.3},
        }
        usual = {"family": "poisson", "response": "y", "field": {"type": "gp"}, "disaggregate": {"population": "p"}}
        return {
            "model": usual | {"priors": priors} | model,
            "observations": [{"region": f"d{at}", "y": int(count)} for at, count in enumerate(self.counts[:-1])],
            "regions": json.loads(json.dumps({"type": "FeatureCollection", "features": features})),
        }

    def plan(self, request=None, x=None, people=None):
        x, people = (
            taken_in(self.tiff(own if one is None else one)) for one, own in ((x, self.x), (people, self.people))
        )
        return prepare_fit(FitCreate.model_validate(request or self.request()), Limits(), {"x": x}, people)
