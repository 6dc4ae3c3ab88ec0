"""Values in and out of Modbus registers, and the requests that cover them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.links.coding import Coding, Codings

MOST_READ = 125
MOST_WRITTEN = 123
LAST_ADDRESS = 0xFFFF
MOST_EXPONENT = 10

Table = Literal["holding", "input", "coil", "discrete"]
Bank = tuple[int, Table]
"""A unit and one of its tables."""
Memory = dict[Bank, dict[int, int]]
"""The words or bits of each bank, by address."""

NOUNS: dict[Table, str] = {
    "holding": "holding register",
    "input": "input register",
    "coil": "coil",
    "discrete": "discrete input",
}
TYPES = {
    "u8": Coding(8),
    "s8": Coding(8, signed=True),
    "u16": Coding(16),
    "s16": Coding(16, signed=True),
    "u32": Coding(32),
    "s32": Coding(32, signed=True),
    "f32": Coding(32, is_float=True),
}


@dataclass(frozen=True)
class Register:
    """One value: a coil, a register, two for 32 bits, or a field of their bits."""

    bank: Bank
    address: int
    coding: Coding
    width: int = 1
    low_word_first: bool = False
    low_byte_first: bool = False
    mask: int | None = None
    """The field's bits, which are neighbours."""
    step: int = 1
    """From one register's address to the next: 2 if the device numbers bytes."""
    function: int = 16
    """The one that writes it."""
    in_model: bool = False
    """The address counts from the start of a SunSpec model, which has yet to be found."""
    exponent: Register | None = None
    """Holds the power of ten that multiplies the number."""
    sign: Register | None = None
    """This register holds a magnitude, and that bit is set when the number is negative."""
    sink: Register | None = None
    """This register takes the positive numbers, and that one the magnitude of the negative."""

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + self.width * self.step, self.step)

    @property
    def parts(self) -> list[Register]:
        """Itself, and the others that its value needs."""
        return [self, *filter(None, (self.exponent, self.sign, self.sink))]

    @property
    def where(self) -> str:
        noun = "SunSpec offset" if self.in_model else NOUNS[self.bank[1]]
        field = ""
        if self.mask is not None:
            low, high = self._shift, self.mask.bit_length() - 1
            field = f"bit {low} of " if low == high else f"bits {low} to {high} of "
        return f"{field}{noun} {self.address} of unit {self.bank[0]}"

    def moved(self, move: Callable[[Register], Register]) -> Register:
        exponent, sign, sink = (p and move(p) for p in (self.exponent, self.sign, self.sink))
        return replace(move(self), exponent=exponent, sign=sign, sink=sink)

    def units_up(self, offset: int) -> Register:
        return self.moved(lambda part: replace(part, bank=(part.bank[0] + offset, part.bank[1])))

    def get(self, memory: Memory) -> int:
        raw = self._get_words(memory)
        if self.mask is not None:
            raw = (raw & self.mask) >> self._shift
        if self.sink:
            raw -= self.sink.get(memory)
        elif self.sign and self.sign.get(memory) and raw not in self.coding.codes:
            raw = -raw
        return raw % (1 << self.coding.bits)

    def put(self, memory: Memory, raw: int) -> None:
        if self.sink or self.sign:
            negative = self.is_negative(raw)
            raw = (1 << self.coding.bits) - raw if negative else raw
            if self.sign:
                self.sign.put(memory, negative)
            if self.sink:
                self.sink.put(memory, raw if negative else 0)
                raw = 0 if negative else raw
        if self.mask is not None:
            raw = self._get_words(memory) & ~self.mask | raw << self._shift & self.mask
        if self.low_byte_first:
            raw = _swap_bytes(raw)
        words = memory[self.bank]
        if self.width == 1:
            words[self.address] = raw
        else:
            high, low = divmod(raw, 0x10000)
            in_order = (low, high) if self.low_word_first else (high, low)
            words[self.address], words[self.address + self.step] = in_order

    def is_negative(self, raw: int) -> bool:
        return bool(raw >> (self.coding.bits - 1))

    @property
    def _shift(self) -> int:
        assert self.mask is not None
        return (self.mask & -self.mask).bit_length() - 1

    def _get_words(self, memory: Memory) -> int:
        words = memory[self.bank]
        raw = words[self.address]
        if self.width == 2:
            second = words[self.address + self.step]
            raw = second << 16 | raw if self.low_word_first else raw << 16 | second
        return _swap_bytes(raw) if self.low_byte_first else raw


def _swap_bytes(raw: int) -> int:
    """Swap the two bytes within each word."""
    return (raw & 0x00FF00FF) << 8 | (raw >> 8) & 0x00FF00FF


@dataclass(frozen=True)
class RegisterWrite:
    """A raw value to write to a register, on one unit or on each channel's."""

    register: Register
    raw: int
    each_channel: bool = False

    def registers(self, channels: int) -> list[Register]:
        """Where it goes when that many channels are in use."""
        return [self.register.units_up(n) for n in range(channels if self.each_channel else 1)]


class RegisterRange(NamedTuple):
    """The registers of one request."""

    bank: Bank
    addresses: range

    @classmethod
    def asked(cls, bank: Bank, address: int, count: int, step: int) -> RegisterRange:
        """The range of a request to a device with that step between its registers."""
        step = step if bank[1] in ("holding", "input") else 1
        return cls(bank, range(address, address + count * step, step))

    @property
    def where(self) -> str:
        last = f" to {self.addresses[-1]}" if len(self.addresses) > 1 else ""
        return f"{NOUNS[self.bank[1]]} {self.addresses.start}{last} of unit {self.bank[0]}"

    def touches(self, register: Register) -> bool:
        start, stop = self.addresses.start, self.addresses.stop
        return (
            self.bank == register.bank
            and start - register.width * register.step < register.address < stop
        )


def spans(registers: Iterable[Register], longest: int, max_gap: int = 0) -> list[RegisterRange]:
    """Merge neighbours into requests, cutting no value. Many devices refuse to read over a gap."""
    merged: list[RegisterRange] = []
    for register in sorted(registers, key=lambda register: (register.bank, register.address)):
        own = register.addresses
        if merged and merged[-1].bank == register.bank:
            last = merged[-1].addresses
            both = range(last.start, max(last.stop, own.stop), own.step)
            if own.start <= last.stop + max_gap * own.step and len(both) <= longest:
                merged[-1] = RegisterRange(register.bank, both)
                continue
        merged.append(RegisterRange(register.bank, own))
    return merged


def parts_of(arrays: Mapping[str, Sequence[Register]]) -> list[Register]:
    return [part for array in arrays.values() for register in array for part in register.parts]


def blank_memory(registers: Iterable[Register]) -> Memory:
    memory: Memory = {}
    for register in registers:
        memory.setdefault(register.bank, {}).update(dict.fromkeys(register.addresses, 0))
    return memory


class Block:
    """The registers of one quantity, which are all of one type."""

    def __init__(self, quantity: str, registers: Sequence[Register]) -> None:
        self.registers = registers
        self.parts = parts_of({quantity: registers})
        self.codings = Codings(register.coding for register in registers)
        self._is_array = self.codings.is_array
        self._first = first = registers[0]
        plain = first.coding.bits == 16 and not first.low_byte_first and first.mask is None
        plain = plain and first.bank == registers[-1].bank
        self._plain_addresses = [register.address for register in registers] if plain else None

    def value(self, memory: Memory) -> float | Floats:
        if self._plain_addresses:
            raws = list(map(memory[self._first.bank].__getitem__, self._plain_addresses))
        else:
            raws = [register.get(memory) for register in self.registers]
        if self._first.exponent:
            values = [_scaled(r, raw, memory) for r, raw in zip(self.registers, raws, strict=True)]
            return np.array(values) if self._is_array else values[0]
        return self.codings.decode(raws) if self._is_array else self.codings.each[0].decode(raws[0])

    def put(self, memory: Memory, raws: Sequence[int]) -> None:
        if self._plain_addresses:
            memory[self._first.bank].update(zip(self._plain_addresses, raws, strict=True))
        else:
            for register, raw in zip(self.registers, raws, strict=True):
                register.put(memory, raw)


def _scaled(register: Register, raw: int, memory: Memory) -> float:
    assert register.exponent is not None
    exponent = register.exponent.coding.decode(register.exponent.get(memory))
    if abs(exponent) > MOST_EXPONENT:  # Such as 0x8000, "not implemented".
        return math.nan
    offset = register.coding.offset
    return float((register.coding.decode(raw) - offset) * 10**exponent + offset)


def blocks(registers: Mapping[str, Sequence[Register]]) -> dict[str, Block]:
    return {quantity: Block(quantity, array) for quantity, array in registers.items()}
