"""Addresses that let a web map fetch one fit's tiles for a while, without a key."""

import hashlib
import hmac
import math
import time
from collections.abc import Mapping


class Signer:
    def __init__(self, secret: bytes, lifetime_seconds: int) -> None:
        self._secret, self._lifetime = secret, lifetime_seconds

    def sign(self, fit_id: str) -> dict[str, str]:
        """The query parameters that open this fit's tiles."""
        # Rounded, so that an address stays the same for a while and a browser's cache is of use.
        step = max(1, self._lifetime // 24)
        expires = str(math.ceil((time.time() + self._lifetime) / step) * step)
        return {"expires": expires, "signature": self._signature(fit_id, expires)}

    def accepts(self, fit_id: str, query: Mapping[str, str]) -> bool:
        expires, signature = query.get("expires", ""), query.get("signature", "")
        is_ours = hmac.compare_digest(signature.encode(), self._signature(fit_id, expires).encode())
        return is_ours and time.time() < int(expires)

    def _signature(self, fit_id: str, expires: str) -> str:
        return hmac.new(self._secret, f"{fit_id}/{expires}".encode(), hashlib.sha256).hexdigest()
