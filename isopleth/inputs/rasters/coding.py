"""From the numbers in a file to values: no data, scale and offset, as CF's attributes and GDAL's tags state them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats
from isopleth.inputs.reading import Reading
from isopleth.text.phrases import counted
from schemas.base import Remedy

# By their names in lower case. A GeoTIFF has its numbers as text too.
Tags = Mapping[str, str | list[int] | list[float]]

ANY_NUMBER = (-math.inf, math.inf)
# No measurement is this large, and the ends of a float's range are a common mark for no data.
LARGEST_VALUE = 1e30
USUAL_NO_DATA = (
    *(-999, -999.9, -9999, -9999.9, -99999, 1e20, -1e20),
    *(-32767, -32768, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1, -(2**63), 2**63 - 1, 2**64 - 1),
)
# A file has no more codes than this for water, cloud and the like.
MOST_CODES = 16

_NO_DATA_TAG = re.compile(r"_?(fill|missing|no_?data)([_ ]?value)?")
_NUMBER = re.compile(r"(?:(?<![\d.])[-+])?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)


class Coding(NamedTuple):
    """A value is number × scale + offset, unless the number is one of ``no_data`` or lies outside ``valid``."""

    scale: float = 1
    offset: float = 0
    no_data: tuple[float, ...] = ()
    valid: tuple[float, float] = ANY_NUMBER

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)


def numbers_of(tags: Tags, name: str) -> Sequence[float]:
    stated = tags.get(name, "")
    if not isinstance(stated, str):
        return stated
    return [int(one) if one.lstrip("+-").isdigit() else float(one) for one in _NUMBER.findall(stated[:200])]


def text_of(tags: Tags, name: str) -> str:
    return stated[:1000].strip() if isinstance(stated := tags.get(name), str) else ""


def stated_coding(tags: Tags, dtype: np.dtype, scale: float, offset: float) -> Coding:
    def numbers(name: str) -> list[float]:
        # Classic NetCDF has no unsigned numbers, so it writes 255 as -1.
        wraps = dtype.kind == "u" and text_of(tags, "_unsigned").lower() == "true"
        return [one % 256**dtype.itemsize if wraps else one for one in numbers_of(tags, name)[:MOST_CODES]]

    no_data = {float(one) for name in tags if _NO_DATA_TAG.fullmatch(name) for one in numbers(name)}
    ends = numbers("valid_range")
    if len(ends) != 2:
        ends = [*(numbers("valid_min")[:1] or [-math.inf]), *(numbers("valid_max")[:1] or [math.inf])]
    if not ends[0] < ends[1]:
        ends = list(ANY_NUMBER)
    # The range of packed numbers has their type. One that has fractions is of the values.
    is_text = any(text_of(tags, name) for name in ("valid_range", "valid_min", "valid_max"))
    fractions = [end for end in ends if isinstance(end, float) and math.isfinite(end) and (end % 1 or not is_text)]
    if fractions and dtype.kind in "iu" and scale:
        ends = np.sort(np.round((np.array(ends, float) - offset) / scale)).tolist()
    return Coding(scale, offset, tuple(no_data), (float(ends[0]), float(ends[1])))


class Decoder:
    """Turns numbers into values, with NaN for no data, and keeps count of what it meets."""

    def __init__(self, dtype: np.dtype, codings: Sequence[Coding]) -> None:
        self._codings, self._is_scaled = codings, any(coding.is_scaled for coding in codings)
        self.dtype = "float32" if np.can_cast(dtype, np.float32) and not self._is_scaled else "float64"
        self.known, self.total, self.least, self.most = 0, 0.0, math.inf, -math.inf
        self._absurd = self._invalid = 0
        self._codes: set[float] = set()
        # The usual marks of no data that were kept, and the span of all other numbers.
        self._marks: set[float] = set()
        self._low, self._high = math.inf, -math.inf

    def decode(self, cells: np.ma.MaskedArray, band: int) -> Floats:
        numbers, coding, is_known = cells.data, self._codings[band], ~np.ma.getmaskarray(cells)
        for mark in coding.no_data:
            is_known &= numbers != mark
        if coding.valid != ANY_NUMBER:
            outside = is_known & ((numbers < coding.valid[0]) | (numbers > coding.valid[1]))
            self._invalid, is_known = self._invalid + int(outside.sum()), is_known & ~outside
            if len(self._codes) <= MOST_CODES:
                self._codes.update(np.unique(numbers[outside])[: MOST_CODES + 1].tolist())
        values = numbers.astype(self.dtype) * coding.scale + coding.offset
        self._absurd += int((is_known & (np.abs(values) > LARGEST_VALUE)).sum())
        is_known &= np.abs(values) <= LARGEST_VALUE
        values[~is_known] = np.nan
        if len(real := values[is_known]):
            self.known, self.total = self.known + len(real), self.total + float(real.sum(dtype=float))
            self.least, self.most = min(self.least, float(real.min())), max(self.most, float(real.max()))
            self._note_ends(numbers[is_known])
        return values

    @property
    def range_is_stale(self) -> bool:
        """Whether measurements, and not codes, lie outside the valid range. Tags outlive a change of unit."""
        return self._invalid > self.known and (len(self._codes) > MOST_CODES or not self.known)

    def warn(self, reading: Reading) -> None:
        if self._absurd:
            detail = f"{self._absurd:,} cells hold values past ±{LARGEST_VALUE:g}, taken as no data."
            reading.warn("no_data_assumed", detail)
        if self._invalid:
            codes = ", ".join(f"{code:g}" for code in sorted(self._codes)[:5])
            reading.warn(
                "outside_valid_range",
                "Outside the valid range of {:g} to {:g}, ".format(*self._codings[0].valid)
                + f"and so taken as no data: {counted(self._invalid, 'cell')}, with numbers such as {codes}. "
                "To keep them, store the raster with a wider 'valid_range'.",
                [Remedy.to_choose("/valid_range")],
            )
        for mark in sorted(filter(self._stands_apart, self._marks)):
            kept = "were scaled like the others" if self._is_scaled else "were kept as they are"
            reading.warn(
                "no_data_suspected",
                f"Some cells hold {mark}, which often stands for no data, and {kept}. "
                "If it does here, store the raster with 'no_data'.",
                [Remedy.to_set("/no_data", mark)],
            )

    def _note_ends(self, numbers: Floats) -> None:
        while len(numbers):
            ends = numbers.min(), numbers.max()
            # To within the rounding of single precision.
            marks = {end: mark for end in ends for mark in USUAL_NO_DATA if math.isclose(end, mark, rel_tol=1e-7)}
            if not marks:
                self._low, self._high = min(self._low, float(ends[0])), max(self._high, float(ends[1]))
                return
            self._marks.update(marks.values())
            for end, mark in marks.items():
                numbers = numbers[(numbers != end) & ~np.isclose(numbers.astype(float), float(mark), 1e-7, 0)]

    def _stands_apart(self, mark: float) -> bool:
        if not self._is_scaled:
            return not self._low < mark < self._high
        # Packing stretches values over all the numbers of a type, so that its very ends are data.
        least, most = min(self._low, *self._marks), max(self._high, *self._marks)
        fills_type = (least <= -32766 and most >= 32766 and self._high - self._low > 2**14) and abs(mark) > 32766
        margin = max(self._high - self._low, 0) / 100
        return not (fills_type or self._low - margin < mark < self._high + margin)
