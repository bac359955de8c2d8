"""Runs the examples against a new service, photographs its dashboard, and saves the pictures in the folder given."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from benchmarks import servers
from isopleth.examples import NC_SIDS
from tests.dashboard import chromium

EXAMPLES = Path(__file__).parents[2] / "examples"


def photograph(server, path):
    with server.client() as client:
        address = servers.fit(client, NC_SIDS.request())
    with chromium.launch() as browser:
        page = browser.new_page(viewport={"width": 1200, "height": 860}, device_scale_factor=1.5)
        page.goto(f"{server.url}/#{address.removeprefix('/v1')}")
        chromium.enter(page, "Threshold", 300)
        page.locator(".map").click(position={"x": 500, "y": 300})
        chromium.settled(page)
        page.screenshot(path=path)


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as scratch, servers.serve(Path(scratch) / "service") as server:
        for script in sorted(EXAMPLES.glob("*.py")):
            subprocess.run([sys.executable, script, server.url], cwd=scratch, check=True)
        photograph(server, Path(scratch) / "dashboard.png")
        for path in Path(scratch).glob("*.png"):
            # A palette makes the file about a third of the size.
            Image.open(path).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT, kmeans=2).save(
                folder / path.name, optimize=True
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
