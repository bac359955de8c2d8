"""The Chromium on PATH, driven by Playwright."""

import shutil
from contextlib import contextmanager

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
