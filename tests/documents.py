"""Runs the code blocks of the README and the docs as a reader would paste them, against a test's own service."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent

_DOCUMENTED_ADDRESS = re.compile(r"(?:http://)?(?:127\.0\.0\.1|localhost):8000")
_INTERPRETERS = {
    "sh": (["bash", "-e", "-o", "pipefail"], "script.sh"),
    "python": ([sys.executable], "script.py"),
    "js": (["node"], "script.mjs"),
    "r": (["Rscript"], "script.R"),
}


def code_blocks(page, language, containing=""):
    """The fenced blocks of a language in a page, such as "README.md", in order."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    found = [code for marked, code in blocks if marked.replace("bash", "sh") == language and containing in code]
    assert found, f"{page} has no such {language} block"
    return found


def run_blocks(blocks, language, url, folder):
    """Run blocks as one script, with `url` in place of the documented address, and return what it printed."""
    command, name = _INTERPRETERS[language]
    (folder / name).write_text(_DOCUMENTED_ADDRESS.sub(url, "\n".join(blocks)), encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "ISOPLETH_URL": url, "no_proxy": "127.0.0.1"}
    done = subprocess.run([*command, name], cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
