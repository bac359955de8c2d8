"""The ground that the samplers stand on: double precision and the compile caches."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from isopleth.compile_cache import PACKAGE, jax_cache, loop_sources_digest

COMPILE = """
import json, os, pathlib, sys
from isopleth.sampling.runtime import configure
configure(pathlib.Path(sys.argv[1]), threads=1)
import jax
third = jax.jit(lambda x: x / 3)(1.0)
print(json.dumps({"third": float(third), "numba": os.environ["NUMBA_CACHE_DIR"]}))
"""


def compile_in_new_process(cache_dir):
    run = subprocess.run([sys.executable, "-c", COMPILE, cache_dir], capture_output=True, text=True, check=True)
    return json.loads(run.stdout) | {"log": run.stderr}


@pytest.mark.slow
def test_a_cache_that_is_moved_still_serves(tmp_path):
    compile_in_new_process(tmp_path / "first")
    entries = {path.name for path in (tmp_path / "first").rglob("*-cache")}
    compile_in_new_process(moved := (tmp_path / "first").rename(tmp_path / "second"))
    assert entries and {path.name for path in moved.rglob("*-cache")} == entries


@pytest.mark.slow
def test_without_a_usable_cache_precision_is_still_double_and_the_log_warns(tmp_path):
    (tmp_path / "file").touch()
    outcome = compile_in_new_process(tmp_path / "file" / "compiled")
    assert outcome["third"] == 1 / 3
    assert "compile_cache.unusable" in outcome["log"]
    assert not outcome["numba"].startswith((str(tmp_path), str(PACKAGE)))


def test_damaged_entries_are_removed_and_whole_ones_kept(worker_settings, tmp_path):
    import jax

    jax.jit(lambda x: x / 7)(1.0)  # It leaves an entry as JAX really writes them.
    entry = min((worker_settings["compile_cache_dir"] / "jax").glob("*-cache"), key=lambda path: path.stat().st_size)
    folder, content = jax_cache(tmp_path), entry.read_bytes()
    for name, kept in {"whole": content, "truncated": content[:-9], "empty": b"", "untimed": content}.items():
        (folder / f"{name}-cache").write_bytes(kept)
        (folder / f"{name}-atime").write_bytes(bytes(8))
    (folder / "untimed-atime").unlink()
    assert {path.name for path in jax_cache(tmp_path).glob("*-*")} == {"whole-cache", "whole-atime"}


def test_the_loops_cache_is_named_by_all_that_goes_into_them(tmp_path):
    package = shutil.copytree(PACKAGE, tmp_path / "isopleth", ignore=shutil.ignore_patterns("__pycache__", "examples"))

    def matters(name, addition="# changed\n"):
        before = loop_sources_digest(package)
        with (package / name).open("a") as source:
            source.write(addition)
        return loop_sources_digest(package) != before

    assert os.environ["NUMBA_CACHE_DIR"].endswith(loop_sources_digest(package))
    assert matters("algebra/lanes.py")
    assert not matters("constants.py", "SIZE = 1\n")
    assert matters("loops.py", "from numba import njit\nfrom isopleth.constants import SIZE\n")
    assert matters("constants.py")
    assert matters("loops.py", "from isopleth.algebra.lanes import compiled\n")
    assert not matters("client.py")
