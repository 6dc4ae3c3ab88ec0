"""A worked example of a driver: the Bloomy ABS cell emulator, which speaks SCPI over TCP."""

import socket


class BloomyAbs:
    def __init__(self, host, port=5025, timeout_s=2.0):
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._replies = self._socket.makefile("rb")

    def write(self, quantity, values):
        for channel, volts in enumerate(values, 1):
            self.command(f"SOUR:VOLT {volts:.4f},(@{channel})")

    def read(self, quantity, count):
        self.command(f"MEAS:VOLT? (@1:{count})")
        reply = self._replies.readline()
        if not reply.endswith(b"\n"):
            raise ConnectionError("the device closed the connection")
        return [float(volts) for volts in reply.split(b",")]

    def command(self, write):
        self._socket.sendall(write.encode("ascii") + b"\r\n")

    def close(self):
        self._replies.close()
        self._socket.close()
