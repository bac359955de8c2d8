"""Marked values are planted in the rows, and every route's answer to a read key is searched for them."""

import base64
import io
import itertools
import json
import re
import zipfile

import h5py
import numpy as np
import pytest
import rasterio
from fastapi.routing import iter_route_contexts
from PIL import Image

from benchmarks import servers
from isopleth.privacy import answering, shown_fit, shown_warnings
from isopleth.settings import Settings
from schemas.base import Notice
from schemas.fits import Failure, FitRead
from service.app import create_app
from tests.promises import releases
from tests.support import READ_KEY, WRITE_KEY

# Each is an extreme of its column, and has too many digits to turn up by chance.
READING, DEPTH, LON, LAT = 987654.321, 76543.219, 41.736219, 17.482913
STRAY_TEXT = "Householder Quixley"
STATIONS = np.random.default_rng(0).uniform([10, 5], [11, 6], (30, 2)).round(7)

ONE = "/v1/fits/{fit_id}"
ANYWHERE = {"covariate.depth": 1e6}
IN_A_BODY = {"covariates": {"depth": 1e6}}
SQUARE = {"type": "Polygon", "coordinates": [[[10, 5], [11, 5], [11, 6], [10, 6], [10, 5]]]}
POLYGONS = {"type": "FeatureCollection", "features": [{"type": "Feature", "id": "a", "geometry": SQUARE}]}

# What to ask of the routes that need something, or have options that show more. Any other is asked as it is. Each
# question is put in every format that the route has, and a route must either answer or be forbidden.
QUESTIONS = {
    f"GET {ONE}/draws": [{}, {"sites": True}, {"log_likelihood": True}],
    f"GET {ONE}/predictions": [ANYWHERE, ANYWHERE | {"lon": 10.5, "lat": 5.5, "target": "observation"}],
    f"POST {ONE}/predictions": [IN_A_BODY, IN_A_BODY | {"locations": [{"lon": 10, "lat": 5}]}],
    f"POST {ONE}/aggregates": [IN_A_BODY, IN_A_BODY | {"polygons": POLYGONS}],
    f"POST {ONE}/designs": [IN_A_BODY | {"count": 1}],
    f"GET {ONE}/grid": [ANYWHERE | {"step": 5}],
    f"GET {ONE}/contours": [ANYWHERE | {"threshold": 1, "step": 5}],
    f"GET {ONE}/tilejson.json": [ANYWHERE],
    f"GET {ONE}/tiles/{{z}}/{{x}}/{{y}}.png": [ANYWHERE],
    f"GET {ONE}/report": [ANYWHERE],
}
READ_NO_FIT = {"GET /v1/rasters/{raster_id}", "GET /static/{path:path}"}


def marked_file():
    rng = np.random.default_rng(1)
    rows = [[f"s{at}", *place, rng.normal(5), rng.uniform(1, 9)] for at, place in enumerate(STATIONS)]
    rows[3][3], rows[4][4] = READING, DEPTH
    rows.append(["far", LON, LAT, 5.0, 5.0])
    lines = ["region,lon,lat,level,depth", *(",".join(map(str, row)) for row in rows), f"Note: {STRAY_TEXT}"]
    return "\n".join(lines)


@pytest.fixture(scope="module")
def marked_fit(client):
    terms = {"curve": {"type": "smooth", "over": "depth"}}
    model = {"family": "gaussian", "response": "level", "field": {"type": "gp"}, "terms": terms}
    request = {"model": model, "sampler": {"draws": 20, "chains": 2}}
    sent = client.post("/v1/fits", data={"spec": json.dumps(request)}, files={"observations": marked_file()})
    assert sent.status_code == 202, sent.text
    fit = servers.ended(client, sent.headers["Location"])
    assert {"suspect_values", "distant_places", "lines_skipped"} <= {warning["code"] for warning in fit["warnings"]}
    return fit["id"]


def unpacked(content):
    """All the text and numbers of a file, as text."""
    if content.startswith(b"\x89HDF"):
        with h5py.File(io.BytesIO(content)) as file:
            nodes = [file]
            file.visititems(lambda _, node: nodes.append(node))
            tags = [str(value) for node in nodes for key, value in node.attrs.items() if not key.endswith("_LIST")]
            return " ".join([*tags, *(str(node[()].tolist()) for node in nodes if isinstance(node, h5py.Dataset))])
    if content.startswith((b"II", b"MM")):
        with rasterio.MemoryFile(content) as memory, memory.open() as file:
            return f"{file.tags()} {file.descriptions} {tuple(file.bounds)} {file.read().tolist()}"
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return " ".join(unpacked(archive.read(name)) for name in archive.namelist())
    if content.startswith(b"\x89PNG"):
        return str(Image.open(io.BytesIO(content)).info)
    # A binary format that is not known here fails to decode, and so fails the test.
    return re.sub(r"base64,([\w+/=]+)", lambda found: unpacked(base64.b64decode(found[1])), content.decode())


def marks_in(text, coordinates):
    """Values to six digits, as messages give them, and coordinates by the pair or, for the far place, singly."""
    plain = re.sub(r"(?<=\d),(?=\d{3}\b(?!\.\d{3}\d))", "", text)
    numbers = np.array(re.findall(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?(?![\w.]*[a-df-z])", plain), dtype=float)
    found = {mark for mark in (READING, DEPTH, LON, LAT) if (np.abs(numbers / mark - 1) < 1.3e-6).any()}
    for lon, lat in coordinates:
        if (np.abs(numbers[np.flatnonzero(np.abs(numbers[:-1] - lon) < 1e-4) + 1] - lat) < 1e-4).any():
            found.add("a place")
    return found | ({STRAY_TEXT} if STRAY_TEXT in text else set())


def answers(client, fit_id, questions):
    """By route of the application, its answers to each question in each format."""
    app = create_app(Settings())
    described = app.openapi()
    for route in iter_route_contexts(app.routes):
        for method in (route.methods or set()) - {"HEAD"}:
            name, path = f"{method} {route.path}", route.path.replace("{fit_id}", fit_id).replace("{name}", "curve")
            operation = described["paths"].get(route.path, {}).get(method.lower(), {})
            has_formats = len(operation.get("responses", {}).get("200", {}).get("content", ())) > 1
            formats = [{"format": one} for one in ("csv", "geojson", "geotiff", "netcdf") * has_formats]
            asked = [{"fit": [fit_id] * 2}] if name == "GET /v1/comparisons" else questions.get(name, [{}])
            where, path = "params" if method == "GET" else "json", re.sub(r"\{.*?\}", "0", path)
            yield (
                name,
                [
                    client.request(method, path, **{where: question | form})
                    for question, form in itertools.product(asked, [{}, *formats])
                ],
            )


def seen(got, coordinates):
    return set().union(*(marks_in(f"{dict(one.headers)} {unpacked(one.content)}", coordinates) for one in got))


def test_no_route_shows_a_read_key_a_marked_row(keyed_server, marked_fit):
    with keyed_server.client(READ_KEY) as reader:
        by_route = dict(answers(reader, marked_fit, QUESTIONS))
    assert set(QUESTIONS) < set(by_route)
    assert {name: marks for name, got in by_route.items() if (marks := seen(got, STATIONS))} == {}
    statuses = {name: {one.status_code for one in got} for name, got in by_route.items() if name not in READ_NO_FIT}
    assert {name: some for name, some in statuses.items() if 200 not in some and some != {403}} == {}
    status = by_route[f"GET {ONE}"][0].json()
    assert {"suspect_values", "distant_places"} <= {warning["code"] for warning in status["warnings"]}


@pytest.mark.parametrize(
    ("route", "query", "marks"),
    [
        ("", {}, {READING, DEPTH, LON, LAT, STRAY_TEXT}),
        ("/draws", {"sites": True, "format": "netcdf"}, {LON, LAT, "a place"}),
        ("/grid", ANYWHERE | {"step": 5, "format": "geotiff"}, {DEPTH}),
        ("/terms/curve", {}, {DEPTH}),
    ],
)
def test_the_search_finds_the_marks_in_what_a_full_key_is_shown(keyed_server, marked_fit, route, query, marks):
    with keyed_server.client(WRITE_KEY) as owner:
        assert seen([owner.get(f"/v1/fits/{marked_fit}{route}", params=query).raise_for_status()], STATIONS) >= marks


def test_a_maps_bounds_do_not_give_away_the_outermost_place(keyed_server, marked_fit):
    def eastmost(key):
        with keyed_server.client(key) as client:
            west, _, east, _ = client.get(f"/v1/fits/{marked_fit}/tilejson.json", params=ANYWHERE).json()["extent"]
        return east - (east - west) / 12

    assert eastmost(WRITE_KEY) == pytest.approx(LON)
    assert 0.01 < abs(eastmost(READ_KEY) - LON) < 0.5


def test_a_read_key_is_told_in_full_how_its_own_places_were_read(keyed_server, marked_fit):
    body = IN_A_BODY | {"locations": [{"longitude": 350.5, "latitude": 5}]}
    with keyed_server.client(READ_KEY) as reader:
        warnings = reader.post(f"/v1/fits/{marked_fit}/predictions", json=body).json()["warnings"]
    assert "less 360" in next(warning["detail"] for warning in warnings if warning["code"] == "longitudes_wrapped")


def test_a_warning_is_withheld_until_it_is_known_to_quote_no_row():
    warnings = [Notice(code="newly_added", detail=STRAY_TEXT), Notice(code="not_converged", detail="R-hat is 2.")]
    with answering(may_see_rows=False):
        new, known = shown_warnings(warnings)
    assert (new.code, STRAY_TEXT in new.detail, known) == ("newly_added", False, warnings[1])
    assert shown_warnings(warnings) == warnings


def test_a_samplers_failure_keeps_its_code_and_loses_its_words():
    failed = FitRead.model_construct(warnings=[], error=Failure(code="sampling_failed", detail=STRAY_TEXT))
    with answering(may_see_rows=False):
        error = shown_fit(failed).error
    assert (error.code, STRAY_TEXT in error.detail, shown_fit(failed).error) == ("sampling_failed", False, failed.error)


@pytest.mark.thorough
@pytest.mark.parametrize("release", releases.releases())
def test_nor_does_any_route_show_the_places_of_an_earlier_releases_fit(release, tmp_path):
    releases.restore(release, f"sqlite:///{tmp_path / 'isopleth.db'}")
    address = releases.recorded(release)["points"]
    with servers.serve(tmp_path, workers=0, api_keys=WRITE_KEY, read_keys=READ_KEY) as running:
        with running.client(WRITE_KEY) as owner:
            places = [(row["lon"], row["lat"]) for row in owner.get(f"{address}/observations").json()["observations"]]
            assert "a place" in seen([owner.get(f"{address}/draws?sites=true")], places)
        questions = json.loads(re.sub(r'depth": [\d.]+', 'soil": "sand"', json.dumps(QUESTIONS)))
        with running.client(READ_KEY) as reader:
            by_route = dict(answers(reader, address.rpartition("/")[2], questions))
    assert [name for name, got in by_route.items() if "a place" in seen(got, places)] == []
