"""A cable on loopback that a test can cut, and whose bytes it can change."""

import select
import socket
import threading
import time
from contextlib import suppress

HOST = "127.0.0.1"


class Proxy:
    def __init__(self, port):
        self._target = (HOST, port)
        self._listener = socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        self.requests = []
        """The time and the bytes of all that the rig sent."""
        self._is_open = True
        self.mend()
        threading.Thread(target=self._accept, daemon=True).start()

    def mend(self):
        self.is_cut = False
        self.to_device = self.to_rig = bytes

    def close(self):
        self._is_open = False

    def _accept(self):
        with self._listener:
            while self._is_open:
                if select.select([self._listener], [], [], 0.1)[0]:
                    rig = self._listener.accept()[0]
                    threading.Thread(target=self._carry, args=(rig,), daemon=True).start()

    def _carry(self, rig):
        with suppress(OSError), rig, socket.create_connection(self._target) as device:
            for end in (rig, device):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self._is_open and not self.is_cut:
                for end in select.select([rig, device], [], [], 0.05)[0]:
                    if not (data := end.recv(1 << 16)):
                        return
                    if end is rig:
                        self.requests.append((time.monotonic(), data))
                        device.sendall(self.to_device(data))
                    else:
                        rig.sendall(self.to_rig(data))
