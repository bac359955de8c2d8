"""An idle worker fills the compile cache, so that a fit finds every loop there."""

import pytest

from benchmarks import servers
from benchmarks.small_fits import small_fit, small_fit_in_time


def compiled_loops(folder):
    return {path.name for path in folder.rglob("*.nbc")}


@pytest.mark.slow
@pytest.mark.thorough
def test_a_fit_goes_first_and_later_ones_compile_no_loop(tmp_path):
    with servers.serve(tmp_path, compile_ahead=True, worker_niceness=0) as server, server.client() as client:
        servers.fit(client, small_fit(draws=20))
        assert not server.events("compile_ahead.done")
        servers.wait_until(lambda: server.events("compile_ahead.done"), 600)
        ahead = compiled_loops(tmp_path)

        rows = [{"lon": at % 9 / 9, "lat": at // 9 / 9, "t": at % 3, "y": at % 7} for at in range(400)]
        field = {"type": "gp", "approximation": "vecchia"}
        model = {"family": "negative_binomial", "response": "y", "time": "t", "field": field}
        servers.fit(client, {"model": model, "observations": rows, "sampler": {"draws": 20}})
        servers.fit(client, small_fit_in_time(draws=20))
        assert len(ahead) > 15 and compiled_loops(tmp_path) == ahead
        assert not server.events("compile_ahead.failed")
