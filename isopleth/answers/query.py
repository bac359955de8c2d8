"""Reads the one place of a plain query, which an app asks about again and again, without making a table of it."""

import numpy as np

from isopleth.answers import notices
from isopleth.answers.asked import Asked
from isopleth.answers.asking import Asking
from isopleth.answers.given import impossible_values
from isopleth.prediction.predictor import Predictor
from schemas.predictions import PredictionQuery


class QueryReader:
    def __init__(self, predictor: Predictor) -> None:
        self._position = {region: number for number, region in enumerate(predictor.geography.ids)}
        sites = predictor.dataset.site_coordinates
        self._box = None if sites is None else (*sites.min(axis=0).tolist(), *sites.max(axis=0).tolist())

    def read(self, asking: Asking, query: PredictionQuery) -> Asked | None:
        """As `read_request` would; None if there are several places or times, or anything to assume or refuse."""
        predictor, geography = asking.predictor, asking.predictor.geography
        if query.target == "observation" or query.crs or not predictor.is_quick():
            return None
        # A raster may first have to be fetched from the database.
        if asking.raster_columns:
            return None
        if len(asking.times) > 1 or not (len(asking.times) or query.lon or predictor.dataset.axis is None):
            return None
        if query.region and query.support == "area" and asking.reads.coordinates:
            return None
        if len(query.region) == 1 and query.region[0] in self._position and not (query.lon or query.lat):
            region = np.array([self._position[query.region[0]]])
            coordinates = geography.region_coordinates[region]
        elif len(query.lon) == len(query.lat) == 1 and not query.region and self._is_among_data(*query.lon, *query.lat):
            coordinates = np.array([query.lon + query.lat])
            region = geography.regions_at(coordinates) if asking.reads.region else np.array([-1])
        else:
            return None
        points = asking.points(coordinates, region, asking.map_times[0], are_regions=not query.lon)
        if not predictor.answerable(points, asking.quantity)[0] or any(
            x[0] for x, *_ in impossible_values(asking, points)
        ):
            return None
        if asking.reads.coordinates and predictor.is_far(coordinates)[0]:
            return None
        return Asked(points, np.array([bool(query.lon)]), notices.of_points(asking, points))

    def _is_among_data(self, lon: float, lat: float) -> bool:
        return self._box is not None and self._box[0] <= lon <= self._box[2] and self._box[1] <= lat <= self._box[3]
