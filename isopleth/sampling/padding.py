"""Arrays are padded to a few sizes, so that data of a similar size reuse a compiled sampler."""

import numpy as np

from isopleth.arrays import Array


def capacity(size: int, *, least: int, steps_per_doubling: int = 1) -> int:
    """The smallest size that holds ``size``, of ``least`` times a power of two and even steps between those."""
    base = least
    while 2 * base < size:
        base *= 2
    step = base // steps_per_doubling
    return max(least, -(-size // step) * step)


def pad(array: Array, size: int, value: float = 0) -> Array:
    """``array`` with its first axis lengthened to ``size``."""
    padded = np.full((size, *array.shape[1:]), value, dtype=array.dtype)
    padded[: len(array)] = array
    return padded
