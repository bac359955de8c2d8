"""The report, read as a browser would read it and held against the other routes."""

import base64
import io
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from benchmarks.small_fits import small_fit
from isopleth.answers.steps import step_within_spread
from isopleth.axis import Axis, Times
from isopleth.client import Client
from isopleth.examples import NC_SIDS, RADON
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from isopleth.report.drawing import Colours, Ground, MapLayer, draw_maps
from isopleth.report.maps import map_figures
from isopleth.report.regions import region_table
from isopleth.report.subject import choose_subject
from isopleth.report.units import brief, digits_for, number
from isopleth.report.words import in_plain_words
from schemas.reports import ReportQuery
from service.cli import main
from tests.prediction.posteriors import areal_posterior, gp_posterior, squares
from tests.rasters.support import geotiff, reading, taken_in
from tests.service.test_time import REQUEST as IN_TIME
from tests.support import READ_KEY, problem

MARKUP = '<img src=x onerror="alert(1)">{{ 7 * 7 }}'


class Page(HTMLParser):
    """Its text, the cells of each row of its tables, and the attributes of each tag."""

    def __init__(self, source):
        super().__init__()
        self.pieces, self.rows, self.tags, self.in_cell = [], [], [], False
        self.feed(source)
        self.text = " ".join("".join(self.pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.pieces.append(data)
        if self.in_cell:
            self.rows[-1][-1] += data

    def row(self, cell):
        return next(row for row in self.rows if cell in row)


def report(client, address, **query):
    return Page(client.get(f"{address}/report", params=query).raise_for_status().text)


def test_a_report_has_the_predictions_in_the_fields_units_and_a_read_keys_has_no_rows(client, keyed_server, fitted):
    address = fitted(NC_SIDS.request())
    page = report(client, address, threshold=0.003)
    (anson,) = client.get(f"{address}/predictions?region=37007&threshold=0.003").json()["predictions"]
    rank, _, median, _, chance, *counts = page.row("Anson (37007)")
    assert (rank, counts) == ("1", ["15", "1,570", "955"])
    assert [float(median), float(chance)] == pytest.approx([1e5 * anson["median"], anson["exceedance"]], rel=0.01)
    for words in ("per 100,000 of births_1974", "Chance of being above 300", "245 pairs", "The chains converged"):
        assert words in page.text
    assert {attributes["src"][:11] for tag, attributes in page.tags if "src" in attributes} == {"data:image/"}
    assert not any(tag in ("script", "link", "a") for tag, _ in page.tags)

    with keyed_server.client(READ_KEY) as reader:
        hidden = report(reader, address, threshold=0.003)
    assert hidden.row("Anson (37007)") == page.row("Anson (37007)")[:5]
    assert ("predict worst" in page.text, "predict worst" in hidden.text) == (True, False)


def test_without_its_covariate_a_map_says_that_it_is_the_spatial_effect_and_drops_the_threshold(keyed_server, fitted):
    with keyed_server.client(READ_KEY) as reader:
        page = report(reader, fitted(RADON.request()), threshold=1.4)
    assert "the spatial effect, and not log_radon itself" in page.text
    assert "above 1.4" not in page.text
    assert "Dots are" not in page.text
    assert "draws kriged from every site" in page.text


def test_a_report_in_time_has_its_curve_its_series_and_its_forecast_scores(client, fitted):
    page = report(client, fitted(IN_TIME), time=2005)
    for words in ("Estimate, 2005", "from 2001 to 2005", "Over time", "‘trend’ along year", "first-order random walk"):
        assert words in page.text
    assert page.row("The last times")[1] == "9"
    assert problem(client.get(f"{fitted(IN_TIME)}/report?time=1990"), 422)["errors"][0]["pointer"] == "/time"
    assert (
        problem(client.get(f"{fitted(IN_TIME)}/report?time=2003&since=2003"), 422)["errors"][0]["pointer"] == "/since"
    )
    assert problem(client.get(f"{fitted(NC_SIDS.request())}/report?since=1"), 422)["errors"][0]["pointer"] == "/since"


def test_a_rise_is_measured_from_the_time_that_is_asked_for(server, fitted, tmp_path):
    fit_id, path = fitted(IN_TIME).rpartition("/")[2], tmp_path / "report.html"
    assert main(["report", fit_id, "--since", "2004", "-o", str(path), "--url", server.url]) == 0
    assert "Chance of a rise from 2004 to 2006" in path.read_text(encoding="utf-8")


def test_a_change_that_is_asked_for_is_mapped_and_listed(client, fitted):
    address, asked = fitted(IN_TIME), {"time": 2005, "since": 2002}
    page = report(client, address, **asked, change_threshold=0.01)
    for words in ("Change from 2002 to 2005", "Chance of a change above 1,000 from 2002 to 2005"):
        assert words in page.text
    query = asked | {"region": "4", "threshold": 0.01}
    (expected,) = client.get(f"{address}/predictions", params=query).json()["predictions"]
    _, _, median, _, chance = next(row for row in page.rows if row[:2] == ["1", "4"] and len(row) == 5)
    assert float(median.replace(",", "")) == pytest.approx(1e5 * expected["median"], rel=0.01)
    assert float(chance) == pytest.approx(expected["exceedance"], abs=0.006)
    assert "Maps: effect of the term ‘local’" in report(client, address, **asked, target="term", term="local").text
    for query, where in [("target=field&since=2002", "/since"), ("change_threshold=1", "/change_threshold")]:
        assert problem(client.get(f"{address}/report?{query}"), 422)["errors"][0]["pointer"] == where


@pytest.mark.thorough
def test_only_the_covariate_that_the_map_lacks_is_blamed(client, fitted):
    request = RADON.request() | {"model": RADON.model | {"covariates": ["sqrt(floor)", "log_uranium"]}}
    address = fitted(request | {"sampler": {"draws": 20}})
    assert "the map has no values of floor." in report(client, address).text
    refused = report(client, address, **{"covariate.floor": -1}).text
    assert "has no values of" not in refused
    assert re.search(r"The report has no map\. [^.]*floor", refused)


@pytest.mark.parametrize(
    ("first", "last", "bins", "expected"),
    [
        ("2018-01-01", "2023-12-01", "month", "2018-12-01"),
        ("2018-06-01", "2023-02-01", "month", "2019-02-01"),
        ("2018-01-01", "2020-07-01", "quarter", "2018-07-01"),
        ("2018-01-01", "2023-12-25", "week", "2018-12-24"),
        ("2018-01-01", "2020-02-29", "day", "2018-02-28"),
        ("2018-01-01", "2018-12-01", "month", "2018-01-01"),
        ("2018-01-01", "2023-01-01", "year", "2018-01-01"),
    ],
)
def test_by_default_a_rise_is_measured_from_the_same_season_of_the_earliest_year(first, last, bins, expected):
    axis = Axis.through(Times(np.array([first, last], "datetime64[D]").astype(int), are_dates=True), bins)
    assert axis.label(axis.same_season(axis.length - 1)) == expected


def test_users_text_stays_text_and_a_fit_that_has_not_converged_says_so(server, fitted, tmp_path, capsys):
    request = small_fit(draws=10)
    rows = [row | {"name": MARKUP, MARKUP: row[request["model"]["response"]]} for row in request["observations"]]
    request |= {"name": MARKUP, "observations": rows, "model": request["model"] | {"response": MARKUP}}
    fit_id = fitted(request).rpartition("/")[2]
    assert main(["report", fit_id, "-o", str(tmp_path / "sent.html"), "--url", server.url]) == 0
    assert "not converged" in capsys.readouterr().err
    page = Page((tmp_path / "sent.html").read_text(encoding="utf-8"))
    assert page.text.count(MARKUP) > len(rows)
    assert not any("onerror" in attributes for _, attributes in page.tags)
    for words in ("This fit has not converged", "did NOT converge", "no outlines"):
        assert words in page.text
    with Client(server.url) as api, pytest.warns(UserWarning, match="not converged"):
        assert api.get(fit_id).report(tmp_path / "own.html").read_bytes() == (tmp_path / "sent.html").read_bytes()


def test_a_region_whose_covariate_lies_outside_the_data_is_marked_with_the_share_that_does():
    values = np.zeros((12, 12))
    # Half of the north-western square, and one cell in sixteen of the south-eastern one.
    values[:2, :4], values[11, 11] = 9, 9
    predictor = reading(gp_posterior(draws=64, covariate=True, regions=True), taken_in(geotiff(values)))
    subject = choose_subject(predictor, ReportQuery(), Limits(max_places=2 * 9 * 12**2))[0]
    table, warnings = region_table(subject, may_see_rows=False)
    marked = {row["region"]: row["extrapolated"] for row in table.rows if row["extrapolated"]}
    assert marked == {"a2": {"x": pytest.approx(0.5, abs=0.03)}}
    assert "10% or more of 'a2'." in next(one.detail for one in warnings if one.code == "outside_covariate_range")


def test_a_step_is_round_and_suits_the_spread():
    rare, even = np.arange(100) == 0, np.linspace(0, 1, 100)
    columns = [0.3 * even, 900 * even, np.where(rare, 9_999, 30 * even), 1.0 * rare, even.round(), 0 * even]
    assert [step_within_spread(column) for column in columns] == [0.1, 100, 10, 1, 1, 1]


def test_a_threshold_of_a_percentage_has_its_sign():
    subject = choose_subject(Predictor(areal_posterior("bernoulli", draws=64)), ReportQuery(threshold=0.3), Limits())[0]
    assert map_figures(subject, may_see_rows=False)[0][-1].title == "Chance of being above 30%"


def test_a_wild_covariate_gives_maps_and_a_warning():
    posterior = areal_posterior(covariate=True, draws=200)
    # A slope of uncertain sign makes intervals run from nothing to more than a float holds.
    predictor = Predictor(replace(posterior, coefficients=10 * (posterior.coefficients - 0.5)))
    subject = choose_subject(predictor, ReportQuery(covariates={"x": -9999}), Limits())[0]
    figures, warnings = map_figures(subject, may_see_rows=False)
    assert (len(figures), warnings[0].code) == (2, "outside_covariate_range")


@pytest.mark.parametrize("west", [10.0, 178.0])
def test_a_map_puts_each_value_in_its_place_also_across_180_degrees(west):
    values = np.array([0, *[np.nan] * 7, 1])
    ground = Ground((west, 4, west + 3, 7), squares(west).outlines, None)
    image = draw_maps(ground, [MapLayer(values, None)], Colours("#0000ff #ff0000", 0, 1))
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(image.partition(",")[2]))))[..., :3]
    low, high = (np.argwhere((pixels == colour).all(axis=2)) for colour in ([0, 0, 255], [255, 0, 0]))
    assert len(low) == pytest.approx(len(high), rel=0.05)
    down, across = np.median(high, axis=0) - np.median(low, axis=0)
    assert across == pytest.approx(-down, rel=0.05)
    assert across == pytest.approx(2 * len(low) ** 0.5, rel=0.05)


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [(10.16, 10.24, ["10.16", "10.24"]), (1.00012, 1.00031, ["1.00012", "1.00031"]), (0.5, 2.25, ["0.500", "2.25"])],
)
def test_an_interval_has_the_digits_that_tell_its_ends_apart(lower, upper, expected):
    assert [number(end, digits_for(lower, upper)) for end in (lower, upper)] == expected


def test_a_warning_is_given_without_the_keys_of_the_api():
    detail = "State model.terms for 'model.x', or a model.cutoff_km."
    assert (
        in_plain_words(detail) == "State the model's terms for 'model.x', or the model's distance for merging places."
    )


def test_numbers_keep_their_significant_digits():
    assert [number(value) for value in (0.99996, 1234.5, -0.000123456, 0, None)] == [
        "1.00",
        "1,234",
        "−0.000123",
        "0",
        "–",
    ]
    assert [brief(value) for value in (300.0, 0.25, 1e-9)] == ["300", "0.25", "1e−09"]
