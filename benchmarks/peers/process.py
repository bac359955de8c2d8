"""One peer's fit, in a process of its own with empty compile caches. Its imports are not timed."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.measuring import PeakMemory
from benchmarks.peers.problem import CHAINS, DRAWS, Problem
from benchmarks.servers import Document
from isopleth.archive import dump_plan, load_plan
from isopleth.posterior import Plan
from isopleth.sampling.diagnostics import diagnose
from workers.process import available_cores

PEERS = {"stan": "CmdStan", "pymc": "PyMC with nutpie", "numpyro": "NumPyro NUTS"}
LIBRARIES = {"stan": "cmdstanpy", "pymc": "nutpie", "numpyro": "numpyro"}


def absence(peer: str) -> str | None:
    """What must be installed before this peer can run."""
    if find_spec(LIBRARIES[peer]) is None:
        return f"{LIBRARIES[peer]} is not installed"
    if peer == "stan":
        try:
            import_module("cmdstanpy").cmdstan_path()
        except ValueError:
            return "CmdStan is not installed"
    return None


def run_peer(peer: str, plan: Plan, most_seconds: float) -> Document | None:
    """The figures of its fit, or None if it was stopped."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "plan").write_bytes(dump_plan(plan))
        # Chains fill the cores already; threads within a factorisation would only slow them.
        settings = {"OPENBLAS_NUM_THREADS": "1", "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        process = psutil.Popen([sys.executable, "-m", __name__, peer, scratch], env=os.environ | settings)
        try:
            with PeakMemory(process) as memory:
                process.communicate(timeout=most_seconds)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if process.poll() is None:
                for member in [*process.children(True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
                process.wait()
        return json.loads((folder / "figures").read_text()) | {"memory_mb": memory.total_mb}


def _fit_here(peer: str, folder: Path) -> None:
    problem = Problem(load_plan((folder / "plan").read_bytes()))
    run = import_module(f"benchmarks.peers.with_{peer}").sample(problem, available_cores())
    mixing = diagnose(np.concatenate([draws.reshape(CHAINS, DRAWS, -1) for draws in run.draws.values()], axis=2))
    figures = {
        "seconds": run.seconds,
        "compiling": run.compiling,
        "ess": float(mixing.ess_bulk.min()),
        "rhat": float(mixing.rhat.max()),
        "means": {name: float(run.draws[name].mean()) for name in problem.priors},
    }
    (folder / "figures").write_text(json.dumps(figures))


if __name__ == "__main__":
    _fit_here(sys.argv[1], Path(sys.argv[2]))
