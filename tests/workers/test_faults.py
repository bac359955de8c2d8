"""A 202 is a promise, whatever happens to the processes. The tests share their deployments, which are slow to start."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import redis

from benchmarks.servers import is_alive, wait_until
from tests.support import problem
from tests.workers.deployments import BRIEF, ENDLESS, LEASE_SECONDS, LENGTHY, deployed

pytestmark = pytest.mark.slow

in_both = pytest.mark.parametrize("service", ["embedded", "celery"], indirect=True)
embedded = pytest.mark.parametrize("service", ["embedded"], indirect=True)
celery = pytest.mark.parametrize("service", ["celery"], indirect=True)


@pytest.fixture(scope="module")
def deployments(tmp_path_factory, worker_settings):
    started = {}
    with ExitStack() as stack:

        def of_kind(kind):
            if kind not in started:
                started[kind] = stack.enter_context(deployed(kind, tmp_path_factory.mktemp(kind), **worker_settings))
            return started[kind]

        yield of_kind


@pytest.fixture
def service(request, deployments):
    deployment = deployments(request.param)
    yield deployment
    deployment.clear()


@in_both
def test_a_fit_whose_worker_is_killed_is_finished_by_another(service):
    address = service.submit(LENGTHY)
    service.holder(address, sampling=True).kill()
    service.assert_succeeds_once(address, attempt=2)


@in_both
def test_only_the_process_that_runs_fits_has_loaded_jax(service):
    address = service.submit(ENDLESS)
    holder = service.holder(address, sampling=True)

    def has_jax(process):
        return any("jaxlib" in mapping.path for mapping in process.memory_maps())

    assert has_jax(holder)
    assert not has_jax(service.server.process)
    assert not has_jax(service.workers.process)


@in_both
@pytest.mark.parametrize(("method", "suffix"), [("POST", "/cancel"), ("DELETE", "")])
def test_stopping_a_running_fit_frees_its_worker(service, method, suffix):
    address = service.submit(ENDLESS)
    service.holder(address, sampling=True)
    following = service.submit(BRIEF)
    assert service.client.request(method, address + suffix).is_success
    stopped = time.time()
    service.assert_succeeds_once(following, attempt=1)
    assert service.row(following).started_at.timestamp() - stopped < 5
    assert service.client.get(address).json()["status"] == ("cancelled" if suffix else 404)


@in_both
def test_concurrent_repeats_of_an_idempotency_key_make_one_fit(service):
    def post(request):
        return service.client.post("/v1/fits", json=request, headers={"Idempotency-Key": "once"})

    with ThreadPoolExecutor(8) as threads:
        answers = list(threads.map(post, [BRIEF] * 8))
    assert {answer.status_code for answer in answers} == {202}
    (address,) = {answer.headers["Location"] for answer in answers}
    service.assert_succeeds_once(address, attempt=1)
    assert post(BRIEF).json()["status"] == "succeeded"
    assert problem(post(BRIEF | {"name": "Another"}), 422)["errors"][0]["pointer"] == "/Idempotency-Key"


@celery
@pytest.mark.parametrize("fault", ["down", "frozen"])
def test_without_redis_fits_are_accepted_and_predictions_answered(service, fault):
    earlier = service.submit(BRIEF)
    service.ended(earlier)
    stop, resume = service.cluster.redis.kill, service.cluster.redis.start
    if fault == "frozen":
        stop, resume = service.cluster.redis.process.suspend, service.cluster.redis.process.resume
    stop()
    try:
        answer = service.client.post("/v1/fits", json=BRIEF, timeout=3)
        assert answer.status_code == 202
        assert service.client.get(f"{earlier}/predictions").status_code == 200
        readiness = service.client.get("/readyz")
        assert (readiness.status_code, readiness.json()["broker"], readiness.json()["database"]) == (503, False, True)
        assert service.row(answer.headers["Location"]).status == "queued"
        if fault == "down":
            wait_until(lambda: not service.client.get("/readyz").json()["workers"], 15, "the deaf worker to be missed")
    finally:
        resume()
    service.assert_succeeds_once(answer.headers["Location"], attempt=1)
    wait_until(lambda: service.client.get("/readyz").json()["workers"], 15, "the worker to count again")


@celery
@pytest.mark.thorough
def test_a_worker_whose_connections_fall_silent_connects_again(service):
    service.ended(service.submit(BRIEF))
    # At the worst moment: the parent has taken a message, and its child has yet to accept it.
    (child,) = service.workers.children()
    with redis.Redis.from_url(service.cluster.redis.url) as own_redis:
        wait_until(lambda: not own_redis.llen("isopleth"))
        child.suspend()
        own_redis.config_resetstat()
        addresses = [service.submit(BRIEF), service.submit(BRIEF)]
        wait_until(lambda: own_redis.info("commandstats").get("cmdstat_lpush", {}).get("calls", 0) > 2)
    service.cluster.relay.silence()
    child.resume()
    service.assert_succeeds_once(addresses[0], attempt=1)
    wait_until(lambda: service.row(addresses[1]).attempt, 30, "the worker to connect again")
    service.assert_succeeds_once(addresses[1], attempt=1)


@celery
def test_fits_run_in_order_after_redis_is_emptied(service):
    blocking = service.submit(ENDLESS)
    service.holder(blocking, sampling=True)
    waiting = [service.submit(BRIEF) for _ in range(3)]
    with redis.Redis.from_url(service.cluster.redis.url) as own_redis:
        wait_until(lambda: own_redis.llen("isopleth") >= 3)
        own_redis.flushall()
    service.client.delete(blocking)
    for address in waiting:
        service.assert_succeeds_once(address, attempt=1)
    assert sorted(waiting, key=lambda address: service.row(address).started_at) == waiting


@celery
def test_a_restart_of_postgres_costs_a_running_fit_nothing(service):
    address = service.submit(LENGTHY)
    service.holder(address, sampling=True)
    service.cluster.postgres.stop()
    try:
        for answer in (service.client.get(address), service.client.post("/v1/fits", json=BRIEF)):
            assert problem(answer, 503)["code"] == "database_unavailable"
            assert int(answer.headers["Retry-After"]) > 0
        assert service.client.get("/readyz").status_code == 503
        assert service.client.get("/healthz").status_code == 200
        assert "isopleth_database_up 0" in service.client.get("/metrics").text
        time.sleep(LEASE_SECONDS)
    finally:
        service.cluster.postgres.start()
    service.assert_succeeds_once(address, attempt=1)
    service.assert_succeeds_once(service.submit(BRIEF), attempt=1)


@celery
@pytest.mark.thorough
def test_celery_workers_carry_on_while_the_api_is_killed(service):
    running, queued = service.submit(LENGTHY), service.submit(BRIEF)
    service.holder(running, sampling=True)
    service.server.kill()
    wait_until(lambda: service.row(running).status == "succeeded")
    service.server.start()
    service.assert_succeeds_once(running, attempt=1)
    service.assert_succeeds_once(queued, attempt=1)


@in_both
@pytest.mark.thorough
def test_a_worker_that_is_frozen_and_woken_does_not_store_a_second_result(service):
    address = service.submit(LENGTHY)
    frozen = service.holder(address, sampling=True)
    with service.database.transaction():  # On SQLite, it is then not frozen with the write lock in its hand.
        frozen.suspend()
    previous = service.workers
    if service.kind == "celery":
        service.workers = service.cluster.add_worker()
    service.assert_succeeds_once(address, attempt=2)
    fit, summary = service.client.get(address).json(), service.client.get(f"{address}/summary").json()
    frozen.resume()
    wait_until(
        lambda: not is_alive(frozen) or frozen.pid in [line["pid"] for line in previous.events("fit.lease_lost")]
    )
    assert service.times_stored(address) == 1
    assert (service.client.get(address).json(), service.client.get(f"{address}/summary").json()) == (fit, summary)
    if service.kind == "celery":
        previous.stop()


@in_both
@pytest.mark.thorough
def test_sigterm_hands_a_running_fit_back_at_no_cost(service):
    address = service.submit(ENDLESS)
    holder = service.holder(address, sampling=True)
    service.workers.process.terminate()
    assert service.workers.process.wait(15) == 0
    assert not is_alive(holder)
    assert (service.row(address).status, service.row(address).attempt) == ("queued", 0)
    service.workers.start()
    assert service.holder(address, attempt=1) != holder


@in_both
@pytest.mark.thorough
def test_a_fit_that_always_kills_its_worker_fails_and_the_queue_moves_on(service):
    fatal = service.submit(ENDLESS)
    for attempt in (1, 2, 3):
        service.holder(fatal, attempt=attempt).kill()
    following = service.submit(BRIEF)
    fit = service.ended(fatal)
    assert (fit["status"], fit["attempt"], fit["error"]["code"]) == ("failed", 3, "worker_lost")
    assert "3 attempts" in fit["error"]["detail"]
    service.assert_succeeds_once(following, attempt=1)
    assert 'isopleth_job_failures_total{code="worker_lost"} 1' in service.client.get("/metrics").text


@celery
def test_a_killed_celery_worker_leaves_no_orphan_and_readiness_tells(service):
    wait_until(lambda: service.client.get("/readyz").json()["workers_alive"])
    children = service.workers.children()
    service.workers.process.kill()
    wait_until(lambda: not any(map(is_alive, children)), 15, "the children to end")
    wait_until(lambda: not service.client.get("/readyz").json()["workers_alive"], 15, "the worker to be missed")
    service.workers.start()


@embedded
@pytest.mark.thorough
def test_fits_survive_the_death_of_the_api_and_then_of_the_whole_server(service):
    running, queued = service.submit(LENGTHY), service.submit(BRIEF)
    holder = service.holder(running, sampling=True)
    service.server.process.kill()
    wait_until(lambda: not is_alive(holder), 15, "the orphan to leave")
    service.server.start()
    service.holder(running, attempt=1)
    service.server.kill()
    service.server.start()
    service.assert_succeeds_once(running, attempt=2)
    service.assert_succeeds_once(queued, attempt=1)
