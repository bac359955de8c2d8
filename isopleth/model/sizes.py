"""How much a fit computes and keeps, which both the sampler and the check at submission go by."""

from math import log2

from isopleth.dataset import Dataset
from schemas.model import ModelSpec, SamplerSpec

# Up to this many sites, every one is checked for convergence; above it, a random `SITES_SAMPLED`.
MOST_SITES_CHECKED = 5_000
SITES_SAMPLED = 1_000

# Site draws are thinned to about this many numbers, but to no fewer than `FEWEST_SITE_DRAWS` draws.
SITE_VALUES_STORED = 2_000_000
FEWEST_SITE_DRAWS = 400
MOST_SITE_DRAWS = 4_000


def num_site_draws(num_sites: int) -> int:
    """How many site draws are stored, over all chains."""
    return min(max(SITE_VALUES_STORED // num_sites, FEWEST_SITE_DRAWS), MOST_SITE_DRAWS)


def num_sites_checked(num_sites: int) -> int:
    return num_sites if num_sites <= MOST_SITES_CHECKED else SITES_SAMPLED


def num_neighbours(num_sites: int) -> int:
    """Neighbours a site in the Vecchia approximation. The cost grows with their cube, so large fits take fewer."""
    return 30 if num_sites <= 1_000 else 20


def is_collapsed(model: ModelSpec, dataset: Dataset) -> bool:
    """Whether the field is integrated out, so that sites are not sampled and predictions start from the data."""
    is_gaussian_vecchia = model.family == "gaussian" and model.field.approximation == "vecchia"
    return is_gaussian_vecchia and dataset.num_sites > MOST_SITES_CHECKED


def estimate_memory_mb(model: ModelSpec, sampler: SamplerSpec, dataset: Dataset) -> int:
    """A rough upper figure for the peak memory of the job's process."""
    sites, columns = dataset.num_sites, len(dataset.coefficient_names) + 1
    draws = sampler.chains * (sampler.draws or 2_000)
    # Counted in doubles.
    rows = len(dataset.response) * (6 * columns + 10 * sampler.chains + 20)
    results = draws * (num_sites_checked(sites) + 4 * columns)
    if not is_collapsed(model, dataset):
        results += 3 * num_site_draws(sites) * sites
    if model.field.approximation == "exact":
        field = (24 if sampler.method == "nuts" else 16) * sites**2
    elif model.field.approximation == "vecchia":
        field = 2 * sites * num_neighbours(sites) ** 2
    else:
        field = round(20 * (sites + len(dataset.edges)) * log2(sites + 1))
    if model.censored_below:
        rows += 8 * model.censored_below * int(dataset.censored.sum())
    return 500 + round(8 * (rows + results + field + 8 * sites * columns) / 1e6)
