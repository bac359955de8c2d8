"""What a family has to say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Flags, Floats, namespace, special
from schemas.priors import Prior

FAMILIES: dict[str, "Family"] = {}


class Link(NamedTuple):
    """The map from the linear predictor to the mean; all of them rise."""

    name: Literal["identity", "logit", "log"]
    inverse: Callable[[Array], Array]


IDENTITY = Link("identity", lambda eta: eta)
LOGIT = Link("logit", lambda eta: special(eta).expit(eta))
LOG = Link("log", lambda eta: namespace(eta).exp(eta))


class Family(ABC):
    """A distribution of one observation ``y``, given its linear predictor ``eta``.

    ``size`` is the row's trials, exposure or standard error (1 if the model names none), and ``parameter`` the
    family's own parameter (1 if the model has none). All arguments broadcast.

    Attributes:
        title: What the dashboard calls it.
        size_column: The key of the model that names the column of sizes.
        needs_size: Whether that key is required.
        parameter_name: The family's own parameter, if any.
        is_count: Whether responses are whole numbers.
        adds_up: Whether rows with one predictor can be replaced by their sums of ``y`` and ``size``.
        requirement: Completes "The response must be …".
    """

    name: ClassVar[str]
    title: ClassVar[str]
    link: ClassVar[Link]
    size_column: ClassVar[Literal["trials", "exposure", "standard_error"] | None] = None
    needs_size: ClassVar[bool] = False
    parameter_name: ClassVar[str | None] = None
    is_count: ClassVar[bool] = False
    adds_up: ClassVar[bool] = False
    requirement: ClassVar[str]

    def __init_subclass__(cls) -> None:
        FAMILIES[cls.name] = cls()

    @abstractmethod
    def log_kernel(self, y: Array, eta: Array, size: Array, parameter: Array) -> Array:
        """The log density, less `log_constant`. It must work on NumPy and JAX arrays alike."""

    @abstractmethod
    def log_constant(self, y: Array, size: Array) -> Array:
        """The part of the log density that no parameter changes, which samplers skip."""

    @abstractmethod
    def distribution(self, eta: Floats, size: Array, parameter: Array) -> rv_frozen:
        """The same distribution in SciPy, for random draws, moments and quantiles."""

    @abstractmethod
    def allows(self, y: Floats, size: Floats) -> Flags:
        """Which responses are possible."""

    @abstractmethod
    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        """A finite guess at each row's ``eta`` from that row alone."""

    def default_prior(self, scale: float) -> Prior:
        """The prior of the family's own parameter, for a predictor that varies by about ``scale``."""
        raise NotImplementedError(f"{self.name} has no parameter")

    def log_density(self, y: Array, eta: Array, size: Array, parameter: Array) -> Array:
        return self.log_kernel(y, eta, size, parameter) + self.log_constant(y, size)

    def log_probability_below(self, limit: int, eta: Array, size: Array, parameter: Array) -> Array:
        """The log of P(y < limit), for a censored count."""
        xp = namespace(eta, parameter)
        eta, size, parameter = (xp.asarray(x)[..., None] for x in (eta, size, parameter))
        counts = np.arange(float(limit))
        most = size if self.size_column == "trials" else xp.inf
        terms = self.log_density(xp.minimum(counts, most), eta, size, parameter)
        return special(terms).logsumexp(xp.where(counts <= most, terms, -xp.inf), axis=-1)


def softplus(x: Array) -> Array:
    """log(1 + exp x), without overflow."""
    return namespace(x).logaddexp(0.0, x)


def is_whole(y: Floats) -> Flags:
    return (y >= 0) & (y == np.round(y))
