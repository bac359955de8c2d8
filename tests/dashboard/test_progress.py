"""Fits that have not ended. The tests take the worker's part, so that each state lasts."""

import pytest
from playwright.sync_api import expect

from benchmarks import servers
from isopleth.storage import leases
from isopleth.storage.database import Database
from schemas.fits import Failure
from schemas.request import FIT_EXAMPLES


@pytest.fixture(scope="module")
def workerless_server(tmp_path_factory):
    with servers.serve(tmp_path_factory.mktemp("workerless"), workers=0) as running:
        yield running


@pytest.fixture
def submit(workerless_server):
    with workerless_server.client() as client:
        yield lambda name: servers.submit(client, FIT_EXAMPLES["Rates in regions"] | {"name": name})
        for fit in client.get("/v1/fits").json()["fits"]:
            client.delete(fit["links"]["self"])


@pytest.fixture
def database(workerless_server):
    return Database(f"sqlite:///{workerless_server.folder / 'isopleth.db'}")


def test_the_list_follows_a_fit_and_cancels_it(visit, workerless_server, submit, database):
    page = visit(workerless_server)
    expect(page.get_by_text("No fits yet")).to_be_visible()
    submit("<b>Slow</b>")
    row = page.get_by_role("listitem").filter(has_text="<b>Slow</b>")
    expect(row).to_contain_text("Queued")
    row.get_by_role("button", name="Cancel").focus()
    lease = leases.claim_next(database, "test", 600)
    leases.renew(database, lease, 600, progress=0.4, stage="sampling")
    expect(row).to_contain_text("Sampling · 40%")
    # The row has changed under the keyboard's focus, and must have kept it.
    page.keyboard.press("Enter")
    expect(row).to_contain_text("Cancelled")
    assert not leases.renew(database, lease, 600, progress=0.5, stage="sampling")


def test_a_fits_page_follows_it_says_why_it_failed_and_deletes_it(visit, workerless_server, submit, database):
    page = visit(workerless_server, submit("Doomed"))
    expect(page.get_by_text("Waiting for a worker")).to_be_visible()
    failure = Failure(code="time_limit", detail="It took over an hour.")
    leases.fail(database, leases.claim_next(database, "test", 600), failure)
    expect(page.get_by_text("The fit ran out of time. It took over an hour.")).to_be_visible()
    page.once("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Delete").click()
    expect(page.get_by_text("No fits yet")).to_be_visible()


def test_a_fits_page_waits_through_an_outage(visit, workerless_server, submit):
    page = visit(workerless_server, submit("Patient"))
    expect(page.get_by_text("Waiting for a worker")).to_be_visible()
    page.context.set_offline(True)
    expect(page.get_by_text("The service is not answering")).to_be_visible()
    page.context.set_offline(False)
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("This fit was cancelled")).to_be_visible()
    expect(page.get_by_text("The service is not answering")).to_be_hidden()
