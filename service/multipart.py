"""The parts of a multipart body, byte for byte. Starlette's forms would decode those that have no file name."""

from dataclasses import dataclass, field
from io import BytesIO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.exceptions import HTTPException

# Between two of these, other threads get their turn.
_CHUNK = 1 << 18


@dataclass
class Part:
    name: str = ""
    has_file_name: bool = False
    content: BytesIO = field(default_factory=BytesIO)


def split_parts(body: bytes, content_type: str, most: int) -> list[Part]:
    if not (boundary := parse_options_header(content_type)[1].get(b"boundary")):
        raise HTTPException(400, "The Content-Type of a multipart body must give its boundary.")
    collector = _Collector(most)
    try:
        parser = MultipartParser(
            boundary,
            {
                "on_header_field": lambda chunk, start, end: collector.header.extend(chunk[start:end]),
                "on_header_value": lambda chunk, start, end: collector.value.extend(chunk[start:end]),
                "on_header_end": collector.end_header,
                "on_headers_finished": collector.check_name,
                "on_part_data": collector.add_content,
                "on_part_end": collector.end_part,
            },
        )
        for start in range(0, len(body), _CHUNK):
            parser.write(body[start : start + _CHUNK])
        parser.finalize()
    except FormParserError, UnicodeError, LookupError:
        raise HTTPException(400, "The multipart body is malformed.") from None
    if collector.part.name:
        raise HTTPException(400, "The multipart body is cut short: no boundary follows its last part.")
    return collector.parts


def as_text(sent: bytes) -> str:
    """What was typed, perhaps in a console that does not speak UTF-8."""
    try:
        return sent.decode()
    except UnicodeError:
        return sent.decode("latin-1")


class _Collector:
    def __init__(self, most: int) -> None:
        self.parts: list[Part] = []
        self.part, self.header, self.value, self._most = Part(), bytearray(), bytearray(), most

    def end_header(self) -> None:
        if self.header.lower() == b"content-disposition":
            options = parse_options_header(bytes(self.value))[1]
            self.part = Part(as_text(options.get(b"name", b"")), bool(options.get(b"filename")))
        self.header.clear()
        self.value.clear()

    def check_name(self) -> None:
        if not self.part.name:
            raise HTTPException(400, "Each part of a multipart body needs a name in its Content-Disposition.")

    def add_content(self, chunk: bytes, start: int, end: int) -> None:
        self.part.content.write(chunk[start:end])

    def end_part(self) -> None:
        if len(self.parts) == self._most:
            raise HTTPException(400, f"The multipart body has too many parts. It may have {self._most:,}.")
        self.parts.append(self.part)
        self.part = Part()
