"""A loaded CAN map."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from hil.errors import InputError
from hil.links.can import j1939
from hil.links.can.frames import FrameWrite, Message, Slot
from hil.links.device_map import DeviceMap, DeviceStep, DeviceSteps
from hil.links.periodic import KEEP_ALIVE, PeriodicFrame

_Move = Callable[[Message], Message]


@dataclass(frozen=True)
class CanMap(DeviceMap):
    """A loaded CAN map."""

    signal_slots: Mapping[str, Sequence[Slot]]
    setpoint_slots: Mapping[str, Sequence[Slot]]
    periodic_writes: Sequence[FrameWrite] = ()
    max_address_offset: int | None = None

    def places(self, *, setpoints: bool) -> Mapping[str, Sequence[Slot]]:
        return self.setpoint_slots if setpoints else self.signal_slots

    def periodic_frames(self) -> dict[str, PeriodicFrame]:
        sent = [(name, slot) for name, slots in self.setpoint_slots.items() for slot in slots]
        sent += [(KEEP_ALIVE, write.assignments[0][0]) for write in self.periodic_writes]
        frames = {}
        for message in dict.fromkeys(slot.message for _, slot in sent if slot.period_s):
            own, checks = [each for each in sent if each[1].message == message], message.checks
            has = {"counter": checks.counter, "crc": checks.checksum} if checks else {}
            frames[message.name] = PeriodicFrame(
                min(slot.period_s for _, slot in own if slot.period_s),
                frozenset(name for name, _ in own),
                frozenset(filter(has.get, has)),
            )
        return frames

    def shifted(self, offset: int) -> Self:
        if self.max_address_offset is not None and not 0 <= offset <= self.max_address_offset:
            cause = f"takes an address_offset of 0 to {self.max_address_offset}, not {offset}"
            raise InputError.at(self.path, cause)

        def move(old: Message) -> Message:
            identifier, extended = old.key
            if not 0 <= identifier + offset < 1 << (bits := 29 if extended else 11):
                cause = f"an address_offset of {offset} takes {old} out of {bits} bits"
                raise InputError.at(self.path, cause)
            return replace(old, key=(identifier + offset, extended))

        return self._moved(heard=move, sent=move)

    def with_addresses(self, device: int | None, rig: int | None) -> Self:
        """A copy with these J1939 addresses for the DBC's. A ValueError if messages would merge."""
        heard = j1939.readdressed(self.messages(sent=False), device, rig)
        sent = j1939.readdressed(self.messages(sent=True), rig, device)
        return self._moved(heard=heard.__getitem__, sent=sent.__getitem__)

    def messages(self, *, sent: bool) -> set[Message]:
        slots = [slot for each in self.places(setpoints=sent).values() for slot in each]
        writes = [*self.steps.writes, *self.periodic_writes] if sent else []
        return {each.message for each in (*slots, *writes)}

    def _moved(self, *, heard: _Move, sent: _Move) -> Self:
        def slots(old: Mapping[str, Sequence[Slot]], move: _Move) -> dict[str, list[Slot]]:
            return {q: [replace(s, message=move(s.message)) for s in old[q]] for q in old}

        def write(old: FrameWrite) -> FrameWrite:
            moved = [(replace(s, message=sent(s.message)), raw) for s, raw in old.assignments]
            return replace(old, assignments=tuple(moved))

        def step(old: DeviceStep) -> DeviceStep:
            return old if old.write is None else replace(old, write=write(old.write))

        return replace(
            self,
            signal_slots=slots(self.signal_slots, heard),
            setpoint_slots=slots(self.setpoint_slots, sent),
            periodic_writes=list(map(write, self.periodic_writes)),
            steps=DeviceSteps({name: list(map(step, s)) for name, s in self.steps.items()}),
        )
