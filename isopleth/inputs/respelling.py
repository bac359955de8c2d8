"""IDs that all differ from the regions' in one plain way: letter case, accents, or a prefix or suffix."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

# Letters with a stroke, and others that Unicode does not take apart.
_PLAIN_LETTERS = str.maketrans(
    dict(zip("øłđðħıŧ", "olddhit", strict=True)) | {"æ": "ae", "œ": "oe", "þ": "th", "'": "", "’": "", ".": ""}
)
_ACCENTS = re.compile("[\u0300-\u036f]")
_SEPARATORS = re.compile(r"[\s_,:/]+|(?<=.)[-–]")
_LONGEST_ID = 200
_LONGEST_AFFIX = 40
_CUTS_TRIED = 3
# With fewer IDs, a word that they share may well be part of their names.
_FEWEST_WITH_A_WORD = 3


class Respelling(NamedTuple):
    """The region of each ID that was sent, and what was ignored to find it."""

    regions: list[int]
    ignored: str


def respell(sent: Sequence[str], known: Sequence[str]) -> Respelling | None:
    """The one way, if there is just one, in which each of the distinct ``sent`` IDs is a region of its own."""
    if not 0 < len(sent) <= len(known):
        return None
    ours, theirs = [_folded(text) for text in sent], [_folded(text) for text in known]
    if regions := _one_to_one(ours, theirs):
        return Respelling(regions, "letter case, accents and punctuation")
    # "Well 3" is not the third polygon.
    if is_running_number(known):
        return None
    ways = [(_one_to_one(bare, theirs), f"the rows' {affix}") for bare, affix in _without_affix(ours)]
    if not is_running_number(sent):
        ways += [(_one_to_one(ours, bare), f"the regions' {affix}") for bare, affix in _without_affix(theirs)]
    found = [Respelling(regions, ignored) for regions, ignored in ways if regions]
    return found[0] if found and all(way.regions == found[0].regions for way in found) else None


def is_running_number(ids: Sequence[str]) -> bool:
    """Whether these count up from 0 or 1, as programs number rows."""
    return bool(ids) and ids[0] in ("0", "1") and all(text == str(n) for n, text in enumerate(ids, int(ids[0])))


def _folded(text: str) -> str:
    text = text[:_LONGEST_ID].casefold()
    if not text.isascii():
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text))
    # A point between digits is part of a code.
    text = re.sub(r"(?<=\d)\.(?=\d)", " ", text).translate(_PLAIN_LETTERS)
    return " ".join(_SEPARATORS.sub(" ", text).split())


def _one_to_one(sent: Sequence[str], known: Sequence[str]) -> list[int] | None:
    position: dict[str, int] = {}
    for region, text in enumerate(known):
        key = _without_zeros(text)
        position[key] = -1 if key in position or not key else region
    regions = [position.get(_without_zeros(text), -1) for text in sent]
    return regions if min(regions) >= 0 and len(set(regions)) == len(regions) else None


def _without_zeros(text: str) -> str:
    return text.lstrip("0") or "0" if text.isdigit() else text


def _shared_start(texts: Sequence[str]) -> str:
    """`os.path.commonprefix` does the same, but is deprecated from Python 3.15."""
    pairs = zip(min(texts), max(texts)[:_LONGEST_AFFIX], strict=False)
    return "".join(letter for letter, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def _without_affix(texts: Sequence[str]) -> Iterator[tuple[list[str], str]]:
    """The texts less each start or end that they all share, cut only between words or before a number."""
    prefix = _shared_start(texts)
    allows_words = len(texts) >= _FEWEST_WITH_A_WORD
    cuts = [
        length
        for length, letter in enumerate(prefix, 1)
        if (letter == " " and allows_words)
        or (not letter.isdigit() and all(text[length : length + 1].isdigit() for text in texts))
    ]
    for length in cuts[-_CUTS_TRIED:]:
        yield [text[length:] for text in texts], "prefix"
    suffix = _shared_start([text[::-1] for text in texts])
    cuts = [length for length, letter in enumerate(suffix, 1) if letter == " " and allows_words]
    for length in cuts[-_CUTS_TRIED:]:
        yield [text[:-length] for text in texts], "suffix"
