"""The server's socket. It is opened before the application is imported, so that a refusal comes at once."""

import ipaddress
import socket

from isopleth.errors import IsoplethError
from isopleth.settings import Settings


def listen(settings: Settings, host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        if not (ipaddress.ip_address(address[0]).is_loopback or settings.has_keys or settings.allow_no_keys):
            raise IsoplethError(
                f"Anyone who can reach {host} could read and delete every fit. "
                "Set ISOPLETH_API_KEYS, or pass --allow-no-keys if the network is trusted."
            )
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, OverflowError) as error:
        raise IsoplethError(f"Cannot listen on {host}, port {port}: {error}. Try another --host or --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return listener
