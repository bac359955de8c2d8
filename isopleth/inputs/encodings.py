"""Text from bytes."""

import codecs
import re
import unicodedata
from collections import deque
from collections.abc import Iterator
from itertools import filterfalse, islice
from typing import NamedTuple

from isopleth.errors import invalid
from schemas.base import printable

DEFAULT_CODE_PAGE = "cp1252"

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp", "iso8859", "mac-", "utf-8", "koi8", "gb", "big5", "shift_jis", "euc_", "tis-", "ascii")
_DOUBLE_BYTE_PAGES = ("gb", "big5", "shift_jis", "euc_", "cp932", "cp949", "cp950")
_ASCII = bytes(range(128))
_CHUNK = 1 << 22
_CHUNKS_JUDGED = 4
_FIRST_OF_THREE_BYTES = "\u0800"


class Encoding(NamedTuple):
    """Python's name for the encoding of a file, and a sentence about it if it had to be assumed."""

    name: str
    assumption: str | None = None


def as_utf8(content: bytes) -> bytes:
    """Unicode in any of its forms as UTF-8 without a mark; anything else unchanged."""
    encoding = _unicode_form(content)
    if encoding is None or encoding == "utf-8-sig":
        return content.removeprefix(codecs.BOM_UTF8)
    try:
        return b"".join(part.encode() for part in _parts(content, encoding, "strict"))
    except UnicodeError:
        return content


def code_page(name: str) -> str | None:
    """Python's name for a code page, if it is one: codecs such as `punycode` and `zlib` are not."""
    name = re.sub(r"(?i)^(ansi|oem|windows|win|cp)?[ _-]*(?=\d{3,5}$)", "cp", name.strip())
    name = re.sub(r"(?i)^(?:(?:iso)?[ _-]*|cp)(?:8859[ _-]*|2859)(?=\d)", "iso8859-", name)
    try:
        known = codecs.lookup(name).name
    except LookupError, ValueError:
        return None
    return known if known.startswith(_CODE_PAGES) else None


def decode(content: bytes, stated: str | None) -> tuple[str, str | None]:
    """The text, and a sentence about the code page if one had to be assumed."""
    encoding = choose_encoding(content, stated)
    content = as_utf8(content)
    text = content.decode() if content.isascii() else "".join(_parts(content, encoding.name, "replace"))
    return text, encoding.assumption


def choose_encoding(content: bytes, stated: str | None) -> Encoding:
    """One encoding for all of a file's text.

    A stated code page holds unless the file is plainly Unicode, since one `files.encoding` serves a whole request.
    """
    page = None if stated is None else code_page(stated)
    if stated is not None and page is None:
        detail = f"'{printable(stated)}' is not a code page such as cp1250. UTF-8 and UTF-16 need not be named."
        raise invalid("/files/encoding", detail)
    is_marked = _unicode_form(content) is not None
    content = as_utf8(content)
    if content.isascii():
        return Encoding("utf-8")
    if _is_valid(content, "utf-8"):
        return Encoding("utf-8" if page is None or is_marked or _rules_out(content, page) else page)
    if page is not None:
        return Encoding(page)
    # A whole file in a code page is far from valid UTF-8, so this is UTF-8 with a few bad bytes.
    num_bad = num_foreign = 0
    for part in islice(filterfalse(str.isascii, _parts(content, "utf-8", "replace")), _CHUNKS_JUDGED):
        num_bad += part.count("\ufffd")
        num_foreign += len(part) - len(part.encode("ascii", "ignore"))
    if num_foreign > 3 * num_bad:
        return Encoding("utf-8", f"The text is UTF-8 but for {num_bad:,} bad bytes, which were read as '\ufffd'.")
    assumption = "The text is not UTF-8 and was read as Windows-1252. If names look wrong, set files.encoding."
    return Encoding(DEFAULT_CODE_PAGE, assumption)


def _unicode_form(content: bytes) -> str | None:
    if marked := next((name for mark, name in _MARKS.items() if content.startswith(mark)), None):
        return marked
    # Without a mark, UTF-16 shows in the zero halves of its ASCII letters.
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _rules_out(utf8: bytes, page: str) -> bool:
    """Whether valid UTF-8 is too unlikely a chance for text in this code page."""
    if not _is_valid(utf8, page):
        return True
    letters = set(utf8.translate(None, _ASCII)[:100_000].decode(errors="ignore"))
    if page.startswith(_DOUBLE_BYTE_PAGES):
        # Many a Chinese name reads as a few letters of assorted alphabets, but not as other Chinese.
        return min(letters) >= _FIRST_OF_THREE_BYTES
    is_latin = unicodedata.name(b"\xe9".decode(page, "replace"), "").startswith("LATIN")
    return is_latin or len(letters) > 3


def _is_valid(content: bytes, encoding: str) -> bool:
    try:
        deque(_parts(content, encoding, "strict"), maxlen=0)
    except UnicodeError:
        return False
    return True


def _parts(content: bytes, encoding: str, errors: str) -> Iterator[str]:
    """Decoded a chunk at a time, so that other threads get their turn."""
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    for start in range(0, len(content), _CHUNK):
        yield decoder.decode(content[start : start + _CHUNK], final=start + _CHUNK >= len(content))
