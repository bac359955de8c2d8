"""Text from bytes."""

import codecs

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


def as_utf8(content: bytes) -> bytes:
    """Unicode in any of its forms as UTF-8 without a mark; anything else unchanged."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None:
        # Without a mark, UTF-16 shows in the zero halves of its ASCII letters.
        even, odd = content[0:400:2], content[1:400:2]
        if odd.count(0) > len(odd) / 2 > even.count(0):
            encoding = "utf-16-le"
        elif even.count(0) > len(even) / 2 > odd.count(0):
            encoding = "utf-16-be"
        else:
            return content
    try:
        return content.decode(encoding).encode()
    except UnicodeError:
        return content.removeprefix(codecs.BOM_UTF8)


def code_page(name: str) -> str | None:
    """Python's name for a code page, if it is one: codecs such as `punycode` and `zlib` are not."""
    try:
        known = codecs.lookup(name).name
    except (LookupError, ValueError):
        return None
    return known if known.startswith(_CODE_PAGES) else None


def decode(content: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and a sentence about the code page if one had to be assumed."""
    if encoding is not None and code_page(encoding) is None:
        detail = f"'{printable(encoding)}' is not a code page such as cp1250. UTF-8 and UTF-16 need not be named."
        raise invalid("/files/encoding", detail)
    content = as_utf8(content)
    try:
        return content.decode(), None
    except UnicodeError:
        text = content.decode(errors="replace")
    # Text in a code page is hardly ever valid UTF-8 by chance, so this is UTF-8 with a few bad bytes.
    num_bad = text.count("\ufffd")
    if encoding is None and len(text) - len(text.encode("ascii", "ignore")) > 3 * num_bad:
        return text, f"The text is UTF-8 but for {num_bad:,} bad bytes, which were read as '\ufffd'."
    text = content.decode(encoding or DEFAULT_CODE_PAGE, errors="replace")
    if encoding is not None:
        return text, None
    return text, "The text is not UTF-8 and was read as Windows-1252. If names look wrong, set files.encoding."
