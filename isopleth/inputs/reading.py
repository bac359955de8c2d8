"""What the readers of one request share."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import PurePosixPath

from isopleth.errors import invalid
from isopleth.limits import Limits
from isopleth.text.phrases import listed
from schemas.base import Notice, Remedy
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

    def warn(self, code: str, detail: str, remedies: Sequence[Remedy] = ()) -> None:
        notice = Notice(code=code, detail=detail, remedies=list(remedies))
        if notice not in self.warnings:
            self.warnings.append(notice)

    def warn_of_encoding(self, assumption: str) -> None:
        self.warn("encoding_assumed", assumption, [Remedy.to_choose("/files/encoding")])


def choose_layer(reading: Reading, names: Collection[str]) -> str:
    """The only one of ``names``, or the one that `files.layer` names, with or without its folder and ending."""
    asked = reading.options.files.layer
    paths = {name: PurePosixPath(name) for name in islice(names, _MOST_LAYERS)}
    chosen = [name for name, path in paths.items() if len(names) == 1 or asked in (name, path.name, path.stem)]
    if len(chosen) != 1:
        detail = f"The file holds several layers: {listed(names, 30)}. Name one in files.layer."
        raise invalid("/files/layer", detail, [Remedy.to_choose("/files/layer", paths)])
    return chosen[0]
