"""Begins small fits of invented data, only to fill the compile cache. `workers.ahead` runs it as a process.

It writes a line when the factorisations' loops are in the cache, and ends if its standard input is closed.
"""

import fcntl
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from isopleth.compile_cache import RehearsalRecord
from schemas.geojson import Json

YEARS, SIDE = 3, 8


class Rehearsal(NamedTuple):
    """A compiled sampler serves any data of the same padded size, under any priors."""

    family: str
    field: dict[str, Json]
    num_covariates: int = 0
    num_sites: int = 40
    has_time: bool = False

    def request(self) -> dict[str, Json]:
        rng, sites = np.random.default_rng(0), range(self.num_sites)
        covariates = [f"x{number}" for number in range(self.num_covariates)]
        rows = [
            {"region": str(site), "lon": site % SIDE / 9, "lat": site // SIDE / 9, "year": 2000 + year, "size": 50}
            | {name: rng.normal() for name in covariates}
            | {"y": int(rng.integers(5, 25))}
            for year in range(YEARS if self.has_time else 1)
            for site in sites
        ]
        model: dict[str, Json] = {"family": self.family, "response": "y", "covariates": covariates, "field": self.field}
        model |= {"binomial": {"trials": "size"}, "gaussian": {}}.get(self.family, {"exposure": "size"})
        model |= {"time": "year"} if self.has_time else {}
        edges = [[str(site), str(site + 1)] for site in sites[:-1]]
        return {"model": model, "observations": rows, "neighbours": {"edges": edges}}


_COMMONEST: list[tuple[str, dict[str, Json]]] = [
    ("poisson", {"type": "bym2"}),
    ("binomial", {"type": "gp"}),
    ("gaussian", {"type": "gp", "nugget": False}),
]
# Sums of terms come first, since their loops serve every such model. A field alone is compiled for its shape.
REHEARSALS = [
    Rehearsal("poisson", {"type": "bym2"}, has_time=True),
    Rehearsal("binomial", {"type": "gp", "approximation": "vecchia"}, has_time=True),
    *(Rehearsal(*model, count, size) for size in (40, 200) for count in (0, 1, 2) for model in _COMMONEST),
]


class _BegunError(Exception):
    """A sampler that has taken a step has been compiled."""


def rehearse(rehearsal: Rehearsal) -> None:
    from isopleth.inputs.fit_request import prepare_fit
    from isopleth.limits import Limits
    from isopleth.sampling.fit import fit
    from schemas.request import FitCreate

    def stop_once_begun(progress: float, stage: str) -> None:
        if progress > 0:
            raise _BegunError

    with suppress(_BegunError):
        fit(prepare_fit(FitCreate.model_validate(rehearsal.request()), Limits()), stop_once_begun)


def main(cache_dir: Path) -> None:
    os.nice(19)
    threading.Thread(target=_end_with_input, daemon=True).start()
    record = RehearsalRecord(cache_dir)
    with record.lock_file.open("w") as lock:
        # Workers that share a cache take turns, and the later ones find the work done.
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not record.is_complete:
            _rehearse_the_rest(cache_dir, record)


def _rehearse_the_rest(cache_dir: Path, record: RehearsalRecord) -> None:
    from isopleth.sampling.runtime import configure

    configure(cache_dir, threads=1)
    from isopleth.sampling.fit import common_loops

    for loop in common_loops():
        loop.register()
    print(flush=True)
    for number in range(record.num_done, len(REHEARSALS)):
        rehearse(REHEARSALS[number])
        record.note(number + 1)
    record.complete()


def _end_with_input() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
