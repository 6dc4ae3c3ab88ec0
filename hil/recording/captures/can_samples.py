"""A CAN map's samples in a capture's frames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.errors import InputError
from hil.files import nearest
from hil.links.can.checks import Inspector
from hil.links.can.frames import Bits, Message, Selector, Slot
from hil.recording.captures.checked import inspect
from hil.recording.captures.columns import Bytes, raws_of, values_of
from hil.recording.captures.frames import EXTENDED, Frames

# What is left of a 29-bit identifier without its priority and its sender's address.
_J1939_GROUP = 0x03FFFF00


class Samples(NamedTuple):
    """One value's samples, each with the number of its frame or exchange."""

    rows: Ints
    values: Floats


def samples_in_frames(
    frames: Frames, slots: Mapping[str, Sequence[Slot]], channel: str | None, notes: list[str]
) -> dict[str, list[Samples]]:
    """For each quantity, the samples of each of its elements."""
    if channel is not None and channel not in frames.channels:
        cause = f"has no channel {channel!r}; {nearest(channel, frames.channels)}"
        raise InputError.at(frames.path, cause)
    messages = {slot.message.key: slot.message for each in slots.values() for slot in each}
    heard = {key: _Heard(frames, message, channel, notes) for key, message in messages.items()}
    return {
        quantity: [heard[slot.message.key].samples(slot) for slot in elements]
        for quantity, elements in slots.items()
    }


class _Heard:
    """The frames of one message."""

    def __init__(
        self, frames: Frames, message: Message, channel: str | None, notes: list[str]
    ) -> None:
        self._name = f"{message} ({message.name})"
        number, extended = message.key
        identifier = number | EXTENDED if extended else number
        rows = np.flatnonzero(frames.identifier == identifier)
        if channel is not None:
            rows = rows[frames.channel[rows] == frames.channels.index(channel)]
        elif len(frames.channels) > 1 and len(used := np.unique(frames.channel[rows])) > 1:
            names = " and ".join(frames.channels[each] for each in used)
            cause = f"{self._name} is on channels {names}; choose the BMS's with --channel"
            raise InputError.at(frames.path, cause)
        self._rows: Ints = rows
        self._data: Bytes = frames.data.take(rows, axis=0)
        self._length = frames.length[rows]
        self._selections: dict[Selector, Flags] = {}
        if not len(rows):
            notes.append(f"{self._name} never came{_near_miss(frames, identifier)}")
        elif odd := np.count_nonzero(self._length != message.length):
            sizes = [str(n) for n in np.unique(self._length) if n != message.length]
            notes.append(
                f"{self._name}: {odd} of {len(rows)} have {' or '.join(sizes)} bytes, the DBC "
                f"says {message.length}; each gives the signals that it holds"
            )
        self._good = np.ones(len(rows), np.bool_)
        if message.checks is not None:
            self._good, findings = inspect(number, message.checks, self._data, self._length)
            for finding, count in findings.items():
                fate = "kept" if finding == Inspector.SKIPPED else "left out"
                notes.append(f"{self._name}: {finding} in {count} of {len(rows)}, {fate}")

    def samples(self, slot: Slot) -> Samples:
        needed = max(bits.end_byte for bits in (slot.bits, *dict(slot.valid_when)))
        if slot.selector not in self._selections:
            self._selections[slot.selector] = self._good & self._selected(slot.selector)
        held = self._selections[slot.selector] & (self._length >= needed)
        rows, data = self._rows, self._data
        if not held.all():
            rows, data = rows[held], data.compress(held, axis=0)
        values = values_of(raws_of(data, slot.bits), slot.coding)
        for bits, valid in slot.valid_when:
            values[~_is_one_of(data, bits, valid)] = np.nan
        return Samples(rows, values)

    def _selected(self, selector: Selector) -> Flags:
        chosen = np.ones(len(self._rows), np.bool_)
        for bits, values in selector:
            chosen &= (self._length >= bits.end_byte) & _is_one_of(self._data, bits, values)
        return chosen


def _near_miss(frames: Frames, identifier: int) -> str:
    heard = np.unique(frames.identifier).tolist()
    if identifier ^ EXTENDED in heard:
        return f", but it came with {11 if identifier & EXTENDED else 29} bits"
    alike = [other for other in heard if not (other ^ identifier) & (EXTENDED | _J1939_GROUP)]
    if identifier & EXTENDED and alike and identifier not in alike:
        return f", but 0x{alike[0] ^ EXTENDED:08X} did, which differs in priority or address"
    return ""


def _is_one_of(data: Bytes, bits: Bits, raws: tuple[int, ...]) -> Flags:
    return np.isin(raws_of(data, bits), np.array(raws, np.uint64))
