"""The folders in which JAX and Numba keep compiled code. A fault in them may cost time, but never a result."""

import hashlib
import logging
import os
import re
import tempfile
import time
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

log = logging.getLogger(__name__)

PACKAGE = Path(__file__).parent

_USES_NUMBA = re.compile(rb"^\s*(?:from|import) (?:numba|isopleth\.algebra\.lanes)\b", re.MULTILINE)
_OWN_IMPORT = re.compile(rb"^from isopleth\.([\w.]+) import", re.MULTILINE)
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_temporary_folders: list[tempfile.TemporaryDirectory[str]] = []


def place_numba_cache(cache_dir: Path) -> None:
    """Call it before any loop is used."""
    folder = cache_dir / f"numba-{loop_sources_digest(PACKAGE)}"
    if not _is_usable(folder):
        # Left to itself, Numba would write beside the sources, where stale loops outlive an upgrade.
        _temporary_folders.append(tempfile.TemporaryDirectory(prefix="isopleth-", ignore_cleanup_errors=True))
        folder = Path(_temporary_folders[-1].name)
    os.environ["NUMBA_CACHE_DIR"] = str(folder)


def remove_temporary_caches() -> None:
    """For a process that ends with `os._exit`; any other removes them by itself."""
    for folder in _temporary_folders:
        folder.cleanup()


def loop_sources_digest(package: Path) -> str:
    """Numba notices a change only in a loop's own file, but compiles in the helpers and constants of others.

    So this covers each file that uses Numba, and each of our modules from which such a file imports.
    """
    sources = {path: path.read_bytes() for path in package.rglob("*.py")}
    with_loops = {path for path, text in sources.items() if _USES_NUMBA.search(text)}
    modules = {name.decode().replace(".", "/") for path in with_loops for name in _OWN_IMPORT.findall(sources[path])}
    imported = {package / f"{name}{ending}" for name in modules for ending in (".py", "/__init__.py")}
    digest = hashlib.sha256()
    for path in sorted(with_loops | (imported & sources.keys())):
        digest.update(hashlib.sha256(sources[path]).digest())
    return digest.hexdigest()[:16]


def jax_cache(cache_dir: Path) -> Path | None:
    """The folder for JAX, with any damaged entries removed; None if it cannot be used."""
    folder = cache_dir / "jax"
    if not _is_usable(folder):
        return None
    with suppress(OSError):  # Another process is changing the folder. The next to start will look again.
        _remove_damaged_entries(folder)
    return folder


def _is_usable(folder: Path) -> bool:
    try:
        # The caches hold code that we run, so they are private.
        for level in (folder.parent, folder):
            level.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"A full disk still makes empty files.")
    except OSError as error:
        log.warning("compile_cache.unusable", extra={"folder": str(folder), "reason": str(error)})
        return False
    return True


def _remove_damaged_entries(folder: Path) -> None:
    """JAX writes an entry in place and never replaces it, so a worker that is killed meanwhile spoils it for good.

    An entry without its time of use is worse: JAX can then add no other. Only what is new since the last look is read.
    """
    looked = folder / "checked"
    # A file's time can lag the clock.
    since, began = looked.stat().st_mtime if looked.exists() else 0, time.time() - 2
    for entry in folder.glob("*-cache"):
        last_used = entry.with_name(entry.name.removesuffix("cache") + "atime")
        if not last_used.exists() or (entry.stat().st_mtime >= since and not _is_whole(entry.read_bytes())):
            log.warning("compile_cache.entry_removed", extra={"entry": entry.name})
            entry.unlink(missing_ok=True)
            last_used.unlink(missing_ok=True)
    looked.touch()
    os.utime(looked, (began, began))


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where Python has it, and otherwise with zlib."""
    for name in ("compression.zstd", "zstandard") if entry.startswith(_ZSTANDARD) else ("zlib",):
        with suppress(ImportError):
            codec = import_module(name)
            with suppress(getattr(codec, "ZstdError", zlib.error)):
                return bool(codec.decompress(entry))
    return False
