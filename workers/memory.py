"""A worker's memory: how much it holds, and giving back what a fit has freed. Only glibc needs telling."""

import ctypes
import platform

import psutil

_M_ARENA_MAX = -8
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def resident_mb() -> float:
    return psutil.Process().memory_info().rss / 1e6


def share_heaps(threads: int) -> None:
    """Each fit has new threads, and each would get a heap of its own that keeps tens of megabytes for good."""
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, threads)


def give_back() -> None:
    if _GLIBC:
        _GLIBC.malloc_trim(0)
