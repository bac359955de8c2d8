"""Redraws the four job pages' pictures: runs each page against a new service, and photographs what the reader gets.

Run `python -m docs.images.draw` in the checkout. It needs Chromium.
"""

import io
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import Locator, Page

from benchmarks import servers
from tests.dashboard import chromium
from tests.documents import ROOT, code_blocks, follow_page

LEAFLET = ROOT / "service/dashboard/static/vendor/leaflet"
# For each picture: its page, the figures that it takes from that page's report, and how many stand side by side.
FROM_REPORTS = {
    "disease-risk": ("disease-risk", "Estimate|Chance of being", 2),
    "survey": ("prevalence", "Estimate|Uncertainty|Chance of being", 3),
    "pollutant": ("pollutant", "Estimate|Chance of a rise|Over time", 2),
}
KEEP_FIGURES = """([titles, across]) => {
    const kept = [...document.querySelectorAll("figure")].filter(one => one.innerText.match(`^(${titles})`));
    document.body.replaceChildren(...kept);
    document.body.style.cssText = "max-width: none; margin: 0; padding: 0 0 0 1rem";
    for (const one of kept) if (!one.matches(".wide")) one.style.width = `${100 / across}%`;
}"""


def save(part: Locator, name: str) -> None:
    # A palette makes the file about a third of the size.
    picture = Image.open(io.BytesIO(part.screenshot())).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT, kmeans=2)
    picture.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


def show_web_map(page: Page, url: str, fit_id: str) -> None:
    # A page of the service's own origin needs no CORS setting.
    page.goto(f"{url}/healthz")
    page.set_content('<div id="map" style="width: 900px; height: 400px"></div>')
    page.add_style_tag(path=LEAFLET / "leaflet.css")
    page.add_script_tag(path=LEAFLET / "leaflet.js")
    page.evaluate(f"async fit => {{ {code_blocks('docs/apps.md', 'js')[0]} }}", f"{url}/v1/fits/{fit_id}")
    page.wait_for_function("[...document.querySelectorAll('.leaflet-tile')].every(one => one.style.opacity == 1)")


def draw(url: str, scratch: Path) -> None:
    with chromium.launch() as browser:
        page = browser.new_page(viewport={"width": 1100, "height": 800}, device_scale_factor=1.25)
        for name, (source, titles, across) in FROM_REPORTS.items():
            (scratch / name).mkdir()
            follow_page(f"docs/{source}.md", url, scratch / name)
            page.goto((scratch / name / "report.html").as_uri())
            page.evaluate(KEEP_FIGURES, [titles, across])
            save(page.locator("body"), name)
        show_web_map(page, url, follow_page("docs/apps.md", url, scratch / "disease-risk").fit_id)
        save(page.locator("#map"), "app")


if __name__ == "__main__":
    with TemporaryDirectory() as folder, servers.serve(Path(folder) / "service") as server:
        draw(server.url, Path(folder))
