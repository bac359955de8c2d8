"""Who may ask what. What is not opened here needs a key that may write. A refusal comes before any body is read."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Callable, Mapping

from starlette.datastructures import Headers, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from isopleth.errors import LimitExceededError
from isopleth.privacy import answering
from isopleth.settings import Settings
from schemas.base import printable
from service.callers import Caller, current_caller
from service.errors import ProblemError, answer_to

_PUBLIC = re.compile(r"/(healthz|readyz|docs|openapi\.json|favicon\.ico|static/.*)?")
_TILE = re.compile(r"/v1/fits/(?P<fit_id>[^/]+)/tiles/[^/]+/[^/]+/[^/]+\.png")
_PREDICTING = re.compile(r"/v1/fits/[^/]+/(predictions|aggregates|designs)")
_ROWS = re.compile(r"/v1/fits/[^/]+/(observations|request)\W*")
_HOST = re.compile(r"(?:\[(?P<address>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::\d+)?")

_ADMINISTRATOR = Caller(team=None, may_see_rows=True)
_READER = Caller(team=None, may_see_rows=False)
# No team's name has a colon, so this caller sees no fit.
_PASSER_BY = Caller(team=":", may_see_rows=False)


def is_public(path: str) -> bool:
    return bool(_PUBLIC.fullmatch(path))


def _read_key_may(method: str, path: str) -> bool:
    if method in ("GET", "HEAD"):
        return not _ROWS.fullmatch(path)
    return method == "POST" and bool(_PREDICTING.fullmatch(path))


class AccessMiddleware:
    """Checks keys or, where there are none, that the request does not come from a foreign web page."""

    def __init__(self, app: ASGIApp, settings: Settings, is_signed: Callable[[str, Mapping[str, str]], bool]) -> None:
        self._app, self._settings, self._is_signed = app, settings, is_signed
        holders = [
            *((key, _READER) for key in settings.read_keys),
            *((key, _ADMINISTRATOR) for key in settings.api_keys),
            *((key, Caller(team, may_see_rows=True)) for key, team in settings.team_of_key.items()),
        ]
        self._callers = {_digest(key.encode()): caller for key, caller in holders}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        try:
            if self._settings.has_keys:
                caller = self._check_key(scope, headers)
            else:
                self._check_not_foreign(headers)
                caller = _ADMINISTRATOR
            if "content-length" in headers:
                self._settings.check("max_body_bytes", int(headers["content-length"]), "bytes")
        except (ProblemError, LimitExceededError) as error:
            return await answer_to(error)(scope, receive, send)
        context = current_caller.set(caller)
        try:
            with answering(may_see_rows=caller.may_see_rows):
                return await self._app(scope, self._limited(receive), send)
        finally:
            current_caller.reset(context)

    def _check_key(self, scope: Scope, headers: Headers) -> Caller:
        """Refuse the request, or say whose it is."""
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        if is_public(path):
            return _PASSER_BY
        scheme, _, key = headers.get("authorization", "").partition(" ")
        sent = _digest(key.strip().encode("latin-1") if scheme.lower() == "bearer" else b"")
        for caller in [caller for known, caller in self._callers.items() if hmac.compare_digest(sent, known)]:
            if caller is _READER and not _read_key_may(scope["method"], path):
                detail = "A read key may read results and predict, but may not change fits or see their observations."
                raise ProblemError(403, "read_only_key", detail)
            if caller.team is not None and not path.startswith("/v1/"):
                detail = "A team's key works only under /v1/. The metrics count the fits of every team."
                raise ProblemError(403, "team_key", detail)
            return caller
        tile = _TILE.fullmatch(path)
        if tile and scope["method"] == "GET" and self._is_signed(tile["fit_id"], QueryParams(scope["query_string"])):
            return _READER
        detail = "That key is not known." if key else "Send a key, as 'Authorization: Bearer KEY'."
        if tile:
            detail += " Or take a new signed address from tilejson.json: each one expires."
        raise ProblemError(401, "key_required", detail, {"WWW-Authenticate": "Bearer"})

    def _check_not_foreign(self, headers: Headers) -> None:
        host, origin = headers.get("host", "localhost").lower(), headers.get("origin")
        if not self._is_own_host(host):
            detail = f"Without keys, the service does not answer to '{printable(host)}'. See ISOPLETH_ALLOWED_HOSTS."
            raise ProblemError(403, "foreign_host", detail)
        allowed = (f"http://{host}", f"https://{host}", *self._settings.cors_origins)
        if origin is not None and origin not in allowed and "*" not in allowed:
            detail = f"Pages from '{printable(origin)}' may not call the service. See ISOPLETH_CORS_ORIGINS."
            raise ProblemError(403, "foreign_origin", detail)

    def _is_own_host(self, host: str) -> bool:
        """A page can point a name of its own at this machine, but it cannot do so with `localhost` or an address."""
        parts = _HOST.fullmatch(host)
        name = parts["address"] or parts["name"] if parts else ""
        if name in ("127.0.0.1", "localhost", *self._settings.allowed_hosts) or "*" in self._settings.allowed_hosts:
            return True
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return True

    def _limited(self, receive: Receive) -> Receive:
        """Count the body as it comes, since a chunked one declares no length."""
        received = 0

        async def limited() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            self._settings.check("max_body_bytes", received, "bytes or more")
            return message

        return limited


def _digest(key: bytes) -> bytes:
    # Digests have one length, so the time that a comparison takes does not tell the key's.
    return hashlib.sha256(key).digest()
