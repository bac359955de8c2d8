"""JSON from a client's bytes."""

import numpy as np
from pydantic_core import from_json

from isopleth.errors import invalid
from isopleth.inputs.encodings import as_utf8
from isopleth.limits import Limits
from schemas.geojson import Json

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_CHUNK = 1 << 20


def parse_json(content: bytes, where: str, limits: Limits) -> Json:
    """Parse a document. NaN and Infinity pass, so that whoever reads one can say where it stands."""
    content = as_utf8(content)
    limits.check("max_nesting", _depth(content), "levels of nesting")
    try:
        return from_json(content)
    except ValueError as error:
        raise invalid(where, f"This is not valid JSON: {error}.") from None


def _depth(content: bytes) -> int:
    """The deepest nesting, counted on the bytes before any object is built."""
    if b"\\" in content:
        content = content.replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = np.frombuffer(content.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
    deepest = depth = quotes = 0
    for start in range(0, len(structure), _CHUNK):
        marks = structure[start : start + _CHUNK]
        quotes_so_far = quotes + np.cumsum(marks == ord('"'))
        opens = (marks == ord("[")) | (marks == ord("{"))
        closes = (marks == ord("]")) | (marks == ord("}"))
        depths = depth + np.cumsum((opens.astype(np.int8) - closes) * (quotes_so_far % 2 == 0))
        deepest, depth, quotes = max(deepest, int(depths.max())), int(depths[-1]), int(quotes_so_far[-1])
    return deepest
