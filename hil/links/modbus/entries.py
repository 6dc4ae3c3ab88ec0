"""The entries of a Modbus map, and how each becomes registers."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from hil.files import FileModel, nearest
from hil.links.coding import Coding
from hil.links.entries import MAX_CELLS, Spec, refuse_array_keys
from hil.links.modbus.device_map import LAST_UNIT
from hil.links.modbus.registers import LAST_ADDRESS, NOUNS, TYPES, Register, RegisterWrite, Table
from hil.links.modbus.sunspec import NUMBERS, Model, load_model

Order = Literal["high_first", "low_first"]
Unit = Annotated[int, Field(ge=0, le=LAST_UNIT)]
Address = Annotated[int, Field(ge=0, le=LAST_ADDRESS)]
_FIELD_KEYS = ("bit", "byte", "mask")
_BYTES = ("u8", "s8")


class Defaults(FileModel):
    """What the top of a map says for every entry."""

    unit: Unit = 1
    table: Table = "holding"
    word_order: Order = "high_first"
    byte_order: Order = "high_first"
    address_unit: Literal["register", "byte"] = "register"
    function: Literal[6, 16] = 16
    channels: int | None = Field(default=None, ge=1, le=LAST_UNIT + 1)
    sunspec: PositiveInt | None = None

    @property
    def address_step(self) -> int:
        return 2 if self.address_unit == "byte" else 1

    @cached_property
    def sunspec_model(self) -> Model | None:
        if self.sunspec is None:
            return None
        if (model := load_model(self.sunspec)) is None:
            raise self.error(f"there is no SunSpec model {self.sunspec}", "sunspec")
        return model


class RegisterSpec(FileModel):
    """The keys that locate a register. What they leave out, the top of the map says."""

    address: Address | None = Field(default=None, alias="register")
    point: str | None = None
    table: Table | None = None
    type: Literal["u8", "s8", "u16", "s16", "u32", "s32", "f32"] = "u16"
    bit: int | None = Field(default=None, ge=0, le=31)
    byte: Literal["high", "low"] | None = None
    mask: int | None = Field(default=None, ge=1, le=0xFFFFFFFF)
    unit: Unit | None = None
    word_order: Order | None = None
    byte_order: Order | None = None
    function: Literal[5, 6, 15, 16] | None = None

    def register_in(self, top: Defaults, *, written: bool) -> Register:
        if (self.address is None) == (self.point is None):
            raise self.error("needs 'register', or else 'point' in a SunSpec map")
        if self.point is None:
            register = self._numbered(top, written=written)
        else:
            register = self._named(self.point, top.unit, top.sunspec_model, written=written)
        if written:
            cause = "a bit or a field of a register cannot be written alone"
            self._refuse((*_FIELD_KEYS, *(["type"] if self.type in _BYTES else [])), cause)
            return replace(register, function=self._function(register, top))
        self._refuse(("function",), "'function' is for writes; 'table' chooses how to read")
        return self._field_of(register, top)

    def _field_of(self, register: Register, top: Defaults) -> Register:
        keys = [key for key in _FIELD_KEYS if getattr(self, key) is not None]
        if len(keys) > 1:
            raise self.error("give one of 'bit', 'byte' and 'mask'", keys[1])
        if not keys and self.type not in _BYTES:
            return register
        key, wire = keys[0] if keys else "type", register.coding
        if key == "type" and top.address_unit == "byte":
            raise self.error("say which half of the register it is: 'byte: high' or 'low'", key)
        if key == "byte" and register.width > 1:
            raise self.error("'byte' is for one register; give 'mask' for 32 bits", key)
        if self.bit is not None:
            mask = 1 << self.bit
        else:
            mask = self.mask or (0xFF00 if self.byte == "high" else 0xFF)
        if mask >> (most := 8 if self.type in _BYTES and key == "bit" else 16 * register.width):
            raise self.error(f"the value has only bits 0 to {most - 1}", key)
        bits = mask.bit_count()
        if mask // (mask & -mask) != (1 << bits) - 1:
            raise self.error(f"the bits of mask 0x{mask:X} must be neighbours", key)
        if wire.is_float and key != "bit":
            raise self.error("a float has no fields", key)
        return replace(register, mask=mask, coding=Coding(bits, wire.signed and bits > 1))

    def _numbered(self, top: Defaults, *, written: bool) -> Register:
        assert self.address is not None
        table = self.table or ("holding" if written and top.table != "coil" else top.table)
        if written and table in ("input", "discrete"):
            raise self.error(f"the {NOUNS[table]}s cannot be written", "table")
        bank = (top.unit if self.unit is None else self.unit, table)
        if table in ("coil", "discrete"):
            keys = ("type", *_FIELD_KEYS, "word_order", "byte_order")
            self._refuse(keys, f"a {NOUNS[table]} is one bit, so it has no type, bit or order")
            return Register(bank, self.address, Coding(1))
        coding = TYPES[self.type]
        register = Register(
            bank,
            self.address,
            coding,
            width=max(coding.bits // 16, 1),
            step=top.address_step,
            low_word_first=(self.word_order or top.word_order) == "low_first",
            low_byte_first=(self.byte_order or top.byte_order) == "low_first",
        )
        return self._in_range(register)

    def _named(self, name: str, unit: int, model: Model | None, *, written: bool) -> Register:
        if model is None:
            raise self.error("'point' needs a model at the top of the map, such as 'sunspec: 802'")
        keys = ("table", "type", "unit", "word_order", "byte_order", "scale_factor", "count")
        self._refuse(keys, "the SunSpec model says how a point is laid out")
        if name not in model.points:
            same = [other for other in model.points if other.lower() == name.lower()]
            cause = f"model {model.id} has no point {name!r}; {nearest(name, same or model.points)}"
            raise self.error(cause, "point")
        point = model.points[name]
        if point.type not in NUMBERS:
            raise self.error(f"{name} is a {point.type}, which a map cannot use", "point")
        if written and not point.writable:
            raise self.error(f"{name} cannot be written", "point")
        kind, missing = NUMBERS[point.type]
        coding = replace(TYPES[kind], codes={} if missing is None else {missing: math.nan})
        exponent = None
        if isinstance(point.scale_factor, str):
            exponent = self._named(point.scale_factor, unit, model, written=False)
            exponent = replace(exponent, coding=TYPES["s16"])
        elif point.scale_factor:
            coding = coding.rescaled(10.0**point.scale_factor, 0)
        return Register(
            (unit, "holding"), point.offset, coding, point.size, in_model=True, exponent=exponent
        )

    def _function(self, register: Register, top: Defaults) -> int:
        if register.exponent:
            raise self.error("a value with a scale factor cannot be written")
        if register.bank[1] == "coil":
            usual, allowed = 5, [5, 15]
        else:
            usual, allowed = (top.function, [6, 16]) if register.width == 1 else (16, [16])
        if self.function not in (None, *allowed):
            choices = " or ".join(map(str, allowed))
            raise self.error(f"this value is written with function {choices}", "function")
        return self.function or usual

    def _refuse(self, keys: tuple[str, ...], cause: str) -> None:
        for key in keys:
            if key in self.model_fields_set:
                raise self.error(cause, key)

    def _in_range(self, register: Register) -> Register:
        if register.address % register.step:
            even = register.address - 1
            cause = f"a register starts at an even byte; this is 'byte: low' of 0x{even:04X}"
            raise self.error(cause, "register")
        if register.addresses[-1] > LAST_ADDRESS:
            raise self.error(f"runs past the last register, {LAST_ADDRESS}", "register")
        return register


class ModbusSpec(Spec, RegisterSpec):
    """One entry of a Modbus map."""

    count: int | None = Field(default=None, ge=1, le=MAX_CELLS)
    stride: PositiveInt | None = None
    scale_factor: Address | None = None
    sign: RegisterSpec | None = None
    sink_register: Address | None = None
    allowed: tuple[float, float] | None = None
    """The least and greatest number that a set-point may be sent as."""

    @property
    def location(self) -> object:
        return self.unit, self.table, self.address, self.point, self.bit, self.byte, self.mask

    def registers(self, quantity: str, top: Defaults, *, written: bool) -> list[Register]:
        first = self._first(top, written=written)
        is_array = self.form.is_array
        if is_array and top.channels:
            self._refuse(("count", "stride", "unit"), "with 'channels', each cell has its own unit")
            return [first.units_up(channel) for channel in range(top.channels)]
        if not is_array and (self.count is None or not (written or self.form.has_channels)):
            refuse_array_keys(self, quantity, ("count", "stride"))
            return [first]
        if self.count is None:
            raise self.error(f"{quantity} needs 'count', the most cells that the device has")
        if self.type in _BYTES and self.byte is None and self.mask is None:
            cause = "an array has one element in each register; say in which 'byte'"
            raise self.error(cause, "type")
        self._refuse(("sign", "sink_register"), "an array has no 'sign' or 'sink_register'")
        size = first.width * first.step
        if (stride := self.stride or size) < size:
            cause = f"{quantity}: each {self.type} takes {size} {top.address_unit}s"
            raise self.error(cause, "stride")
        addresses = range(first.address, first.address + self.count * stride, stride)
        return [self._in_range(replace(first, address=address)) for address in addresses]

    def _first(self, top: Defaults, *, written: bool) -> Register:
        if written:
            self._refuse(("sign", "scale_factor"), "'sign' and 'scale_factor' are for signals")
        else:
            keys = ("sink_register", "allowed")
            self._refuse(keys, "'sink_register' and 'allowed' are for set-points")
        register = self.register_in(top, written=written)
        wire = register.coding
        if self.scale_factor is not None:
            if wire.bits == 1:
                raise self.error("a bit has no scale factor", "scale_factor")
            exponent = replace(register, address=self.scale_factor, coding=TYPES["s16"], width=1)
            register = replace(register, exponent=self._in_range(replace(exponent, mask=None)))
        if self.sign is not None or self.sink_register is not None:
            register = self._two_way(register, top)
            most = (1 << wire.bits) - 1
            wire = replace(wire, bits=wire.bits + 1, signed=True, stated_range=(-most, most))
        if self.allowed is not None:
            (least, greatest), (low, high) = self.allowed, wire.number_range
            if not low <= least < greatest <= high:
                raise self.error(f"needs [least, greatest] within {low:g} to {high:g}", "allowed")
            wire = replace(wire, stated_range=self.allowed)
        coding = self.coding(wire)
        return replace(register, coding=replace(coding, codes=coding.codes | wire.codes))

    def _two_way(self, register: Register, top: Defaults) -> Register:
        wire = register.coding
        if wire.signed or wire.is_float or wire.bits == 1 or register.in_model:
            raise self.error("'sign' and 'sink_register' are for a register of type u16 or u32")
        if self.sink_register is not None:
            sink = self._in_range(replace(register, address=self.sink_register))
            if abs(sink.address - register.address) < register.width * register.step:
                raise self.error("the sink needs a register of its own", "sink_register")
            return replace(register, sink=sink)
        assert self.sign is not None
        near = top.model_copy(update={"unit": register.bank[0], "table": register.bank[1]})
        sign = self.sign.register_in(near, written=False)
        if sign.coding.bits != 1:
            raise self.error("'sign' needs a 'bit', a coil or a discrete input", "sign")
        return replace(register, sign=sign)


class WriteSpec(RegisterSpec):
    """A `write` in a Modbus map: a register and its value."""

    value: float

    def build(self, top: Defaults) -> RegisterWrite:
        register = self.register_in(top, written=True)
        try:
            if not register.coding.is_float and not self.value.is_integer():
                raise ValueError(f"is not a whole number, as {self.type} needs")
            raw = register.coding.encode(self.value)
        except ValueError as error:
            raise self.error(f"value: {self.value:g} {error}", "value") from None
        return RegisterWrite(register, raw, each_channel=bool(top.channels) and self.unit is None)
