"""Joining region IDs as a table has them to IDs as the map has them."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Integers
from isopleth.errors import Fault, InvalidInputError
from isopleth.inputs.respelling import respell
from isopleth.text.cells import Cells, Coded, code_cells
from isopleth.text.faults import MAX_FAULTS, refuse
from isopleth.text.phrases import counted, listed, nearest, quoted
from schemas.base import Notice

# Makes the fault for the ID at a position.
FaultAt = Callable[[int, str], Fault]

MAX_TEXT_LENGTH = 200

_UNKNOWN, _AMBIGUOUS = -2, -3
_WHOLE_NUMBER = re.compile(r"(-?[0-9]{1,30})(?:[.,]0{0,2})?")
# R writes 100000 as 1e+05.
_POWER_OF_TEN = re.compile(r"[0-9](?:\.[0-9]{1,14})?e\+[01][0-9]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\ud800-\udfff]")
_IDS_WITH_HINTS = 10


class Join(NamedTuple):
    """Each cell's region: -1 for an empty cell, and lower still for one that `failed`.

    Attributes:
        respelled: The IDs that did not match as they were sent, each with the region's.
        ignored: What they differ in, if not only in how a number is written.
    """

    matched: Integers
    sent: Coded
    respelled: list[tuple[str, str]]
    ignored: str | None = None

    @property
    def failed(self) -> Flags:
        return self.matched < -1

    @property
    def warnings(self) -> list[Notice]:
        if not self.respelled:
            return []
        examples = ", ".join(f"{quoted(sent)} to {quoted(known)}" for sent, known in self.respelled[:3])
        if self.ignored:
            detail = f"{counted(len(self.respelled), 'region ID')} matched only without {self.ignored}"
            return [Notice(code="ids_respelled", detail=f"{detail}, and were joined so: {examples}.")]
        detail = f"{counted(len(self.respelled), 'region ID')} matched only as numbers, and were joined so: {examples}."
        return [Notice(code="ids_joined_as_numbers", detail=detail)]


def check_storable(coded: Coded, fault_at: FaultAt) -> Coded:
    """Return IDs or levels, if they are fit to be stored and shown."""
    if max(map(len, coded.texts), default=0) > MAX_TEXT_LENGTH or _CONTROL.search("".join(coded.texts)):
        unfit = coded.where([len(text) > MAX_TEXT_LENGTH or bool(_CONTROL.search(text)) for text in coded.texts])
        detail = f"This text must have at most {MAX_TEXT_LENGTH} characters, and no control characters."
        refuse(unfit, lambda position: fault_at(position, detail))
    return coded


def number_key(text: str) -> str | None:
    """What 01001, 1001, 1001.0 and a spreadsheet's ="01001" have in common; None for text that is no whole number."""
    if match := _WHOLE_NUMBER.fullmatch(text[2:-1] if text.startswith('="') else text):
        return match[1].lstrip("0") or "0"
    return str(round(float(text))) if _POWER_OF_TEN.fullmatch(text) else None


def join_ids(cells: Cells, ids: Sequence[str], sent: Coded | None = None, loosely: bool = False) -> Join:
    """Match by text; failing that as whole numbers, where only one region has that number.

    ``loosely`` also ignores letter case, accents or a prefix, if every ID then has a region of its own.
    """
    sent = sent or code_cells(cells)
    position = dict(zip(ids, range(len(ids)), strict=True))
    found = [position.get(text, _UNKNOWN) for text in sent.texts]
    # A cell that came as a number has lost its zeros, so even an equal text may be the wrong region.
    came_as_text = cells.dtype == object and not set(map(type, cells)) & {int, float}
    if came_as_text and _UNKNOWN not in found:
        return Join(sent.spread(found, -1), sent, [])
    by_number: dict[str | None, list[int]] = {}
    for region, text in enumerate(ids):
        by_number.setdefault(number_key(text), []).append(region)
    by_number.pop(None, None)
    respelled = []
    for code, text in enumerate(sent.texts):
        alike = by_number.get(number_key(text), [])
        if len(alike) > 1 and (found[code] == _UNKNOWN or not came_as_text):
            found[code] = _AMBIGUOUS
        elif alike and found[code] == _UNKNOWN:
            found[code] = alike[0]
            respelled.append((text, ids[alike[0]]))
    if loosely and _UNKNOWN in found and _AMBIGUOUS not in found and (way := respell(sent.texts, ids)):
        pairs = [(text, ids[region]) for text, region in zip(sent.texts, way.regions, strict=True)]
        if all(exact in (_UNKNOWN, loose) for exact, loose in zip(found, way.regions, strict=True)):
            return Join(sent.spread(way.regions, -1), sent, [(a, b) for a, b in pairs if a != b], way.ignored)
    return Join(sent.spread(found, -1), sent, respelled)


def refuse_failed(join: Join, ids: Sequence[str], fault_at: FaultAt, advice: str = "") -> None:
    """Raise a fault for each ID that joined no region, at its first cell."""
    if not join.failed.any():
        return
    failed = np.flatnonzero(join.failed)
    firsts = np.sort(failed[np.unique(join.sent.codes[failed], return_index=True)[1]])
    texts = [join.sent.texts[code] for code in join.sent.codes[firsts]]
    # A misspelt ID most likely stands for a region that nothing else has claimed.
    unclaimed = [ids[region] for region in np.setdiff1d(np.arange(len(ids)), join.matched).tolist()]
    faults = []
    for rank, (position, text) in enumerate(zip(firsts[:MAX_FAULTS], texts, strict=False)):
        if join.matched[position] == _AMBIGUOUS:
            alike = [known for known in ids if number_key(known) == number_key(text)] if rank < _IDS_WITH_HINTS else []
            detail = f"The ID {quoted(text)} could be several regions {listed(alike)}. Send it as text, with its zeros."
        else:
            near = (nearest(text, unclaimed) or nearest(text, ids)) if rank < _IDS_WITH_HINTS else []
            detail = f"No region has the ID {quoted(text)}." + (f" Near matches: {listed(near)}." if near else "")
            if rank == 0 and not near:
                detail += f" The regions' IDs are {listed(ids, 5)}."
        if rank == 0:
            detail += (f" {len(texts):,} IDs match no region: {listed(texts)}." if len(texts) > 1 else "") + advice
        faults.append(fault_at(int(position), detail))
    raise InvalidInputError(faults)


def match_regions(
    cells: Sequence[object] | Cells, ids: Sequence[str], fault_at: FaultAt, loosely: bool = False
) -> tuple[Integers, list[Notice]]:
    """The region of each of a list of IDs, all of which must be known."""
    cells = checked_ids(cells, fault_at)
    join = join_ids(cells, ids, loosely=loosely)
    refuse_failed(join, ids, fault_at)
    refuse(join.matched < 0, lambda position: fault_at(position, "A region ID cannot be empty."))
    return join.matched, join.warnings


def checked_ids(values: Sequence[object] | Cells, fault_at: FaultAt) -> Cells:
    """Parsed JSON as cells, if all of it could be IDs."""
    cells = np.fromiter(values, object, len(values))
    if set(map(type, cells)) & {list, dict}:
        nested = np.array([isinstance(cell, list | dict) for cell in cells])
        refuse(nested, lambda position: fault_at(position, "A region ID must be text or a number."))
    return cells
