"""Finds RTU replies in the bytes that a line gave, and knows a damaged one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU

from hil.links.modbus.messages import READS, REFUSED, has_good_crc, reply_length, rtu_frame

_HEAD_BYTES = 3


class ExpectedReply(NamedTuple):
    """A request, and how its reply begins."""

    request: bytes
    head: bytes
    """Unit, function, and a read's count of bytes or a write's address."""

    @classmethod
    def of(cls, request: ModbusPDU) -> ExpectedReply:
        frame, function = rtu_frame(request), request.function_code
        if function not in READS:
            return cls(frame, frame[:4])
        size = 2 * request.count if function in (3, 4) else (request.count + 7) // 8
        return cls(frame, frame[:2] + bytes([size & 0xFF]))

    @property
    def is_echoed(self) -> bool:
        """Whether its reply is the request itself."""
        return self.head[1] in (5, 6)

    def refuses(self, frame: bytes) -> bool:
        return frame[:2] == bytes([self.head[0], self.head[1] | REFUSED])


def find_frame(data: bytes, awaited: Sequence[ExpectedReply]) -> slice | None:
    """The first whole frame. After anything but 00 bytes, only one that is awaited counts."""
    zeros = len(data) - len(data.lstrip(b"\0"))
    for start in range(len(data) - _HEAD_BYTES):
        rest = data[start:]
        is_awaited = any(rest.startswith(each.head) or each.refuses(rest) for each in awaited)
        if is_awaited or start <= zeros:
            length = reply_length(rest)
            if len(rest) >= length and has_good_crc(rest[:length]) and (is_awaited or rest[1]):
                return slice(start, start + length)
            if is_awaited and len(rest) < length:
                # Its data could hold a frame by chance.
                return None
    return None


def is_damaged_reply(data: bytes, awaited: ExpectedReply) -> bool:
    """Whether these bytes can only be that reply: of its length, and nearly with its head."""
    length = reply_length(awaited.head)
    zeros = len(data) - len(data.lstrip(b"\0"))
    return any(
        len(data) >= start + length
        and not data[start + length :].strip(b"\0")
        and sum(a != b for a, b in zip(data[start:], awaited.head, strict=False)) <= 1
        for start in range(zeros + 1)
    )
