"""An idle worker fills the compile cache, and makes way for a fit."""

import pytest

from benchmarks import servers
from benchmarks.small_fits import small_fit
from isopleth.compile_cache import RehearsalRecord
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from schemas.request import FitCreate
from workers.rehearsals import REHEARSALS


def rehearsing(server):
    return next((child for child in server.children() if "workers.rehearsals" in child.cmdline()), None)


def test_every_rehearsal_is_a_valid_request():
    plans = [prepare_fit(FitCreate.model_validate(one.request()), Limits()) for one in REHEARSALS]
    assert [plan.dataset.num_sites for plan in plans] == [one.num_sites for one in REHEARSALS]


@pytest.mark.slow
@pytest.mark.thorough
def test_rehearsals_make_way_for_a_fit_go_on_after_it_and_end_with_the_worker(tmp_path):
    with servers.serve(tmp_path, compile_ahead=True, worker_niceness=0) as server, server.client() as client:
        first = servers.wait_until(lambda: rehearsing(server))
        address = servers.submit(client, small_fit(draws=20_000, chains=16))
        servers.wait_until(lambda: not servers.is_alive(first))
        assert client.get(address).json()["status"] == "running" and rehearsing(server) is None
        client.delete(address)
        second = servers.wait_until(lambda: rehearsing(server))
        [worker] = [child for child in server.children() if child != second]
        worker.kill()
        servers.wait_until(lambda: not servers.is_alive(second))
        assert not server.events("compile_ahead.failed")


@pytest.mark.slow
@pytest.mark.thorough
def test_a_fit_of_a_rehearsed_shape_compiles_nothing(tmp_path):
    record, last = RehearsalRecord(tmp_path / "compiled"), len(REHEARSALS) - 1
    record.note(last)
    with servers.serve(tmp_path, compile_ahead=True, worker_niceness=0) as server, server.client() as client:
        servers.wait_until(lambda: server.events("compile_ahead.done"), 1200)

        def is_compiled(rehearsal):
            address = servers.fit(client, rehearsal.request() | {"sampler": {"draws": 20}})
            return client.get(f"{address}/summary").json()["diagnostics"]["compiled"]

        assert not is_compiled(REHEARSALS[last]._replace(num_sites=REHEARSALS[last].num_sites - 9))
        assert is_compiled(REHEARSALS[last]._replace(num_covariates=4))
    assert record.is_complete
