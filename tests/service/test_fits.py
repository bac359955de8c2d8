import json
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime, timedelta

import pytest

from benchmarks import servers
from benchmarks.small_fits import small_fit
from tests.support import WRITE_KEY, problem

UNKNOWN = "/v1/fits/" + "0" * 32


def events(lines):
    return (json.loads(line.removeprefix("data: ")) for line in lines if line.startswith("data: "))


def test_a_submission_is_answered_with_the_queued_fit_and_its_address(idle):
    answer = idle.post("/v1/fits", json=small_fit() | {"name": "'; DROP TABLE fits; -- <b>é"})
    fit = answer.json()
    assert answer.status_code == 202
    assert answer.headers["Location"] == fit["links"]["self"] == f"/v1/fits/{fit['id']}"
    assert (fit["status"], fit["progress"], fit["attempt"], fit["converged"]) == ("queued", 0, 0, None)
    assert fit["name"] == "'; DROP TABLE fits; -- <b>é"
    assert datetime.fromisoformat(fit["created_at"]).utcoffset() == timedelta(0)
    assert idle.get(answer.headers["Location"]).json() == fit


def test_a_refused_request_stores_nothing(idle):
    request = small_fit()
    request["observations"][7]["cases"] = -1
    assert problem(idle.post("/v1/fits", json=request), 422)["errors"][0]["pointer"] == "/observations/7/cases"
    assert idle.get("/v1/fits").json() == {"fits": [], "next_cursor": None}


def test_fits_are_listed_newest_first_by_page_and_status(idle):
    addresses = [servers.submit(idle, small_fit(seed)) for seed in range(4)]
    idle.post(f"{addresses[1]}/cancel")
    first = idle.get("/v1/fits", params={"limit": 2}).json()
    idle.delete(addresses[2])  # The cursor names this fit, and must outlive it.
    second = idle.get("/v1/fits", params={"limit": 2, "cursor": first["next_cursor"]}).json()
    assert [fit["links"]["self"] for fit in first["fits"] + second["fits"]] == addresses[::-1]
    assert second["next_cursor"] is None
    assert [fit["links"]["self"] for fit in idle.get("/v1/fits?status=cancelled").json()["fits"]] == [addresses[1]]


def test_wait_holds_the_answer_until_its_time_is_up(idle):
    address = servers.submit(idle, small_fit())
    began = time.monotonic()
    assert idle.get(address, params={"wait": 0.3}).json()["status"] == "queued"
    assert time.monotonic() - began > 0.29


def test_more_waiting_clients_than_threads_block_nothing_and_all_hear_of_the_end(idle):
    address = servers.submit(idle, small_fit())
    with ThreadPoolExecutor(60) as threads:
        waiting = [threads.submit(idle.get, address, params={"wait": 60}, timeout=30) for _ in range(60)]
        time.sleep(0.5)
        assert not any(answer.done() for answer in waiting)
        assert idle.post(f"{address}/cancel").json()["status"] == "cancelled"
    assert {answer.result().json()["status"] for answer in waiting} == {"cancelled"}


def test_a_delete_ends_waits_and_streams(idle):
    address = servers.submit(idle, small_fit())
    with ThreadPoolExecutor() as threads, idle.stream("GET", f"{address}/events") as stream:
        waiting = threads.submit(idle.get, address, params={"wait": 60}, timeout=30)
        seen = events(stream.iter_lines())
        assert next(seen)["status"] == "queued"
        assert idle.delete(address).status_code == 204
        assert list(seen) == []
        problem(waiting.result(), 404)


def test_results_of_an_unfinished_or_cancelled_fit_are_a_conflict(idle):
    address = servers.submit(idle, small_fit())
    assert "queued" in problem(idle.get(f"{address}/summary"), 409)["detail"]
    cancelled = idle.post(f"{address}/cancel").json()
    assert idle.post(f"{address}/cancel").json() == cancelled
    assert "cancelled" in problem(idle.get(f"{address}/predictions"), 409)["detail"]


@pytest.mark.parametrize("address", [UNKNOWN, "/v1/fits/%00", "/v1/fits/not-an-id"])
def test_an_unknown_fit_is_not_found(idle, address):
    for method, suffix in [("GET", ""), ("GET", "/events"), ("GET", "/summary"), ("POST", "/cancel"), ("DELETE", "")]:
        assert problem(idle.request(method, address + suffix), 404)["code"] == "fit_not_found"


def test_an_upload_that_is_sent_again_with_its_key_is_the_same_fit(idle):
    request = small_fit()
    rows = "region,cases,people\n" + "".join(f"{i},{i + 3},100\n" for i in range(12))
    files = {"spec": (None, json.dumps({key: request[key] for key in ("model", "neighbours")})), "observations": rows}
    first, second = (idle.post("/v1/fits", files=files, headers={"Idempotency-Key": "k"}) for _ in range(2))
    assert first.request.headers["Content-Type"] != second.request.headers["Content-Type"]
    assert (second.status_code, second.json()) == (202, first.json())


def test_the_event_stream_shows_real_progress_up_to_the_end(client):
    address = servers.submit(client, small_fit(draws=3000))
    with client.stream("GET", f"{address}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        seen = list(events(stream.iter_lines()))
    progress = [fit["progress"] for fit in seen]
    assert progress == sorted(progress)
    assert any(0 < share < 1 for share in progress)
    assert seen[-1] == client.get(address).json()
    assert (seen[-1]["status"], seen[-1]["progress"], seen[-1]["attempt"]) == ("succeeded", 1, 1)


def test_a_succeeded_fit_has_working_links_and_cannot_be_cancelled(client, fitted):
    address = fitted(small_fit())
    fit = client.get(address).json()
    assert fit["converged"] is True
    assert fit["created_at"] <= fit["started_at"] <= fit["finished_at"]
    assert {client.get(link).status_code for link in fit["links"].values()} == {200}
    assert problem(client.post(f"{address}/cancel"), 409)["code"] == "fit_ended"


def test_a_fit_that_has_not_converged_says_so(client, fitted):
    fit = client.get(fitted(small_fit(draws=10))).json()
    assert (fit["status"], fit["converged"]) == ("succeeded", False)
    assert "not_converged" in [warning["code"] for warning in fit["warnings"]]


def test_rows_in_sql_match_the_answers_of_the_api(server, client, fitted):
    address = fitted(small_fit())
    with closing(sqlite3.connect(server.folder / "isopleth.db")) as sql:
        this = [address.rpartition("/")[2]]
        parameters = dict(sql.execute("SELECT name, mean FROM parameter_summaries WHERE fit_id = ?", this))
        regions = dict(
            sql.execute("SELECT region, upper FROM region_summaries WHERE fit_id = ? AND target = 'response'", this)
        )
    summary, predictions = client.get(f"{address}/summary").json(), client.get(f"{address}/predictions").json()
    assert parameters == {name: estimate["mean"] for name, estimate in summary["parameters"].items()}
    assert regions == pytest.approx({row["region"]: row["upper"] for row in predictions["predictions"]})


def test_another_api_process_predicts_without_a_worker_until_the_fit_is_deleted(client, keyed_server):
    address = servers.fit(client, small_fit(draws=20))
    with keyed_server.client(WRITE_KEY) as other:
        assert other.get(f"{address}/predictions").json() == client.get(f"{address}/predictions").json()
        client.delete(address)
        problem(other.get(f"{address}/predictions"), 404)
