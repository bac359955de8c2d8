"""The database's URL, in the form that SQLAlchemy reads."""

import re
from pathlib import Path
from urllib.parse import urlencode

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

_POSTGRES = re.compile(r"postgres(ql(\+psycopg)?)?://")
_SEVERAL_HOSTS = re.compile(r"(?P<start>[^/]+//(?:[^/]*@)?)(?P<hosts>[^/?@]*,[^/?@]*)(?P<rest>(?:[/?][^@]*)?)")
_HOST = re.compile(r"(?:\[(?P<address>[^\]]+)\]|(?P<name>[^:]+))(?::(?P<port>\d+))?")
_MALFORMED = "It must have the form postgresql://user:password@host:5432/database, with the password percent-encoded"


def sqlite_url(path: Path) -> str:
    return URL.create("sqlite", database=str(path)).render_as_string()


def database_url(stated: str) -> str:
    """Raises a ValueError that repeats no part of the URL, since any part may belong to a password."""
    if stated.startswith("sqlite:///"):
        return stated
    if not _POSTGRES.match(stated):
        raise ValueError("It must begin with postgresql:// or sqlite:///")
    # Hosting providers hand out the short scheme, which SQLAlchemy does not know.
    url = _hosts_in_query(re.sub("^postgres:", "postgresql:", stated))
    try:
        parsed = make_url(url)
        parsed.get_dialect()().create_connect_args(parsed)
    except ArgumentError, ValueError:
        raise ValueError(_MALFORMED) from None
    return url


def _hosts_in_query(url: str) -> str:
    """libpq takes `host1:5432,host2:5432` for a server with standbys. SQLAlchemy takes such lists only as options."""
    parts = _SEVERAL_HOSTS.fullmatch(url)
    if parts is None:
        return url
    names, ports = [], []
    for host in map(_HOST.fullmatch, parts["hosts"].split(",")):
        if host is None:
            raise ValueError(_MALFORMED)
        names.append(host["address"] or host["name"])
        ports.append(host["port"] or "5432")
    path, _, query = parts["rest"].partition("?")
    hosts = urlencode({"host": ",".join(names), "port": ",".join(ports)}, safe="%")
    return f"{parts['start']}{path or '/'}?{hosts}{query and '&'}{query}"
