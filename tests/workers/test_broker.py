"""Celery and redis-py must both reach the server that BROKER_URL names, and trust it on the same terms."""

import shutil
import subprocess
from contextlib import contextmanager
from urllib.parse import quote

import pytest
import redis
from kombu.exceptions import OperationalError
from pydantic import ValidationError

from benchmarks import backends
from benchmarks.servers import free_port, wait_until
from isopleth.errors import IsoplethError
from isopleth.settings import Settings
from isopleth.storage.database import Database
from isopleth.storage.migrate import migrate
from tests.storage.records import queue
from workers.broker import Broker, celery_app
from workers.redis_client import answers, redis_client

PASSWORD = "s3cret;+@/?#%41"


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """Self-signed for `localhost`, with its key in the same file."""
    if not (shutil.which("openssl") and backends.redis_program()):
        pytest.skip("The programs of OpenSSL and Redis are needed")
    path = tmp_path_factory.mktemp("tls") / "localhost.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    subprocess.run([*request.split(), "-keyout", path, "-out", path], check=True, capture_output=True)
    return path


@pytest.fixture(scope="module")
def own(certificate):
    """A Redis with a plain port, and a `tls_port` at which the user `fits` logs in."""
    port = free_port()
    files = ["--tls-cert-file", str(certificate), "--tls-key-file", str(certificate), "--tls-auth-clients", "no"]
    with backends.OwnRedis("--tls-port", str(port), *files) as server, redis.Redis.from_url(server.url) as connection:
        connection.execute_command("ACL", "SETUSER", "fits", "on", f">{PASSWORD}", "~*", "&*", "+@all")
        server.tls_port, server.connection = port, connection
        yield server


@contextmanager
def publishing(folder, **settings):
    """The API's side of the queue, with one fit waiting."""
    settings = Settings(data_dir=folder, **settings)
    migrate(database := Database(settings.database))
    queue(database)
    broker = Broker(database, settings)
    broker.start()
    try:
        yield broker
    finally:
        broker.stop()


def celery_connects(settings):
    with celery_app(settings).connection_for_read() as connection:
        try:
            return bool(connection.ensure_connection(max_retries=0).default_channel.client.ping())
        except OperationalError:
            return False


@pytest.mark.parametrize(
    ("host", "options", "is_trusted"),
    [
        ("localhost", "", False),
        ("localhost", "ssl_cert_reqs=CERT_REQUIRED", False),
        ("localhost", "ssl_ca_certs={}", True),
        ("localhost", "ssl_ca_certs={}&ssl_cert_reqs=CERT_REQUIRED", True),
        ("localhost", "ssl_ca_certs={}&ssl_cert_reqs=required", True),
        ("127.0.0.1", "ssl_ca_certs={}", False),
        ("127.0.0.1", "ssl_ca_certs={}&ssl_check_hostname=false", True),
        ("127.0.0.1", "ssl_cert_reqs=none", True),
    ],
)
def test_both_libraries_verify_the_server_unless_told_not_to(own, certificate, host, options, is_trusted):
    url = f"rediss://fits:{quote(PASSWORD, safe='')}@{host}:{own.tls_port}/2?{options.format(certificate)}"
    settings = Settings(broker_url=url)
    assert (celery_connects(settings), answers(redis_client(settings))) == (is_trusted, is_trusted)


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("redis://:s3cret@localhost/0?socket_timeout=5", "Option 1 is not known"),
        ("rediss://:s3cret@localhost/0?ssl_ca_cert=a", "did you mean ssl_ca_certs"),
        ("rediss://:s3cret@localhost/0?ssl_cert_reqs=requird", "required, optional or none"),
        ("redis://:s3cret@localhost/0?ssl_cert_reqs=required", "must begin with rediss://"),
        ("redis://:s3cret/x@localhost/0", "percent-encoded"),
        ("redis://:s3cret@localhost/fits", "one server"),
        ("redis://:s3cret@localhost:1;redis://localhost:2", "one server"),
    ],
)
def test_a_url_that_would_fail_later_is_refused_at_once(url, said):
    with pytest.raises(ValidationError, match=said) as refusal:
        Settings(broker_url=url)
    assert "s3cret" not in str(refusal.value)


def test_a_missing_certificate_is_named(tmp_path):
    with pytest.raises(IsoplethError, match=r"ssl_ca_certs, .*missing\.pem"):
        celery_app(Settings(broker_url=f"rediss://localhost?ssl_ca_certs={tmp_path}/missing.pem"))


@pytest.mark.parametrize("variable", ["CELERY_BROKER_URL", "CELERY_BROKER_WRITE_URL"])
def test_celerys_own_variables_do_not_divert_the_messages(own, tmp_path, monkeypatch, variable):
    monkeypatch.setenv(variable, elsewhere := own.url.removesuffix("0") + "1")
    with publishing(tmp_path, broker_url=own.url, queue_name=variable), redis.Redis.from_url(elsewhere) as other:
        wait_until(lambda: own.connection.llen(variable) or other.dbsize(), 20)
        assert (own.connection.llen(variable), other.dbsize()) == (1, 0)


def test_a_redis_that_answers_but_takes_no_message_is_not_ready(own, tmp_path):
    own.connection.execute_command("ACL", "SETUSER", "full", "on", "nopass", "~*", "+@all", "-lpush")
    with publishing(tmp_path, broker_url=own.url.replace("//", "//full:any@")) as broker:
        wait_until(lambda: not broker.reachable(), 20)
        own.connection.execute_command("ACL", "SETUSER", "full", "+lpush")
        broker.wake()
        wait_until(broker.reachable, 20)
    assert own.connection.llen("isopleth") == 1
