"""The `checks` of a CAN map."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, field_validator, model_validator

from hil.files import FileModel, nearest
from hil.links.can.bits import Bits
from hil.links.can.checks import Checks, Checksum, Extra, RollingCounter
from hil.links.can.dbc import Dbc
from hil.links.can.frames import Message

_Octet = Annotated[int, Field(ge=0, le=255)]


def _signal_bits(spec: FileModel, name: str, message: Message, dbc: Dbc) -> Bits:
    try:
        slot = dbc.slot(name, beside=message)
    except ValueError as error:
        raise spec.error(str(error), "signal") from None
    if slot.message.key != message.key or slot.selector:
        raise spec.error(f"{name} is not in every frame of {message.name}", "signal")
    return slot.bits


class _SumSpec(FileModel):
    signal: str | None = None
    byte: NonNegativeInt | None = None
    over: tuple[NonNegativeInt, NonNegativeInt] | None = None
    initial: _Octet = 0
    final_xor: _Octet = 0

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.signal is None) == (self.byte is None):
            raise ValueError("needs either 'signal' or 'byte', to say where it is")
        return self

    def _placed(self, kind: Literal["crc", "sum", "xor"], message: Message, dbc: Dbc) -> Checksum:
        if self.signal is not None:
            bits = _signal_bits(self, self.signal, message, dbc)
        else:
            bits = Bits.from_dbc(8 * (self.byte or 0), 8, big_endian=False)
        if bits.end_byte > message.length:
            raise self.error(f"{message.name} has bytes 0 to {message.length - 1}", "byte")
        if bits.mask > 0xFF or (kind == "crc" and bits.mask != 0xFF):
            raise self.error("a CRC has 8 bits, and a checksum at most 8", "signal")
        first, end = (self.over[0], self.over[1] + 1) if self.over else (0, None)
        if end is not None and not first < end <= message.length:
            raise self.error(f"over: give two bytes from 0 to {message.length - 1}", "over")
        return Checksum(kind, bits, first, end, self.initial, self.final_xor)


class ChecksumSpec(_SumSpec):
    """A `checksum` in a CAN map: a sum or an XOR of bytes."""

    kind: Literal["sum", "xor"] = "sum"
    include: tuple[Extra, ...] = ()

    def build(self, message: Message, dbc: Dbc) -> Checksum:
        return replace(self._placed(self.kind, message, dbc), include=self.include)


class CrcSpec(_SumSpec):
    """A `crc` in a CAN map: a CRC-8, by preset or by polynomial."""

    preset: str | None = None
    polynomial: int | None = Field(default=None, ge=1, le=255)
    reflected: bool = False
    prefix: tuple[_Octet, ...] = ()
    suffix: tuple[_Octet, ...] = ()

    def build(self, message: Message, dbc: Dbc) -> Checksum:
        from crccheck.crc import Crc  # type: ignore[import-untyped]

        polynomial, reflected, initial, final_xor = self._parameters()
        table = Crc(8, polynomial, 0, reflected, reflected)
        return replace(
            self._placed("crc", message, dbc),
            table=bytes(table.calc([octet]) for octet in range(256)),
            initial=int(f"{initial:08b}"[::-1], 2) if reflected else initial,
            final_xor=final_xor,
            prefix=bytes(self.prefix),
            suffix=bytes(self.suffix),
        )

    def _parameters(self) -> tuple[int, bool, int, int]:
        from crccheck.crc import ALLCRCCLASSES

        if self.preset is None:
            if self.polynomial is None:
                raise self.error("a CRC needs a 'preset' or a 'polynomial'")
            return self.polynomial, self.reflected, self.initial, self.final_xor
        if clash := self.model_fields_set & {"polynomial", "reflected", "initial", "final_xor"}:
            raise self.error(f"a preset takes no {min(clash)!r}; give a polynomial", min(clash))
        presets = {
            name.removeprefix("CRC-8/").lower(): crc
            for crc in ALLCRCCLASSES
            for name in crc._names
            if name.startswith("CRC-8/")
        }
        crc = presets.get(self.preset.lower().removeprefix("crc-8/"))
        if crc is None:
            hint = nearest(self.preset, presets)
            raise self.error(f"there is no CRC-8 named {self.preset!r}; {hint}", "preset")
        return crc.poly(), crc.reflect_input(), crc.initvalue(), crc.xor_output()


class CounterSpec(FileModel):
    """A rolling `counter` in a CAN map."""

    signal: str
    first: NonNegativeInt = 0
    last: NonNegativeInt | None = None

    def build(self, message: Message, dbc: Dbc) -> RollingCounter:
        bits = _signal_bits(self, self.signal, message, dbc)
        last = bits.mask if self.last is None else self.last
        if not self.first < last <= bits.mask:
            raise self.error(f"{self.signal} can only count up within 0 to {bits.mask}", "last")
        return RollingCounter(bits, self.first, last)


class ChecksSpec(FileModel):
    """One message's entry under `checks` in a CAN map."""

    crc: CrcSpec | None = None
    checksum: ChecksumSpec | None = None
    counter: CounterSpec | None = None

    @field_validator("counter", mode="before")
    @classmethod
    def _name_alone(cls, counter: Any) -> Any:
        return {"signal": counter} if isinstance(counter, str) else counter

    @model_validator(mode="after")
    def _one_sum(self) -> Self:
        if self.crc and self.checksum:
            raise ValueError("takes a 'crc' or a 'checksum', not both")
        if not (self.crc or self.checksum or self.counter):
            raise ValueError("needs a 'crc', a 'checksum' or a 'counter'")
        return self

    def build(self, message: Message, dbc: Dbc) -> Checks:
        spec = self.crc or self.checksum
        if self.counter is not None and self.counter.source_path is None:
            _signal_bits(self, self.counter.signal, message, dbc)  # A bare name knows no line.
        checksum = spec.build(message, dbc) if spec else None
        counter = self.counter.build(message, dbc) if self.counter else None
        if checksum and counter and checksum.bits == counter.bits:
            raise self.error(f"the counter and the {checksum.name} are the same bits", "counter")
        return Checks(checksum, counter)
