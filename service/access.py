"""Who may ask what. Whatever is not opened here needs a full key, and a refusal comes before any body is read."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Callable, Mapping

from starlette.datastructures import Headers, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from isopleth.errors import LimitExceededError
from isopleth.settings import Settings
from schemas.base import printable
from service.errors import ProblemError, answer_to

_PUBLIC = re.compile(r"/(healthz|readyz|docs|openapi\.json|favicon\.ico|static/.*)?")
_TILE = re.compile(r"/v1/fits/(?P<fit_id>[^/]+)/tiles/[^/]+/[^/]+/[^/]+\.png")
_PREDICTING = re.compile(r"/v1/fits/[^/]+/(predictions|aggregates)")
_ROWS = re.compile(r"/v1/fits/[^/]+/observations\W*")
_HOST = re.compile(r"(?:\[(?P<address>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::\d+)?")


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
        self._full_keys = [_digest(key.encode()) for key in settings.api_keys]
        self._read_keys = [_digest(key.encode()) for key in settings.read_keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        try:
            if self._settings.has_keys:
                scope["state"]["has_full_access"] = self._check_key(scope, headers)
            else:
                self._check_not_foreign(headers)
                scope["state"]["has_full_access"] = True
            if "content-length" in headers:
                self._settings.check("max_body_bytes", int(headers["content-length"]), "bytes")
        except (ProblemError, LimitExceededError) as error:
            return await answer_to(error)(scope, receive, send)
        return await self._app(scope, self._limited(receive), send)

    def _check_key(self, scope: Scope, headers: Headers) -> bool:
        """Refuse the request, or say whether it has a full key."""
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        scheme, _, key = headers.get("authorization", "").partition(" ")
        sent = _digest(key.strip().encode("latin-1") if scheme.lower() == "bearer" else b"")
        is_full, is_read = _is_among(sent, self._full_keys), _is_among(sent, self._read_keys)
        if is_full or is_public(path) or (is_read and _read_key_may(scope["method"], path)):
            return is_full
        if is_read:
            detail = "A read key may read results and predict, but may not change fits or see their observations."
            raise ProblemError(403, "read_only_key", detail)
        tile = _TILE.fullmatch(path)
        if tile and scope["method"] == "GET" and self._is_signed(tile["fit_id"], QueryParams(scope["query_string"])):
            return False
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


def _is_among(sent: bytes, known: list[bytes]) -> bool:
    return sum(hmac.compare_digest(sent, key) for key in known) > 0
