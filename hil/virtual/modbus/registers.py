"""The registers that a virtual Modbus server holds."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from hil.links.modbus.registers import Bank, Memory, Register, RegisterRange


class ServedRegisters:
    """The words of every mapped register, and whom to tell when one is written."""

    def __init__(self) -> None:
        self.memory: Memory = {}
        self.receivers: list[Callable[[RegisterRange], None]] = []
        self._units: set[int] = set()
        self._steps: dict[Bank, int] = {}
        self._writable: dict[Bank, set[int]] = {}

    def add(self, places: Iterable[Register | RegisterRange], *, writable: bool) -> None:
        for place in places:
            self._units.add(place.bank[0])
            self._steps[place.bank] = place.addresses.step
            words = self.memory.setdefault(place.bank, {})
            for address in place.addresses:
                words.setdefault(address, 0)
            if writable:
                self._writable.setdefault(place.bank, set()).update(place.addresses)

    def has_unit(self, unit: int) -> bool:
        return unit in self._units
