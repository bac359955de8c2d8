"""The short way to one prediction, for the plain question that an app asks again and again."""

import numpy as np

from isopleth.prediction import notices
from isopleth.prediction.formats import as_rows, describe
from isopleth.prediction.given import read_constants
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.summaries import Question
from schemas.predictions import PredictionQuery

REGION_ANSWERS_KEPT = 4096
LONGEST_KEY = 500


class SinglePlaces:
    """Answers as `answers.answer` would, without reading a table. Regions are few, so their answers are kept."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor, self.warnings = predictor, notices.of_fit(predictor.posterior)
        self._position = {region: number for number, region in enumerate(predictor.geography.ids)}
        sites = predictor.dataset.site_coordinates
        self._box = None if sites is None else (*sites.min(axis=0).tolist(), *sites.max(axis=0).tolist())
        self._kept: dict[bytes, bytes] = {}

    def recall(self, key: bytes) -> bytes | None:
        return self._kept.get(key)

    def answer(self, query: PredictionQuery, key: bytes, prefix: str) -> bytes | None:
        """JSON, which `recall` may give for ``key`` from now on; None if there could be anything to assume or warn of.

        ``prefix`` starts the pointer to one of the query's covariates.
        """
        predictor, is_areal = self.predictor, self.predictor.dataset.sites_are_regions
        if query.format != "json" or query.target == "observation" or query.crs or not predictor.is_quick():
            return None
        if len(query.region) == 1 and query.region[0] in self._position and not (query.lon or query.lat):
            region = np.array([self._position[query.region[0]]])
            coordinates, table = predictor.geography.region_coordinates[region], {}
        elif len(query.lon) == len(query.lat) == 1 and not query.region and self._is_among_data(*query.lon, *query.lat):
            coordinates, table = (
                np.array([query.lon + query.lat]),
                {"lon": np.array(query.lon), "lat": np.array(query.lat)},
            )
            region = predictor.geography.regions_at(coordinates) if is_areal else np.array([-1])
        else:
            return None
        points = predictor.points(coordinates, region, read_constants(query.covariates, predictor.dataset, prefix))
        if not predictor.answerable(points, query.target)[0] or predictor.is_far(coordinates)[0]:
            return None
        if region[0] >= 0:
            table["region"] = predictor.geography.names(region)
        table |= predictor.predict(points, query.target, Question(query.level, query.threshold), query.nugget)
        content = b"".join(as_rows(vars(describe(predictor, query, self.warnings)), "predictions", [table]))
        if query.region and len(key) <= LONGEST_KEY:
            if len(self._kept) >= REGION_ANSWERS_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = content
        return content

    def _is_among_data(self, lon: float, lat: float) -> bool:
        return self._box is not None and self._box[0] <= lon <= self._box[2] and self._box[1] <= lat <= self._box[3]
