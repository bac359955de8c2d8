import re
import socket
import time

import pytest
from fastapi.routing import iter_route_contexts

from benchmarks.small_fits import small_fit
from isopleth.settings import Settings
from service.app import create_app
from service.signing import Signer
from tests.service.conftest import FRIENDLY_ORIGIN
from tests.support import READ_KEY, WRITE_KEY, problem

# The policy, stated apart from the code that enforces it. A new route needs a full key unless it is a GET.
OPEN = {"/", "/docs", "/favicon.ico", "/healthz", "/openapi.json", "/readyz"}
READ_KEY_MAY_POST = {f"/v1/fits/{{fit_id}}/{route}" for route in ("predictions", "aggregates", "designs")}
READ_KEY_MAY_NOT_GET = {"/v1/fits/{fit_id}/observations", "/v1/fits/{fit_id}/request"}


def test_every_route_asks_for_the_key_that_it_should(keyed_server):
    routes = [
        (method, route.path)
        for route in iter_route_contexts(create_app(Settings()).routes)
        for method in route.methods or ["GET"]
        if method != "HEAD"
    ]
    assert {("POST", "/v1/fits"), ("GET", "/metrics"), ("GET", "/docs")} < set(routes)
    with keyed_server.client() as client:
        for method, template in routes:
            path = re.sub(r"\{.*?\}", "0", template)
            refusals = []
            for key in (None, "wrong", WRITE_KEY[:-1], READ_KEY, WRITE_KEY):
                answer = client.request(method, path, headers={"Authorization": f"Bearer {key}"} if key else {})
                refusals.append(answer.status_code if answer.status_code in (401, 403) else None)
            may_read = template not in READ_KEY_MAY_NOT_GET if method == "GET" else template in READ_KEY_MAY_POST
            is_open = template in OPEN or template.startswith("/static")
            expected = [None] * 5 if is_open else [401, 401, 401, None if may_read else 403, None]
            assert refusals == expected, (method, template)


def test_a_refusal_says_how_to_send_a_key_and_no_key_is_logged(keyed_server):
    with keyed_server.client("a-mistyped-key") as stranger, keyed_server.client(WRITE_KEY) as owner:
        answer = stranger.get("/v1/fits", params={"key": READ_KEY})
        assert owner.get("/v1/fits").status_code == 200
    assert "a-mistyped-key" not in str(problem(answer, 401))
    assert answer.headers["WWW-Authenticate"] == "Bearer"
    log = keyed_server.log.read_text() + repr(Settings(api_keys=WRITE_KEY, read_keys=READ_KEY))
    assert '"status": 401' in log
    assert not any(key in log for key in ("a-mistyped-key", WRITE_KEY, READ_KEY))


@pytest.mark.parametrize("suffix", ["observations", "observations/", "observations%0A", "%6Fbservations"])
def test_a_read_key_does_not_see_observations_under_another_spelling(keyed_server, fitted, suffix):
    with keyed_server.client(READ_KEY) as reader:
        problem(reader.get(f"{fitted(small_fit())}/{suffix}"), 403)


def test_a_signature_opens_one_fit_until_it_expires(monkeypatch):
    signer = Signer(b"secret", 100)
    query = signer.sign("a")
    assert signer.accepts("a", query)
    assert not signer.accepts("b", query)
    assert not Signer(b"another", 100).accepts("a", query)
    assert not signer.accepts("a", query | {"expires": query["expires"] + "0"})
    assert not signer.accepts("a", {"expires": "soon", "signature": "é"})
    monkeypatch.setattr(time, "time", lambda: int(query["expires"]))
    assert not signer.accepts("a", query)


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8000", 200),
        ("[::1]:8000", 200),
        ("isopleth.example", 200),
        ("foreign.example", 403),
        ("localhost.foreign.example", 403),
        ("127.0.0.1.foreign.example:8000", 403),
    ],
)
def test_without_keys_only_the_services_own_names_are_answered(idle, host, status):
    assert idle.get("/v1/fits", headers={"Host": host}).status_code == status


@pytest.mark.parametrize("origin", ["https://foreign.example", "null", "http://127.0.0.1:1"])
def test_without_keys_a_foreign_page_cannot_submit(idle, origin):
    answer = idle.post("/v1/fits", json=small_fit(), headers={"Origin": origin})
    assert problem(answer, 403)["code"] == "foreign_origin"
    assert "access-control-allow-origin" not in answer.headers
    assert idle.get("/v1/fits").json()["fits"] == []


def test_the_services_own_page_and_a_listed_origin_can_submit(idle, idle_server):
    assert idle.post("/v1/fits", json=small_fit(), headers={"Origin": idle_server.url}).status_code == 202
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization,content-type"}
    assert idle.options("/v1/fits", headers={"Origin": FRIENDLY_ORIGIN, **asking}).status_code == 200
    answer = idle.post("/v1/fits", json=small_fit(), headers={"Origin": FRIENDLY_ORIGIN})
    assert (answer.status_code, answer.headers["Access-Control-Allow-Origin"]) == (202, FRIENDLY_ORIGIN)
    assert "Location" in answer.headers["Access-Control-Expose-Headers"]


def test_an_address_or_a_path_in_a_request_is_never_opened(idle, tmp_path):
    rows = tmp_path / "rows.csv"
    rows.write_text("region,cases,people\n" + "".join(f"{i},5,100\n" for i in range(12)))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/data"
        for key in ("observations", "regions", "crs"):
            for named in (url, str(rows)):
                problem(idle.post("/v1/fits", json=small_fit() | {key: named}), 422)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
