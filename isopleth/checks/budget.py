"""How many rows and draws the checks use, so that their cost is bounded whatever the size of the fit."""

import numpy as np

from isopleth.arrays import Integers
from isopleth.model.model import Model
from isopleth.model.sample import PosteriorSample
from isopleth.posterior import Posterior

MOST_ROWS, FEWEST_ROWS = 5_000, 200
# A censored row costs one term for each count below the limit.
MOST_CENSORED_TERMS = 25_000
# Rows times draws, as far as the limits on draws allow.
ROW_DRAWS = 2_000_000
MOST_DRAWS, FEWEST_DRAWS = 4_096, 400
ROW_REPLICATES = 2_000_000
MOST_REPLICATES, FEWEST_REPLICATES = 8_000, 1_000


def scored_rows(model: Model) -> Integers:
    """All rows, or a seeded subset that depends on the observations alone."""
    dataset = model.dataset
    terms_a_row = dataset.censored.mean() * model.block.longest_censored_sum
    count = int(np.clip(MOST_CENSORED_TERMS / max(terms_a_row, 1), FEWEST_ROWS, MOST_ROWS))
    return np.sort(np.random.default_rng(0).permutation(len(dataset.response))[:count])


def thinned_draws(posterior: Posterior, num_rows: int, *, with_effects: bool = True) -> PosteriorSample:
    every = PosteriorSample.of(posterior, with_effects=with_effects)
    count = int(np.clip(ROW_DRAWS // num_rows, FEWEST_DRAWS, MOST_DRAWS))
    return every.thin(min(count, len(every)))


def num_replicates(num_rows: int) -> int:
    return int(np.clip(ROW_REPLICATES // num_rows, FEWEST_REPLICATES, MOST_REPLICATES))
