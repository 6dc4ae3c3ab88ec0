"""A frame as a line of the slcan protocol."""

from __future__ import annotations

import re
from typing import NamedTuple

from hil.links.can.bits import FD_LENGTHS, FrameKey, Payload, identifier_text

LONGEST_LINE = 150
_LINE = re.compile(rb"([tdbr][0-7]\w\w|[TDBRx][01]\w{7})(\w)((?:\w\w)*)")


class SlcanLine(NamedTuple):
    """One frame, parsed from an slcan line."""

    key: FrameKey
    payload: bytes
    is_remote: bool


def parse(line: bytes) -> SlcanLine:
    """Parse a line. A ValueError unless it is one whole frame, with or without a time stamp."""
    found = _LINE.fullmatch(line)
    if found is None or b"_" in line:
        raise ValueError("not a frame")
    kind, code = line[:1], int(found[2], 16)
    length = 0 if kind in b"rR" else FD_LENGTHS[code] if kind in b"dDbB" else min(code, 8)
    data = bytes.fromhex(found[3].decode())
    if len(data) not in (length, length + 2):
        raise ValueError("not a whole frame")
    return SlcanLine((int(found[1][1:], 16), kind in b"TDBRx"), data[:length], kind in b"rR")


def line_of(key: FrameKey, payload: Payload, *, is_fd: bool) -> bytes:
    code = next(code for code, length in enumerate(FD_LENGTHS) if length >= len(payload))
    kind = ("dD" if is_fd else "tT")[key[1]]
    data = payload.ljust(FD_LENGTHS[code], b"\0").hex().upper()
    return f"{kind}{identifier_text(key)}{code:X}{data}\r".encode("ascii")
