"""Bits in and out of CAN frames.

cantools only parses the DBC: it cannot decode a message with overlapping signals or an unknown
multiplexer value, and it decodes every signal where a map needs a few.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from hil.arrays import Floats
from hil.links.can.bits import Bits, FrameKey, Payload, identifier_text
from hil.links.can.checks import Checks, Inspector, Sealer
from hil.links.coding import Coding, Codings

__all__ = [
    "Bits",
    "Frame",
    "FrameDecoder",
    "FrameEncoder",
    "FrameKey",
    "FrameValidator",
    "FrameWrite",
    "Message",
    "Payload",
    "Selector",
    "Slot",
]


@dataclass(frozen=True)
class Message:
    """One message of a DBC: its identifier, length, cycle time and checks."""

    name: str
    key: FrameKey
    length: int
    is_fd: bool
    cycle_time_s: float | None
    checks: Checks | None = None
    is_j1939: bool = False
    siblings: frozenset[int] = frozenset()
    """For J1939: the identifiers of the DBC's other messages of this parameter group."""

    @property
    def is_multi_packet(self) -> bool:
        return self.length > 8 and not self.is_fd

    def __str__(self) -> str:
        return f"frame 0x{identifier_text(self.key)}"


Selector = tuple[tuple[Bits, tuple[int, ...]], ...]
"""The multiplexers, and the index of an array, each with the raw values that select a signal."""


@dataclass(frozen=True)
class Slot:
    """One signal of one frame."""

    message: Message
    selector: Selector
    bits: Bits
    coding: Coding
    blank: bytes
    """The frame before anything is written to it."""
    valid_when: Selector = ()
    """Flags of the same frame, each with the raw values without which this is "not ready"."""
    period_s: float | None = None
    """How often the rig repeats the frame; None if it goes out when it is written."""

    @property
    def where(self) -> str:
        chosen = ", ".join(str(values[0]) for _, values in self.selector)
        return f"{self.message} ({chosen})" if chosen else str(self.message)

    def is_in(self, key: FrameKey, payload: Payload) -> bool:
        return (
            key == self.message.key
            and len(payload) >= self.bits.end_byte
            and all(bits.get(payload) in values for bits, values in self.selector)
        )


@dataclass(frozen=True)
class FrameWrite:
    """A step's signals, all of one frame, with their raw values."""

    assignments: tuple[tuple[Slot, int], ...]
    cell: int = 0
    """A step that is repeated for each cell is left out for those that the pack lacks."""

    @property
    def message(self) -> Message:
        return self.assignments[0][0].message

    def is_used(self, counts: Mapping[str, int]) -> bool:
        return self.cell < min(counts.values(), default=math.inf)

    def is_in(self, key: FrameKey, payload: Payload) -> bool:
        return all(
            slot.is_in(key, payload) and slot.bits.get(payload) == raw
            for slot, raw in self.assignments
        )


class FrameValidator:
    """Keeps out the frames that fail their checks, and counts each finding in `discarded`."""

    def __init__(self, messages: Iterable[Message], discarded: Counter[str] | None = None) -> None:
        self.discarded: Counter[str] = Counter() if discarded is None else discarded
        self.inspectors = {m.key: Inspector(m.checks) for m in messages if m.checks}

    def admits(self, key: FrameKey, payload: Payload, sent_as: int | None = None) -> bool:
        """Whether the frame passes. `sent_as` is its own identifier, if not the message's."""
        inspector, identifier = self.inspectors.get(key), key[0] if sent_as is None else sent_as
        if inspector is None or not (finding := inspector.finding(identifier, payload)):
            return True
        self.discarded[f"frame 0x{identifier_text(key)}: {finding}"] += 1
        return finding == Inspector.SKIPPED


class _ElementBuffer:
    """A quantity's raw elements as they come in."""

    def __init__(self, quantity: str, slots: Sequence[Slot]) -> None:
        self.raws: dict[int, int] = {}
        self.is_valid: dict[int, bool] = {}
        self.size = len(slots)
        self._quantity = quantity
        self._codings = Codings(slot.coding for slot in slots)

    def take(self) -> tuple[str, float | Floats]:
        raws = [self.raws.pop(element) for element in range(self.size)]
        if not self._codings.is_array:
            is_valid = all(self.is_valid.values())
            return self._quantity, self._codings.each[0].decode(raws[0]) if is_valid else math.nan
        values = self._codings.decode(raws)
        if invalid := [element for element, is_valid in self.is_valid.items() if not is_valid]:
            values[invalid] = math.nan
        return self._quantity, values


_Targets = list[tuple[_ElementBuffer, int, Bits, Selector, int]]


class FrameDecoder:
    """Decodes frames into quantities. An array comes out once every element has been refreshed."""

    def __init__(
        self, slots: Mapping[str, Sequence[Slot]], discarded: Counter[str] | None = None
    ) -> None:
        self._targets: dict[FrameKey, dict[tuple[Bits, ...], dict[tuple[int, ...], _Targets]]] = {}
        for quantity, elements in slots.items():
            buffer = _ElementBuffer(quantity, elements)
            for element, slot in enumerate(elements):
                by_selector = self._targets.setdefault(slot.message.key, {})
                by_value = by_selector.setdefault(tuple(bits for bits, _ in slot.selector), {})
                needed = max(bits.end_byte for bits in (slot.bits, *dict(slot.valid_when)))
                target = (buffer, element, slot.bits, slot.valid_when, needed)
                for chosen in itertools.product(*(values for _, values in slot.selector)):
                    by_value.setdefault(chosen, []).append(target)
        self.keys = frozenset(self._targets)
        self.messages = {slot.message for each in slots.values() for slot in each}
        self._validator = FrameValidator(self.messages, discarded)
        self.discarded = self._validator.discarded

    def decode(
        self, key: FrameKey, payload: Payload, sent_as: int | None = None
    ) -> list[tuple[str, float | Floats]]:
        complete: list[tuple[str, float | Floats]] = []
        if self._validator.inspectors and not self._validator.admits(key, payload, sent_as):
            return complete
        size = len(payload)
        for selectors, by_value in self._targets.get(key, {}).items():
            chosen = [bits.get(payload) if bits.end_byte <= size else -1 for bits in selectors]
            for buffer, element, bits, flags, needed in by_value.get(tuple(chosen), ()):
                if needed <= size:
                    buffer.raws[element] = bits.get(payload)
                    if flags:
                        buffer.is_valid[element] = all(f.get(payload) in ok for f, ok in flags)
                    if len(buffer.raws) == buffer.size:
                        complete.append(buffer.take())
        return complete


@dataclass(eq=False)
class Frame:
    """A frame to send, with one choice of multiplexers. It keeps what was last written to it."""

    message: Message
    payload: bytearray
    quantities: set[str] = field(default_factory=set)
    period_s: float | None = None
    sealer: Sealer | None = None

    def sealed(self) -> Frame:
        """A copy for the wire, with the next count and its checksum."""
        payload = self.payload.copy()
        if self.sealer is not None:
            self.sealer.seal(payload)
        return Frame(self.message, payload)


class FrameEncoder:
    """The frames that a sender keeps, and the place of each quantity and step in them."""

    def __init__(
        self, slots: Mapping[str, Sequence[Slot]], writes: Iterable[FrameWrite] = ()
    ) -> None:
        every = [slot for elements in slots.values() for slot in elements]
        every += [slot for write in writes for slot, _ in write.assignments]
        self._homes = _frames_by_choice(every)
        checked = {slot.message.key: slot.message.checks for slot in every}
        sealers = {key: Sealer(key[0], checks) for key, checks in checked.items() if checks}
        for slot in every:
            for frame in self._homes[_choice(slot)]:
                frame.sealer = sealers.get(slot.message.key)
                frame.period_s = min(filter(None, (frame.period_s, slot.period_s)), default=None)
        self._places: dict[str, list[tuple[int, Bits, bytearray]]] = {}
        self._flags: dict[str, list[tuple[int, Bits, tuple[int, ...], bytearray]]] = {}
        self._frames: dict[str, list[Frame]] = {}
        for quantity, elements in slots.items():
            homes = [(n, s, f) for n, s in enumerate(elements) for f in self._homes[_choice(s)]]
            self._places[quantity] = [(n, slot.bits, frame.payload) for n, slot, frame in homes]
            self._flags[quantity] = [
                (n, bits, valid, frame.payload)
                for n, slot, frame in homes
                for bits, valid in slot.valid_when
            ]
            self._frames[quantity] = list(dict.fromkeys(frame for _, _, frame in homes))
            for _, slot, frame in homes:
                frame.quantities.add(quantity)
                # A step that shares a frame with a set-point must not send a stray one.
                slot.bits.put(frame.payload, slot.coding.raw_nearest_zero())
            self.mark_not_ready(quantity, range(len(elements)))

    @property
    def frames(self) -> list[Frame]:
        return list(dict.fromkeys(itertools.chain.from_iterable(self._frames.values())))

    @property
    def periodic_frames(self) -> set[Frame]:
        return {frame for frames in self._homes.values() for frame in frames if frame.period_s}

    def put(self, quantity: str, raws: Sequence[int]) -> list[Frame]:
        for element, bits, payload in self._places[quantity]:
            bits.put(payload, raws[element])
        for _, bits, valid, payload in self._flags[quantity]:
            bits.put(payload, valid[0])
        return self._frames[quantity]

    def mark_not_ready(self, quantity: str, elements: Sequence[int]) -> None:
        for element, bits, valid, payload in self._flags[quantity]:
            if element in elements:
                bits.put(payload, next(raw for raw in itertools.count() if raw not in valid))

    def put_write(self, write: FrameWrite) -> list[Frame]:
        homes = [self._homes[_choice(slot)] for slot, _ in write.assignments]
        frames = [frame for frame in homes[0] if all(frame in home for home in homes)]
        for frame in frames:
            for slot, raw in write.assignments:
                slot.bits.put(frame.payload, raw)
        return frames


_Choice = tuple[FrameKey, frozenset[tuple[Bits, int]]]


def _choice(slot: Slot) -> _Choice:
    return slot.message.key, frozenset((bits, values[0]) for bits, values in slot.selector)


def _frames_by_choice(slots: Iterable[Slot]) -> dict[_Choice, list[Frame]]:
    """The frames for each multiplexer choice. An unmultiplexed signal is in all its message's."""
    examples = {_choice(slot): slot for slot in slots}
    frames: dict[_Choice, Frame] = {}
    for (key, chosen), slot in examples.items():
        if not any(key == other and chosen < finer for other, finer in examples):
            frame = frames[key, chosen] = Frame(slot.message, bytearray(slot.blank))
            for bits, raw in chosen:
                bits.put(frame.payload, raw)
    return {
        (key, chosen): [
            f for (other, finer), f in frames.items() if key == other and chosen <= finer
        ]
        for key, chosen in examples
    }
