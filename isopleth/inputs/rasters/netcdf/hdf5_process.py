"""The script in which HDF5 reads an upload. A damaged file can make it crash or spin, so it has a process of its own.

It takes a job as JSON on its input, and answers in JSON. It opens no file but the two that the job names.
"""

import itertools
import json
import math
import sys
from contextlib import suppress
from typing import Any

import h5py
import numpy as np
import psutil

MOST_OBJECTS, MOST_NUMBERS = 5_000, 256
# Coordinates come with the description, up to these sizes for each and for all.
LONGEST_AXIS, MOST_COORDINATES = 500_000, 2_000_000
CELLS_AT_ONCE = 2**22
# Those built in. For any other, HDF5 would search the disk for a plugin.
FILTERS = {getattr(h5py.h5z, f"FILTER_{name}") for name in ("DEFLATE", "SHUFFLE", "FLETCHER32", "SZIP", "LZF", "NBIT")}

_ELSEWHERE = "The NetCDF file refers to other files, which are never opened. Save it with all its data inside."


class RefusedError(Exception):
    """Its message is for the user."""


def datasets_of(file: h5py.File) -> dict[str, h5py.Dataset]:
    """By hard links alone. A dataset's layout is checked first, as even asking for its shape may open its sources."""
    links: list[tuple[bytes, int]] = []

    def note(name: bytes, link: h5py.h5l.LinkInfo) -> bool | None:
        links.append((name, link.type))
        return len(links) > MOST_OBJECTS or None

    file.id.links.visit(note, info=True)
    if len(links) > MOST_OBJECTS:
        raise RefusedError(f"The NetCDF file has over {MOST_OBJECTS:,} variables. Save the one that you need alone.")
    if any(kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT) for _, kind in links):
        raise RefusedError(_ELSEWHERE)
    found = {}
    for name in (name for name, kind in links if kind == h5py.h5l.TYPE_HARD):
        if isinstance(opened := h5py.h5o.open(file.id, name), h5py.h5d.DatasetID):
            layout = opened.get_create_plist()
            if layout.get_layout() == h5py.h5d.VIRTUAL or layout.get_external_count():
                raise RefusedError(_ELSEWHERE)
            found[name.decode(errors="replace")] = h5py.Dataset(opened)
    return found


def describe(file: h5py.File, datasets: dict[str, h5py.Dataset]) -> list[dict[str, Any]]:
    names, room, described = {dataset.id: name for name, dataset in datasets.items()}, MOST_COORDINATES, []
    for name, dataset in datasets.items():
        tags = attributes_of(dataset)
        is_bare_dimension = str(tags.get("name")).startswith("This is a netCDF dimension but not")
        if dataset.dtype.kind not in "iuf" or dataset.shape is None or is_bare_dimension:
            described.append({"name": name, "dimensions": [], "shape": [], "dtype": "S1", "tags": tags})
            continue
        scales = dataset.attrs.get("DIMENSION_LIST", [()] * dataset.ndim)
        dimensions = [names.get(h5py.h5r.dereference(own[0], file.id), name) if len(own) else name for own in scales]
        one = {"name": name, "dimensions": dimensions, "shape": dataset.shape, "dtype": dataset.dtype.str, "tags": tags}
        if len(dimensions) != dataset.ndim:
            raise ValueError("The dimensions do not match the shape")
        if dataset.shape[1:] in ((), (2,)) and dataset.size <= min(LONGEST_AXIS, room) and can_decompress(dataset):
            one["values"], room = dataset[()].tolist(), room - dataset.size
        described.append(one)
    return described


def attributes_of(dataset: h5py.Dataset) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in itertools.islice(dataset.attrs, MOST_NUMBERS):
        with suppress(TypeError):  # A type that NumPy lacks.
            dtype = dataset.attrs.get_id(name).dtype
            if isinstance(name, str) and (dtype.kind in "iuf" or h5py.check_string_dtype(dtype)):
                stated = dataset.attrs[name]
                parts = [] if isinstance(stated, h5py.Empty) else np.ravel(stated)[:MOST_NUMBERS].tolist()
                found[name.lower()] = parts if dtype.kind in "iuf" else " ".join(map(as_text, parts))[:20_000]
    return found


def as_text(stated: str | bytes) -> str:
    return (stated if isinstance(stated, bytes) else stated.encode(errors="replace")).decode(errors="replace")


def can_decompress(dataset: h5py.Dataset) -> bool:
    layout = dataset.id.get_create_plist()
    return all(layout.get_filter(at)[0] in FILTERS for at in range(layout.get_nfilters()))


def extract(dataset: h5py.Dataset, extent: list[list[int]], path: str) -> None:
    """Copies whole chunks at a time, so that each is inflated once."""
    if not can_decompress(dataset):
        raise RefusedError("The NetCDF file uses an unusual compression. Save it with zlib's, or with none.")
    block = list(dataset.chunks or [1] * dataset.ndim)
    for at in reversed(range(dataset.ndim)):
        block[at] *= max(1, min(-(-dataset.shape[at] // block[at]), CELLS_AT_ONCE // math.prod(block)))
    copy = np.memmap(path, dataset.dtype, "r+", shape=tuple(stop - start for start, stop in extent))
    cuts = [
        itertools.pairwise([start, *range(start // side * side + side, stop, side), stop])
        for (start, stop), side in zip(extent, block, strict=True)
    ]
    for piece in itertools.product(*cuts):
        target = (slice(low - start, high - start) for (low, high), (start, _) in zip(piece, extent, strict=True))
        copy[*target] = dataset[*(slice(*ends) for ends in piece)]


def main() -> None:
    job = json.load(sys.stdin)
    with suppress(ImportError, ValueError, OSError):  # Not every system has these limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (job["seconds"],) * 2)
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + job["bytes"],) * 2)
    answer: dict[str, Any] = {}
    try:
        with h5py.File(job["file"], "r", locking=False) as file:
            datasets = datasets_of(file)
            if "variable" in job:
                extract(datasets[job["variable"]], job["extent"], job["copy"])
            else:
                answer["variables"] = describe(file, datasets)
    except RefusedError as error:
        answer["refusal"] = str(error)
    json.dump(answer, sys.stdout)


if __name__ == "__main__":
    main()
