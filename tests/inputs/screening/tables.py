"""Clean tables, and what the screening says of them once they are spoilt."""

from typing import get_args

import numpy as np
import pandas as pd

from isopleth.inputs.suggestion.trial import DOUBTS
from schemas.model import Refusal
from tests.inputs.support import prepare

COUNTS = {"family": "poisson", "response": "cases", "exposure": "people", "field": {"type": "iid"}}
IN_TIME = COUNTS | {"time": "year"}
BY_AGE = COUNTS | {"standardise": {"by": ["age"]}}
AGES = ["0-14", "15-44", "45-64", "65+"]


def grid(**levels):
    return pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)


def series(means, seed=0, places=10, spread=None):
    """Counts with these means over the years, in a place of usual size. A gamma's shape gives them more spread."""
    random = np.random.default_rng(seed)
    rows = grid(region=[f"r{at}" for at in range(places)], year=range(1950, 1950 + len(means)))
    rows["people"] = random.integers(60_000, 140_000, places).repeat(len(means))
    noise = random.gamma(spread, 1 / spread, len(rows)) if spread else 1
    return rows.assign(cases=random.poisson(np.tile(means, places) * rows.people / 1e5 * noise))


def strata(ages=AGES, seed=0, rate=0.002):
    """The later regions are older, and the old have more cases."""
    random = np.random.default_rng(seed)
    rows = grid(region=[f"r{at}" for at in range(12)], age=ages)
    age, region = rows.index % len(ages) / (len(ages) - 1), rows.index // len(ages) / 11
    rows["people"] = (random.uniform(2000, 4000, len(rows)) * np.exp(3 * (age - 0.5) * (region - 0.5))).astype(int)
    return rows.assign(cases=random.poisson(rows.people * rate * np.exp(3 * age - 1)))


def as_file(rows):
    return rows.to_csv(index=False).encode()


def doubts(rows, model):
    """The screening's warnings by code, with every refusal allowed."""
    warnings = prepare(as_file(rows), model | {"allow": list(get_args(Refusal))})[1]
    return {code: detail for code, detail in warnings.items() if code in DOUBTS}
