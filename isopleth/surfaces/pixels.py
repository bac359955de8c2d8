"""The pixels of a Web Mercator tile, and how closely a field is predicted among them."""

import numpy as np

from isopleth.arrays import Floats
from isopleth.geometry.lattice import wrap
from isopleth.geometry.sphere import to_cartesian

PIXELS = 256
# A field of points is predicted at every 16th pixel, and then ever closer where interpolation would show.
COARSEST = 16


def pixel_coordinates(zoom: int, x: int, y: int) -> Floats:
    """Degrees at the centres of a tile's pixels and of one more row and column, shape ``(257, 257, 2)``."""
    offsets = (np.arange(PIXELS + 1) + 0.5) / PIXELS
    lon = wrap((x + offsets) / 2**zoom * 360 - 180)
    lat = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * (y + offsets) / 2**zoom))))
    return np.stack(np.meshgrid(lon, lat), axis=-1)


def pixel_size_km(coordinates: Floats) -> float:
    return float(np.linalg.norm(np.diff(to_cartesian(coordinates[:, 0]), axis=0), axis=1).max())
