"""The bench's sockets, served from one thread. None of them ever blocks it."""

from __future__ import annotations

import os
import selectors
import socket
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from hil.errors import InputError
from hil.virtual.spec import HOST

_MOST_UNSENT_BYTES = 1 << 24


class Network:
    """The selector that serves all of the bench's sockets."""

    def __init__(self) -> None:
        self.selector = selectors.DefaultSelector()

    def serve(self, timeout_s: float | None) -> bool:
        """Handle every socket that is ready, or becomes so in time. False if there was none."""
        ready = self.selector.select(timeout_s)
        for key, events in ready:
            key.data(events)
        return bool(ready)

    def listen(self, welcome: Callable[[socket.socket], object], port: int = 0) -> int:
        """Listen on the loopback address, and return the port. 0 takes a free one."""
        try:
            listener = socket.create_server((HOST, port))
        except OSError as error:
            raise InputError(
                f"cannot serve on {HOST}:{port}: {os.strerror(error.errno or 0)}"
            ) from None
        listener.setblocking(False)

        def accept(events: int) -> None:
            try:
                connection, _ = listener.accept()
            except OSError:  # The client has gone again.
                return
            welcome(connection)

        self.selector.register(listener, selectors.EVENT_READ, accept)
        return int(listener.getsockname()[1])

    def close(self) -> None:
        """Close every listener and connection."""
        served: list[Any] = [key.fileobj for key in self.selector.get_map().values()]
        self.selector.close()
        for each in served:
            each.close()


class Pty:
    """A pseudo-terminal that stands in for a serial port. The rig opens `path`."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals")
        import tty

        # The far end stays open here too, so that the line outlives each client.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.path = os.ttyname(self._far)

    def fileno(self) -> int:
        return self._near

    def recv(self, size: int) -> bytes:
        return os.read(self._near, size)

    def send(self, data: bytes | bytearray) -> int:
        try:
            return os.write(self._near, data)
        except BlockingIOError:
            # As on a serial line, what nobody reads is lost.
            return len(data)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class Peer(ABC):
    """One connection. A peer that fails or stops reading is dropped, and the bench goes on."""

    def __init__(self, network: Network, connection: socket.socket | Pty) -> None:
        self.is_open = True
        self._selector = network.selector
        self._socket = connection
        self._unread = b""
        self._unsent = bytearray()
        if isinstance(connection, socket.socket):
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(connection, selectors.EVENT_READ, self._on_ready)

    @abstractmethod
    def consume(self, data: bytes) -> bytes:
        """Act on the whole messages in `data`, and return the rest."""

    def send(self, data: bytes) -> None:
        waiting = bool(self._unsent)
        self._unsent += data
        if len(self._unsent) > _MOST_UNSENT_BYTES:
            self.close()
        elif not waiting:
            self._flush()
            if self._unsent:
                self._watch(selectors.EVENT_READ | selectors.EVENT_WRITE)

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._selector.unregister(self._socket)
            self._socket.close()

    def _on_ready(self, events: int) -> None:
        if events & selectors.EVENT_WRITE:
            self._flush()
            if not self._unsent:
                self._watch(selectors.EVENT_READ)
        if events & selectors.EVENT_READ:
            try:
                data = self._socket.recv(1 << 16)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if data:
                self._unread = self.consume(self._unread + data)
            else:
                self.close()

    def _flush(self) -> None:
        try:
            del self._unsent[: self._socket.send(self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self.close()

    def _watch(self, events: int) -> None:
        if self.is_open:
            self._selector.modify(self._socket, events, self._on_ready)
