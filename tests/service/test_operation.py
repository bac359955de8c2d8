"""Health, metrics, logs, retention and the documentation page."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks import servers
from benchmarks.servers import wait_until
from benchmarks.small_fits import small_fit


def metric(client, name, **labels):
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def test_readiness_tells_whether_a_worker_is_alive(idle, client):
    expected = {"ready": True, "database": True, "broker": None, "workers_alive": False, "workers": 0}
    assert idle.get("/readyz").json() == expected
    assert wait_until(lambda: client.get("/readyz").json()["workers"]) == 1


def test_metrics_show_the_queue_and_requests_by_route(idle):
    polls = {"name": "isopleth_request_seconds_count", "route": "/v1/fits/{fit_id}", "method": "GET", "status": "200"}
    before = metric(idle, **polls)
    for _ in range(2):
        idle.get(servers.submit(idle, small_fit()))
    assert metric(idle, "isopleth_queue_depth") == 2
    assert metric(idle, "isopleth_queue_oldest_seconds") > 0
    assert metric(idle, **polls) == before + 2


def test_job_times_are_counted_and_outlive_their_fits(client):
    before = [metric(client, f"isopleth_job_seconds_{total}", status="succeeded") for total in ("count", "sum")]
    client.delete(servers.fit(client, small_fit(draws=20)))
    assert metric(client, "isopleth_job_seconds_count", status="succeeded") == before[0] + 1
    assert metric(client, "isopleth_job_seconds_sum", status="succeeded") > before[1]


def test_logs_are_json_and_lead_from_a_request_to_its_fit(server, client):
    answer = client.post("/v1/fits", json=small_fit(draws=20), headers={"X-Request-ID": "from-a-proxy"})
    fit_id = answer.json()["id"]
    assert answer.headers["X-Request-ID"] == "from-a-proxy"
    wait_until(lambda: fit_id in [line["fit_id"] for line in server.events("fit.succeeded")])
    lines = [json.loads(line) for line in server.log.read_text().split("\n")[:-1]]
    story = {line["event"]: line.get("request_id") for line in lines if line.get("fit_id") == fit_id}
    assert story == {"fit.accepted": "from-a-proxy", "fit.claimed": None, "fit.succeeded": None}


def test_the_docs_page_needs_no_other_host(idle):
    page = idle.get("/docs").text
    addresses = re.findall(r'(?:src|href)="(.*?)"', page)
    assert "://" not in page
    assert len(addresses) >= 2
    assert {idle.get(address).status_code for address in addresses} == {200}


@pytest.mark.slow
def test_ended_fits_expire_and_a_stopping_server_answers_those_who_wait(tmp_path):
    with (
        servers.serve(tmp_path, workers=0, retention_days=1e-6, lease_seconds=0.4) as server,
        server.client() as client,
    ):
        ended, queued = servers.submit(client, small_fit()), servers.submit(client, small_fit())
        client.post(f"{ended}/cancel")
        with ThreadPoolExecutor() as threads:
            waiting = threads.submit(client.get, queued, params={"wait": 60})
            wait_until(lambda: client.get(ended).status_code == 404)
            server.process.terminate()
        assert waiting.result().json()["status"] == "queued"


def test_head_is_answered_as_get_is_but_without_a_body(idle):
    queued = servers.submit(idle, small_fit())
    # All on one connection, so a stray body or a stream that went on would spoil the next answer.
    assert idle.head(f"{queued}/events").headers["Content-Type"].startswith("text/event-stream")
    for address in ("/healthz", "/readyz", queued, f"{queued}/summary", "/"):
        head, get = idle.head(address), idle.get(address)
        assert (head.status_code, head.headers["Content-Length"]) == (get.status_code, str(len(get.content)))
    assert idle.head(f"{queued}/cancel").status_code == 405
    assert metric(idle, "isopleth_request_seconds_count", route="/healthz", method="HEAD") == 1
