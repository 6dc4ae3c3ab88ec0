"""BUSMASTER's CAN log, as BUSMASTER, its converter and SavvyCAN write it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import pairwise

from hil.importers.captures.clocks import Wrap, WrappingClock
from hil.importers.captures.frames import ERROR_FRAME, REMOTE_FRAME, Collector, DamagedError
from hil.importers.captures.line_reader import LineReader, RefusedError, hex_bytes

_DAY_S = 86400.0
# BUSMASTER counts 0.1 ms in 32 bits, so its hours run to 119. Other writers stop at midnight.
_COUNTER = Wrap(2**32 / 10_000, 3600.0)
_MIDNIGHT = Wrap(_DAY_S, 3600.0)

_STAMP = re.compile(r"(\d{1,3}):([0-5]?\d):([0-5]?\d)[:.](\d{1,6})\s")
_FRAME = re.compile(rf"{_STAMP.pattern}\s*[RT]x\s+\d+\s+\w+\s+[sx](r|-fd)?\s+\d", re.I)
_VERSION = re.compile(r"BUSMASTER (VER )?\d")
_OTHER_PROTOCOL = re.compile(r"PROTOCOL (J1939|LIN|FLEXRAY|ETHERNET)")
_START = re.compile(r"START DATE AND TIME (\d+):(\d+):(\d{4}) (\d+):(\d+):(\d+)")
_TYPES = ("s", "x", "s-fd", "x-fd", "sr", "xr")


class Busmaster(LineReader):
    """Reads BUSMASTER's log."""

    name = "BUSMASTER"

    def __init__(self, into: Collector) -> None:
        super().__init__(into)
        self._ticks_per_s: int | None = None
        self._unstated_base = 16
        self._now_s: float | None = None
        self._first_day: datetime | None = None
        """Known while every session has had a date and the time of day."""
        self._begin_session()

    def _begin_session(self) -> None:
        self._base: int | None = None
        self._mode: str | None = None
        self._started: datetime | None = None
        self._clock: WrappingClock | None = None
        self._offset_s = 0.0

    @classmethod
    def recognises(cls, line: str) -> bool:
        return line.startswith("***BUSMASTER") or bool(_FRAME.match(line))

    def preview(self, lines: Sequence[str]) -> None:
        frames = [found for line in lines if (found := _FRAME.match(line))]
        self._ticks_per_s = _ticks_per_s([(_whole_s(found), found[4]) for found in frames])
        # The converter states no base. A decimal byte has three digits.
        words = [word for found in frames for word in found.string.split()[6:]]
        if 2 * sum(len(word) == 3 for word in words) > len(words):
            self._unstated_base = 10

    def read(self, line: str, is_open: bool) -> None:
        if line.startswith("***"):
            self._read_heading(line.strip("* ").upper())
            return
        if not (found := _STAMP.match(line)):
            raise DamagedError("it starts with no time such as 10:00:01:2500")
        # First, since a relative stamp counts even if the rest of its line is left out.
        ticks_per_s = self._ticks_per_s or 10 ** len(found[4])
        now_s = self._advance(_whole_s(found) + int(found[4]) / ticks_per_s)
        words = line.lower().split()[1:]
        if "err" in words[:4]:
            self._into.left_out[ERROR_FRAME] += 1
            return
        if len(words) < 5 or words[0] not in ("rx", "tx") or words[3] not in _TYPES:
            raise DamagedError("it is not direction, channel, identifier, type and length")
        _, channel, identifier, kind, length, *data = words
        base = self._base or self._unstated_base
        number = int(identifier, 16 if identifier.startswith("0x") else base)
        if kind.endswith("r"):
            self._into.left_out[REMOTE_FRAME] += 1
        elif kind == "s" and 0x7FF < number <= 0xFFFF:
            # Some drivers log a bus error as a frame whose identifier is the error's code.
            self._into.left_out[ERROR_FRAME] += 1
        else:
            payload = _payload(data, int(length), base, is_open)
            self._into.add(now_s, str(int(channel)), number, kind.startswith("x"), payload)

    def _read_heading(self, text: str) -> None:
        if _VERSION.match(text) or ("START LOGGING" in text and self._clock):
            self._begin_session()
        elif found := _OTHER_PROTOCOL.fullmatch(text):
            raise RefusedError(f"is BUSMASTER's {found[1]} log; only its CAN log is read")
        elif text in ("HEX", "DEC"):
            self._base = 16 if text == "HEX" else 10
        elif text in ("SYSTEM MODE", "ABSOLUTE MODE", "RELATIVE MODE"):
            self._mode = text.split()[0]
        elif found := _START.match(text):
            day, month, year, hour, minute, second = map(int, found.groups())
            with suppress(ValueError):
                self._started = datetime(year, month, day, hour, minute, second)

    def _advance(self, stamp_s: float) -> float:
        """The time of a line with this stamp, on one clock for all sessions."""
        if self._clock is None:
            self._clock = self._start_clock(stamp_s)
        elif self._mode == "RELATIVE":
            self._offset_s = self._now_s or 0.0
        self._now_s = self._offset_s + self._clock.unwrapped_s(stamp_s)
        return self._now_s

    def _start_clock(self, stamp_s: float) -> WrappingClock:
        """Places a session by its first stamp: by its date, or else where the last one ended."""
        started = self._started if self._mode == "SYSTEM" else None
        if started and (self._now_s is None or self._first_day):
            self._first_day = self._first_day or started.replace(hour=0, minute=0, second=0)
            start_s = (started - self._first_day).total_seconds()
            self._offset_s = _DAY_S * round((start_s - stamp_s) / _DAY_S)
        elif self._now_s is not None:
            self._offset_s, self._first_day = self._now_s - stamp_s, None
            self._into.unknown_pauses.append(len(self._into))
        if self._mode == "RELATIVE":
            self._into.note_once(
                "each stamp is the time since the frame before (RELATIVE MODE); if a filter kept "
                "frames out of the log, their time is missing"
            )
            return WrappingClock()
        self._into.stamps_may_be_steps |= self._mode is None
        return WrappingClock(_COUNTER, *([] if self._mode == "ABSOLUTE" else [_MIDNIGHT]))


def _whole_s(stamp: re.Match[str]) -> int:
    return 3600 * int(stamp[1]) + 60 * int(stamp[2]) + int(stamp[3])


def _ticks_per_s(stamps: Sequence[tuple[int, str]]) -> int | None:
    """The unit of a stamp's last field if it is an unpadded count; None if it is a fraction.

    BUSMASTER writes four digits and SavvyCAN three. Older SavvyCANs do not pad, and their 5 is
    5 ms or 0.5 s, depending on their Qt. The reading that keeps the frames in order is taken.
    """
    fields = [field for _, field in stamps]
    if len(set(map(len, fields))) < 2 or any(f.startswith("0") and f != "0" for f in fields):
        return None
    ticks_per_s: int = 10 ** max(3, *map(len, fields))
    counts = [(whole_s, int(field)) for whole_s, field in stamps]
    fractions = [(whole_s, float(f"0.{field}")) for whole_s, field in stamps]
    as_counts, as_fractions = (sum(b < a for a, b in pairwise(s)) for s in (counts, fractions))
    return ticks_per_s if as_counts <= as_fractions else None


def _payload(words: list[str], length: int, base: int, is_open: bool) -> bytes:
    if length == 0 and not is_open:
        # Version 1 repeats the bytes of the frame before.
        return b""
    if base == 10:
        if is_open and words and len(words[-1]) < 3:
            raise DamagedError("its last byte may be cut")
        if not all(word.isdecimal() and int(word) < 256 for word in words):
            raise DamagedError("a data byte is not a decimal number up to 255")
        words = [f"{int(word):02X}" for word in words]
    return hex_bytes(words, length)
