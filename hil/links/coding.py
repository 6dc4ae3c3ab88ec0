"""A number on the wire: its bits, and the value that they stand for."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from hil.arrays import Floats

_WORTH_NUMPY = 25
_FLOATS = {16: struct.Struct(">e"), 32: struct.Struct(">f"), 64: struct.Struct(">d")}
_LARGEST_FLOAT = {16: 65504.0, 32: 3.4028234e38, 64: 1.797e308}


@dataclass(frozen=True)
class Coding:
    """How a value is coded: value = number * scale + offset. `raw` is the bits, as unsigned."""

    bits: int
    signed: bool = False
    is_float: bool = False
    scale: float = 1.0
    offset: float = 0.0
    stated_range: tuple[float, float] = (-math.inf, math.inf)
    """The numbers that the maker allows. It binds what is sent; real devices report beyond it."""
    codes: dict[int, float] = field(default_factory=dict)
    """Raw patterns that are no measurement: NaN for "not ready", +inf for "beyond"."""
    first_code: int | None = None
    """Any other raw pattern from this one up is "not ready" too. For unsigned integers."""
    in_array: bool = False
    """It is an element of an array, even if that has no other."""

    @property
    def resolution(self) -> float:
        return 0.0 if self.is_float else abs(self.scale)

    def rescaled(self, scale: float, offset: float) -> Coding:
        return replace(self, scale=self.scale * scale, offset=self.offset * scale + offset)

    def decode(self, raw: int) -> float:
        if raw in self.codes:
            return self.codes[raw]
        if self.first_code is not None and raw >= self.first_code:
            return math.nan
        if self.is_float:
            number: float = _FLOATS[self.bits].unpack(raw.to_bytes(self.bits // 8))[0]
            return number * self.scale + self.offset if math.isfinite(number) else math.nan
        if self.signed and raw >> (self.bits - 1):
            raw -= 1 << self.bits
        return raw * self.scale + self.offset

    def encode(self, value: float) -> int:
        """The nearest raw pattern, or a ValueError: nothing wraps or saturates."""
        low, high = self.number_range
        number = (value - self.offset) / self.scale
        if not self.is_float and low - 1 < number < high + 1:
            number = round(number)
        if not low <= number <= high:
            if math.isnan(value):
                raise ValueError("is not a number")
            least, most = sorted(end * self.scale + self.offset for end in (low, high))
            raise ValueError(f"is outside what the device can be sent, {least:g} to {most:g}")
        raw = self._raw(number)
        if raw in self.codes:
            raise ValueError("would be sent as a code that the map reserves")
        return raw

    def encode_as_firmware(self, value: float) -> int | None:
        """Encode as a device does: codes for NaN and +inf, else saturated. None if it cannot."""
        try:
            return self.encode(value)
        except ValueError:
            pass
        for raw, meant in self.codes.items():
            if meant == value or (math.isnan(meant) and math.isnan(value)):
                return raw
        if math.isnan(value):
            if self.first_code is not None:
                return (1 << self.bits) - 1
            return self._raw(math.nan) if self.is_float else None
        low, high = self.number_range
        number = min(max((value - self.offset) / self.scale, low), high)
        if self.is_float:
            return self._raw(number)
        inwards = -1 if number > (low + high) / 2 else 1
        number = round(number)
        while self._raw(number) in self.codes and low <= number + inwards <= high:
            number += inwards
        return self._raw(number)

    def raw_nearest_zero(self) -> int:
        return self.encode_as_firmware(0.0) or 0

    def _raw(self, number: float) -> int:
        if self.is_float:
            return int.from_bytes(_FLOATS[self.bits].pack(number))
        return int(number) & ((1 << self.bits) - 1)

    @cached_property
    def number_range(self) -> tuple[float, float]:
        least, most = self.stated_range
        if self.is_float:
            return max(least, -_LARGEST_FLOAT[self.bits]), min(most, _LARGEST_FLOAT[self.bits])
        low = -(1 << (self.bits - 1)) if self.signed else 0
        high = (self.first_code or low + (1 << self.bits)) - 1
        # A stated range beyond the bits stays empty, even if it is infinitely far.
        return round(min(max(low, least), high + 1)), round(max(min(high, most), low - 1))


class Codings:
    """The codings of a quantity's elements. A long, uniform array is done at once in numpy."""

    def __init__(self, codings: Iterable[Coding]) -> None:
        self.each = list(codings)
        first = self.each[0]
        self.is_array = first.in_array or len(self.each) > 1
        plain = not first.is_float and first.bits <= 32 and len(self.each) >= _WORTH_NUMPY
        self._uniform = first if plain and all(c == first for c in self.each) else None

    def decode(self, raws: Sequence[int]) -> Floats:
        coding = self._uniform
        if coding is None or coding.first_code or not coding.codes.keys().isdisjoint(raws):
            return np.array([c.decode(raw) for c, raw in zip(self.each, raws, strict=True)])
        numbers = np.array(raws, dtype=np.int64)
        if coding.signed:
            numbers -= (numbers >> (coding.bits - 1)) << coding.bits
        return numbers * coding.scale + coding.offset

    def encode(self, value: float | Floats) -> list[int]:
        """The raw patterns, or a ValueError that names the element at fault."""
        values = np.asarray(value, dtype=float).ravel()
        if len(values) != len(self.each):
            raise ValueError(f"takes {len(self.each)} values, not {len(values)}")
        if (raws := self._encode_at_once(values)) is not None:
            return raws
        raws = []
        for coding, element in zip(self.each, values.tolist(), strict=True):
            try:
                raws.append(coding.encode(element))
            except ValueError as error:
                cell = f"of cell {len(raws) + 1} " if len(values) > 1 else ""
                raise ValueError(f"{cell}at {element:g} {error}") from None
        return raws

    def encode_as_firmware(self, value: float | Floats) -> list[int] | None:
        if isinstance(value, np.ndarray) and (at_once := self._encode_at_once(value)):
            return at_once
        values = value.tolist() if isinstance(value, np.ndarray) else [value]
        raws = [c.encode_as_firmware(v) for c, v in zip(self.each, values, strict=True)]
        return None if None in raws else cast(list[int], raws)

    def _encode_at_once(self, values: Floats) -> list[int] | None:
        coding = self._uniform
        if coding is None:
            return None
        low, high = coding.number_range
        with np.errstate(over="ignore"):
            numbers = np.rint((values - coding.offset) / coding.scale)
        if not (low <= numbers.min() and numbers.max() <= high):
            return None
        raws: list[int] = (numbers.astype(np.int64) & ((1 << coding.bits) - 1)).tolist()
        return raws if coding.codes.keys().isdisjoint(raws) else None
