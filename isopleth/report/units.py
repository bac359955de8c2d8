"""What a report's numbers measure, in the words and units of the field."""

from dataclasses import dataclass, replace

import numpy as np

from isopleth.arrays import Floats
from isopleth.inputs.column_roles import exposure_columns
from isopleth.prediction.predictor import Predictor
from schemas.model import FIELD

PER = 100_000
# Rates below this are easier to read for `PER` people than for one.
SMALL_RATE = 0.02
RATIO_NAMES = {"log": "ratio", "logit": "odds ratio"}


@dataclass(frozen=True)
class Units:
    """How a quantity is shown. Each way keeps order, so a median and an interval stay what they are.

    Attributes:
        is_logarithm: Whether the service's values are logarithms of those shown.
        neutral: The value that means no difference, as 1 does of a ratio; in the service's units.
    """

    name: str
    factor: float = 1
    is_logarithm: bool = False
    neutral: float | None = None

    def shown(self, values: Floats) -> Floats:
        return np.exp(np.clip(values, -300, 300)) if self.is_logarithm else values * self.factor

    def of(self, value: float) -> float:
        return float(self.shown(np.array(value)))

    def stated(self, value: float) -> str:
        """A threshold, as a heading gives it."""
        return brief(self.of(value)) + "%" * self.is_percentage

    def of_change(self, since: int | str) -> Units:
        """A difference of logarithms is shown as a ratio."""
        points = ", in points" * self.is_percentage
        return replace(self, name=f"change since {since} in {self.name}{points}", neutral=0)

    @property
    def is_percentage(self) -> bool:
        return self.factor == 100

    @property
    def is_ratio(self) -> bool:
        return self.neutral is not None and self.of(self.neutral) == 1


def response_units(predictor: Predictor) -> Units:
    model, dataset = predictor.posterior.model, predictor.dataset
    response, exposure = model.response, model.exposure
    if dataset.support.counts_people:
        is_small = np.nansum(dataset.response) < SMALL_RATE * dataset.size.sum()
        return Units(f"{response} per {PER if is_small else 1_000:,} people", PER if is_small else 1_000)
    named = exposure_columns([exposure], response) if exposure else []
    if model.standardise or (named and named[0].kind == "expected"):
        return Units(f"relative risk of {response}", neutral=1)
    if exposure and np.nansum(dataset.response) < SMALL_RATE * dataset.size.sum():
        return Units(f"{response} per {PER:,} of {exposure}", PER)
    if exposure:
        return Units(f"{response} per unit of {exposure}")
    if model.trials:
        return Units(f"{response}, as % of {model.trials}", 100)
    if model.family == "bernoulli":
        return Units(f"probability of {response}, in %", 100)
    return Units(response)


def term_units(predictor: Predictor, name: str) -> Units:
    model = predictor.posterior.model
    by, ratio = model.all_terms[name].by, RATIO_NAMES.get(predictor.family.link.name)
    what = "spatial effect" if name == FIELD else f"effect of the term ‘{name}’"
    what = f"{what if by is None else f'effect of one unit of {by}'} on {model.response}"
    return Units(f"{what} ({ratio})" if ratio else what, is_logarithm=ratio is not None, neutral=0)


def number(value: float | None, digits: int = 3) -> str:
    """To some significant digits, without an exponent unless it is very large or very small."""
    if value is None or not np.isfinite(value):
        return "–"
    if value == 0 or not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}".replace("-", "−")
    places = max(digits - 1 - int(np.floor(np.log10(abs(float(f"{value:.{digits}g}"))))), 0)
    return f"{value:,.{places}f}".replace("-", "−")


def digits_for(lower: float, upper: float) -> int:
    """The significant digits at which an interval's width shows to about one part in ten; at least three."""
    size, width = max(abs(lower), abs(upper)), upper - lower
    if not 0 < width < np.inf:
        return 3
    return int(np.clip(np.floor(np.log10(size)) - np.floor(np.log10(width / 3)) + 1, 3, 12))


def brief(value: float, digits: int = 4) -> str:
    """The same without zeros at its end, for a number that was stated and not estimated."""
    text = number(value, digits)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
