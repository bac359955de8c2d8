"""How the job's process uses the machine: double precision, compile caches and threads."""

import os
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from isopleth.compile_cache import jax_cache, place_numba_cache

if TYPE_CHECKING:
    from isopleth.algebra.lanes import Loop

MOST_CACHE_BYTES = 1_000_000_000
# Between them these import every loop, the first those that all fits need.
MODULES_WITH_LOOPS = (
    "algebra.cholesky",
    "sampling.chains",
    "sampling.likelihood",
    "model.structures.tabulated_pairs",
    "algebra.neighbourhoods",
    "algebra.incomplete",
    "algebra.exponential_sums",
)


@dataclass
class Runtime:
    threads: int = 1
    compilations: int = 0


RUNTIME = Runtime()


def configure(cache_dir: Path, threads: int) -> None:
    """Set the process up for sampling, on this many ``threads``. Call it before importing `fit`."""
    RUNTIME.threads = max(threads, 1)
    # These are read on import. Our threads have a core each, and any within XLA or BLAS would only fight them.
    os.environ.update(PJRT_NPROC="1", OPENBLAS_NUM_THREADS="1")
    place_numba_cache(cache_dir)

    import jax
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.monitoring.register_event_listener(_count_compilation)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    # The sampler waits for each result anyway.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    folder = jax_cache(cache_dir)
    jax.config.update("jax_enable_compilation_cache", folder is not None)
    jax.config.update("jax_compilation_cache_dir", str(folder or ""))
    # These serve only GPUs, and would make the folder's path part of every key, so that a moved cache was of no use.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    jax.config.update("jax_compilation_cache_max_size", MOST_CACHE_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def every_loop() -> list[Loop]:
    """The commonest come first."""
    modules = [import_module(f"isopleth.{name}").__name__ for name in MODULES_WITH_LOOPS]
    loops = import_module("isopleth.algebra.lanes").LOOPS
    return sorted(loops, key=lambda loop: modules.index(loop.module) if loop.module in modules else 0)


def _count_compilation(event: str, **_: str | int) -> None:
    RUNTIME.compilations += event == "/jax/compilation_cache/cache_misses"
