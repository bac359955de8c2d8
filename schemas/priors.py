"""Prior distributions, as a request states them."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator

from schemas.base import Options

# Wide enough for any unit, and narrow enough that a square or a ratio stays finite.
Number = Annotated[float, Field(ge=-1e30, le=1e30)]
Positive = Annotated[float, Field(ge=1e-30, le=1e30)]


class Normal(Options):
    """A normal prior, for the intercept, coefficients, slopes and `anisotropy`."""

    dist: Literal["normal"]
    """The distribution's name."""
    mean: Number = 0
    """Its mean."""
    sd: Positive
    """Its standard deviation."""


class HalfNormal(Options):
    """The positive half of a normal distribution centred on zero."""

    dist: Literal["half_normal"]
    """The distribution's name."""
    sd: Positive
    """The standard deviation before folding."""


class Exponential(Options):
    """An exponential prior."""

    dist: Literal["exponential"]
    """The distribution's name."""
    rate: Positive
    """One over the mean."""


class Gamma(Options):
    """A gamma prior, by `shape` and `rate` or by `mean` and `sd`."""

    dist: Literal["gamma"]
    """The distribution's name."""
    shape: Positive | None = None
    """The shape, with `rate`."""
    rate: Positive | None = None
    """The rate, with `shape`."""
    mean: Positive | None = None
    """The mean, with `sd`."""
    sd: Positive | None = None
    """The standard deviation, with `mean`."""

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        given = {name for name in ("shape", "rate", "mean", "sd") if getattr(self, name) is not None}
        if given not in ({"shape", "rate"}, {"mean", "sd"}):
            raise ValueError("A gamma prior takes either shape and rate, or mean and sd")
        return self


class InverseGamma(Options):
    """An inverse gamma prior."""

    dist: Literal["inverse_gamma"]
    """The distribution's name."""
    shape: Positive
    """The shape."""
    scale: Positive
    """The scale: the rate of the reciprocal's gamma distribution."""


class LogNormal(Options):
    """A prior whose logarithm is normal."""

    dist: Literal["lognormal"]
    """The distribution's name."""
    mu: Annotated[float, Field(ge=-69, le=69)]
    """The mean of the logarithm."""
    sigma: Positive
    """The standard deviation of the logarithm."""


class Uniform(Options):
    """A flat prior between two limits."""

    dist: Literal["uniform"]
    """The distribution's name."""
    lower: Number
    """The lower limit."""
    upper: Number
    """The upper limit."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError("A uniform prior needs lower below upper")
        return self


class Beta(Options):
    """A beta prior, from 0 to 1. It is never stretched over a wider range."""

    dist: Literal["beta"]
    """The distribution's name."""
    a: Positive
    """The first shape, which pulls towards 1."""
    b: Positive
    """The second shape, which pulls towards 0."""


class Fixed(Options):
    """A parameter that is known, and not estimated."""

    dist: Literal["fixed"]
    """The distribution's name."""
    value: Number
    """The parameter's value."""


class PenalisedComplexity(Options):
    """A prior that shrinks towards the simpler model, set by one tail probability."""

    dist: Literal["pc"]
    """The distribution's name."""
    threshold: Positive
    """A value of the standard deviation (also under a precision's key), lengthscale or spatial fraction."""
    probability: Annotated[float, Field(ge=1e-9, le=1 - 1e-9)]
    """P(sd > threshold), P(lengthscale < threshold) or P(spatial_fraction < threshold)."""


CoefficientPrior = Annotated[Normal | Fixed, Field(discriminator="dist")]
ScalePrior = Annotated[
    HalfNormal | Exponential | Gamma | InverseGamma | LogNormal | Uniform | Fixed | PenalisedComplexity,
    Field(discriminator="dist"),
]
FractionPrior = Annotated[Beta | Uniform | Fixed | PenalisedComplexity, Field(discriminator="dist")]
Prior = (
    Normal | HalfNormal | Exponential | Gamma | InverseGamma | LogNormal | Uniform | Beta | Fixed | PenalisedComplexity
)


AnyPrior = Annotated[Prior, Field(discriminator="dist")]


def _one_or_by_name(sent: object) -> str:
    return "by_name" if isinstance(sent, dict) and not isinstance(sent.get("dist"), str) else "one"


CoefficientPriors = Annotated[
    Annotated[CoefficientPrior, Tag("one")] | Annotated[dict[str, CoefficientPrior], Tag("by_name")],
    Discriminator(_one_or_by_name),
]


class Priors(Options):
    """Priors by parameter. Those left out get defaults that follow the data's scale and extent.

    A term's parameters have keys of their own: `NAME.sd` (or `NAME.precision`), `NAME.lengthscale`, `NAME.slope` and
    so on. Each takes any prior that lies within its range.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, AnyPrior | None] = Field(init=False)

    intercept: CoefficientPrior | None = None
    """The linear predictor where every covariate, as sent, is zero."""
    coefficients: CoefficientPriors | None = None
    """One prior for all, or a map by covariate or by `name[level]`."""
    field_sd: ScalePrior | None = None
    """The field's standard deviation, on the link scale."""
    field_precision: ScalePrior | None = None
    """Instead of `field_sd`: one over its square."""
    lengthscale: ScalePrior | None = None
    """A `gp`'s lengthscale, in km."""
    spatial_fraction: FractionPrior | None = None
    """The share of a `bym2` field's variance that is spatial."""
    alpha: FractionPrior | None = None
    """The strength of spatial dependence in `car` and `leroux`."""
    nugget_sd: ScalePrior | None = None
    """The standard deviation of each site's independent effect."""
    nugget_precision: ScalePrior | None = None
    """Instead of `nugget_sd`: one over its square."""
    noise_sd: ScalePrior | None = None
    """The standard deviation of a `gaussian` observation, or of a `lognormal` one's log; the scale of `student_t`."""
    noise_precision: ScalePrior | None = None
    """Instead of `noise_sd`: one over its square."""
    dispersion: ScalePrior | None = None
    """The `negative_binomial` k: the variance is m + m²/k."""
    concentration: ScalePrior | None = None
    """The c of Beta(pc, (1−p)c), in `beta_binomial` and `beta`."""
    correlation: AnyPrior | None = None
    """From one time to the next, in a field that follows `ar1`; from −1 to 1."""
    smoothness: AnyPrior | None = None
    """The ν of the `matern` kernel, from 0.5 to 2.5."""
    anisotropy: AnyPrior | None = None
    """A normal prior for each of the two numbers whose length is the log of `anisotropy_ratio`."""
    shape: AnyPrior | None = None
    """The `gamma` family's: the variance is m²/shape."""
    degrees_of_freedom: AnyPrior | None = None
    """The `student_t` family's."""
    scale: AnyPrior | None = None
    """The `tweedie` family's: the variance is scale × m^power."""
    power: AnyPrior | None = None
    """The `tweedie` family's, between 1 and 2."""
    zero_probability: AnyPrior | None = None
    """The probability of an extra zero, with `zero_inflated`."""

    @classmethod
    def takes_key(cls, key: str, value: object) -> bool:
        """Which further parameters exist depends on the model, so that is checked with it."""
        is_prior = value is None or isinstance(value, Options) or (isinstance(value, dict) and "dist" in value)
        return is_prior and key.isprintable() and len(key) <= 100

    def get(self, key: str) -> Prior | None:
        """The prior of any one parameter."""
        return vars(self).get(key) or (self.model_extra or {}).get(key)
