"""A fit's request as it was sent, kept so that a refit can read any column of it. It is stored as a zip file."""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import NamedTuple

from isopleth.storage.archives import read_archive
from isopleth.storage.database import Database
from schemas.geojson import Json

_SETTLED = "settled"


class KeptUpload(NamedTuple):
    """The bytes of a request's parts, less any rasters, and the `model` and `sampler` that replace those in them."""

    parts: Mapping[str, bytes]
    settled: dict[str, Json]


def pack_upload(upload: KeptUpload, most_bytes: int) -> bytes | None:
    """None for one that is too large to keep."""
    if sum(map(len, upload.parts.values())) > most_bytes:
        return None
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in {**upload.parts, _SETTLED: json.dumps(upload.settled).encode()}.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def read_upload(database: Database, fit_id: str) -> KeptUpload | None:
    if (stored := read_archive(database, fit_id, "upload")) is None:
        return None
    with zipfile.ZipFile(io.BytesIO(stored)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    settled = json.loads(parts.pop(_SETTLED))
    return KeptUpload(parts, settled)
