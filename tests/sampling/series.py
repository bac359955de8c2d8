"""Monthly counts on a lattice of regions, whose log rates follow an autoregression."""

import numpy as np

from tests.model.requests import plan, rows_of

CORRELATION = 0.85


def log_rates(side, months, sd):
    rng = np.random.default_rng(0)
    local = [sd * rng.normal(size=side**2)]
    for _ in range(months - 1):
        local.append(CORRELATION * local[-1] + sd * (1 - CORRELATION**2) ** 0.5 * rng.normal(size=side**2))
    return np.ravel(local + sd / 2 * (rng.normal(size=side**2) + np.sin(np.arange(months) / 2)[:, None]))


def counts_on_a_lattice(side, months, sd, *, people=1.0, **model):
    """With an ``sd`` of 2.5 half are zero, and some are in the thousands."""
    cells = np.arange(side**2).reshape(side, side).astype(str)
    edges = [[a, b] for grid in (cells, cells.T) for a, b in zip(grid[:-1].flat, grid[1:].flat, strict=True)]
    month, region = np.divmod(np.arange(months * side**2), side**2)
    y = np.random.default_rng(1).poisson(people * np.exp(log_rates(side, months, sd)))
    usual = {"family": "poisson", "exposure": "people", "time": "month", "field": {"type": "bym2"}}
    rows = rows_of(region=region.astype(str), month=month, y=y, people=people)
    return plan(usual | model, rows, neighbours={"edges": [list(map(str, edge)) for edge in edges]})
