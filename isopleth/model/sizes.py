"""How much a fit computes and keeps, which both the sampler and the check at submission go by."""

from isopleth.errors import LimitExceededError
from isopleth.limits import Limits
from isopleth.model.model import Model
from schemas.model import SamplerSpec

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


def check_site_times(num_sites: int, num_times: int, limits: Limits) -> None:
    if num_sites * num_times > limits.max_site_times:
        found = f"{num_sites:,} places at {num_times:,} times make {num_sites * num_times:,} effects"
        advice = " (model.time_step makes the times fewer)"
        raise LimitExceededError("max_site_times", limits.max_site_times, found + advice)


def is_collapsed(model: Model) -> bool:
    """Whether the field is integrated out, so that sites are not sampled and predictions start from the data."""
    return model.is_approximate and can_collapse(model)


def can_collapse(model: Model) -> bool:
    return model.dataset.num_sites > MOST_SITES_CHECKED and model.has_lone_field and model.block.is_normal


def estimate_memory_mb(model: Model, sampler: SamplerSpec) -> int:
    """A rough upper figure for the peak memory of the job's process."""
    dataset, effects = model.dataset, model.num_effects
    columns, draws = len(dataset.coefficient_names) + 1, sampler.chains * (sampler.draws or 2_000)
    # Counted in doubles.
    rows = len(dataset.response) * (6 * columns + 10 * sampler.chains + 20)
    rows += 8 * model.block.longest_censored_sum * int(dataset.censored.sum())
    results = draws * (num_sites_checked(effects) + 4 * columns)
    if not is_collapsed(model):
        stored = effects + sum(term.size for term in model.terms.values() if term.stores_structured)
        results += 3 * num_site_draws(effects) * stored
    algebra = sum(term.working_doubles(sampler.method) for term in model.terms.values())
    if not model.has_lone_field:
        # Four chains hold two factors each, and every pair of effects that a row reads has its place in the matrix.
        read = columns + sum(term.effects_a_row for term in model.terms.values())
        algebra, rows = 4 * algebra, rows + 4 * len(dataset.response) * read**2
    return 500 + round(8 * (rows + results + algebra + 8 * effects * columns) / 1e6)
