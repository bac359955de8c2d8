"""Classic NetCDF, as views of the upload. SciPy's reader lacks version 5, and copies whatever a header claims."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isopleth.errors import invalid
from isopleth.inputs.rasters.coding import Tags
from isopleth.inputs.rasters.netcdf.variable import DAMAGED, Variable

CLASSIC_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")

_TYPES = dict(enumerate(map(np.dtype, ("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")), 1))
_MOST_ENTRIES = 100_000
_MOST_NUMBERS = 256


class _Entry(NamedTuple):
    """A variable in the header. The dimension of records has the length 0."""

    name: str
    dimensions: list[tuple[str, int]]
    tags: Tags
    dtype: np.dtype
    start: int

    @property
    def has_records(self) -> bool:
        return bool(self.dimensions) and self.dimensions[0][1] == 0

    @property
    def size(self) -> int:
        """In bytes, of one record if it has records."""
        return math.prod(length for _, length in self.dimensions[self.has_records :]) * self.dtype.itemsize


def classic_variables(content: bytes, where: str) -> list[Variable]:
    try:
        header = _Header(content)
        records = header.count()
        dimensions = [(header.name(), header.count()) for _ in header.entries()]
        header.attributes()
        entries = [header.variable(dimensions) for _ in header.entries()]
        sizes = [entry.size for entry in entries if entry.has_records]
        # Records interleave their variables, each padded to four bytes unless it is the only one.
        stride = sizes[0] if len(sizes) == 1 else sum(size + -size % 4 for size in sizes)
        return [_view(content, entry, records, stride) for entry in entries]
    except ValueError, LookupError, TypeError, OverflowError:
        raise invalid(where, DAMAGED) from None


def _view(content: bytes, entry: _Entry, records: int, stride: int) -> Variable:
    if entry.dtype.kind == "S":
        return Variable(entry.name, (), (), entry.dtype, entry.tags, lambda _: np.empty(()))
    shape = [length for _, length in entry.dimensions]
    strides = [math.prod(shape[at + 1 :]) * entry.dtype.itemsize for at in range(len(shape))]
    if entry.has_records:
        shape[0], strides[0] = records, stride
    end = entry.start + entry.size + (records - 1) * stride * entry.has_records
    if 0 in shape:
        cells = np.empty(shape, entry.dtype)
    elif end <= len(content):
        cells = np.ndarray(shape, entry.dtype, content, entry.start, strides)
    else:
        raise ValueError("The variable ends past the file")
    names = tuple(name for name, _ in entry.dimensions)
    return Variable(
        entry.name, names, cells.shape, entry.dtype, entry.tags, lambda extent: cells[*(slice(*one) for one in extent)]
    )


class _Header:
    def __init__(self, content: bytes) -> None:
        self._content, self._at, self._entries = content, 4, 0
        self._count_bytes, self._start_bytes = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[content[3]]

    def count(self) -> int:
        return self._whole(self._count_bytes)

    def name(self) -> str:
        return self._take(self.count())[:256].decode(errors="replace")

    def entries(self) -> Iterator[int]:
        self._take(4)  # The kind of list, which its place already tells.
        return self._each()

    def attributes(self) -> Tags:
        found: dict[str, str | list[int] | list[float]] = {}
        for _ in self.entries():
            name, dtype = self.name().lower(), _TYPES[self._whole(4)]
            stated = self._take(self.count() * dtype.itemsize)
            is_text = dtype.kind == "S"
            found[name] = _text(stated) if is_text else np.frombuffer(stated, dtype)[:_MOST_NUMBERS].tolist()
        return found

    def variable(self, dimensions: list[tuple[str, int]]) -> _Entry:
        name, own = self.name(), [dimensions[self.count()] for _ in self._each(most=32)]
        tags, dtype = self.attributes(), _TYPES[self._whole(4)]
        self.count()  # Its size, which overflows for a large one.
        return _Entry(name, own, tags, dtype, self._whole(self._start_bytes))

    def _each(self, most: int = _MOST_ENTRIES) -> Iterator[int]:
        self._entries += (count := self.count())
        if count > most or self._entries > _MOST_ENTRIES:
            raise ValueError("The header is too long")
        return iter(range(count))

    def _whole(self, size: int) -> int:
        return int.from_bytes(self._take(size))

    def _take(self, size: int) -> bytes:
        start, self._at = self._at, self._at + size + -size % 4
        if self._at > len(self._content):
            raise ValueError("The header ends past the file")
        return self._content[start : start + size]


def _text(stated: bytes) -> str:
    return stated.rstrip(b"\0").decode(errors="replace")
