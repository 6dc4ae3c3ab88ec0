"""The frames of a CAN capture, as arrays."""

from __future__ import annotations

from array import array
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Floats, Ints
from hil.importers.captures import clocks

EXTENDED = 1 << 31
"""Added to the identifier of a 29-bit frame, as in a DBC."""
ERROR_FLAG = 0x20000000
"""SocketCAN's mark in the identifier of an error frame."""
ERROR_FRAME, REMOTE_FRAME = "error frame", "remote frame"
# Fewer frames may share a stamp because they came in one burst.
_MOST_AT_ONE_STAMP = 100


class DamagedError(ValueError):
    """A line or a frame is left out. The text tells the user why."""


@dataclass(frozen=True, eq=False)
class Frames:
    """Data frames in the order of the file. Time counts from the first."""

    path: Path
    format: str
    time_s: Floats
    identifier: NDArray[np.uint32]
    length: NDArray[np.uint8]
    data: NDArray[np.uint8]
    """A row for each frame, padded with zeros."""
    channel: Ints
    """An index into `channels`."""
    channels: tuple[str, ...]
    is_timed: bool
    """Without stamps, `time_s` only numbers the frames."""
    clock_jumps: Ints
    """The frames before which an unknown time passed."""
    notes: tuple[str, ...]


class Collector:
    """Takes a reader's frames one by one, and what it had to leave out."""

    def __init__(self) -> None:
        self.left_out: Counter[str] = Counter()
        self.notes: list[str] = []
        self.stamps_may_be_steps = False
        self.unknown_pauses: list[int] = []
        """The frames that a reader joined on with no pause."""
        self._stamps_s, self._identifiers, self._channel = array("d"), array("L"), array("q")
        self._lengths, self._payloads = bytearray(), bytearray()
        self._channels: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._lengths)

    def add(self, stamp_s: float, channel: str, number: int, extended: bool, data: bytes) -> None:
        """Adds a frame, or raises DamagedError if no bus carries it. NaN is "no stamp"."""
        if not 0 <= number < 1 << (29 if extended else 11) or len(data) > 64:
            raise DamagedError("no CAN frame has such an identifier or length")
        self._stamps_s.append(stamp_s)
        self._identifiers.append(number | EXTENDED if extended else number)
        self._channel.append(self._channels.setdefault(channel, len(self._channels)))
        self._lengths.append(len(data))
        self._payloads += data

    def longest(self, number: int, extended: bool) -> int | None:
        """The greatest length that this identifier has had."""
        same = np.array(self._identifiers) == (number | EXTENDED if extended else number)
        return int(np.array(self._lengths)[same].max()) if same.any() else None

    def columns(self) -> tuple[Floats, Ints, Ints]:
        """The stamps, the channels and the identifiers so far."""
        channel, identifier = (np.array(a, np.int64) for a in (self._channel, self._identifiers))
        return np.array(self._stamps_s), channel, identifier

    def restamp(self, stamps_s: Floats) -> None:
        self._stamps_s = array("d", stamps_s.tobytes())

    def note_once(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def all_notes(self) -> list[str]:
        return [*self.notes, *(f"left out: {what} ({n})" for what, n in self.left_out.items())]

    def frames(self, path: Path, format_name: str) -> Frames:
        length, channel = np.array(self._lengths, np.uint8), np.array(self._channel, np.int64)
        data = np.zeros((len(length), max(int(length.max()), 8)), np.uint8)
        data[np.arange(data.shape[1]) < length[:, None]] = np.frombuffer(self._payloads, np.uint8)
        notes = self.all_notes()
        stamps_s = np.array(self._stamps_s)
        is_timed = False
        if not np.isfinite(stamps_s).all():
            notes.append("no time stamps, so time_s only numbers the frames; use candump -L")
        elif len(length) > _MOST_AT_ONE_STAMP and not np.ptp(stamps_s):
            notes.append("every frame has the same stamp, so time_s only numbers the frames")
        else:
            is_timed = True
        if not is_timed:
            stamps_s = np.arange(len(length), dtype=np.float64)
        elif self.stamps_may_be_steps and clocks.falls(stamps_s, channel) > len(length) / 5:
            stamps_s = np.cumsum(stamps_s)
            notes.append("each stamp is taken as the time since the line before (candump -td)")
        elif clocks.runs_backwards(stamps_s, channel):
            notes.append("the stamps run backwards, so the first line is taken as the newest")
        time_s, jumps = clocks.one_clock(stamps_s, channel)
        pauses = np.array(self.unknown_pauses, np.int64)
        jumps = np.union1d(jumps, pauses[(pauses > 0) & (pauses < len(length))])
        if len(jumps):
            notes.append(
                f"the clock jumps at {time_s[jumps[0]]:.3f} s ({len(jumps)} in all); "
                "what follows a jump is joined on with no pause"
            )
        identifier = np.array(self._identifiers, np.uint32)
        described = tuple(self._channels), is_timed, jumps, tuple(notes)
        return Frames(path, format_name, time_s, identifier, length, data, channel, *described)
