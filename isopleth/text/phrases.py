"""The phrases in which messages quote, list and count things, and the names that they suggest."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from itertools import islice

from schemas.base import printable


def quoted(text: object) -> str:
    return f"'{printable(str(text))}'"


def listed(items: Collection[object], most: int = 10) -> str:
    """The first few items, quoted, and how many more there are."""
    shown = ", ".join(map(quoted, islice(items, most)))
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def nearest(text: str, known: Iterable[str]) -> Sequence[str]:
    """Up to three of ``known`` that look like ``text``, whatever their letter case."""
    wanted = text[:80].casefold()
    folded = {name[:80].casefold(): name for name in known}
    if len(folded) > 2_000:
        # A slip leaves the start or the end of a name alone, and comparing with all would take seconds.
        alike = [name for name in folded if name[:4] == wanted[:4] or name[-4:] == wanted[-4:]]
        folded = {name: folded[name] for name in alike[:2_000]}
    return [folded[name] for name in get_close_matches(wanted, folded, n=3, cutoff=0.6)]
