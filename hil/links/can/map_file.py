"""The file of a CAN map, and how its names become slots."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator

from hil.files import ExistingFile
from hil.links.can import j1939
from hil.links.can.checks_file import ChecksSpec
from hil.links.can.dbc import Dbc
from hil.links.can.device_map import CanMap
from hil.links.can.frames import Selector, Slot
from hil.links.can.steps_file import CanPeriodicSpec, CanStep, PeriodS, build_steps, indexed
from hil.links.coding import Coding
from hil.links.entries import MAX_CELLS, Spec, StepsSection, refuse_array_keys
from hil.links.map_file import MapFile

_Address = Annotated[int, Field(ge=0, lt=j1939.PLACEHOLDER)]
_MOST_FLAG_BITS = 8
_NUMBER = re.compile(r"\{n(?::(0?[1-9]))?\}")


class CanSpec(Spec):
    """One entry of a CAN map."""

    signal: tuple[str, ...] = Field(min_length=1)
    bit: NonNegativeInt | None = None
    """Only this bit of the signal, counted from its lowest."""
    first: NonNegativeInt | None = None
    count: int | None = Field(default=None, ge=1, le=MAX_CELLS)
    index: str | None = None
    first_index: NonNegativeInt = 0
    index_step: PositiveInt = 1
    valid_when: dict[str, tuple[float | str, ...]] = Field(default_factory=dict)
    period_s: PeriodS | None = None

    @field_validator("valid_when", mode="before")
    @classmethod
    def _one_or_many_values(cls, flags: Any) -> Any:
        if not isinstance(flags, dict):
            return flags
        return {name: v if isinstance(v, list | tuple) else [v] for name, v in flags.items()}

    @field_validator("signal", mode="before")
    @classmethod
    def _one_or_many_names(cls, names: Any) -> Any:
        return names if isinstance(names, list | tuple) else [names]

    @property
    def location(self) -> object:
        return self.signal, self.bit

    def slots(self, quantity: str, dbc: Dbc, *, is_setpoint: bool) -> list[Slot]:
        if self.period_s is not None and not is_setpoint:
            raise self.error(f"{quantity}: 'period_s' is for set-points", "period_s")
        if not (self.form.is_array or self.form.has_channels or is_setpoint):
            refuse_array_keys(self, quantity, ("first", "count", "index"))
            if len(self.signal) > 1 or "{" in self.signal[0]:
                raise self.error(f"{quantity} is one value, so it takes one signal", "signal")
        for key in ("first_index", "index_step"):
            if key in self.model_fields_set and self.index is None:
                raise self.error(f"{quantity}: {key!r} needs an 'index'", key)
        if self.index is not None and self.count is None and not self.form.is_array:
            raise self.error(f"{quantity}: an 'index' needs a 'count' of channels", "index")
        try:
            names = [each for pattern in self.signal for each in self._expand(pattern, dbc)]
            slots = [dbc.slot(name) for name, _ in names]
        except ValueError as error:
            raise self.error(f"{quantity}: {error}", "signal") from None
        if self.bit is not None:
            slots = [
                self._one_bit(quantity, slot, self.bit, is_setpoint=is_setpoint) for slot in slots
            ]
        if len({(slot.message.key, slot.selector, slot.bits) for slot in slots}) < len(slots):
            raise self.error(f"{quantity} names a signal twice", "signal")
        try:
            flags = [self._flags(slot, n, dbc) for slot, (_, n) in zip(slots, names, strict=True)]
        except ValueError as error:
            raise self.error(f"{quantity}: {error}", "valid_when") from None
        slots = [
            replace(slot, coding=self.coding(slot.coding), valid_when=valid, period_s=self.period_s)
            for slot, valid in zip(slots, flags, strict=True)
        ]
        # `invalid: []` says that every value is a number.
        is_declined = "invalid" in self.model_fields_set and not self.invalid
        if not is_declined and not is_setpoint and self.bit is None:
            slots = [
                self._with_codes(quantity, slot, name, dbc)
                for slot, (name, _) in zip(slots, names, strict=True)
            ]
        if self.index is not None:
            try:
                index = dbc.slot(self.index, beside=slots[0].message)
                numbers = itertools.count(self.first_index, self.index_step)
                frames = math.ceil((self.count or MAX_CELLS) / len(slots))
                groups = indexed(slots, index, itertools.islice(numbers, frames))
                slots = [slot for group in groups for slot in group]
            except ValueError as error:
                raise self.error(f"{quantity}: {error}", "index") from None
        if self.count is not None and self.count > len(slots):
            raise self.error(f"{quantity}: these signals carry {len(slots)} cells", "count")
        return slots[: self.count]

    def _one_bit(self, quantity: str, slot: Slot, bit: int, *, is_setpoint: bool) -> Slot:
        if is_setpoint or slot.coding.is_float:
            raise self.error(f"{quantity}: 'bit' is for a whole number that is read", "bit")
        if bit >= slot.coding.bits:
            raise self.error(f"{quantity} has only bits 0 to {slot.coding.bits - 1}", "bit")
        one = replace(slot.bits, shift=slot.bits.shift + bit, mask=1)
        return replace(slot, bits=one, coding=Coding(1))

    def _with_codes(self, quantity: str, slot: Slot, name: str, dbc: Dbc) -> Slot:
        """The slot with the codes that the DBC's value table names, and those of J1939."""
        coding, top, named = slot.coding, slot.bits.mask, dbc.missing_raws(name)
        has_codes = slot.message.is_j1939 and not coding.signed and not coding.is_float
        first = j1939.first_code(coding.bits, coding.stated_range[1] + 0.5) if has_codes else None
        if not self.form.is_flag:
            # A maker who spreads 0 to 100 % over all the bits has left no room for codes.
            fills_range = coding.number_range[1] == top and 99 < coding.decode(top) < 101
            if not (quantity.endswith("_pct") and fills_range):
                slot = replace(slot, coding=replace(coding, first_code=first))
            return _not_ready_at(slot, named)
        # Outside J1939, a flag's "Error" is a state.
        if first is None or coding.bits > _MOST_FLAG_BITS:
            return slot
        if self.form.is_alarm and not self.true_when:
            # Many makers count 2 and 3 as levels of fault, and a fault must not be hidden.
            return _not_ready_at(slot, [raw for raw in named if raw == top])
        codes = sorted({*range(first, top + 1)} - ({*dbc.state_raws(name)} - {*named}))
        return _not_ready_at(slot, [c for c in codes if coding.decode(c) not in self.true_when])

    def _expand(self, pattern: str, dbc: Dbc) -> list[tuple[str, int | None]]:
        """The names that `{n}` gives, each with its number, up to the first that the DBC lacks."""
        if not _NUMBER.search(pattern):
            if "{" in pattern:
                raise ValueError(f"{pattern!r} should hold the cell's number as {{n}} or {{n:03}}")
            return [(pattern, None)]
        first = self.first if self.first is not None else 0 if _fill(pattern, 0) in dbc else 1
        further = itertools.takewhile(
            lambda n: _fill(pattern, n) in dbc, itertools.count(first + 1)
        )
        return [(_fill(pattern, n), n) for n in (first, *further)]

    def _flags(self, slot: Slot, n: int | None, dbc: Dbc) -> Selector:
        flags = []
        for pattern, values in self.valid_when.items():
            name = pattern if n is None else _fill(pattern, n)
            flag = dbc.slot(name, beside=slot.message)
            if flag.message != slot.message or flag.selector != slot.selector[: len(flag.selector)]:
                raise ValueError(f"the flag {name} must be in the value's frame, {slot.where}")
            if flag.bits == slot.bits:
                raise ValueError(f"{name} is the value itself; list its codes under 'invalid'")
            found = [raw for value in values for raw in dbc.raws_of(name, value, slot.message)]
            raws = tuple(dict.fromkeys(found))
            if not 0 < len(raws) <= flag.bits.mask:
                raise ValueError(f"{name} needs some of its values, and not all")
            flags.append((flag.bits, raws))
        return tuple(flags)


def _not_ready_at(slot: Slot, raws: list[int]) -> Slot:
    """The slot with these raw values as "not ready". The map's own codes keep their meaning."""
    codes = slot.coding.codes | {raw: math.nan for raw in raws if raw not in slot.coding.codes}
    return replace(slot, coding=replace(slot.coding, codes=codes))


def _fill(pattern: str, n: int) -> str:
    return _NUMBER.sub(lambda found: format(n, found[1] or ""), pattern)


class CanMapFile(MapFile[CanSpec]):
    """The file of a CAN map."""

    dbc: ExistingFile
    steps: StepsSection[CanStep] = Field(default_factory=dict)
    checks: dict[str, ChecksSpec] = Field(default_factory=dict)
    constants: dict[str, float | str] = Field(default_factory=dict)
    periodic: tuple[CanPeriodicSpec, ...] = ()
    max_address_offset: NonNegativeInt | None = None
    is_j1939: bool | None = Field(default=None, alias="j1939")
    source_address: _Address | None = None
    rig_address: _Address | None = None

    def build(self, path: Path) -> CanMap:
        signals, setpoints = self.readings, self.setpoints
        dbc = self._prepared_dbc()
        heard = {q: spec.slots(q, dbc, is_setpoint=False) for q, spec in signals.items()}
        sent = {q: spec.slots(q, dbc, is_setpoint=True) for q, spec in setpoints.items()}
        periodic = [spec.build(dbc) for spec in self.periodic]
        steps = build_steps(self.steps, dbc, sent, periodic)
        built = CanMap(
            path,
            signals,
            setpoints,
            steps,
            signal_slots=heard,
            setpoint_slots=sent,
            periodic_writes=periodic,
            max_address_offset=self.max_address_offset,
        )
        if not self._address_keys:
            return built
        if not any(m.is_j1939 for sent in (False, True) for m in built.messages(sent=sent)):
            key = self._address_keys[0]
            raise self.error(f"{key} is for J1939 messages, which have 29 bits", key)
        try:
            return built.with_addresses(self.source_address, self.rig_address)
        except ValueError as error:
            key = self._address_keys[0]
            raise self.error(
                f"{' and '.join(self._address_keys)} cannot be used: {error}", key
            ) from None

    @property
    def _address_keys(self) -> list[str]:
        return [key for key in ("source_address", "rig_address") if getattr(self, key) is not None]

    def _prepared_dbc(self) -> Dbc:
        is_implied = self.is_j1939 is None and bool(self._address_keys)
        dbc = Dbc(self.dbc, is_j1939=True if is_implied else self.is_j1939)
        for name, spec in self.checks.items():
            try:
                message = dbc.message(name)
                dbc.protect(message, spec.build(message, dbc))
            except ValueError as error:
                raise spec.error(f"checks: {error}") from None
        for name, value in self.constants.items():
            try:
                dbc.preset(name, dbc.raw_of(name, value))
            except ValueError as error:
                raise self.error(f"constants: {error}", "constants") from None
        return dbc
