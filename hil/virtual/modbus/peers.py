"""The two framings in which requests reach a Modbus server."""

from __future__ import annotations

import socket
import struct
import time

from hil.links.modbus.messages import READS, has_good_crc, with_crc
from hil.virtual.modbus.server import ModbusServer
from hil.virtual.network import Network, Peer, Pty

_HEADER = struct.Struct(">HHHB")
_LONGEST_PDU = 253
_FRAME_GAP_S = 0.1


class _ModbusPeer(Peer):
    def __init__(
        self, network: Network, connection: socket.socket | Pty, server: ModbusServer
    ) -> None:
        super().__init__(network, connection)
        self._server = server


class TcpPeer(_ModbusPeer):
    """A Modbus TCP connection to the server."""

    def consume(self, data: bytes) -> bytes:
        while len(data) >= _HEADER.size:
            transaction, protocol, length, unit = _HEADER.unpack_from(data)
            if protocol != 0 or not 1 <= length - 1 <= _LONGEST_PDU:
                self.close()
                return b""
            end = _HEADER.size + length - 1
            if len(data) < end:
                break
            reply = self._server.answer(unit, data[_HEADER.size : end])
            self.send(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
            data = data[end:]
        return data


class RtuPeer(_ModbusPeer):
    """An RTU line to the server. A garbled request, or one for another unit, gets no reply."""

    _left_bytes = 0
    _heard_s = 0.0

    def consume(self, data: bytes) -> bytes:
        if time.monotonic() - self._heard_s > _FRAME_GAP_S:
            data = data[self._left_bytes :]
        while len(data) >= 4 and len(data) >= (length := _request_length(data)):
            frame = data[:length]
            if not has_good_crc(frame):
                data = data[1:]
                continue
            if self._server.has_unit(frame[0]):
                self.send(with_crc(frame[:1] + self._server.answer(frame[0], frame[1:-2])))
            data = data[length:]
        self._left_bytes, self._heard_s = len(data), time.monotonic()
        return data


def _request_length(data: bytes) -> int:
    if data[1] in (15, 16):
        return 9 + (data[6] if len(data) > 6 else 0)
    return 8 if data[1] in (*READS, 5, 6) else min(len(data), _LONGEST_PDU + 3)
