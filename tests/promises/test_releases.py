import pandas as pd
import pytest

from benchmarks import servers
from tests.promises import releases

pytestmark = pytest.mark.slow


def test_there_is_a_stored_release():
    assert releases.releases()


@pytest.mark.parametrize("release", releases.samples())
def test_a_database_of_an_earlier_release_predicts_the_same_and_runs_its_queued_fit(
    release, database_url, tmp_path, worker_settings
):
    releases.restore(release, database_url)
    recorded = releases.recorded(release)
    with servers.serve(tmp_path, database_url=database_url, **worker_settings) as server, server.client() as client:
        for query, expected in recorded["predictions"].items():
            answered = pd.DataFrame(client.get(query).json()["predictions"])
            pd.testing.assert_frame_equal(answered[list(expected[0])], pd.DataFrame(expected), rtol=1e-6, atol=1e-12)
        for address in {query.partition("/predictions")[0] for query in recorded["predictions"]}:
            assert client.get(f"{address}/summary").status_code == 200
        assert servers.ended(client, recorded["queued"])["status"] == "succeeded"
