import pytest

from benchmarks.calibration.__main__ import run_rounds
from benchmarks.calibration.broken import broken_service
from benchmarks.calibration.designs import DESIGNS
from benchmarks.calibration.rounds import run_round
from benchmarks.calibration.verdicts import judge

MODEL = "poisson_bym2_islands"


def failures(client):
    rounds = [run_round(client, DESIGNS[MODEL], seed, chains=2, draws=300) for seed in range(30)]
    return [verdict for verdict in judge(rounds) if not verdict.passes]


def test_the_sampler_is_calibrated_on_simulated_data(client):
    assert failures(client) == []


@pytest.mark.slow
@pytest.mark.thorough
def test_calibration_catches_a_sampler_that_is_broken_on_purpose(tmp_path, worker_settings):
    with broken_service(tmp_path, worker_settings["compile_cache_dir"]) as server, server.client() as client:
        assert failures(client)


def test_a_run_goes_on_from_its_last_whole_round(client, tmp_path):
    record = tmp_path / "rounds.jsonl"
    record.write_text('{"seed": "kept"}\n{"seed": "cut o')
    rounds = run_rounds(client, MODEL, 2, record)
    assert rounds[0] == {"seed": "kept"} and "field_sd" in rounds[1]["quantities"]
    assert run_rounds(None, MODEL, 2, record) == rounds
