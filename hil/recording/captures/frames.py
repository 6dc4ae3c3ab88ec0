"""The frames of a CAN capture, as arrays."""

from __future__ import annotations

from array import array
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Floats, Ints

EXTENDED = 1 << 31
"""Added to the identifier of a 29-bit frame, as in a DBC."""
# A driver's queues reorder frames by less than this; more is a clock that was set.
_REORDERED_S = 0.5
_CLOCK_SET_FORWARD_S = 30 * 86400.0
_OTHER_CLOCK_S = 1800.0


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
        self._stamps_s, self._identifiers, self._channel = array("d"), array("L"), array("q")
        self._lengths, self._payloads = bytearray(), bytearray()
        self._channels: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._lengths)

    def add(self, stamp_s: float, channel: str, number: int, extended: bool, data: bytes) -> None:
        """A ValueError refuses what no bus carries. NaN is "no stamp"."""
        if not 0 <= number < 1 << (29 if extended else 11) or len(data) > 64:
            raise ValueError("not a CAN frame")
        self._stamps_s.append(stamp_s)
        self._identifiers.append(number | EXTENDED if extended else number)
        self._channel.append(self._channels.setdefault(channel, len(self._channels)))
        self._lengths.append(len(data))
        self._payloads += data

    def longest(self, number: int, extended: bool) -> int | None:
        """The greatest length that this identifier has had."""
        same = np.array(self._identifiers) == (number | EXTENDED if extended else number)
        return int(np.array(self._lengths)[same].max()) if same.any() else None

    def all_notes(self) -> list[str]:
        return [*self.notes, *(f"left out: {what} ({n})" for what, n in self.left_out.items())]

    def frames(self, path: Path, format_name: str) -> Frames:
        length, channel = np.array(self._lengths, np.uint8), np.array(self._channel, np.int64)
        data = np.zeros((len(length), max(int(length.max()), 8)), np.uint8)
        data[np.arange(data.shape[1]) < length[:, None]] = np.frombuffer(self._payloads, np.uint8)
        notes = self.all_notes()
        stamps_s = np.array(self._stamps_s)
        is_timed = bool(np.isfinite(stamps_s).all())
        if not is_timed:
            stamps_s = np.arange(len(length), dtype=np.float64)
            notes.append("no time stamps, so time_s only numbers the frames; use candump -L")
        elif self.stamps_may_be_steps and _falls(stamps_s, channel) > len(length) / 5:
            stamps_s = np.cumsum(stamps_s)
            notes.append("each stamp is taken as the time since the line before (candump -td)")
        time_s, jumps = _one_clock(stamps_s, channel)
        if len(jumps):
            notes.append(
                f"the clock jumps at {time_s[jumps[0]]:.3f} s ({len(jumps)} in all); "
                "what follows a jump is joined on with no pause"
            )
        identifier = np.array(self._identifiers, np.uint32)
        described = tuple(self._channels), is_timed, jumps, tuple(notes)
        return Frames(path, format_name, time_s, identifier, length, data, channel, *described)


def _falls(stamps_s: Floats, channel: Ints) -> int:
    """How often a stamp is less than the one before on its own channel."""
    return sum(int((np.diff(stamps_s[channel == n]) < 0).sum()) for n in np.unique(channel))


def _one_clock(stamps_s: Floats, channel: Ints) -> tuple[Floats, Ints]:
    """Each channel may be an adapter with a clock of its own."""
    time_s, jumps = np.empty_like(stamps_s), []
    for number in range(channel.max() + 1):
        rows = np.flatnonzero(channel == number)
        own_s = stamps_s[rows] - stamps_s[0]
        steps_s = np.diff(own_s, prepend=own_s[0])
        jumped = (steps_s < -_REORDERED_S) | (steps_s > _CLOCK_SET_FORWARD_S)
        own_s -= np.cumsum(np.where(jumped, steps_s, 0.0))
        if number and abs(behind_s := time_s[rows[0] - 1] - own_s[0]) > _OTHER_CLOCK_S:
            own_s += behind_s
        time_s[rows] = own_s
        jumps.append(rows[jumped])
    # A Unix time in a float is good to a microsecond, and no better.
    return (time_s - time_s.min()).round(6), np.sort(np.concatenate(jumps))
