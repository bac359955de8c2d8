"""The commands that start a part of the service refuse in plain words."""

import socket
import subprocess
import sys

import pytest

from benchmarks.servers import Program, free_port

pytestmark = pytest.mark.slow


def refusal(folder, arguments, **settings):
    with Program(arguments, folder, settings) as program:
        assert program.process.wait(60) == 1
    assert "Traceback" not in program.log.read_text()
    return program.log.read_text()


def test_serve_refuses_to_listen_beyond_loopback_without_keys(tmp_path):
    assert "ISOPLETH_API_KEYS" in refusal(tmp_path, ["serve", "--host", "0.0.0.0", "--port", "0"])


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert f"port {port}" in refusal(tmp_path, ["serve", "--port", port])


def test_a_worker_needs_both_urls(tmp_path):
    assert "ISOPLETH_BROKER_URL" in refusal(tmp_path, ["worker"])


def test_a_bad_setting_is_named_and_its_value_is_not_shown(tmp_path):
    said = refusal(tmp_path, ["migrate"], database_url="mysql://user:secret@127.0.0.1/fits", max_rows="many")
    assert "ISOPLETH_DATABASE_URL" in said
    assert "ISOPLETH_MAX_ROWS" in said
    assert "secret" not in said


def test_an_unreachable_database_is_reported_without_its_password(tmp_path):
    said = refusal(tmp_path, ["migrate"], database_url=f"postgres://user:secret@127.0.0.1:{free_port()}/fits")
    assert "The database cannot be used" in said
    assert "secret" not in said


def test_the_command_line_starts_without_the_heavy_libraries():
    code = "import sys, service.cli as cli\ntry: cli.main(['--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "service.cli.serve" in loaded
    assert not {"numpy", "pandas", "fastapi", "sqlalchemy", "celery", "jax"} & set(loaded)
