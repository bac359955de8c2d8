"""JSON that is written as it is sent, so that a large answer never stands whole in memory."""

from collections.abc import Iterator
from itertools import islice

from pydantic_core import to_json


class Streamed:
    """A JSON array whose items are encoded ``batch`` at a time; with a batch of one, they may be streamed too."""

    def __init__(self, items: Iterator[object], batch: int = 1) -> None:
        self.items, self.batch = items, batch


def json_chunks(value: object) -> Iterator[bytes]:
    """``value`` as JSON, with NaN as null. A `Streamed` may stand in a dict, or alone."""
    if isinstance(value, Streamed):
        yield b"["
        separator = b""
        while batch := list(islice(value.items, value.batch)):
            if isinstance(batch[0], Streamed):
                yield separator
                yield from json_chunks(batch[0])
            else:
                yield separator + to_json(batch, inf_nan_mode="null")[1:-1]
            separator = b","
        yield b"]"
    elif isinstance(value, dict) and value:
        for number, (key, item) in enumerate(value.items()):
            yield (b"," if number else b"{") + to_json(key) + b":"
            yield from json_chunks(item)
        yield b"}"
    else:
        yield to_json(value, inf_nan_mode="null", exclude_none=True)
