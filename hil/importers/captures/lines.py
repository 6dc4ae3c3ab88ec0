"""The line readers for candump, ASC and TRC files.

python-can's readers skip a damaged line in silence, or make a wrong frame of it.
"""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime

from hil.importers.captures.frames import ERROR_FLAG, ERROR_FRAME, REMOTE_FRAME, Collector
from hil.importers.captures.line_reader import LineReader, hex_bytes
from hil.links.can.bits import FD_LENGTHS

_OTHER_EVENT = "event that is no CAN frame"
_ID = r"([0-9A-Fa-f]{8}|[0-9A-Fa-f]{3})"


class Candump(LineReader):
    """Reads the output of can-utils' candump."""

    name = "candump"
    _LOGGED = re.compile(
        rf"\((-?\d+[.,]\d+)\)\s+(\S+)\s+{_ID}#(#[0-9A-Fa-f])?(R\d?|r\d?|[0-9A-Fa-f]*)"
        r"(?:_[0-9A-Fa-f])?(\s+[RTrt])?"
    )
    _SHOWN = re.compile(
        rf"(?:\((\d[-\d.: ]*)\)\s+)?(\S+)\s+(?:[RT]X\s+[-B]\s+[-E]\s+)?{_ID}\s+"
        r"[\[{](\d\d?)[\]}]\s*([^']*)(?:'.*)?"
    )
    # Battery-Emulator's screen format names the direction as the channel, and pads no identifier.
    _UNPADDED = re.compile(r"\((\d+\.\d+)\)\s+([RT]X\d+)\s+([0-9A-Fa-f]{1,8})\s+\[(\d\d?)\](.*)")
    _ERROR_DETAIL = re.compile(r"[a-z]+(-[a-z]+)+(\{.*\})?")

    @classmethod
    def recognises(cls, line: str) -> bool:
        return any(form.fullmatch(line) for form in (cls._LOGGED, cls._SHOWN, cls._UNPADDED))

    def read(self, line: str, is_open: bool) -> None:
        if found := self._LOGGED.fullmatch(line):
            stamp, channel, identifier, fd, text, direction = found.groups()
            is_remote = text.startswith(("R", "r"))
            data = b"" if is_remote else bytes.fromhex(text)
            longest = 64 if fd else 8
            if len(data) > longest:
                raise ValueError("too long")
            if is_open and not direction and len(data) < longest:
                usual = self._into.longest(int(identifier, 16), len(identifier) == 8)
                if len(data) != usual:
                    raise ValueError("perhaps cut")
            stamp_s = float(stamp.replace(",", "."))
        elif found := self._UNPADDED.fullmatch(line):
            number, data = int(found[3], 16), hex_bytes(found[5].split(), int(found[4]))
            extended = number > 0x7FF or len(found[3]) == 8
            self._into.add(float(found[1]), found[2], number, extended, data)
            return
        elif found := self._SHOWN.fullmatch(line):
            stamp, channel, identifier, length, text = found.groups()
            is_remote = text.startswith("remote request")
            words = text.removesuffix("ERRORFRAME").split()
            data = b"" if is_remote else hex_bytes(words, int(length))
            stamp_s = self._shown_stamp_s(stamp)
        elif line.startswith("#") or self._ERROR_DETAIL.fullmatch(line):
            return
        else:
            raise ValueError("not a frame")
        number = int(identifier, 16)
        if number & ERROR_FLAG or is_remote:
            self._into.left_out[REMOTE_FRAME if is_remote else ERROR_FRAME] += 1
        else:
            self._into.add(stamp_s, channel, number, len(identifier) == 8, data)

    def _shown_stamp_s(self, stamp: str | None) -> float:
        if stamp is None:
            return math.nan
        if ":" in stamp:
            return datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp()
        self._into.stamps_may_be_steps = True
        return float(stamp)


class Asc(LineReader):
    """Reads Vector's ASC."""

    name = "ASC"
    _BASE = re.compile(r"base\s+(hex|dec)(?:\s+timestamps\s+(absolute|relative))?", re.I)
    _FRAMING = re.compile(r"//|date\s|(no\s+)?internal events|(begin|end)\s+triggerblock", re.I)
    _FRAME = re.compile(r"\d+\.\d+\s+(\d+\s+\w+\s+[RT]x\s+[dr]\b|CANFD\s+\d+\s+[RT]x\s)")
    _BUS_EVENT = re.compile(r"Statistic|Status|J1939|TxRq|OverloadFrame", re.I)

    def __init__(self, into: Collector) -> None:
        super().__init__(into)
        self._base, self._is_relative, self._now_s = 16, False, 0.0

    @classmethod
    def recognises(cls, line: str) -> bool:
        return bool(cls._BASE.match(line) or cls._FRAME.match(line))

    def read(self, line: str, is_open: bool) -> None:
        if found := self._BASE.match(line):
            self._base = 16 if found[1].lower() == "hex" else 10
            self._is_relative = (found[2] or "").lower() == "relative"
            return
        if self._FRAMING.match(line):
            return
        stamp, *words = line.split()
        if not stamp.replace(".", "", 1).isdecimal() or (is_open and self._base == 10):
            raise ValueError("no stamp, or perhaps cut")
        self._now_s = float(stamp) + (self._now_s if self._is_relative else 0.0)
        if "errorframe" in line.lower():
            self._into.left_out[ERROR_FRAME] += 1
        elif self._BUS_EVENT.search(" ".join(words[:3])) or not (
            words[0].isdecimal() or words[0] == "CANFD" or is_open
        ):
            if not line.lower().endswith("start of measurement"):
                self._into.left_out[_OTHER_EVENT] += 1
        elif words[0] == "CANFD":
            self._read_fd(words)
        else:
            self._read_classic(words)

    def _read_classic(self, words: list[str]) -> None:
        channel, identifier, direction, kind, *rest = words
        if direction not in ("Rx", "Tx") or kind.lower() not in ("d", "r"):
            raise ValueError("not a frame")
        if kind.lower() == "r":
            self._into.left_out[REMOTE_FRAME] += 1
            return
        # With symbolic names, the number comes at the end of the line.
        if "ID" in rest:
            number = rest[rest.index("ID") + 2]
            identifier = number if self._base == 10 else self._as_hex(number)
        self._add(channel, identifier, rest[1:], min(int(rest[0], self._base), 8))

    @staticmethod
    def _as_hex(decimal: str) -> str:
        return f"{int(decimal.rstrip('xX')):X}" + "x" * decimal.lower().endswith("x")

    def _read_fd(self, words: list[str]) -> None:
        _, channel, _, identifier, *rest = words
        _, _, code, length, *data = rest if rest[0].isdecimal() else rest[1:]
        if int(length) == 0 and int(code, 16):
            self._into.left_out[REMOTE_FRAME] += 1
        else:
            self._add(channel, identifier, data, int(length))

    def _add(self, channel: str, identifier: str, words: list[str], length: int) -> None:
        words = words[:length]
        if self._base == 10:
            words = [f"{int(word):02X}" for word in words]
        number, extended = int(identifier.rstrip("xX"), self._base), identifier[-1] in "xX"
        self._into.add(self._now_s, channel, number, extended, hex_bytes(words, length))


class Trc(LineReader):
    """Reads PEAK's TRC."""

    name = "TRC"
    # PEAK's letters: number, offset, type, bus, identifier, direction, reserved, length, data.
    _COLUMNS = {"1.0": "NOIlD", "1.1": "NOTIlD", "1.2": "NOBTIlD", "1.3": "NOBTIRlD"}  # noqa: RUF012
    _VERSION_2_COLUMNS = "NOTIdlD"
    _FIRST_VERSION = re.compile(r"\d+\)\s+\d+\s+[0-9A-F]{4,8}\s+\d\s")
    _DATA_TYPES = ("Rx", "Tx", "DT", "FD", "FB", "FE", "BI")

    def __init__(self, into: Collector) -> None:
        super().__init__(into)
        self._columns = self._COLUMNS["1.0"]

    @classmethod
    def recognises(cls, line: str) -> bool:
        return line.startswith(";$FILEVERSION") or bool(cls._FIRST_VERSION.match(line))

    def read(self, line: str, is_open: bool) -> None:
        if line.startswith(";"):
            key, _, value = line.partition("=")
            if key == ";$FILEVERSION":
                self._columns = self._COLUMNS.get(value, self._VERSION_2_COLUMNS)
            elif key == ";$COLUMNS":
                self._columns = value.replace(",", "").replace(" ", "")
            return
        words = line.split()
        column, data = (
            dict(zip(self._columns, words, strict=False)),
            words[len(self._columns) - 1 :],
        )
        kind = column.get("T", "Rx")
        if kind in ("ER", "Error") or "ERROR" in data:
            self._into.left_out[ERROR_FRAME] += 1
        elif kind in ("ST", "EC", "EV", "Warng") or column.get("I") == "FFFFFFFF":
            self._into.left_out[_OTHER_EVENT] += 1
        elif kind == "RR" or data == ["RTR"]:
            self._into.left_out[REMOTE_FRAME] += 1
        elif kind in self._DATA_TYPES:
            length = int(column["l"]) if "l" in column else FD_LENGTHS[int(column["L"])]
            payload = hex_bytes(data, min(length, 8) if kind == "DT" else length)
            stamp_s, identifier = float(column["O"]) / 1000, column["I"]
            if not math.isfinite(stamp_s):
                raise ValueError("no stamp")
            bus = column.get("B", "1")
            self._into.add(stamp_s, bus, int(identifier, 16), len(identifier) > 4, payload)
        else:
            raise ValueError("not a frame")
