"""Small uploads that stand for huge ones are refused by a server that has no memory to spare for them."""

import gzip
import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import geopandas
import numpy as np
import psutil
import pytest
import shapely

from benchmarks import servers
from tests.inputs.support import rezipped, workbook
from tests.support import problem

# Each upload below would take several times this if it were parsed before it was measured.
SPARE_BYTES = 400_000_000
MILLION = 1_000_000
SHEET, STYLES = "xl/worksheets/sheet1.xml", "xl/styles.xml"
HEADER = b"lon,lat,y\n1,2,3\n"
BOOK = workbook(Data=[["lon", "lat", "y"], [1, 2, 3]])

pytestmark = pytest.mark.skipif(not hasattr(psutil, "RLIMIT_DATA"), reason="Memory cannot be capped here")


def packed(start, repeated, times, end=b""):
    """Gzip members may follow one another, so the repeated part is compressed only once."""
    return gzip.compress(start) + gzip.compress(repeated * (times // 100)) * 100 + gzip.compress(end)


def inserted(part, before, xml):
    return rezipped(BOOK, part, lambda content: content.replace(before, xml + before))


def geopackage_with_a_long_default(folder):
    path = folder / "map.gpkg"
    geopandas.GeoDataFrame(geometry=[shapely.Point(0, 0)] * 2_000, crs=4326).to_file(path)
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"ALTER TABLE map ADD COLUMN remark TEXT DEFAULT '{'a' * MILLION}'")
    return path.read_bytes()


def topology_of_one_arc(_):
    polygon = {"type": "Polygon", "arcs": [[0] * 10_000]}
    return json.dumps({"type": "Topology", "arcs": [[[1, 2]] * 10_000], "objects": {"map": polygon}}).encode()


UPLOADS = {
    "empty objects": (lambda _: packed(b"[", b"{},", 33 * MILLION, b"{}]"), "MAX_ROWS"),
    "cells in one line": (lambda _: packed(HEADER, b"ab,", 10 * MILLION), "cells"),
    "cells in one row of a sheet": (
        lambda _: inserted(SHEET, b"</sheetData>", b"<row>" + b"<c/>" * 2_500_000 + b"</row>"),
        "damaged",
    ),
    "styles": (lambda _: inserted(STYLES, b"</cellXfs>", b"<xf/>" * 2 * MILLION), "damaged"),
    "nested tags": (lambda _: packed(b"<kml>", b"<a>", 20 * MILLION), "nested"),
    "vertices": (
        lambda _: packed(b"<kml><LinearRing><coordinates>", b"1,2 ", 8 * MILLION, b"</coordinates></LinearRing></kml>"),
        "MAX_VERTICES",
    ),
    "one arc many times": (topology_of_one_arc, "MAX_VERTICES"),
    "a long default": (geopackage_with_a_long_default, "MAX_INFLATED_BYTES"),
    "entries of a zip": (lambda _: packed(b"PK\3\4", b"PK\1\2" + bytes(42), MILLION), "1,000 files"),
}


@pytest.fixture(scope="module")
def capped_server(tmp_path_factory):
    with servers.serve(tmp_path_factory.mktemp("capped"), workers=0) as server, server.client() as client:
        # The readers are loaded on first use, and their code is not what is being capped.
        for content in (BOOK, geopackage_with_a_long_default(tmp_path_factory.mktemp("layer"))):
            client.post("/v1/inspections", files={"observations": content})
        cap = server.process.memory_info().data + SPARE_BYTES
        server.process.rlimit(psutil.RLIMIT_DATA, (cap, cap))
        yield server


def test_health_is_answered_while_json_is_parsed(capped_server):
    """Told by memory and not by time: a parser that held Python's lock would let no answer through as memory grew."""
    body = packed(b'{"unknown": 0, "observations": [', b"[0.5,1.5],", MILLION, b"0]}")
    sizes = []
    with capped_server.client() as uploader, capped_server.client() as client, ThreadPoolExecutor(1) as pool:
        upload = pool.submit(uploader.post, "/v1/fits", content=body, headers={"Content-Type": "application/json"})
        while not upload.done():
            assert client.get("/healthz").status_code == 200
            sizes.append(capped_server.process.memory_info().rss)
    assert "Unknown key" in upload.result().text
    growing = sizes[: sizes.index(max(sizes)) + 1]
    assert max(np.diff(growing)) < (max(sizes) - min(growing)) / 2


@pytest.mark.parametrize("name", UPLOADS)
def test_an_upload_is_refused_before_it_is_built(name, capped_server, tmp_path):
    make, cause = UPLOADS[name]
    with capped_server.client() as client:
        answer = client.post("/v1/inspections", files={"observations": make(tmp_path)})
    assert answer.status_code in (413, 422)
    assert cause in answer.text


def test_options_cannot_be_as_many_as_data(capped_server):
    with capped_server.client() as client:
        answer = client.post("/v1/fits", json={"model": {"covariates": [0] * MILLION}})
    assert "apart from its data" in problem(answer, 422)["detail"]
