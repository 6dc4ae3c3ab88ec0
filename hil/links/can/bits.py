"""A run of bits in a frame."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
"""The bytes of a CAN FD frame, by its length code."""
Payload = bytes | bytearray
FrameKey = tuple[int, bool]
"""The identifier, and whether it has 29 bits."""


@dataclass(frozen=True, slots=True)
class Bits:
    """Where a signal lies. It reads only its own bytes, so the frame's length does not matter."""

    first_byte: int
    end_byte: int
    byte_order: Literal["little", "big"]
    shift: int
    mask: int

    @classmethod
    def from_dbc(cls, start: int, length: int, *, big_endian: bool) -> Bits:
        # A DBC gives the lowest bit of a little-endian signal, and the highest of a big-endian one.
        skipped = 7 - start % 8 if big_endian else start % 8
        size = (skipped + length + 7) // 8
        shift = size * 8 - skipped - length if big_endian else skipped
        order: Literal["little", "big"] = "big" if big_endian else "little"
        return cls(start // 8, start // 8 + size, order, shift, (1 << length) - 1)

    def get(self, payload: Payload) -> int:
        word = int.from_bytes(payload[self.first_byte : self.end_byte], self.byte_order)
        return word >> self.shift & self.mask

    def put(self, payload: bytearray, raw: int) -> None:
        first, end, order = self.first_byte, self.end_byte, self.byte_order
        others = int.from_bytes(payload[first:end], order) & ~(self.mask << self.shift)
        payload[first:end] = (others | raw << self.shift).to_bytes(end - first, order)


def identifier_text(key: FrameKey) -> str:
    """The identifier as candump writes it: three digits, or eight for 29 bits."""
    return f"{key[0]:08X}" if key[1] else f"{key[0]:03X}"
