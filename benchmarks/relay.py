"""A loopback relay to a server of our own, whose connections can be made to fall silent."""

import socket
import threading
from contextlib import suppress
from typing import Self


class Relay:
    def __init__(self, server_port: int) -> None:
        self._server = ("127.0.0.1", server_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._silences = 0
        self._sockets: set[socket.socket] = {self._listener}

    def silence(self) -> None:
        """As in a failover: the open connections pass nothing more, not even a close, while new ones work."""
        self._silences += 1

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                try:
                    server = socket.create_connection(self._server)
                except OSError:
                    client.close()
                    continue
                self._sockets |= {client, server}
                for source, sink in ((client, server), (server, client)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                    threading.Thread(target=self._carry, args=(source, sink, self._silences), daemon=True).start()

    def _carry(self, source: socket.socket, sink: socket.socket, silences: int) -> None:
        with suppress(OSError):
            while received := source.recv(65_536):
                if silences == self._silences:
                    sink.sendall(received)
        if silences == self._silences:
            self._close(sink)
        self._close(source)

    def _close(self, connection: socket.socket) -> None:
        self._sockets.discard(connection)
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)  # This wakes a thread that is reading from it.
        connection.close()

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        for connection in self._sockets.copy():
            self._close(connection)
