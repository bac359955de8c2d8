"""What browsers and generated clients expect of the service."""

import json
from collections import Counter

import pytest

from benchmarks import servers
from benchmarks.small_fits import small_fit
from tests.promises import contract
from tests.rasters.support import geotiff
from tests.service.conftest import FRIENDLY_ORIGIN
from tests.support import problem


def test_a_part_without_a_file_name_keeps_its_bytes(idle):
    answer = idle.post("/v1/rasters", files={"raster": (None, geotiff([[1.5, 200.25], [3, 4]]))})
    assert answer.json()["sum"] == 208.75
    idle.delete(answer.headers["Location"])
    spec, table = json.dumps({"files": {"encoding": "cp1250"}}), "Łódź,cases\n1,2\n3,4\n".encode("cp1250")
    found = idle.post("/v1/inspections", files={"spec": (None, spec), "observations": (None, table)}).json()
    assert found["observations"]["columns"][0]["name"] == "Łódź"


def test_a_spec_that_was_typed_in_latin_1_is_read(idle):
    spec = json.dumps(small_fit() | {"name": "Yaoundé"}, ensure_ascii=False).encode("latin-1")
    assert idle.post("/v1/fits", files={"spec": (None, spec)}).json()["name"] == "Yaoundé"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b'--x\r\nContent-Disposition: form-data; name="spec"\r\n\r\n{}', "cut short"),
        (b"--x\r\nContent-Disposition: form-data\r\n\r\n{}\r\n--x--\r\n", "needs a name"),
        (b'--x\r\nContent-Disposition: form-data; name="spec"\r\n\r\n\r\n' * 30 + b"--x--\r\n", "too many parts"),
    ],
    ids=range(3),
)
def test_a_faulty_multipart_body_is_refused(idle, body, cause):
    answer = idle.post("/v1/fits", content=body, headers={"Content-Type": "multipart/form-data; boundary=x"})
    assert cause in problem(answer, 400)["detail"]


def test_a_stream_is_not_reopened_once_its_end_was_seen(idle):
    address = servers.submit(idle, small_fit())
    idle.post(f"{address}/cancel")
    missed = idle.get(f"{address}/events", headers={"Last-Event-ID": "queued"})
    assert "id: cancelled" in missed.text.splitlines()
    again = idle.get(f"{address}/events", headers={"Last-Event-ID": "cancelled"})
    assert (again.status_code, again.content) == (204, b"")


@pytest.mark.parametrize(
    ("path", "allowed"),
    [("/v1/fits", "GET, HEAD, POST"), ("/v1/fits/x", "DELETE, GET, HEAD"), ("/v1/fits/x/cancel", "POST")],
)
def test_a_wrong_method_is_told_all_the_right_ones(idle, path, allowed):
    assert idle.put(path).headers["Allow"] == allowed


def test_a_page_on_another_origin_may_read_the_details_of_warnings(idle):
    exposed = idle.get("/v1/fits", headers={"Origin": FRIENDLY_ORIGIN}).headers["Access-Control-Expose-Headers"]
    assert "Isopleth-Warning-Details" in exposed


def titled_objects(schema):
    if isinstance(schema, dict) and "properties" in schema and "title" in schema:
        yield schema["title"]
    if isinstance(schema, dict | list):
        for part in schema.values() if isinstance(schema, dict) else schema:
            yield from titled_objects(part)


def test_generators_find_each_class_once_and_rasters_under_any_name():
    document = contract.current()
    titles = Counter(titled_objects(document))
    assert titles["FeatureCollection"] == max(titles.values()) == 1
    form = document["paths"]["/v1/fits"]["post"]["requestBody"]["content"]["multipart/form-data"]["schema"]
    assert "raster.NAME" not in form["properties"]
    assert form["additionalProperties"]["format"] == "binary"
