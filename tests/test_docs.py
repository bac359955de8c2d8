"""The job pages work as they are printed, and show what their text says. The page on prevalence is in tests/rasters."""

import json
import re
import shutil
import subprocess

import geopandas
import pandas
import pytest

from tests.documents import ROOT, code_blocks, follow_page, run_blocks
from tests.support import READ_KEY

ANSON, MECKLENBURG, ALLEGHANY = "37007", "37119", "37005"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
for package in ("examples", "isopleth", "service", "tests", "workers"):
    PAGES += sorted((ROOT / package).rglob("README.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.fixture(scope="module")
def disease(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("disease")
    return follow_page("docs/disease-risk.md", server.url, folder), folder


def test_counts_by_county_lead_to_a_map_and_a_comparison(disease):
    followed, folder = disease
    assert followed.from_commands.count("\nConverged") == 3
    comparison, _ = json.JSONDecoder().raw_decode(followed.from_commands, followed.from_commands.index('{"fits"'))
    baseline = comparison["fits"][1]
    assert baseline["field"] == "iid"
    assert [baseline["difference"], baseline["difference_se"]] == pytest.approx([-9, 4], abs=1)

    rates = geopandas.read_file(folder / "rates.gpkg").set_index("region")
    assert (len(rates), rates.crs.to_epsg()) == (100, 4326)
    assert rates.loc[ANSON, "exceedance"] > 0.85
    assert rates.loc[MECKLENBURG, "exceedance"] < 0.02
    assert rates.loc[ALLEGHANY, "median"] == pytest.approx(120e-5, rel=0.1)
    assert "Chance of being above 300" in (folder / "report.html").read_text(encoding="utf-8")


def test_strata_lead_to_the_one_raised_risk_and_hide_counts_from_a_read_key(disease, keyed_server):
    followed, folder = disease
    risks, rows = pandas.read_csv(folder / "risks.csv", index_col="region"), pandas.read_csv(folder / "strata.csv")
    assert risks.index[risks.exceedance > 0.5].tolist() == ["d02"]
    assert risks.loc["d02", ["observed", "expected", "mean"]].tolist() == pytest.approx([569, 391, 1.40], rel=0.01)
    assert risks.observed.to_dict() == rows.groupby("region").cases.sum().to_dict()
    assert risks.expected.sum() == pytest.approx(rows.cases.sum())
    assert risks.raw_ratio.to_numpy() == pytest.approx((risks.observed / risks.expected).to_numpy())
    # The answer about a single region is kept from the second time on, and must not pass to a key with fewer rights.
    for key, given in [("another-key", True)] * 2 + [(READ_KEY, False)]:
        with keyed_server.client(key) as client:
            (found,) = client.get(f"/v1/fits/{followed.fit_id}/predictions?region=d02").json()["predictions"]
        assert ("expected" in found, "observed" in found, "raw_ratio" in found) == (True, given, given)


def test_readings_lead_to_the_towns_fall_and_a_flat_forecast(server, tmp_path):
    assert "\nConverged" in follow_page("docs/pollutant.md", server.url, tmp_path).from_commands
    change = pandas.read_csv(tmp_path / "change.csv").iloc[0]
    # By the page's own formula, the town falls from exp(3.8) to exp(3.35).
    assert change["lower"] < -16.2 < change["upper"]
    assert change[["lower", "mean", "upper"]].tolist() == pytest.approx([-24, -17, -12], abs=1.5)
    forecast = pandas.read_csv(tmp_path / "forecast.csv")[["lower", "median", "upper"]]
    assert forecast.to_numpy().ravel() == pytest.approx([25, 30, 35, 19, 30, 47], rel=0.07)
    assert "Chance of a rise from 2018 to 2023" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_app_gets_the_answer_that_its_page_shows(disease, server):
    followed = follow_page("docs/apps.md", server.url, disease[1])
    assert ANSON in followed.from_python
    found, shown = map(json.loads, (followed.from_commands, *code_blocks("docs/apps.md", "json")))
    # Another processor rounds differently, so its chains take another path.
    for row in shown["predictions"]:
        row |= {key: pytest.approx(value, rel=0.08) for key, value in row.items() if isinstance(value, float)}
    assert found == shown


def runs_here(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


# Node and R are not among the project's requirements, so their examples are tests only where they are installed.
OPTIONAL = {
    ("js", "fit.mjs"): ["node", "-e", "new FormData()"],
    ("r", "fit.R"): ["Rscript", "-e", "library(httr); library(jsonlite)"],
}
INSTALLED = [example for example, probe in OPTIONAL.items() if runs_here(*probe)]

if INSTALLED:

    @pytest.mark.parametrize(("language", "name"), INSTALLED)
    def test_other_languages_find_the_county_with_the_highest_rate(language, name, disease, server):
        script = (ROOT / "examples" / name).read_text(encoding="utf-8")
        assert ANSON in run_blocks([script], language, server.url, disease[1])
