"""Finds a message's frames in a capture: by identifier, or as J1939 has it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hil.arrays import Ints
from hil.errors import InputError
from hil.files import nearest
from hil.importers.captures.bit_fields import Bytes
from hil.importers.captures.frames import EXTENDED, Frames
from hil.links.can import j1939
from hil.links.can.frames import FrameKey, Message


class MessageFrames(NamedTuple):
    """The frames of one message. A multi-packet one has the row of its last packet."""

    rows: Ints
    identifier: Ints
    data: Bytes
    length: Ints

    def at(self, chosen: Ints) -> MessageFrames:
        rows, identifier, length = self.rows[chosen], self.identifier[chosen], self.length[chosen]
        return MessageFrames(rows, identifier, self.data.take(chosen, axis=0), length)


class Traffic:
    """The frames of a capture, or of one of its channels."""

    def __init__(
        self, frames: Frames, messages: Iterable[Message], channel: str | None, notes: list[str]
    ) -> None:
        if channel is not None and channel not in frames.channels:
            cause = f"has no channel {channel!r}; {nearest(channel, frames.channels)}"
            raise InputError.at(frames.path, cause)
        self._frames, self._channel = frames, channel
        self._assembled: list[tuple[int, int, bytes]] = []
        if wanted := [message for message in messages if message.is_j1939]:
            self._assemble(wanted, notes)

    @cached_property
    def keys(self) -> set[FrameKey]:
        numbers = np.unique(self._frames.identifier).tolist()
        whole = {(identifier, True) for _, identifier, _ in self._assembled}
        return {(number & ~EXTENDED, bool(number & EXTENDED)) for number in numbers} | whole

    def of(self, message: Message) -> MessageFrames:
        frames, keys = self._frames, [message.key]
        if message.is_j1939:
            keys = [key for key in self.keys if key[1] and j1939.carries(key[0], message)]
        rows = self._rows_of(keys)
        identifier = frames.identifier[rows].astype(np.int64) & ~EXTENDED
        data, length = frames.data.take(rows, axis=0), frames.length[rows].astype(np.int64)
        found = MessageFrames(rows, identifier, data, length)
        if whole := [each for each in self._assembled if j1939.carries(each[1], message)]:
            found = _joined(found, whole)
        if len(frames.channels) > 1 and len(used := np.unique(frames.channel[found.rows])) > 1:
            names = " and ".join(frames.channels[each] for each in used)
            cause = f"{message} ({message.name}) is on channels {names}"
            raise InputError.at(frames.path, f"{cause}; choose the BMS's with --channel")
        if not message.is_j1939 or not len(found.rows):
            return found
        senders = found.identifier & 0xFF
        try:
            sender = j1939.one_sender(message, np.unique(senders).tolist())
        except ValueError as error:
            raise InputError.at(frames.path, str(error)) from None
        return found.at(np.flatnonzero(senders == sender))

    def _rows_of(self, keys: list[FrameKey]) -> Ints:
        frames = self._frames
        chosen = np.zeros(len(frames.identifier), np.bool_)
        for number, extended in keys:
            chosen |= frames.identifier == (number | EXTENDED if extended else number)
        rows = np.flatnonzero(chosen)
        if self._channel is None:
            return rows
        return rows.compress(frames.channel[rows] == frames.channels.index(self._channel))

    def _assemble(self, messages: list[Message], notes: list[str]) -> None:
        frames, discarded = self._frames, Counter[str]()
        assemblers = [j1939.Assembler(messages, discarded) for _ in frames.channels]
        groups = (j1939.CONNECTION_GROUP, j1939.DATA_GROUP)
        keys = [key for key in self.keys if key[1] and j1939.group_of(key[0]) in groups]
        for row in self._rows_of(keys).tolist():
            identifier = int(frames.identifier[row]) & ~EXTENDED
            payload = frames.data[row, : frames.length[row]].tobytes()
            time_s = float(frames.time_s[row]) if frames.is_timed else 0.0
            if whole := assemblers[frames.channel[row]].take(identifier, payload, time_s):
                self._assembled.append((row, *whole))
        del self.keys
        notes += [f"left out: {cause} ({count})" for cause, count in discarded.items()]


def _joined(single: MessageFrames, whole: list[tuple[int, int, bytes]]) -> MessageFrames:
    rows, identifiers, payloads = zip(*whole, strict=True)
    width = max(single.data.shape[1], *map(len, payloads))
    long = np.frombuffer(b"".join(each.ljust(width, b"\0") for each in payloads), np.uint8)
    short = np.pad(single.data, ((0, 0), (0, width - single.data.shape[1])))
    both = MessageFrames(
        np.append(single.rows, rows),
        np.append(single.identifier, identifiers),
        np.vstack([short, long.reshape(-1, width)]),
        np.append(single.length, list(map(len, payloads))),
    )
    return both.at(np.argsort(both.rows))
