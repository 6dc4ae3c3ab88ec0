"""A loaded Modbus map."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from hil.errors import InputError
from hil.links.device_map import Counts, DeviceMap, DeviceStep, DeviceSteps, in_use
from hil.links.modbus.registers import (
    MOST_READ,
    Register,
    RegisterRange,
    RegisterWrite,
    parts_of,
    spans,
)
from hil.links.modbus.sunspec import Model
from hil.links.periodic import KEEP_ALIVE, PeriodicFrame

LAST_UNIT = 255


@dataclass(frozen=True)
class Periodic:
    """A register write that is repeated, such as a heartbeat."""

    write: RegisterWrite
    period_s: float
    increment: bool


@dataclass(frozen=True)
class ModbusMap(DeviceMap):
    """A loaded Modbus map."""

    impossible_value_hint = (
        f"{DeviceMap.impossible_value_hint}, and whether it needs 'byte', 'mask' or 'address_unit'"
    )

    signal_registers: Mapping[str, Sequence[Register]]
    setpoint_registers: Mapping[str, Sequence[Register]]
    unit: int
    take_control: Sequence[RegisterWrite]
    periodic: Sequence[Periodic]
    channels: int | None
    """How many units the device has, if it has one for each cell."""
    max_gap: int
    poll_s: float | None
    sunspec: Model | None
    address_step: int = 1
    """From one register's address to the next: 2 if the device numbers bytes."""

    def places(self, *, setpoints: bool) -> Mapping[str, Sequence[Register]]:
        return self.setpoint_registers if setpoints else self.signal_registers

    def periodic_frames(self) -> dict[str, PeriodicFrame]:
        if not self.periodic:
            return {}
        checks = frozenset("counter" for each in self.periodic if each.increment)
        period_s = min(each.period_s for each in self.periodic)
        return {KEEP_ALIVE: PeriodicFrame(period_s, frozenset([KEEP_ALIVE]), checks)}

    def resolution(self, quantity: str) -> float:
        """The quantity's step; 0 if only the device knows the scale, so no limit is widened."""
        first = self.places(setpoints=quantity not in self.signals)[quantity][0]
        return 0.0 if first.exponent else super().resolution(quantity)

    @property
    def writes(self) -> list[RegisterWrite]:
        """Every write but those of the set-points."""
        return [*self.steps.writes, *self.take_control, *(each.write for each in self.periodic)]

    def channels_in_use(self, counts: Counts) -> int:
        return min(counts.values(), default=self.channels) if self.channels else 1

    def reads(self, counts: Counts) -> list[RegisterRange]:
        """The requests of one poll."""
        return spans(parts_of(in_use(self.signal_registers, counts)), MOST_READ, self.max_gap)

    def shifted(self, offset: int) -> Self:
        def move(register: Register) -> Register:
            if not 0 <= (unit := register.bank[0] + offset) <= LAST_UNIT:
                cause = f"an address_offset of {offset} gives unit {unit}, outside 0 to {LAST_UNIT}"
                raise InputError.at(self.path, cause)
            return replace(register, bank=(unit, register.bank[1]))

        return replace(self._moved(move), unit=self.unit + offset)

    def with_model_at(self, address: int) -> Self:
        def move(register: Register) -> Register:
            if not register.in_model:
                return register
            return replace(register, address=address + register.address, in_model=False)

        return self._moved(move)

    def _moved(self, move: Callable[[Register], Register]) -> Self:
        def write(old: RegisterWrite) -> RegisterWrite:
            return replace(old, register=old.register.moved(move))

        def step(old: DeviceStep) -> DeviceStep:
            return DeviceStep(write(old.write)) if old.write else old

        def arrays(old: Mapping[str, Sequence[Register]]) -> dict[str, list[Register]]:
            return {name: [each.moved(move) for each in array] for name, array in old.items()}

        return replace(
            self,
            signal_registers=arrays(self.signal_registers),
            setpoint_registers=arrays(self.setpoint_registers),
            steps=DeviceSteps({name: list(map(step, old)) for name, old in self.steps.items()}),
            take_control=list(map(write, self.take_control)),
            periodic=[replace(each, write=write(each.write)) for each in self.periodic],
        )
