"""What the readers of one request share."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from pathlib import PurePosixPath

from isopleth.errors import invalid
from isopleth.limits import Limits
from schemas.base import Notice, printable
from schemas.request import PlaceOptions

_MOST_LAYERS = 1_000


@dataclass
class Reading:
    """The options and limits under which a request is read, and what was assumed on the way.

    Attributes:
        crs_applied: Whether the request's `crs` has been used for any coordinates.
        crs_passed_over: Why it was not used for others.
    """

    options: PlaceOptions
    limits: Limits
    warnings: list[Notice] = field(default_factory=list)
    crs_applied: bool = False
    crs_passed_over: list[str] = field(default_factory=list)

    def warn(self, code: str, detail: str) -> None:
        notice = Notice(code=code, detail=detail)
        if notice not in self.warnings:
            self.warnings.append(notice)


def choose_layer(reading: Reading, names: Collection[str]) -> str:
    """The only one of ``names``, or the one that `files.layer` names, with or without its folder and ending."""
    asked = reading.options.files.layer
    paths = {name: PurePosixPath(name) for name in islice(names, _MOST_LAYERS)}
    chosen = [name for name, path in paths.items() if len(names) == 1 or asked in (name, path.name, path.stem)]
    if len(chosen) != 1:
        raise invalid("/files/layer", f"The file holds several layers: {listed(names, 30)}. Name one in files.layer.")
    return chosen[0]


def quoted(text: object) -> str:
    return f"'{printable(str(text))}'"


def listed(items: Collection[object], most: int = 10) -> str:
    """The first few items, quoted, and how many more there are."""
    shown = ", ".join(quoted(item) for item, _ in zip(items, range(most), strict=False))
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
