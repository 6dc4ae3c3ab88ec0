"""Messages between pytest and the rig's own process, over its standard streams."""

from __future__ import annotations

import pickle
import queue
import threading
from contextlib import suppress
from typing import IO, Any

CLOSED = ("closed", None)


class Channel:
    """Sends and receives (kind, content) pairs. `CLOSED` comes once the other side is gone."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._outgoing = outgoing
        self._inbox: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        # A thread, because Windows cannot poll a pipe.
        threading.Thread(target=self._read, args=(incoming,), daemon=True).start()

    def send(self, kind: str, content: Any = None) -> None:
        # A dead peer shows as CLOSED on the receiving side.
        with suppress(OSError, ValueError):
            self._outgoing.write(pickle.dumps((kind, content)))
            self._outgoing.flush()

    def receive(self, timeout_s: float | None) -> tuple[str, Any] | None:
        try:
            message = self._inbox.get(timeout=timeout_s)
        except queue.Empty:
            return None
        if message == CLOSED:
            self._inbox.put(CLOSED)
        return message

    def has_message(self) -> bool:
        return not self._inbox.empty()

    def _read(self, incoming: IO[bytes]) -> None:
        try:
            with incoming, suppress(EOFError, OSError, pickle.UnpicklingError):
                while True:
                    self._inbox.put(pickle.load(incoming))
        finally:
            self._inbox.put(CLOSED)
