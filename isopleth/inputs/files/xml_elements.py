"""The elements of an XML document as a stream, so that no tree is built and no entity or address is followed."""

from collections.abc import Iterator
from functools import cache
from xml.parsers import expat

from isopleth.limits import Limits

# An element's name and its parent's, both without a prefix; its attributes; and its text, if it has no children.
Element = tuple[str, str, dict[str, str], str]

_CHUNK = 1 << 18
_DEEPEST = 100
_MOST_NAMES = 5_000
# Expat reads an unfinished tag or comment again with each chunk.
_LONGEST_TAG = 4 << 20
# Reading an element takes as long as reading so many bytes of an ordinary document does.
_BYTES_AN_ELEMENT = 12


class XmlError(ValueError):
    """A document that is not well formed, or that no ordinary program writes."""


class XmlBudget:
    """Reads the documents of one upload, which together may take as long as one of the largest allowed size."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._spent = 0

    def elements(self, content: bytes, encoding: str | None = None) -> Iterator[Element]:
        """Each element as it ends, and so after its children."""
        ended: list[Element] = []
        opened: list[tuple[str, dict[str, str]]] = [("", {})]
        text: list[str] = []
        local_name = cache(lambda name: name.rpartition(":")[2])

        def start(name: str, attributes: dict[str, str]) -> None:
            opened.append((local_name(name), attributes))
            text.clear()

        def end(_: str) -> None:
            name, attributes = opened.pop()
            ended.append((name, opened[-1][0], attributes, "".join(text)))
            text.clear()

        def refuse_doctype(*_: object) -> None:
            raise XmlError("it has a DOCTYPE")

        names: dict[str, str] = {}
        parser = expat.ParserCreate(encoding, intern=names)
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text.append
        parser.StartDoctypeDeclHandler = refuse_doctype
        for offset in range(0, len(content) or 1, _CHUNK):
            chunk = content[offset : offset + _CHUNK]
            try:
                parser.Parse(chunk, offset + _CHUNK >= len(content))
            except (expat.ExpatError, LookupError, ValueError) as error:
                raise XmlError(str(error)) from None
            if len(opened) > _DEEPEST or len(names) > _MOST_NAMES or offset - parser.CurrentByteIndex > _LONGEST_TAG:
                raise XmlError("its tags are too long, too deeply nested or of too many kinds")
            self._spent += max(len(chunk), _BYTES_AN_ELEMENT * len(ended))
            if self._spent > 2 * _CHUNK + self._limits.max_inflated_bytes:
                self._limits.check("max_inflated_bytes", self._spent, "bytes or more once its XML is read")
            yield from ended
            ended.clear()
