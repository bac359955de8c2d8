"""`BROKER_URL`, read once. Kombu and redis-py each read such a URL in a way of their own, so neither is given it."""

import ssl
from dataclasses import dataclass, field
from difflib import get_close_matches
from urllib.parse import parse_qsl, quote, unquote, urlsplit

TlsOptions = dict[str, str | bool | ssl.VerifyMode]

_VERIFICATION = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
TLS_PATHS = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")
_OPTIONS = ("ssl_cert_reqs", "ssl_check_hostname", *TLS_PATHS, "ssl_ca_data", "ssl_ciphers", "ssl_password")


@dataclass(frozen=True)
class BrokerAddress:
    """Where Redis is and how to log in. `tls` holds redis-py's keywords, and is empty for a plain connection."""

    host: str
    port: int
    database: int
    username: str | None
    password: str | None = field(repr=False)
    tls: TlsOptions = field(repr=False)

    @property
    def plain_url(self) -> str:
        """Everything but `tls`, with nothing left that could be read in two ways."""
        account = ":".join(quote(part or "", safe="") for part in (self.username, self.password))
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"redis://{'' if account == ':' else account + '@'}{host}:{self.port}/{self.database}"


def parse_broker_url(url: str) -> BrokerAddress:
    """Raises a ValueError that repeats no part of the URL, since any part may belong to a password."""
    if not url.startswith(("redis://", "rediss://")):
        raise ValueError("It must begin with redis:// or rediss://")
    try:
        parts = urlsplit(url)
        port, database = parts.port or 6379, int(parts.path.strip("/") or 0)
        if database < 0 or parts.fragment or {",", ";"} & set(parts.hostname or ""):
            raise ValueError
    except ValueError:
        raise ValueError(
            "It must name one server, as in redis://user:password@host:6379/0, with any /, ? or # in the password "
            "percent-encoded"
        ) from None
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    for number, name in enumerate(options, 1):
        if name not in _OPTIONS:
            hint = "".join(f"; did you mean {nearest}?" for nearest in get_close_matches(name, _OPTIONS, 1))
            raise ValueError(f"Option {number} is not known{hint or '.'} The options are {', '.join(_OPTIONS)}")
    if options and parts.scheme == "redis":
        raise ValueError("It has options for TLS, so it must begin with rediss://")
    username, password = (unquote(part) if part else None for part in (parts.username, parts.password))
    tls = _tls_options(options) if parts.scheme == "rediss" else {}
    return BrokerAddress(parts.hostname or "localhost", port, database, username, password, tls)


def _tls_options(stated: dict[str, str]) -> TlsOptions:
    """The server's certificate and its name are verified unless the URL says otherwise."""
    verification = _VERIFICATION.get(stated.get("ssl_cert_reqs", "required").lower().removeprefix("cert_"))
    if verification is None:
        raise ValueError("ssl_cert_reqs must be required, optional or none")
    checks_name = _TRUTH.get(stated.get("ssl_check_hostname", "true").lower())
    if checks_name is None:
        raise ValueError("ssl_check_hostname must be true or false")
    if "ssl_keyfile" in stated and "ssl_certfile" not in stated:
        raise ValueError("ssl_keyfile needs ssl_certfile")
    checks_name &= verification != ssl.CERT_NONE
    return {**stated, "ssl_cert_reqs": verification, "ssl_check_hostname": checks_name}
