"""Messages between the bench and the firmware's process, on a loopback socket."""

from __future__ import annotations

import pickle
import socket
from typing import Any

HOST = "127.0.0.1"
_SIZE_BYTES = 4


class WorkerChannel:
    """Sends and receives objects. A time-out loses nothing, so `receive` may be called again."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._unread = connection, bytearray()

    def send(self, message: object) -> None:
        data = pickle.dumps(message)
        self._socket.sendall(len(data).to_bytes(_SIZE_BYTES) + data)

    def receive(self) -> Any:
        """The next message. Raises TimeoutError, or ConnectionError if the other side is gone."""
        unread = self._unread
        while len(unread) < (end := _SIZE_BYTES + int.from_bytes(unread[:_SIZE_BYTES])):
            if not (data := self._socket.recv(1 << 16)):
                raise ConnectionError
            unread += data
        message = pickle.loads(unread[_SIZE_BYTES:end])
        del unread[:end]
        return message
