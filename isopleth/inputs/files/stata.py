"""Stata files, as household surveys come."""

import io
import re
import warnings
from typing import Literal, NamedTuple

import numpy as np
from pandas.io.stata import StataReader

from isopleth.errors import IsoplethError, invalid
from isopleth.inputs.files.typed_columns import typed_cells
from isopleth.inputs.reading import Reading
from isopleth.inputs.table import Table, check_width
from isopleth.text.cells import Cells

_TAGGED_START = re.compile(rb"<stata_dta><header><release>(\d{3})</release><byteorder>([LM])SF</byteorder><K>")
# Far more than the notes and the labels of any survey, and pandas reads both an entry at a time.
_MOST_LABEL_BYTES = 20_000_000
_MOST_NOTES = 1_000_000
# %d is the old spelling of %td. Years need no conversion, and business calendars are not in the file.
_DATE_FORMAT = re.compile(r"%-?(?:t([cCdwmqh])|d)")
_NUMBER_BYTES = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8, **dict(zip(b"bilfd", (1, 2, 4, 4, 8), strict=True))}


class _Header(NamedTuple):
    """What pandas does not tell of a file: each variable's format and set of labels, and the size of all sets."""

    formats: list[str]
    label_sets: list[str]
    label_bytes: int


def is_stata(content: bytes) -> bool:
    """Since Stata 13 a file opens with a tag; before, with its format, byte order and a 1."""
    is_old = len(content) > 3 and 104 <= content[0] <= 115 and content[1] in (1, 2) and content[2] == 1
    return is_old or content.startswith(b"<stata_dta>")


def read_stata(reading: Reading, content: bytes, where: str, limit: str) -> Table:
    try:
        header = _tagged_header(content, where) if content.startswith(b"<") else _old_header(content)
        check_width(len(header.label_sets), where)
        if header.label_bytes > _MOST_LABEL_BYTES:
            raise ValueError("too many labels")
        # pandas warns when it falls back to Latin-1, which is right for old files.
        with warnings.catch_warnings(action="ignore"), StataReader(io.BytesIO(content)) as reader:
            most = getattr(reading.limits, limit)
            frame = reader.read(most + 1, convert_dates=False, convert_categoricals=False)
            reading.limits.check(limit, len(frame), f"{limit.removeprefix('max_')} or more")
            label_sets = {
                name: {str(code): label for code, label in labels.items()}
                for name, labels in reader.value_labels().items()
            }
        set_of_variable = dict(zip(frame.columns, header.label_sets, strict=True))
    except IsoplethError:
        raise
    except Exception:  # noqa: BLE001 - pandas raises errors of any class on a damaged file
        raise invalid(where, "The Stata file is empty, damaged or of an unknown version. Export it as CSV.") from None
    labels = {name: label_sets[label_set] for name, label_set in set_of_variable.items() if label_set in label_sets}
    formats = zip(frame.columns, map(_DATE_FORMAT.match, header.formats), strict=True)
    dates = {name: f"%t{found[1] or 'd'}" for name, found in formats if found and frame[name].dtype.kind in "iuf"}

    def load(position: int) -> Cells:
        return typed_cells(np.asarray(frame.iloc[:, position]))

    return Table(reading, where, list(frame.columns), len(frame), load, value_labels=labels, time_formats=dates)


def _tagged_header(content: bytes, where: str) -> _Header:
    """Formats 117 to 119, which have a map of their sections."""
    start = _TAGGED_START.match(content)
    if start is None:
        raise ValueError("no header")
    version = int(start[1])
    order: Literal["little", "big"] = "little" if start[2] == b"L" else "big"
    count = int.from_bytes(content[start.end() : start.end() + (2 if version < 119 else 4)], order)
    check_width(count, where)
    offset = content.index(b"</header><map>") + len(b"</header><map>")
    sections = [int.from_bytes(content[at : at + 8], order) for at in range(offset, offset + 14 * 8, 8)]
    first = sections[6] + len(b"<value_label_names>")
    names = _names(content, first, count, 33 if version == 117 else 129, "latin-1" if version == 117 else "utf-8")
    formats = _names(content, sections[5] + len(b"<formats>"), count, 49 if version == 117 else 57, "latin-1")
    return _Header(formats, names, len(content) - sections[11])


def _old_header(content: bytes) -> _Header:
    """Formats up to 115, whose sections follow one another with sizes that depend on the format."""
    version = content[0]
    order: Literal["little", "big"] = "big" if content[1] == 1 else "little"
    count, num_rows = int.from_bytes(content[4:6], order), int.from_bytes(content[6:10], order)
    name_bytes, label_bytes = 33 if version > 108 else 9, 81 if version > 105 else 32
    format_bytes = 49 if version > 113 else 12 if version > 104 else 7
    types = 10 + label_bytes + (18 if version > 104 else 0)
    first = types + count * (1 + name_bytes + 2 + format_bytes) + 2
    offset = first + count * (name_bytes + label_bytes)
    if version > 104:
        offset = _after_notes(content, offset, 4 if version > 108 else 2, order)
    if version >= 111:
        row_bytes = sum(_NUMBER_BYTES[kind] if kind > 250 else kind for kind in content[types : types + count])
    else:
        row_bytes = sum(_NUMBER_BYTES.get(kind, kind - 127) for kind in content[types : types + count])
    formats = _names(content, first - count * format_bytes, count, format_bytes, "latin-1")
    label_sets = _names(content, first, count, name_bytes, "latin-1")
    return _Header(formats, label_sets, len(content) - offset - num_rows * row_bytes)


def _after_notes(content: bytes, offset: int, length_bytes: int, order: Literal["little", "big"]) -> int:
    for _ in range(_MOST_NOTES):
        kind, length = content[offset], int.from_bytes(content[offset + 1 : offset + 1 + length_bytes], order)
        offset += 1 + length_bytes
        if kind == 0:
            return offset
        offset += length
    raise ValueError("too many notes")


def _names(content: bytes, first: int, count: int, width: int, encoding: str) -> list[str]:
    fields = (content[at : at + width] for at in range(first, first + count * width, width))
    return [field.partition(b"\0")[0].decode(encoding, "replace") for field in fields]
