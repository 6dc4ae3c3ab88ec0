"""Modbus RTU as text: `> request` and `< reply`, in hex, or the same in ESPHome's log."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from hil.importers.captures.frames import Collector
from hil.importers.captures.line_reader import LineReader


@dataclass(frozen=True, eq=False)
class Exchanges:
    """Requests with their replies, CRCs included. The text has no time stamps."""

    path: Path
    pairs: tuple[tuple[bytes, bytes], ...]
    notes: tuple[str, ...]


class RtuText(LineReader):
    """Reads Modbus RTU requests and replies from text."""

    name = "Modbus RTU"
    _LINE = re.compile(
        r"(?:\[.*\[uart_debug[:\d]*\]: )?([<>])\1{0,2}\s*((?:[0-9A-Fa-f]{2}[ :.]?){4,})\s*(?:#.*)?"
    )
    _COLOUR = re.compile(r"\x1b\[[\d;]*m")
    _OTHER_LOG_LINE = re.compile(r"(\[[\d:.]+\])?\[[A-Z]+\]\[(?!uart_debug)|INFO ")

    def __init__(self, into: Collector) -> None:
        super().__init__(into)
        self._request: bytes | None = None
        self._pairs: list[tuple[bytes, bytes]] = []

    @classmethod
    def recognises(cls, line: str) -> bool:
        return bool(cls._LINE.fullmatch(cls._COLOUR.sub("", line)))

    def read(self, line: str, is_open: bool) -> None:
        line = self._COLOUR.sub("", line)
        if line.startswith("#") or self._OTHER_LOG_LINE.match(line):
            return
        # An unreadable line may have been a request, so no reply is paired across it.
        request, self._request = self._request, None
        if not (found := self._LINE.fullmatch(line)):
            raise ValueError("not a frame")
        frame = bytes.fromhex(re.sub("[:.]", " ", found[2]))
        if is_open and not _ends_in_its_crc(frame):
            raise ValueError("cut")
        if found[1] == ">":
            self._request = frame
            if request is not None:
                self._into.left_out["request with no reply"] += 1
        elif request is None:
            self._into.left_out["reply with no request"] += 1
        else:
            self._pairs.append((request, frame))

    def exchanges(self, path: Path) -> Exchanges:
        if self._request is not None:
            self._into.left_out["request with no reply"] += 1
        untimed = "no time stamps are read, so time_s only numbers the exchanges"
        return Exchanges(path, tuple(self._pairs), (*self._into.all_notes(), untimed))


def _ends_in_its_crc(frame: bytes) -> bool:
    from pymodbus.framer import FramerRTU

    return FramerRTU.compute_CRC(frame[:-2]).to_bytes(2) == frame[-2:]
