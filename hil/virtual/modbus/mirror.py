"""A Modbus device's side of its map."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hil.links.can.frames import Frame
from hil.links.device_map import Counts, in_use
from hil.links.modbus.device_map import ModbusMap
from hil.links.modbus.registers import (
    MOST_EXPONENT,
    Bank,
    Register,
    RegisterRange,
    blocks,
    parts_of,
)
from hil.virtual.mirror import Mirror, Values
from hil.virtual.modbus.registers import ServedRegisters

_FINEST_EXPONENT = -3


class ModbusMirror(Mirror):
    """A virtual device on a Modbus link."""

    def __init__(
        self,
        device_map: ModbusMap,
        counts: Counts,
        server: ServedRegisters,
        on_event: Callable[[str], None],
    ) -> None:
        super().__init__(device_map, on_event)
        self._memory = server.memory
        self._setpoints = blocks(in_use(device_map.setpoint_registers, counts))
        self._setpoint_addresses: dict[Bank, dict[str, set[int]]] = {}
        for quantity, block in self._setpoints.items():
            for part in block.parts:
                in_bank = self._setpoint_addresses.setdefault(part.bank, {})
                in_bank.setdefault(quantity, set()).update(part.addresses)
        # A signal that is a set-point's own register reads back just what was written.
        written = {part.where for part in parts_of(device_map.setpoint_registers)}
        signals = self._extras_first(in_use(device_map.signal_registers, counts))
        signals = {q: array for q, array in signals.items() if array[0].where not in written}
        self._signals = blocks({q: array for q, array in signals.items() if not array[0].exponent})
        self._scaled = {q: array for q, array in signals.items() if array[0].exponent}
        self._exponents: dict[str, int] = {}

        channels = device_map.channels_in_use(counts)
        self._targets = [(write, write.registers(channels)) for write in device_map.steps.writes]
        self._reached: dict[int, set[Bank]] = {id(write): set() for write, _ in self._targets}
        self._periodic = [each.write.register for each in device_map.periodic]

        server.add([*device_map.reads({}), *device_map.reads(counts)], writable=False)
        server.add(parts_of(device_map.setpoint_registers), writable=True)
        for write in device_map.writes:
            server.add(write.registers(device_map.channels or 1), writable=True)
        self.restart()
        server.receivers.append(self._receive)

    def restart(self) -> None:
        arrays = [*(block.registers for block in self._signals.values()), *self._scaled.values()]
        for register in (register for array in arrays for register in array):
            register.put(self._memory, register.coding.encode_as_firmware(math.nan) or 0)
            if register.exponent:
                self._set_exponent(register.exponent, _FINEST_EXPONENT)

    def _report(self, values: Values, now_ns: int) -> list[Frame]:
        # A register cannot fall silent: it says "not ready" if it can, and else keeps its value.
        for quantity, block in self._signals.items():
            value = (
                values[quantity] if quantity in values else np.full(len(block.registers), np.nan)
            )
            raws = block.codings.encode_as_firmware(value)
            if raws is not None:
                block.put(self._memory, raws)
        if self._scaled:
            self._report_scaled(values)
        return []

    def _report_scaled(self, values: Values) -> None:
        """Store values with a scale factor, which starts fine and grows until all of them fit."""
        found = [
            (register, register.exponent, float(value))
            for quantity, array in self._scaled.items()
            for register, value in zip(
                array, np.broadcast_to(values.get(quantity, math.nan), len(array)), strict=True
            )
            if register.exponent
        ]
        for register, exponent, value in found:
            low, high = register.coding.number_range
            number = (value - register.coding.offset) / register.coding.scale
            # A negative number never fits an unsigned register.
            needed = max(number / (high - 2), number / (low + 2) if low else 0)
            if 10.0 ** self._exponents[exponent.where] < needed < math.inf:
                self._set_exponent(exponent, min(math.ceil(math.log10(needed)), MOST_EXPONENT))
        for register, exponent, value in found:
            scale = register.coding.scale * 10.0 ** self._exponents[exponent.where]
            if (raw := replace(register.coding, scale=scale).encode_as_firmware(value)) is not None:
                register.put(self._memory, raw)

    def _set_exponent(self, register: Register, exponent: int) -> None:
        self._exponents[register.where] = exponent
        register.put(self._memory, register.coding.encode(exponent))

    def _receive(self, span: RegisterRange) -> None:
        for quantity, addresses in self._setpoint_addresses.get(span.bank, {}).items():
            if not addresses.isdisjoint(span.addresses):
                self._take(quantity, self._setpoints[quantity].value(self._memory))
        if any(map(span.touches, self._periodic)):
            self._on_event("periodic")
        # A step's write has come once every channel in use has had it.
        complete = set()
        for write, registers in self._targets:
            if write.register.address not in span.addresses:
                continue
            reached = self._reached[id(write)]
            for register in filter(span.touches, registers):
                if register.get(self._memory) == write.raw:
                    reached.add(register.bank)
                else:
                    reached.discard(register.bank)
            if len(reached) == len(registers):
                reached.clear()
                complete.add(id(write))
        if complete:
            self._follow_steps(lambda write: id(write) in complete)
