"""A loaded CAN map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from hil.errors import InputError
from hil.links.can.frames import FrameWrite, Slot
from hil.links.device_map import DeviceMap, Step, Steps


@dataclass(frozen=True)
class CanMap(DeviceMap):
    kind = "can"

    signal_slots: Mapping[str, Sequence[Slot]]
    setpoint_slots: Mapping[str, Sequence[Slot]]
    periodic_writes: Sequence[FrameWrite] = ()
    max_address_offset: int | None = None

    def places(self, *, setpoints: bool) -> Mapping[str, Sequence[Slot]]:
        return self.setpoint_slots if setpoints else self.signal_slots

    def shifted(self, offset: int) -> Self:
        if self.max_address_offset is not None and not 0 <= offset <= self.max_address_offset:
            cause = f"takes an address_offset of 0 to {self.max_address_offset}, not {offset}"
            raise InputError.at(self.path, cause)

        def slot(old: Slot) -> Slot:
            identifier, extended = old.message.key
            if not 0 <= identifier + offset < 1 << (bits := 29 if extended else 11):
                cause = f"an address_offset of {offset} takes {old.message} out of {bits} bits"
                raise InputError.at(self.path, cause)
            return replace(old, message=replace(old.message, key=(identifier + offset, extended)))

        def write(old: FrameWrite) -> FrameWrite:
            return replace(old, assignments=tuple((slot(s), raw) for s, raw in old.assignments))

        def step(old: Step) -> Step:
            return old if old.write is None else replace(old, write=write(old.write))

        return replace(
            self,
            signal_slots={q: list(map(slot, s)) for q, s in self.signal_slots.items()},
            setpoint_slots={q: list(map(slot, s)) for q, s in self.setpoint_slots.items()},
            periodic_writes=list(map(write, self.periodic_writes)),
            steps=Steps(**{name: list(map(step, s)) for name, s in vars(self.steps).items()}),
        )
