"""How the job's process uses the machine: double precision, compile caches and one thread a chain."""

import os
from dataclasses import dataclass
from pathlib import Path

from isopleth.compile_cache import jax_cache, place_numba_cache

MOST_CACHE_BYTES = 1_000_000_000


@dataclass
class Runtime:
    threads: int = 1
    compilations: int = 0


RUNTIME = Runtime()


def configure(cache_dir: Path, threads: int) -> None:
    """Set the process up for sampling, with ``threads`` chains at once. Call it before importing `fit`."""
    RUNTIME.threads = max(threads, 1)
    # These are read on import. XLA runs as many chunks at once as its pool has threads. Chains then have a core each,
    # and threads within a factorisation would only fight them.
    os.environ.update(PJRT_NPROC=str(RUNTIME.threads), OPENBLAS_NUM_THREADS="1")
    place_numba_cache(cache_dir)

    import jax
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.monitoring.register_event_listener(_count_compilation)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    # Each chain waits for its chunk anyway.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    folder = jax_cache(cache_dir)
    jax.config.update("jax_enable_compilation_cache", folder is not None)
    jax.config.update("jax_compilation_cache_dir", str(folder or ""))
    # These serve only GPUs, and would make the folder's path part of every key, so that a moved cache was of no use.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    jax.config.update("jax_compilation_cache_max_size", MOST_CACHE_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _count_compilation(event: str, **_: str | int) -> None:
    RUNTIME.compilations += event == "/jax/compilation_cache/cache_misses"
