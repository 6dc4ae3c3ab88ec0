"""The CAN controller of a firmware that has a stack of its own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

from hil.firmware.protocol import CanFrame
from hil.links.can.checks import Inspector, Sealer
from hil.links.can.device_map import CanMap
from hil.links.can.frames import Frame, FrameKey, Message, Selector, Slot
from hil.links.device_map import in_use
from hil.virtual.spec import BenchDevice


class _Heard(NamedTuple):
    key: FrameKey
    payload: bytes
    time_ns: int
    period_ns: int = 0
    is_corrupt: bool = False


class CanController:
    """Gives the firmware the frames of its bus, each periodic one at its own period.

    In lockstep a periodic frame crosses the link once a tick. So it is repeated here, with the
    counter and the checksum that each repeat would have had, unless it came corrupt.
    """

    def __init__(self, devices: Iterable[BenchDevice], *, repeats: bool) -> None:
        self._repeats = repeats
        self._choices: dict[FrameKey, dict[Selector, Slot]] = {}
        self._messages: dict[FrameKey, Message] = {}
        for device in devices:
            assert isinstance(device.map, CanMap)
            self._learn(device.map, device)
        checked = [message for message in self._messages.values() if message.checks and repeats]
        self._sealers = {m.key: Sealer(m.key[0], m.checks) for m in checked if m.checks}
        self._inspectors = {m.key: Inspector(m.checks) for m in checked if m.checks}
        self._missed: set[Hashable] = set()
        self._once: list[_Heard] = []
        self._periodic: dict[Hashable, _Heard] = {}
        self._known: set[Hashable] = set()

    def clear(self) -> None:
        self._once, self._periodic, self._known, self._missed = [], {}, set(), set()

    def hear_rig(self, key: FrameKey, payload: bytes, time_ns: int) -> None:
        slots = [slot for slot in self._choices.get(key, {}).values() if slot.is_in(key, payload)]
        period_s = min((slot.period_s for slot in slots if slot.period_s), default=None)
        inspector = self._inspectors.get(key)
        finding = inspector and inspector.finding(key[0], payload)
        is_corrupt = finding not in (None, Inspector.SKIPPED)
        self._hear((key, *map(id, slots)), _Heard(key, payload, time_ns, 0, is_corrupt), period_s)

    def hear_emulator(self, frames: Sequence[Frame], time_ns: int, tick_ns: int) -> None:
        """Take what an emulator on this bus sends in a tick, such as a sensor's reading."""
        seen: Counter[FrameKey] = Counter()
        for frame in frames:
            key, cycle_s = frame.message.key, frame.message.cycle_time_s
            seen[key] += 1
            period_s = cycle_s if cycle_s and cycle_s * 1e9 < tick_ns else None
            self._hear((key, seen[key]), _Heard(key, bytes(frame.payload), time_ns), period_s)

    def take(self, began_ns: int, now_ns: int) -> list[CanFrame]:
        """The frames of the tick that ends now, in the order of their times."""
        due = [(min(heard.time_ns, now_ns), heard) for heard in self._once]
        for identity, heard in self._periodic.items():
            first_ns = (began_ns // heard.period_ns + 1) * heard.period_ns
            times_ns = range(first_ns, now_ns + 1, heard.period_ns)
            # A frame that an injection has held back is not on the grid.
            due += [(at_ns, heard) for at_ns in times_ns or [now_ns] * (identity in self._missed)]
        self._known |= self._periodic.keys()
        self._missed = self._known - self._periodic.keys()
        self._once, self._periodic = [], {}
        due.sort(key=lambda each: each[0])
        return [self._frame(at_ns, heard) for at_ns, heard in due]

    def _hear(self, identity: Hashable, heard: _Heard, period_s: float | None) -> None:
        if period_s and self._repeats:
            self._periodic[identity] = heard._replace(period_ns=round(period_s * 1e9))
        else:
            self._once.append(heard)

    def _frame(self, at_ns: int, heard: _Heard) -> CanFrame:
        key, payload = heard.key, heard.payload
        message = self._messages.get(key)
        is_sound = message and len(payload) == message.length and not heard.is_corrupt
        if is_sound and key in self._sealers:
            self._sealers[key].seal(sealed := bytearray(payload))
            payload = bytes(sealed)
        is_fd = len(payload) > 8 or bool(message and message.is_fd)
        return CanFrame(key[0], payload, key[1], is_fd, at_ns / 1e9)

    def _learn(self, device_map: CanMap, device: BenchDevice) -> None:
        """Keep one slot, that of the shortest period, for each choice of a frame's multiplexers."""
        writes = [*device_map.periodic_writes, *device_map.steps.writes]
        slots = [
            s for each in in_use(device_map.setpoint_slots, device.counts).values() for s in each
        ]
        slots += [slot for write in writes for slot, _ in write.assignments]
        for slot in sorted(slots, key=lambda slot: (not slot.period_s, slot.period_s or 0)):
            self._choices.setdefault(slot.message.key, {}).setdefault(slot.selector, slot)
        for sent in (True, False):
            self._messages |= {message.key: message for message in device_map.messages(sent=sent)}


def for_the_link(frame: CanFrame) -> Frame:
    """A frame of the firmware's, as the bench's servers take it."""
    message = _message(frame.id, frame.is_extended, frame.is_fd)
    return Frame(message, bytearray(frame.data))


@cache
def _message(identifier: int, is_extended: bool, is_fd: bool) -> Message:
    return Message("", (identifier, is_extended), 0, is_fd, None)
