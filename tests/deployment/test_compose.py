"""docker-compose.yml and the Dockerfile, as far as they can be tried without a Docker engine."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from benchmarks import backends, servers
from benchmarks.small_fits import small_fit
from isopleth.settings import Settings
from tests.support import WRITE_KEY
from workers.broker import celery_app

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOTENV = {"ISOPLETH_API_KEYS": WRITE_KEY, "POSTGRES_PASSWORD": "password1"}


def environment_of(service):
    def value_of(variable):
        return DOTENV[variable[1]] if variable[2] == "?" else variable[3]

    stated = SERVICES[service]["environment"]
    return {name: re.sub(r"\$\{(\w+):([?-])(.*?)\}", value_of, text) for name, text in stated.items()}


@pytest.mark.slow
def test_the_file_follows_the_compose_schema():
    check = ["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"]
    assert subprocess.run([sys.executable, *check], cwd=ROOT, check=False).returncode == 0


def test_only_the_api_is_published_and_it_needs_keys():
    assert [name for name, service in SERVICES.items() if {"ports", "network_mode"} & service.keys()] == ["api"]
    assert SERVICES["api"]["environment"]["ISOPLETH_API_KEYS"].startswith("${ISOPLETH_API_KEYS:?")


def test_api_and_workers_wait_for_the_migration_and_share_no_disk():
    for name in ("api", "worker"):
        assert SERVICES[name]["depends_on"]["migrate"] == {"condition": "service_completed_successfully"}
        assert "volumes" not in SERVICES[name]
    assert SERVICES["postgres"]["volumes"] == ["database:/var/lib/postgresql/data"]


def test_the_image_runs_as_another_user_than_root_and_is_sent_all_of_the_wheel():
    assert re.findall(r"^USER (\w+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE) == ["isopleth"]
    sent = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {"alembic", "isopleth", "schemas", "service", "workers", "README.md", "pyproject.toml"} <= set(sent)


def test_celery_accepts_only_json():
    assert celery_app(Settings(broker_url=backends.REDIS_URL)).conf.accept_content == ["json"]


@pytest.mark.slow
@pytest.mark.usefixtures("needs_postgres", "needs_redis")
@pytest.mark.thorough
def test_each_services_own_command_and_environment_run_a_fit(tmp_path, worker_settings):
    port, postgres = servers.free_port(), environment_of("postgres")
    account = f"{postgres['POSTGRES_USER']}:{postgres['POSTGRES_PASSWORD']}"
    with ExitStack() as stack:
        # Only the addresses differ from the file's.
        local = {
            f"postgresql://{account}@postgres:5432/{postgres['POSTGRES_DB']}": stack.enter_context(
                backends.new_database()
            ),
            "redis://redis:6379/0": backends.REDIS_URL,
            "0.0.0.0": "127.0.0.1",
            "8000": str(port),
        }
        own_queue = {"queue_name": stack.enter_context(backends.new_queue()), **worker_settings}

        def localised(text):
            return re.sub("|".join(map(re.escape, local)), lambda found: local[found[0]], text)

        def program(service, kind=servers.Program, **options):
            name, *arguments = map(localised, SERVICES[service]["command"])
            assert name == "isopleth"
            made = kind(arguments, folder=tmp_path / service, settings=own_queue, **options)
            made.environment |= {name: localised(text) for name, text in environment_of(service).items()}
            return made

        def is_healthy(service, running):
            _, name, *arguments = map(localised, SERVICES[service]["healthcheck"]["test"])
            command = [Path(sys.executable).with_name(name), *arguments]
            return subprocess.run(command, env=running.environment, check=False).returncode == 0

        assert program("migrate").start().process.wait(120) == 0
        worker = program("worker")
        assert not is_healthy("worker", worker)
        stack.enter_context(worker)
        api = stack.enter_context(program("api", servers.Server, port=port))
        with api.client(WRITE_KEY) as client, api.client() as stranger:
            address = servers.fit(client, small_fit())
            assert len(client.get(f"{address}/predictions").json()["predictions"]) == 12
            assert stranger.get(address).status_code == 401
        assert is_healthy("api", api)
        assert is_healthy("worker", worker)
        assert api.children() == []
        assert all(json.loads(line) for line in worker.log.read_text().splitlines())
