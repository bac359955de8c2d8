import numpy as np
import pytest
from pyproj import CRS, Transformer

from isopleth.errors import InvalidInputError
from isopleth.limits import Limits
from isopleth.rasters.regular import find_grid


def test_a_system_whose_code_a_geotiff_cannot_hold_is_refused_and_its_official_twin_is_not():
    x, y = np.mgrid[0:3000:1000, 0:3000:1000].reshape(2, -1)
    places = np.column_stack(Transformer.from_crs(3857, 4326, always_xy=True).transform(x, y))
    assert find_grid(places, CRS.from_epsg(3857), Limits()).epsg == 3857
    with pytest.raises(InvalidInputError, match="cannot name EPSG:900913"):
        find_grid(places, CRS.from_epsg(900913), Limits())
