"""An slcan adapter on a pseudo-terminal, with the bench's devices on its bus."""

from __future__ import annotations

import re
from collections.abc import Sequence

from hil.links.can import slcan
from hil.links.can.config import CanConfig
from hil.links.can.frames import Frame
from hil.virtual.can.server import CanServer
from hil.virtual.network import Network, Peer, Pty

_OK, _REFUSED = b"\r", b"\a"
_SETTING = re.compile(rb"|[SYZ]\d|s[0-9A-Fa-f]{4}")


class SlcanServer(CanServer):
    """A CAN server that acts as an slcan adapter on a pseudo-terminal."""

    def __init__(self, network: Network, config: CanConfig) -> None:
        super().__init__()
        pty = Pty()
        self._line = _Line(network, pty, self)
        where = {"interface": "slcan", "channel": pty.path, "sleep_after_open": 0}
        self.reached_by = {"can": config.options | where | {"timeout_s": config.timeout_s}}

    def emit(self, frames: Sequence[Frame], time_ns: int) -> None:
        if frames and self._line.is_on_bus:
            lines = [slcan.line_of(f.message.key, f.payload, is_fd=f.message.is_fd) for f in frames]
            self._line.send(b"".join(lines))


class _Line(Peer):
    def __init__(self, network: Network, pty: Pty, server: CanServer) -> None:
        super().__init__(network, pty)
        self.is_on_bus = False
        self._may_send = False
        self._server = server

    def consume(self, data: bytes) -> bytes:
        *lines, rest = data.split(b"\r")
        if answers := b"".join([self._obey(line.strip(b"\n")) for line in lines]):
            self.send(answers)
        return rest[: slcan.LONGEST_LINE]

    def _obey(self, line: bytes) -> bytes:
        if line in (b"O", b"L", b"C"):
            self.is_on_bus, self._may_send = line != b"C", line == b"O"
            return _OK
        if line == b"V":
            return b"V0100" + _OK
        if _SETTING.fullmatch(line):
            return _OK
        try:
            key, payload, is_remote = slcan.parse(line)
        except ValueError:
            return _REFUSED
        if not self._may_send:
            return _REFUSED
        if not is_remote:
            self._server.deliver(key, payload)
        return (b"Z" if key[1] else b"z") + _OK
