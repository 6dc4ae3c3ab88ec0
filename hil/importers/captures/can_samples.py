"""A CAN map's samples in a capture's frames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.importers.captures.bit_fields import Bytes, raws_of, values_of
from hil.importers.captures.frame_checks import inspect
from hil.importers.captures.frames import Frames
from hil.importers.captures.traffic import Traffic
from hil.links.can.checks import Inspector
from hil.links.can.frames import Bits, Message, Selector, Slot
from hil.links.can.j1939 import near_miss


class Samples(NamedTuple):
    """One value's samples, each with the number of its frame or exchange."""

    rows: Ints
    values: Floats


def samples_in_frames(
    frames: Frames, slots: Mapping[str, Sequence[Slot]], channel: str | None, notes: list[str]
) -> dict[str, list[Samples]]:
    """For each quantity, the samples of each of its elements."""
    messages = {slot.message.key: slot.message for each in slots.values() for slot in each}
    traffic = Traffic(frames, messages.values(), channel, notes)
    heard = {key: _MessageSampler(traffic, message, notes) for key, message in messages.items()}
    return {
        quantity: [heard[slot.message.key].samples(slot) for slot in elements]
        for quantity, elements in slots.items()
    }


class _MessageSampler:
    """Takes signals' samples from the frames of one message."""

    def __init__(self, traffic: Traffic, message: Message, notes: list[str]) -> None:
        self._name = f"{message} ({message.name})"
        self._rows, identifier, self._data, self._length = traffic.of(message)
        rows = self._rows
        self._selections: dict[Selector, Flags] = {}
        if not len(rows):
            notes.append(f"{self._name} never came{near_miss(message, traffic.keys)}")
        elif odd := np.count_nonzero(self._length != message.length):
            sizes = [str(n) for n in np.unique(self._length) if n != message.length]
            notes.append(
                f"{self._name}: {odd} of {len(rows)} have {' or '.join(sizes)} bytes, the DBC "
                f"says {message.length}; each gives the signals that it holds"
            )
        self._good = np.ones(len(rows), np.bool_)
        if message.checks is not None:
            self._good, findings = inspect(identifier, message.checks, self._data, self._length)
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


def _is_one_of(data: Bytes, bits: Bits, raws: tuple[int, ...]) -> Flags:
    return np.isin(raws_of(data, bits), np.array(raws, np.uint64))
