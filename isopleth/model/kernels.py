"""Correlation functions of the `gp` field."""

from collections.abc import Callable

from isopleth.arrays import Array, namespace
from schemas.model import KernelName

# Added to each site's variance, as a share of the field's, so that close sites and smooth kernels can be factored.
JITTER = 1e-8


def exponential(r: Array) -> Array:
    return namespace(r).exp(-r)


def matern32(r: Array) -> Array:
    scaled = 3**0.5 * r
    return (1 + scaled) * namespace(r).exp(-scaled)


def matern52(r: Array) -> Array:
    scaled = 5**0.5 * r
    return (1 + scaled + scaled**2 / 3) * namespace(r).exp(-scaled)


def squared_exponential(r: Array) -> Array:
    return namespace(r).exp(-(r**2) / 2)


# Each takes distance over lengthscale.
KERNELS: dict[KernelName, Callable[[Array], Array]] = {
    "exponential": exponential,
    "matern32": matern32,
    "matern52": matern52,
    "squared_exponential": squared_exponential,
}
