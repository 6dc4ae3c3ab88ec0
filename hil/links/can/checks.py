"""What protects a frame: a CRC or checksum, and a rolling counter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from operator import xor
from typing import Literal

from hil.links.can.bits import Bits, Payload

Extra = Literal["id", "id_bytes", "length"]


@dataclass(frozen=True)
class Checksum:
    """A frame's CRC or checksum. It covers the frame as it came, but for its own bits."""

    kind: Literal["crc", "sum", "xor"]
    bits: Bits
    first_byte: int = 0
    end_byte: int | None = None
    initial: int = 0
    final_xor: int = 0
    table: bytes = b""
    """For a CRC: register = table[register ^ byte]."""
    prefix: bytes = b""
    suffix: bytes = b""
    include: tuple[Extra, ...] = ()

    @property
    def name(self) -> str:
        return "CRC" if self.kind == "crc" else "checksum"

    def of(self, identifier: int, payload: Payload) -> int:
        bits, data = self.bits, bytearray(payload)
        bits.put(data, 0)
        first, end = self.first_byte, len(data) if self.end_byte is None else self.end_byte
        if bits.mask == 0xFF and bits.shift == 0:
            data = data[first : min(bits.first_byte, end)] + data[max(bits.end_byte, first) : end]
        else:
            data = data[first:end]
        octets = [*self.prefix, *data, *self.suffix]
        if "id" in self.include:
            octets.append(identifier & 0xFF)
        if "id_bytes" in self.include:
            octets += identifier.to_bytes(4)
        if "length" in self.include:
            octets.append(len(payload))
        value = self.initial
        if self.kind == "crc":
            for octet in octets:
                value = self.table[value ^ octet]
        else:
            value = sum(octets, value) if self.kind == "sum" else reduce(xor, octets, value)
        return (value ^ self.final_xor) & bits.mask


@dataclass(frozen=True)
class RollingCounter:
    """A frame's counter, which runs from `first` to `last` and starts again."""

    bits: Bits
    first: int
    last: int

    def after(self, count: int | None) -> int:
        return self.first if count is None or count >= self.last else count + 1


@dataclass(frozen=True)
class Checks:
    """The checksum and the rolling counter of one message."""

    checksum: Checksum | None = None
    counter: RollingCounter | None = None


class Inspector:
    """Verifies the checksum and the counter of one message's received frames."""

    SKIPPED = "counter skipped"
    """The one finding that leaves the frame good: it is others that were lost."""
    STILL = "counter stands still"

    def __init__(self, checks: Checks) -> None:
        self._checks = checks
        self._count: int | None = None

    def finding(self, identifier: int, payload: Payload) -> str | None:
        checksum, counter = self._checks.checksum, self._checks.counter
        if checksum is not None:
            if len(payload) < checksum.bits.end_byte:
                return f"too short for its {checksum.name}"
            if checksum.bits.get(payload) != checksum.of(identifier, payload):
                return f"wrong {checksum.name}"
        if counter is None:
            return None
        if len(payload) < counter.bits.end_byte:
            return "too short for its counter"
        count = counter.bits.get(payload)
        if not counter.first <= count <= counter.last:
            return "counter out of range"
        before, self._count = self._count, count
        if before is None or count == counter.after(before):
            return None
        return self.STILL if count == before else self.SKIPPED


class Sealer:
    """Writes the counter and the checksum into one message's outgoing frames."""

    def __init__(self, identifier: int, checks: Checks) -> None:
        self._identifier = identifier
        self._checks = checks
        self._count: int | None = None
        self.corrupt: str | None = None
        """With "counter" the count stands still, and with "crc" the checksum is inverted."""

    def seal(self, payload: bytearray) -> None:
        checksum, counter = self._checks.checksum, self._checks.counter
        if counter is not None:
            if self.corrupt != "counter" or self._count is None:
                self._count = counter.after(self._count)
            counter.bits.put(payload, self._count)
        if checksum is not None:
            wrong = checksum.bits.mask * (self.corrupt == "crc")
            checksum.bits.put(payload, checksum.of(self._identifier, payload) ^ wrong)
