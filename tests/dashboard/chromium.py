"""The Chromium on PATH, driven by Playwright."""

import io
import shutil
from contextlib import contextmanager

import numpy as np
from PIL import Image
from playwright.sync_api import expect, sync_playwright

PATH = shutil.which("chromium") or shutil.which("chromium-browser")
# A page may be waiting for a sampler to compile on a busy machine.
PATIENCE_MS = 90_000


@contextmanager
def launch():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=PATH) as browser:
        yield browser


def settled(page):
    """Wait until a fit's page has its results, and nothing on it is loading."""
    expect(page.get_by_role("region", name="Downloads")).to_be_visible()
    expect(page.locator(".waiting, [aria-busy=true]")).to_have_count(0)


def enter(page, label, value):
    page.get_by_label(label, exact=True).fill(str(value))
    page.keyboard.press("Enter")
    settled(page)


def address_of(page):
    """The API's address of the fit that a page shows."""
    return "/v1" + page.url.partition("#")[2].partition("?")[0]


def shown(page):
    """The place and the estimate of the prediction on the page, in the service's units."""
    expect(page.locator(".estimate")).to_be_visible()
    settled(page)
    place = {
        axis: page.get_by_label(label).input_value() for axis, label in [("lon", "Longitude"), ("lat", "Latitude")]
    }
    return place, float(page.locator(".estimate").get_attribute("value"))


def number(text):
    return float(text.replace(",", "").replace("−", "-").removesuffix("%"))


def rows_of(part):
    """The text of each cell of a table's body."""
    return part.locator("tbody tr").evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.innerText))")


def picture(part):
    return np.asarray(Image.open(io.BytesIO(part.screenshot())).convert("RGB"), dtype=int)


def predicted(client, address, query):
    return client.get(f"{address}/predictions", params=query).raise_for_status().json()["predictions"][0]
