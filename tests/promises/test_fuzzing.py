"""Schemathesis, seeded, over every route of the OpenAPI document."""

import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from benchmarks import backends, servers
from tests.promises import releases

pytestmark = pytest.mark.slow

# Routes get a real fit, so that their options are tried, except the one that would remove it.
CONFIGURATION = """
[[operations]]
exclude-method = "DELETE"
parameters = {{ "path.fit_id" = "{fit_id}", "query.fit" = ["{fit_id}", "{fit_id}"] }}
"""
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_no_request_gets_a_500_or_an_answer_that_is_not_documented(tmp_path):
    release = releases.releases()[-1]
    fit_id = releases.recorded(release)["regions"].rpartition("/")[2]
    (tmp_path / "schemathesis.toml").write_text(CONFIGURATION.format(fit_id=fit_id))
    with ExitStack() as stack:
        # Postgres where there is one, since it refuses text and numbers that SQLite takes.
        sqlite = f"sqlite:///{tmp_path}/isopleth.db"
        url = stack.enter_context(backends.new_database()) if backends.postgres_answers() else sqlite
        releases.restore(release, url)
        server = stack.enter_context(servers.serve(tmp_path, workers=0, database_url=url, max_grid_cells=20_000))
        options = ["--seed", "1", "--max-examples", "15", "--phases", "examples,fuzzing", "--checks", CHECKS]
        options += ["--generation-database", "none", "--suppress-health-check", "all", "--no-shrink"]
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", *options]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600, check=False)
    assert server.events("request.crashed") == []
    assert run.returncode == 0, run.stdout[-8000:] + run.stderr
    answered = {line["route"] for line in server.events("request.answered") if line["status"] == 200}
    assert {"/v1/fits/{fit_id}/summary", "/v1/fits/{fit_id}/predictions"} <= answered
