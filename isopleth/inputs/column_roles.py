"""What a column's name says about what it holds. A name is only a hint, so whoever acts on one says so."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

ExposureKind = Literal["expected", "stated", "people"]

_EXPOSURES: tuple[tuple[ExposureKind, re.Pattern[str]], ...] = (
    ("expected", re.compile(r"\b(expected|expect|exp cases|exp count)\b|^(e|exp)$")),
    (
        "stated",
        re.compile(r"^exposure\b|\b(person (years?|time|months|days)|personyears|pyears|pyrs|at risk|effort)\b"),
    ),
    ("people", re.compile(r"\b(population|pop|popn|inhabitants|residents|births|people|persons|poblacion)\b")),
)
_TRIALS = re.compile(
    r"\b(examined|tested|tests|trials|sampled|surveyed|screened|sample size|denominator|ntot|ntrials)\b|^(n|total)$"
)
_COUNTS = re.compile(
    r"\b(cases?|deaths?|counts?|events?|admissions|visits|injuries|accidents|crashes|crimes|notifications|infections"
    r"|infected|positives?|ill|sick|births|number|num|n)\b"
)
# Of a column of counts, these mean that it is something worked out from them.
_DERIVED = re.compile(
    r"\b(rate|ratio|density|dens|per|percent|percentage|pct|share|prop|proportion|prevalence|incidence|log|ln|mean"
    r"|median|avg|average|index|smr|sir)\b"
)
_MEASURES = re.compile(
    r"\b(pm|no|nox|so|o|co|ozone|radon|concentration|conc|ppm|ppb|ug|mg|bq|zinc|lead|cadmium|copper|arsenic|nitrate"
    r"|fluoride|mercury|turbidity|ph|temp|temperature|rain|rainfall|precipitation|height|weight|depth|altitude|elevation"
    r"|income|price|cost|level|score|yield|biomass|aqi|noise)\b"
)
_SHARES = re.compile(r"\b(share|prop|proportion|prevalence|fraction|coverage|cover)\b")
_AGES = re.compile(r"\b(age(?!n[ct]|s?tand|std|adj)[^\W\d]{0,8}|alter\w*|edad|idade|âge|leeftijd\w*)\b")
_STRATA = re.compile(r"\b(sex[eo]?|geschlecht|gender|race\w*|ethnic\w*|stratum|strata)\b")
_RUNNING_TOTALS = re.compile(r"\b(cum|cumul\w*|cum(cases|deaths|count|sum)|kumul\w*|ac+umul\w*|ytd|to date|running)\b")
_LOGARITHMS = re.compile(r"\b(log|ln|logged|logarithm)\b|^(log|ln)(e|n|pop\w*|exp\w*|people|births|py\w*)\b|^lpop")
_PERCENTAGES = re.compile(r"\b(percent|percentage|per cent|pct|perc|prozent|pourcentage|porcentaje)\b")
_RATES = re.compile(r"\bper (100|1000|10000|100000|10 000|1 000|10 k|1 k|thousand|million|capita)\b")
_POSSIBLE_RATES = re.compile(r"\b(rates?|ratio|prev|prevalence|incidence|positivity|coverage|share|prop|smr|sir)\b")
_STANDARD_ERRORS = re.compile(r"\b(se|stderr|std err|std error|standard error)$")
_COLUMNS_SEARCHED = 2_000


class Exposure(NamedTuple):
    """A column that looks like an exposure. The lowest ``rank`` is the likeliest."""

    rank: tuple[int, int, int]
    column: str
    kind: ExposureKind


def words(name: str) -> str:
    """A name's runs of letters and of digits, in lower case and parted by spaces."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:200]).lower()))


def exposure_columns(names: Iterable[str], response: str) -> list[Exposure]:
    """The likeliest first: `births_1974` goes with `sids_1974`, before `births_1979` or `nonwhite_births_1974`."""
    own, found = set(words(response).split()), []
    for name, _ in zip(names, range(_COLUMNS_SEARCHED), strict=False):
        text = words(name)
        for order, (kind, pattern) in enumerate(_EXPOSURES):
            if name != response and pattern.search(text) and not _DERIVED.search(text):
                others = set(pattern.sub("", text).split())
                found.append(Exposure((order, -len(others & own), len(others - own)), name, kind))
                break
    return sorted(found, key=lambda exposure: exposure.rank)


def names_trials(name: str) -> bool:
    return bool(_TRIALS.search(words(name))) and not names_a_measure(name)


def names_a_count(name: str) -> bool:
    return bool(_COUNTS.search(words(name))) and not _DERIVED.search(words(name)) and not names_a_percentage(name)


def names_an_outcome(name: str) -> bool:
    """As textbooks call a response, whatever its kind."""
    return bool(re.match(r"(y|o|obs|observed|pos)\b", words(name)))


def names_a_measure(name: str) -> bool:
    """`no` and `o` count only before a digit, as in NO2 and O3."""
    text = re.sub(r"\b(no|so|o)\b(?! \d)", "", words(name))
    return bool(
        _DERIVED.search(text) or names_a_percentage(name) or (_MEASURES.search(text) and not _COUNTS.search(text))
    )


def names_a_share(name: str) -> bool:
    return bool(_SHARES.search(words(name)))


def names_strata(name: str) -> bool:
    return names_ages(name) or (bool(_STRATA.search(words(name))) and not _DERIVED.search(words(name)))


def names_ages(name: str) -> bool:
    return bool(_AGES.search(words(name))) and not _DERIVED.search(words(name))


def names_a_running_total(name: str) -> bool:
    return bool(_RUNNING_TOTALS.search(words(name)))


def names_a_logarithm(name: str) -> bool:
    return bool(_LOGARITHMS.search(words(name)))


def names_a_percentage(name: str) -> bool:
    return "%" in name or bool(_PERCENTAGES.search(words(name)))


def names_a_rate(name: str) -> bool:
    return bool(_RATES.search(words(name)))


def may_name_a_rate(name: str) -> bool:
    """Some of these, such as "incidence", are also used for counts."""
    return bool(_POSSIBLE_RATES.search(words(name)))


def names_standard_errors(name: str) -> bool:
    return bool(_STANDARD_ERRORS.search(words(name)))
