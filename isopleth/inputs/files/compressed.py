"""Gzip and zip, inflated in memory and under a cap."""

import io
import lzma
import zipfile
import zlib

from isopleth.errors import LimitExceededError, invalid
from isopleth.limits import Limits

GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"

_ZIP_ENTRY_MARK = b"PK\x01\x02"
# Inflates to a thousand times as much at most.
_CHUNK = 1 << 13
_MAX_GZIP_MEMBERS = 100_000
_MAX_MEMBERS = 1_000
# All that zipfile raises for a damaged, encrypted or exotic archive.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


def gunzip(content: bytes, where: str, limits: Limits) -> bytes:
    """Not by the `gzip` module, which reads a file's name and its padding a byte at a time, however long they are."""
    inflated, offset = io.BytesIO(), 0
    for _ in range(_MAX_GZIP_MEMBERS):
        member = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
        while not member.eof and offset < len(content):
            chunk = content[offset : offset + _CHUNK]
            try:
                inflated.write(member.decompress(chunk))
            except zlib.error:
                break
            offset += len(chunk) - len(member.unused_data)
            if inflated.tell() > limits.max_inflated_bytes:
                found = "The gzip data inflate to too many bytes"
                raise LimitExceededError("max_inflated_bytes", limits.max_inflated_bytes, found)
        if not member.eof:
            break
        if not content.startswith(GZIP_MARK, offset) and content.count(0, offset) == len(content) - offset:
            return inflated.getvalue()
    raise invalid(where, "The gzip data are damaged or cut short.")


def unzip(content: bytes, where: str, limits: Limits) -> dict[str, bytes]:
    """The members by name, less folders and the clutter that macOS adds. The names are never used as paths."""
    # Counted on the bytes, since opening a zip builds an object for each entry.
    if content.count(_ZIP_ENTRY_MARK) > _MAX_MEMBERS:
        raise invalid(where, f"The zip holds over {_MAX_MEMBERS:,} files. Zip only those of one layer.")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
            limits.check("max_inflated_bytes", sum(member.file_size for member in members), "bytes once unzipped")
            # Other methods inflate without a bound, whatever size the member states.
            if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
                raise invalid(where, "The zip uses an unusual compression. Zip the files again with the default one.")
            named = {member.filename.replace("\\", "/"): member for member in members}
            return {name: _read(archive, member) for name, member in named.items() if not _is_clutter(name)}
    except _ZIP_ERRORS:
        raise invalid(where, "The zip is damaged, cut short or protected by a password.") from None


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _is_clutter(name: str) -> bool:
    return name.endswith("/") or "__MACOSX" in name or name.rpartition("/")[2].startswith(".")
