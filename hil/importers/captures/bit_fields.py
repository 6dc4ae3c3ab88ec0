"""What `Bits.get` and `Coding.decode` do to one frame, done to many at once."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Floats
from hil.links.can.frames import Bits
from hil.links.coding import Coding

Bytes = NDArray[np.uint8]
Raws = NDArray[np.uint64]


def raws_of(data: Bytes, bits: Bits) -> Raws:
    """A bit field's raw value in each frame.

    Bytes that the rows lack count as zero; the caller leaves such frames out.
    """
    raws = np.zeros(len(data), np.uint64)
    for byte in range(bits.first_byte, min(bits.end_byte, data.shape[1])):
        place = byte - bits.first_byte if bits.byte_order == "little" else bits.end_byte - 1 - byte
        # Byte by byte, since 64 bits that start within a byte span nine.
        shift, column = 8 * place - bits.shift, data[:, byte].astype(np.uint64)
        raws |= column << np.uint64(shift) if shift >= 0 else column >> np.uint64(-shift)
    return raws & np.uint64(bits.mask)


def values_of(raws: Raws, coding: Coding) -> Floats:
    if coding.is_float:
        size = coding.bits // 8
        with np.errstate(invalid="ignore"):
            numbers = raws.astype(f"u{size}").view(f"f{size}").astype(np.float64)
        numbers[~np.isfinite(numbers)] = np.nan
    elif coding.signed:
        spare = 64 - coding.bits
        numbers = ((raws << np.uint64(spare)).view(np.int64) >> spare).astype(np.float64)
    else:
        numbers = raws.astype(np.float64)
    with np.errstate(over="ignore"):
        values: Floats = numbers * coding.scale + coding.offset
    if coding.first_code is not None:
        values[raws >= coding.first_code] = np.nan
    for raw, meant in coding.codes.items():
        values[raws == raw] = meant
    return values
