"""The sites of rows at points: their distinct places, or with a cutoff only some that lie far enough apart."""

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers
from isopleth.errors import invalid
from isopleth.geometry.sphere import extent_km, to_cartesian
from isopleth.geometry.thinning import spaced_out
from isopleth.inputs.reading import Reading
from isopleth.model.vecchia import coarse_to_fine_order
from isopleth.text.phrases import counted

FEWEST_SITES = 3


def find_sites(reading: Reading, coordinates: Floats, cutoff_km: float | None) -> tuple[Floats, Integers]:
    """The sites in sorted order, so that the order of rows does not matter, and each row's site."""
    lon, lat = coordinates.T
    # One place has two longitudes on 180°, and any at a pole.
    lon = np.where(np.abs(lat) == 90, 0, np.where(lon == -180, 180, lon))
    distinct, place = np.unique(lon + 1j * lat, return_inverse=True)
    places = np.column_stack([distinct.real, distinct.imag])
    if cutoff_km is None:
        return places, place

    points = to_cartesian(places)
    order = coarse_to_fine_order(points)
    kept = np.sort(order[spaced_out(points[order], cutoff_km)])
    if len(kept) < min(FEWEST_SITES, len(places)):
        detail = f"The places span {extent_km(places):,.3g} km, so a cutoff of {cutoff_km:,g} km leaves only"
        raise invalid("/model/cutoff_km", f"{detail} {counted(len(kept), 'site')}. Make it smaller.")
    moved, site = KDTree(points[kept]).query(points)
    if len(kept) < len(places):
        reading.warn(
            "places_merged",
            f"The {len(places):,} places were merged into {len(kept):,} sites at least {cutoff_km:,g} km apart, which "
            f"moved the rows {moved[place].mean():,.2g} km on average. Any finer pattern counts as noise, and the map "
            "has one value of each field round each site.",
        )
    return places[kept], site[place]
