"""Three small public data sets, with a model for each. CREDITS.md names their sources and licences."""

import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from schemas.geojson import Json


@dataclass(frozen=True)
class Example:
    """A folder that holds `observations.csv` and `regions.geojson`, and a model that suits them."""

    name: str
    folder: Path
    model: dict[str, Json]

    @property
    def observations(self) -> Path:
        return self.folder / "observations.csv"

    @property
    def regions(self) -> Path:
        return self.folder / "regions.geojson"

    def request(self) -> dict[str, Json]:
        """The whole JSON request for a fit."""
        rows = pd.read_csv(self.observations, dtype={"region": str})
        return {
            "name": self.name,
            "model": json.loads(json.dumps(self.model)),
            "observations": rows.to_dict("records"),
            "regions": json.loads(self.regions.read_bytes()),
        }


RADON = Example(
    "Minnesota radon",
    Path(__file__).parent / "radon",
    {"family": "gaussian", "response": "log_radon", "covariates": ["floor"], "field": {"type": "gp"}},
)
NC_SIDS = Example(
    "North Carolina SIDS",
    Path(__file__).parent / "nc_sids",
    {"family": "poisson", "response": "sids_1974", "exposure": "births_1974", "field": {"type": "bym2"}},
)
US_INCOME = Example(
    "US income by state and year",
    Path(__file__).parent / "us_income",
    {"family": "lognormal", "response": "income", "time": "year", "field": {"type": "bym2"}},
)
