"""Runs the code blocks of the docs as a reader would paste them, against a test's own service."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent

_DOCUMENTED_ADDRESS = re.compile(r"(?:http://)?(?:127\.0\.0\.1|localhost):8000")
_INTERPRETERS = {
    "sh": (["bash", "-e", "-o", "pipefail"], "script.sh"),
    "python": ([sys.executable], "script.py"),
    "js": (["node"], "script.mjs"),
    "r": (["Rscript"], "script.R"),
}


class Followed(NamedTuple):
    """What a page's Python and its commands printed, and the fit that they named `ID`."""

    from_python: str
    from_commands: str
    fit_id: str


def code_blocks(page, language):
    """The fenced blocks of a language in a page, such as "docs/apps.md", in order."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    found = [code for marked, code in blocks if marked == language]
    assert found, f"{page} has no {language} block"
    return found


def follow_page(page, url, folder):
    """Run a job's page. Its Python goes first, since that makes the files."""
    from_python = run_blocks(code_blocks(page, "python"), "python", url, folder)
    printed = run_blocks([*code_blocks(page, "sh"), 'printf "\\n%s" "$ID"'], "sh", url, folder)
    return Followed(from_python, *printed.rsplit("\n", 1))


def run_blocks(blocks, language, url, folder):
    """Run blocks as one script, with `url` in place of the documented address, and return what it printed."""
    command, name = _INTERPRETERS[language]
    (folder / name).write_text(_DOCUMENTED_ADDRESS.sub(url, "\n".join(blocks)), encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "ISOPLETH_URL": url, "no_proxy": "127.0.0.1"}
    done = subprocess.run([*command, name], cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
