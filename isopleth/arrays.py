"""Array types, and the means to write a formula once for NumPy and JAX."""

from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

# A NumPy array, a JAX array or a number. They share no type, and the API process may not import JAX to name its own.
Array = Any

# Columns hold numbers or text, and NumPy's types cannot say "either".
NamedColumns = dict[str, NDArray[Any]]


def namespace(*arrays: Array) -> ModuleType:
    """`jax.numpy` if any argument is a JAX array, else `numpy`."""
    for array in arrays:
        if not isinstance(array, np.ndarray | np.generic) and hasattr(array, "__array_namespace__"):
            return array.__array_namespace__()
    return np


def special(*arrays: Array) -> ModuleType:
    """The special functions that go with `namespace`."""
    return scipy.special if namespace(*arrays) is np else import_module("jax.scipy.special")


def sums_by(group: Integers, values: Array, count: int) -> Array:
    """The sum of the ``values`` in each of ``count`` groups."""
    xp = namespace(values)
    return np.bincount(group, values, count) if xp is np else xp.zeros(count).at[group].add(values)
