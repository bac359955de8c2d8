"""What offices, laboratories and spreadsheets write in a cell in place of a number."""

import re
from enum import Enum, auto

from isopleth.text.cells import MISSING_MARKS

_LONGEST_MARK = 60
_NUMBER = r"\d[\d.,]*(?:e[+-]?\d+)?"


class Mark(Enum):
    # No value exists, and that says nothing of its size.
    UNAVAILABLE = auto()
    # A count that is hidden for being small.
    SUPPRESSED = auto()
    BELOW_LIMIT = auto()
    ABOVE_LIMIT = auto()
    # A sign that is zero in some tables, and hidden or unknown in others.
    UNCLEAR = auto()


_PATTERNS = {
    Mark.UNAVAILABLE: (
        r"#(?:div/0|value|ref|name|num|null|spill|calc|valeur|wert|bezug|zahl|nombre)[!?]|#¡\w+(?:/0)?!|#n/?[vd]"
        r"|err:\d+|:(?: ?[uz])?|\.{3,}|…|\?+|\[[xzuw]\]|\([xn]\)|\(na\)|<na>|<null>|\\n|\.[a-z]|n\. ?a\.?"
        r"|missing|no data|not (?:available|applicable|reported|recorded|measured|sampled|collected|analy[sz]ed)"
    ),
    Mark.SUPPRESSED: (
        r"(?:data |value |count |cell )?(?:su?pp?r(?:ess|im)\w*|withheld|masked|redacted|censored|confidential)\b.*"
        r"|hidden|supp?\.?|too (?:few|small)\b.*|(?:small|low) (?:count|number|cell)s?"
        r"|not (?:shown|disclosed|published)"
        r"|n\.?p\.?|lne|dsu|ds|secret|geheim|\*+|[†‡§^~]+|[scdx]|: ?c|\.\.c|\[(?:[a-z]|low|\*)\]|\((?:[a-z]|\*)\)"
        r"|\d{1,4} ?(?:-|–|—|to|à|bis) ?\d{1,4}|\d{1,4} or (?:fewer|less|under)|(?:fewer than|under) \d{1,4}"
    ),
    Mark.BELOW_LIMIT: (
        rf"(?:<|≤|less than|below|lt\b).*|n[./]? ?d\.?(?:\W.*)?|b\.?[dq]\.?l\.?|bl[doq]+|l?lo[dq]|[mr]?dl|u|tr|trace"
        rf"|n\.?n\.?|non-? ?detect\w*|not detect\w*|undetect\w*|{_NUMBER} ?uj?"
    ),
    Mark.ABOVE_LIMIT: rf"(?:>|≥|greater than|more than|above|over\b|gt\b).*|tntc|adl|alq|uloq|{_NUMBER}\+",
    Mark.UNCLEAR: r"[-–—−_/#]+",
}
_MARK = re.compile("|".join(f"(?P<{mark.name}>{pattern})" for mark, pattern in _PATTERNS.items()), re.IGNORECASE)
_UNDER = re.compile(r"(?:[a-z]{4,12} [(\[]?)?(?:<|less than|fewer than|under|below) ?(\d{1,9})[)\]*]?", re.IGNORECASE)
_UP_TO = re.compile(r"(?:<=|≤|[01] ?(?:-|–|—|to|à|bis)) ?(\d{1,9})|(\d{1,9}) or (?:fewer|less|under)", re.IGNORECASE)

_CODE = re.compile(
    # Surveys' runs of nines and their neighbours, as in 99, 998, -9999.9 and 888; and censuses' -666666666.
    r"-?(?:9+[5-9]|9+\.9+|999+0+|88+|77+)(?:\.9+|\.8+)?|-(\d)\1{2,}|-[1789]"
    # The ends of the integer types.
    r"|-12[78]|127|25[45]|-?3276[678]|6553[45]|-?214748364[678]|429496729[45]|-?9\.22337\d*e\+18"
)

_ADVICE: dict[Mark | None, str] = {
    Mark.SUPPRESSED: (
        "It looks like a value that was hidden for being small, and leaving such rows out would bias the result. "
        "Only the counts of a response can be fitted as hidden, with model.censored_below."
    ),
    Mark.BELOW_LIMIT: (
        "It looks like a result below a detection limit. Such results are the lowest, so leaving them out would bias "
        "the fit. A gaussian or lognormal response is fitted as censored if it is written with its limit, as in "
        "'<0.5', or if model.censored_below gives the limit."
    ),
    Mark.ABOVE_LIMIT: (
        "It looks like a result above the upper detection limit, which cannot be fitted as it is. Such results are the "
        "highest, so leaving them out would bias the fit. Get the measured value, or fit whether a threshold is "
        "exceeded, as a bernoulli response."
    ),
    Mark.UNCLEAR: (
        "Some tables write this for zero, and others for a hidden or an unknown value. See the table's notes: write 0 "
        "for zero, '<10' or the like for a hidden count (with model.censored_below), "
        "and 'not available' only if its size is unknown."
    ),
}
_GENERAL_ADVICE = "Correct it. Write 'not available' only if it is unknown for a reason unrelated to its size."


def mark_of(text: str) -> Mark | None:
    found = _MARK.fullmatch(text) if len(text) <= _LONGEST_MARK else None
    return Mark[found.lastgroup] if found and found.lastgroup else None


def could_be_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.12g}"))


def count_limit(text: str) -> int | None:
    """The number under which a count is said to be: 10 for each of `<10`, `≤9` and `1-9`."""
    if under := _UNDER.fullmatch(text):
        return int(under[1])
    up_to = _UP_TO.fullmatch(text)
    return int(up_to[1] or up_to[2]) + 1 if up_to else None


def advice_for(text: str) -> str:
    """What to do about text in a column of numbers. Followed, it must not drop the smallest or the largest values."""
    return _ADVICE.get(mark_of(text), _GENERAL_ADVICE)


def is_missing_level(text: str) -> bool:
    """Whether a cell among categories is a sign for "no value". Words such as "Not reported" may be a category."""
    is_sign = not text[:1].isalpha() or text.lower().startswith("err:")
    return text.lower() in MISSING_MARKS or (is_sign and mark_of(text) is Mark.UNAVAILABLE)


def is_doubtful_level(text: str) -> bool:
    """Whether a category may be a mark. Letters, ranges and limits such as `D`, `1-9` and `<5` are usual categories."""
    is_usual = (text.isalpha() and len(text) < 3) or any(map(str.isdigit, text))
    return not is_usual and mark_of(text) in (Mark.UNAVAILABLE, Mark.SUPPRESSED, Mark.UNCLEAR)
