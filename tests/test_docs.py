"""The README, the tutorial and the clients' examples work as they are printed, and show what their text says."""

import csv
import json
import re
import shutil
import subprocess

import geopandas
import pytest
import rasterio
import shapely

from isopleth.examples import NC_SIDS
from tests.documents import ROOT, code_blocks, run_blocks

ANSON, MECKLENBURG = "37007", "37119"


def test_the_readmes_request_gets_the_answer_that_it_shows(server, tmp_path):
    printed = run_blocks(code_blocks("README.md", "sh", containing="curl"), "sh", server.url, tmp_path)
    (found,), (shown,) = (json.loads(text)["predictions"] for text in (printed, *code_blocks("README.md", "json")))
    # Another processor rounds differently, so its chains take another path.
    assert found == pytest.approx(shown, abs=0.04)


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_tutorial_leads_from_files_to_maps(server, tmp_path):
    printed = run_blocks(code_blocks("docs/tutorial.md", "sh"), "sh", server.url, tmp_path)
    assert printed.count("\nConverged") == 2
    assert '"difference_se"' in printed
    lines = printed.splitlines()
    start = next(number for number, line in enumerate(lines) if line.startswith("region,mean"))
    exceedance = {row["region"]: float(row["exceedance"]) for row in csv.DictReader(lines[start : start + 3])}
    assert exceedance[ANSON] > 0.85
    assert exceedance[MECKLENBURG] < 0.02

    rates = geopandas.read_file(tmp_path / "rates.gpkg").set_index("region")
    assert (len(rates), rates.crs.to_epsg()) == (100, 4326)
    assert rates.loc[ANSON, "exceedance"] == pytest.approx(exceedance[ANSON])
    with rasterio.open(tmp_path / "radon.tif") as raster:
        assert {"mean", "exceedance"} <= set(raster.descriptions)
    high = shapely.from_geojson((tmp_path / "high.geojson").read_text())
    assert shapely.contains_xy(high, [-95.8, -92.1], [44.4, 46.8]).tolist() == [True, False]


def runs_here(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


# Node and R are not among the project's requirements, so their examples are tests only where they are installed.
OPTIONAL = {"js": ["node", "-e", "new FormData()"], "r": ["Rscript", "-e", "library(httr); library(jsonlite)"]}


@pytest.mark.parametrize("language", ["python", *(name for name, probe in OPTIONAL.items() if runs_here(*probe))])
def test_each_client_finds_the_county_with_the_highest_rate(language, server, tmp_path):
    shutil.copy(NC_SIDS.observations, tmp_path / "deaths.csv")
    shutil.copy(NC_SIDS.regions, tmp_path / "counties.geojson")
    assert ANSON in run_blocks(code_blocks("docs/clients.md", language), language, server.url, tmp_path)
