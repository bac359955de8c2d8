"""Gzip and zip, inflated in memory and under a cap."""

import gzip
import io
import lzma
import zipfile
import zlib

from isopleth.errors import LimitExceededError, invalid
from isopleth.limits import Limits

GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"

_CHUNK = 1 << 20
_MAX_MEMBERS = 1_000
# All that zipfile raises for a damaged, encrypted or exotic archive.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


def gunzip(content: bytes, where: str, limits: Limits) -> bytes:
    inflated = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while chunk := stream.read(_CHUNK):
                if inflated.tell() + len(chunk) > limits.max_inflated_bytes:
                    found = "The gzip data inflate to too many bytes"
                    raise LimitExceededError("max_inflated_bytes", limits.max_inflated_bytes, found)
                inflated.write(chunk)
    except (OSError, EOFError, zlib.error):
        raise invalid(where, "The gzip data are damaged or cut short.") from None
    return inflated.getvalue()


def unzip(content: bytes, where: str, limits: Limits) -> dict[str, bytes]:
    """The members by name, less folders and the clutter that macOS adds. The names are never used as paths."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
            if len(members) > _MAX_MEMBERS:
                raise invalid(where, f"The zip holds over {_MAX_MEMBERS:,} files. Zip only those of one layer.")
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
