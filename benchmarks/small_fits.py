"""Small requests for exercising the queue. They share one or two models, so they share few compiled samplers."""

import numpy as np

from benchmarks.servers import Document


def small_fit(seed: int = 0, *, regions: int = 12, **sampler: int) -> Document:
    """Poisson counts in a row of regions named "0", "1" and so on."""
    random = np.random.default_rng(seed)
    cases = random.poisson(30 * np.exp(0.4 * np.sin(np.arange(regions) / 2)))
    return {
        "name": f"Small fit {seed}",
        "model": {"family": "poisson", "response": "cases", "exposure": "people", "field": {"type": "bym2"}},
        "observations": [{"region": str(i), "cases": int(count), "people": 1000} for i, count in enumerate(cases)],
        "neighbours": {"edges": [[str(i), str(i + 1)] for i in range(regions - 1)]},
        "sampler": {"seed": seed, **sampler},
    }


def small_fit_in_time(seed: int = 0, **sampler: int) -> Document:
    """The same regions in four years, with the default terms in time."""
    request, years = small_fit(seed, **sampler), range(2001, 2005)
    rows = [row | {"year": year} for year in years for row in small_fit(seed + year)["observations"]]
    return request | {"model": request["model"] | {"time": "year"}, "observations": rows}
