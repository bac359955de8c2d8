"""A disaggregated fit, in the page and in its report."""

import numpy as np
import pytest
from playwright.sync_api import expect

from isopleth.client import Client
from tests.dashboard.chromium import number, rows_of, settled
from tests.rasters.support import Districts
from tests.service.test_report import report


def test_a_disaggregated_fit_has_rates_among_people_and_totals_that_are_its_counts(visit, server, client):
    districts = Districts()
    request = districts.request(rasters={"x": districts.tiff(districts.x)})
    request["model"]["disaggregate"] = {"population": districts.tiff(districts.people)}
    with Client(server.url) as service:
        address = f"/v1/fits/{service.fit(**request, sampler={'draws': 20}).id}"
    counts = districts.counts[:-1]
    rates = 1e5 * counts / np.bincount(districts.region, districts.people)[:-1]
    worst = f"d{rates.argmax()}"

    page = visit(server, f"{address}?table=open")
    table = page.locator(".region-table")
    expect(table).to_contain_text("y per 100,000 people, with x as in the raster, averaged over each region’s people")
    settled(page)
    _, mean, _, raw, _ = next(row for row in rows_of(table) if row[0].split()[1] == worst)
    assert [number(mean), number(raw.split()[0])] == pytest.approx([rates.max()] * 2, rel=0.02)
    ratio = client.get(f"{address}/summary").json()["ratios"]["x"]["median"]
    step = client.get(f"{address}/covariates").json()["steps"]["x"]
    expect(page.get_by_label("Rise in x")).to_have_value(f"{step:g}")
    page.get_by_label("Rise in x").fill("0.1")
    assert number(rows_of(page.get_by_role("region", name="Effects"))[0][1]) == pytest.approx(ratio**0.1, abs=0.002)
    areas = page.get_by_role("region", name="Means and totals over areas")
    areas.get_by_label("Work out").select_option(label="Total, summed over people")
    areas.get_by_role("button", name="Aggregate").click()
    expect(areas).to_contain_text("highest first")
    totals = {label.split()[1]: number(mean) for label, mean, *_ in rows_of(areas)}
    assert totals[worst] == pytest.approx(counts[rates.argmax()], rel=0.02)

    written = report(client, address)
    assert ("y per 1,000 people" in written.text, written.row("People")[-3]) == (True, "y")
    shown, _, per = written.row("x")[3].partition(" per ")
    assert [number(shown), number(per)] == pytest.approx([ratio**step, step], rel=0.01)
    assert number(written.row(worst)[2]) == pytest.approx(rates.max() / 100, rel=0.02)
