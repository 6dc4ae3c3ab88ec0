"""The server's side of the socketcand protocol, in raw mode."""

from __future__ import annotations

import socket
import time
from collections.abc import Sequence

from hil.links.can.config import CanConfig
from hil.links.can.frames import Frame
from hil.virtual.can.server import CanServer
from hil.virtual.network import Network, Peer
from hil.virtual.spec import HOST

# python-can fails to open if a frame comes joined to the greeting's last word.
_QUIET_AFTER_GREETING_S = 0.1
_LONGEST_COMMAND = 1024


class SocketcandServer(CanServer):
    """A CAN server that speaks socketcand on a TCP port."""

    def __init__(
        self, network: Network, config: CanConfig, *, real_time: bool, port: int = 0
    ) -> None:
        super().__init__()
        port = network.listen(self._welcome, port)
        # Both ends send without delay already, and tcp_tune costs a system call a frame.
        options = {"interface": "socketcand", "channel": "can0", "host": HOST, "port": port}
        self.reached_by = {"can": options | {"tcp_tune": False, "timeout_s": config.timeout_s}}
        self._network = network
        self._quiet_s = _QUIET_AFTER_GREETING_S if real_time else 0.0
        self._clients: list[_Client] = []

    def has_received(self, frames_sent: int) -> bool:
        """Whether all that the rig, the oldest client, says it has sent is here."""
        clients = self._on_bus()
        return not clients or clients[0].frames_received >= frames_sent

    def emit(self, frames: Sequence[Frame], time_ns: int) -> None:
        if not frames:
            return
        stamp = f"{time_ns // 10**9}.{time_ns % 10**9 // 1000:06}"
        lines = []
        for frame in frames:
            identifier, extended = frame.message.key
            name = f"{identifier:08X}" if extended else f"{identifier:03X}"
            lines.append(f"< frame {name} {stamp} {frame.payload.hex().upper()} >")
        data = "".join(lines).encode("ascii")
        for client in self._on_bus():
            if time.monotonic() >= client.joined_s + self._quiet_s:
                client.send(data)

    def _on_bus(self) -> list[_Client]:
        return [client for client in self._clients if client.is_open and client.is_raw]

    def _welcome(self, connection: socket.socket) -> None:
        self._clients = [client for client in self._clients if client.is_open]
        self._clients.append(_Client(self._network, connection, self))


class _Client(Peer):
    def __init__(self, network: Network, connection: socket.socket, server: CanServer) -> None:
        super().__init__(network, connection)
        self.is_raw = False
        self.joined_s = 0.0
        self.frames_received = 0
        self._server = server
        self.send(b"< hi >")

    def consume(self, data: bytes) -> bytes:
        *commands, rest = data.split(b">")
        for command in commands:
            self._obey(command.split())
        if len(rest) > _LONGEST_COMMAND:
            self.close()
        return rest

    def _obey(self, words: list[bytes]) -> None:
        match words:
            case [b"<", b"send", identifier, length, *octets]:
                try:
                    key = (int(identifier, 16), len(identifier) == 8)
                    payload = bytes([int(octet, 16) for octet in octets])
                    if len(payload) != int(length, 16):
                        raise ValueError
                except ValueError:
                    self.send(b"< error malformed frame >")
                    return
                self.frames_received += 1
                self._server.deliver(key, payload)
            case [b"<", b"open", _]:
                self.send(b"< ok >")
            case [b"<", b"rawmode"]:
                self.send(b"< ok >")
                self.is_raw, self.joined_s = True, time.monotonic()
            case _:
                self.send(b"< error unknown command >")
