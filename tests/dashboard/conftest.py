import pytest

from tests.dashboard import chromium


# Playwright keeps an event loop running in this thread, so it must not outlast these tests.
@pytest.fixture(scope="module")
def browser():
    if chromium.PATH is None:
        pytest.skip("There is no chromium on PATH")
    with chromium.launch() as running:
        yield running


@pytest.fixture
def visit(browser):
    """Opens a server's dashboard, at the list or at a fit's address; `page.requested` lists what it has asked for.

    Any test fails in which a script throws, the content policy blocks something, or a request goes elsewhere.
    """
    context = browser.new_context(viewport={"width": 1280, "height": 900})
    context.set_default_timeout(chromium.PATIENCE_MS)
    page = context.new_page()
    page.requested, troubles, allowed = [], [], ["data:", "blob:"]
    page.on("request", lambda request: page.requested.append(request.url))
    page.on("pageerror", lambda error: troubles.append(error.stack))
    page.on("console", lambda line: "Content Security Policy" in line.text and troubles.append(line.text))

    def open_page(server, address="/v1/", *, also_allowed=()):
        allowed.extend([f"{server.url}/", *also_allowed])
        page.goto(f"{server.url}/#{address.removeprefix('/v1')}")
        return page

    yield open_page
    context.close()
    assert troubles == []
    assert [url for url in page.requested if not url.startswith(tuple(allowed))] == []
