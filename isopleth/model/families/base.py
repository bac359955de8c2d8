"""What a family has to say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from scipy.special import gammaln

from isopleth.arrays import Array, Flags, Floats, namespace, special
from isopleth.model.parameters import Parameter, Values
from schemas.priors import Prior

FAMILIES: dict[str, Family] = {}

# Past this a dispersion or the like changes nothing, and the rounding of log Γ would pass for a high likelihood.
LARGEST_SHAPE = 1e9


class Link(NamedTuple):
    """The map from the linear predictor to the mean; all of them rise."""

    name: Literal["identity", "logit", "log"]
    inverse: Callable[[Array], Array]


IDENTITY = Link("identity", lambda eta: eta)
LOGIT = Link("logit", lambda eta: special(eta).expit(eta))
LOG = Link("log", lambda eta: namespace(eta).exp(eta))


class Sampleable(Protocol):
    """The part of a frozen SciPy distribution that every family offers."""

    def rvs(self, size: int | tuple[int, ...], random_state: np.random.Generator) -> Array: ...


class Family(ABC):
    """A distribution of one observation ``y``, given its linear predictor ``eta``.

    ``size`` is the row's trials, exposure or standard error (1 if the model names none), and ``own`` holds the family's
    own parameters by name. All arguments broadcast. The log density is the sum of three parts, which samplers work out
    at each move of the effects, at each move of the parameters, and never.

    Attributes:
        title: What the dashboard calls it.
        size_column: The key of the model that names the column of sizes.
        needs_size: Whether that key is required.
        is_count: Whether responses are whole numbers.
        is_normal: Whether `on_link_scale` of a response is normal about ``eta``, with sd ``size × noise_sd``.
        has_zero_mass: Whether a response that is otherwise continuous can be exactly zero.
        has_scipy_form: Whether `distribution` has SciPy's quick `cdf` and `var`. If not, new observations are drawn.
        adds_up: Whether rows with one predictor can be replaced by their sums of ``y`` and ``size``.
        kernel_work, normaliser_work: About how many multiplications those parts take as long as, for one row.
        requirement: Completes "The response must be …".
    """

    name: str
    title: str
    link: Link
    parameters: tuple[Parameter, ...] = ()
    size_column: Literal["trials", "exposure", "standard_error"] | None = None
    needs_size: bool = False
    is_count: bool = False
    is_normal: ClassVar[bool] = False
    has_zero_mass: ClassVar[bool] = False
    has_scipy_form: ClassVar[bool] = False
    adds_up: ClassVar[bool] = False
    kernel_work, normaliser_work = 50, 0
    requirement: str

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls()

    @abstractmethod
    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        """The part of the log density that holds ``eta``. It must work on NumPy and JAX arrays alike."""

    def log_normaliser(self, y: Array, size: Array, own: Values) -> Array:
        """A costly part that only the family's parameters change. It too must work on both kinds of array."""
        return 0.0

    @abstractmethod
    def log_constant(self, y: Array, size: Array) -> Array:
        """The part that no parameter changes."""

    @abstractmethod
    def distribution(self, eta: Floats, size: Array, own: Values) -> Sampleable:
        """The same distribution, for random draws."""

    @abstractmethod
    def allows(self, y: Floats, size: Floats) -> Flags:
        """Which responses are possible."""

    @abstractmethod
    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        """A finite guess at each row's ``eta`` from that row alone."""

    def predictor_scale(self, y: Floats) -> float:
        """How much the linear predictor might vary: 1 on a log or logit scale, unless the family knows better."""
        return 1.0

    def default_prior(self, name: str, y: Floats, scale: float) -> Prior:
        """The prior of one of the family's parameters, for a predictor that varies by about ``scale``."""
        raise NotImplementedError(f"{self.name} has no parameter")

    def on_link_scale(self, y: Array) -> Array:
        """Where `is_normal`: the response as a normal variable."""
        return y

    def response_factor(self, own: Values) -> Array | None:
        """What multiplies the inverse link to give the target `response`; None if nothing does."""
        return None

    def mean_factor(self, own: Values) -> Array | None:
        """The same for the mean of an observation of size 1."""
        return self.response_factor(own)

    @property
    def has_exact_observations(self) -> bool:
        """Whether a new observation's distribution is worked out, and not drawn from."""
        return self.is_normal or self.has_scipy_form

    @property
    def can_be_censored(self) -> bool:
        return self.is_normal or (self.is_count and self.size_column is not None)

    def log_density(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        return self.log_kernel(y, eta, size, own) + self.log_normaliser(y, size, own) + self.log_constant(y, size)

    def replicate(self, eta: Floats, size: Array, own: Values, rng: np.random.Generator) -> Floats:
        """A new observation for each ``eta``."""
        # Beyond these the generators refuse, and the prediction is absurd in any case.
        if self.link.name == "log":
            eta = np.minimum(eta, 25 - np.log(size)) if self.is_count else eta.clip(-200, 200)
        elif self.link.name == "logit":
            eta = np.clip(eta, -100, 100)
        return self.distribution(eta, size, own).rvs(size=eta.shape, random_state=rng).astype(float)

    def log_probability_below(self, limit: Array, eta: Array, size: Array, own: Values, most: int) -> Array:
        """The log of P(y < limit), for a censored row. For counts, no limit may be above ``most``."""
        xp = namespace(eta, *own.values())
        limit, eta, size = (xp.asarray(x)[..., None] for x in (limit, eta, size))
        own = {name: xp.asarray(value)[..., None] for name, value in own.items()}
        counts = np.arange(float(most))
        highest = xp.minimum(limit - 1, size) if self.size_column == "trials" else limit - 1
        terms = self.log_density(xp.minimum(counts, highest), eta, size, own)
        return special(terms).logsumexp(xp.where(counts <= highest, terms, -xp.inf), axis=-1)

    def typical_below(self, limit: Floats, size: Floats) -> Floats:
        """A response to start a censored row from: for counts, the middle of its range."""
        return (np.minimum(limit - 1, size) if self.size_column == "trials" else limit - 1) / 2


def softplus(x: Array) -> Array:
    """log(1 + exp x), without overflow."""
    xp = namespace(x)
    # Written so, its gradient needs no logarithm.
    return xp.where(x > 0, x, 0) + xp.log1p(xp.exp(xp.where(x > 0, -x, x)))


def log_gamma(x: Array) -> Array:
    """For x above zero. JAX's own serves negative numbers too, and takes several times as long as Stirling's series."""
    if (xp := namespace(x)) is np:
        return gammaln(x)
    near, z = xp.minimum(x, 8.0), xp.where(x < 8, x + 8, x)
    pair, r = near * (near + 7), 1 / z**2
    rising = xp.where(x < 8, pair * (pair + 6) * (pair + 10) * (pair + 12), 1)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r * (1 / 1188 - r * 691 / 360360))))) / z
    return (z - 0.5) * xp.log(z) - z + series + np.log(2 * np.pi) / 2 - xp.log(rising)


def capped(shape: Array) -> Array:
    return namespace(shape).minimum(shape, LARGEST_SHAPE)


def is_whole(y: Floats) -> Flags:
    return (y >= 0) & (y == np.round(y))


def spread(values: Floats) -> float:
    """The sd; or the size of a constant."""
    return float(values.std()) if np.ptp(values) > 0 else abs(float(values[0])) or 1.0
