"""What offices, laboratories and spreadsheets write in a cell in place of a number."""

import re
from enum import Enum, auto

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
        r"#(?:div/0|value|ref|name|num|null|spill|calc|valeur|wert|bezug|zahl|nombre)[!?]|#¡\w+(?:/0)?!|#n/?[vd]|#{3,}"
        r"|err:\d+|:(?: ?[uz])?|\.{3,}|…|\?+|\[[xzuw]\]|\([xn]\)|\(na\)|<na>|<null>|\\n|\.[a-z]|n\. ?a\.?"
        r"|missing|no data|not (?:available|applicable|reported|recorded|measured|sampled|collected|analy[sz]ed)"
    ),
    Mark.SUPPRESSED: (
        r"(?:data |value |count |cell )?(?:su?pp?ress\w*|withheld|masked|redacted|censored|confidential|hidden)\b.*"
        r"|supp?\.?|too (?:few|small)\b.*|(?:small|low) (?:count|number|cell)s?|not (?:shown|disclosed|published)"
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
_UNDER = re.compile(r"(?:<|less than|fewer than|under|below) ?(\d{1,9})\*?", re.IGNORECASE)
_UP_TO = re.compile(r"(?:<=|≤|[01] ?(?:-|–|—|to|à|bis)) ?(\d{1,9})|(\d{1,9}) or (?:fewer|less|under)", re.IGNORECASE)

_ADVICE = {
    Mark.UNAVAILABLE: "It marks a value that is not known. Correct it, or leave the cell empty.",
    Mark.SUPPRESSED: (
        "It looks like a value that was hidden for being small, and leaving such rows out would bias the result. "
        "Only the counts of a response can be fitted as hidden, with model.censored_below."
    ),
    Mark.BELOW_LIMIT: (
        "It looks like a result below a detection limit. Such results are the lowest, so leaving them out would bias "
        "the fit. Written with its limit, as in '<0.5', a gaussian or lognormal response is fitted as censored."
    ),
    Mark.ABOVE_LIMIT: (
        "It looks like a result above the upper detection limit, which cannot be fitted as it is. Such results are the "
        "highest, so leaving them out would bias the fit. Get the measured value, or fit whether a threshold is "
        "exceeded, as a bernoulli response."
    ),
    Mark.UNCLEAR: (
        "Some tables write this for zero, and others for a hidden or an unknown value. See the table's notes: write 0 "
        "for zero, '<10' or the like for a hidden count, and 'NA' only for a value that is unknown whatever its size."
    ),
}
_GENERAL_ADVICE = "Correct it. Write 'NA' only if the value is unknown for a reason unrelated to its size."


def mark_of(text: str) -> Mark | None:
    found = _MARK.fullmatch(text) if len(text) <= _LONGEST_MARK else None
    return Mark[found.lastgroup] if found and found.lastgroup else None


def count_limit(text: str) -> int | None:
    """The number under which a count is said to be: 10 for each of `<10`, `≤9` and `1-9`."""
    if under := _UNDER.fullmatch(text):
        return int(under[1])
    up_to = _UP_TO.fullmatch(text)
    return int(up_to[1] or up_to[2]) + 1 if up_to else None


def advice_for(text: str) -> str:
    """What to do about text in a column of numbers. Followed, it must not drop the smallest or the largest values."""
    mark = mark_of(text)
    return _GENERAL_ADVICE if mark is None else _ADVICE[mark]
