"""What a column's name says about the times that it holds."""

import re
import unicodedata
from typing import Literal

TimeUnit = Literal["day_of_year", "week", "day", "month", "quarter", "half_year", "year"]

# The finest comes first, so that `year_week` is of weeks.
_UNITS: dict[TimeUnit, str] = {
    "day_of_year": r"day of year|(year)?(doy|yday)|yyyyddd|julian",
    "week": r"(epi|iso|mmwr|cdc|year|yr)*(week|wk)(no|num|number)?|yyyyww|woy|kw|(kalender|melde)?woche"
    r"|sem(aine|ana)|settimana|^(mmwr|ew)$|vecka|uke|uge|viikko|tydzien|hafta|minggu|tuan",
    "day": r"day|jour",
    "month": r"(year|yr)?(month|mon|mth)|yyyymm|ym|mes|mese|mois|monat|maand|bulan|thang|^mo$",
    "quarter": r"(year|yr)?(quarter|qtr)|yyyyq|trimestre|quartal",
    "half_year": r"semest(er|re)|half ?year",
    "year": r"(epi|iso|mmwr|cdc)?(year|yr)|yyyy|(melde)?jahr|jaar|annee|ano|anio|anno|tahun|fy|season",
}
_OTHER_TIMES = re.compile(r"\b(date|datetime|time|timestamp|period(e|o|id|name|code)?|wave|round|datum|fecha)\b")
_NOT_OF_THE_ROW = re.compile(r"\b(births?|born|dob|built|age|aged|per|person)\b")
_SHIFTED_YEARS = re.compile(r"\b(fy|fiscal|financial|fin|school|academic|season|water|crop)\b")


def unit_named(name: str) -> TimeUnit | None:
    text = name_words(name)
    return next((unit for unit, pattern in _UNITS.items() if re.search(rf"\b({pattern})\b", text)), None)


def names_a_time(name: str) -> bool:
    return unit_named(name) is not None or bool(_OTHER_TIMES.search(name_words(name)))


def names_another_subject(name: str) -> bool:
    """As `birth_year` and `cases_per_week` do, which do not say when a row was observed."""
    return bool(_NOT_OF_THE_ROW.search(name_words(name)))


def names_shifted_years(name: str) -> bool:
    """Years that do not begin in January."""
    return bool(_SHIFTED_YEARS.search(name_words(name)))


def weeks_named(name: str) -> Literal["iso_week", "cdc_week", "either"] | None:
    """Epidemiological weeks are the CDC's in the Americas, and often ISO's elsewhere."""
    text = name_words(name)
    if re.search(r"\biso", text):
        return "iso_week"
    if re.search(r"\b(mmwr|cdc)", text):
        return "cdc_week"
    return "either" if re.search(r"\bepi", text) else None


def name_words(name: str) -> str:
    """A name's runs of letters, in lower case, without accents and parted by spaces."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return " ".join(re.findall(r"[a-z]+", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", parted.lower()))))
