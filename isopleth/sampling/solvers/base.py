"""What the sampler asks of a lone field.

The site effects x have a prior covariance C, which depends on the parameters. Each site has a Gaussian stand-in for
its rows: a weight w, and a value that is linear in the coefficients, ``contrast @ columns``. Given these, x is
Gaussian with precision C⁻¹ + W. The contrast is (−b, 1) for the coefficients b.

A solver holds the sites in an order of its own, with padding. A site's index in that order is its slot.
"""

from typing import Any, NamedTuple, Protocol

from isopleth.arrays import Array
from isopleth.model.parameters import Values
from isopleth.model.structures.areal import nugget_variance

# Each solver's own record of arrays, which only it reads.
Factor = Any

# Keeps a `gp` whose sd is fixed at zero factorable.
LEAST_VARIANCE = 1e-100

# Marks a field of a dataclass that is part of the compiled program, and not an argument of it.
STATIC = {"static": True}


class Evidence(NamedTuple):
    """What is left when the site effects are integrated out: log|I + CW|, and V (C + W⁻¹)⁻¹ Vᵀ for the columns V."""

    log_determinant: Array
    gram: Array


class SiteDraw(NamedTuple):
    """A draw of the site effects.

    Attributes:
        whole: Field plus nugget.
        structured: An areal field without its independent part, where it has one.
        remainder: The true log density of the draw less that of the Gaussian it came from, if the algebra is inexact.
    """

    whole: Array
    structured: Array | None = None
    remainder: Array = 0.0


class Solver(Protocol):
    @property
    def size(self) -> int:
        """The number of sites, with padding."""

    @property
    def noise_size(self) -> int:
        """How many standard normal numbers make a draw."""

    @property
    def is_exact(self) -> bool:
        """Whether a draw has no remainder."""

    def factor(self, parameters: Values, weights: Array, columns: Array) -> tuple[Factor, Evidence]:
        """The costly step. ``weights`` has shape ``(size,)`` and ``columns`` ``(num_columns, size)``, by slot."""

    def colour(self, factor: Factor, contrast: Array, noise: Array) -> SiteDraw:
        """Turn standard normal ``noise`` into a draw; linear in it and in ``contrast``."""


def gp_variance(values: Values, jitter: float) -> Array:
    """Of the whole effect of a `gp` at one site."""
    return (1 + jitter) * values["sd"] ** 2 + nugget_variance(values) + LEAST_VARIANCE
