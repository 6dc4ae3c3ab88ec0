"""The steps and the periodic writes of a CAN map."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import Field, NonNegativeInt

from hil.files import FileModel
from hil.links.can.dbc import Dbc
from hil.links.can.frames import FrameWrite, Slot
from hil.links.device_map import DeviceStep, DeviceSteps
from hil.links.entries import MAX_CELLS, StepSpec, StepsSection

PeriodS = Annotated[float, Field(ge=0.001, le=60)]


class CanPeriodicSpec(FileModel):
    """One entry under `periodic` in a CAN map."""

    write: dict[str, float | str] = Field(min_length=1)
    period_s: PeriodS

    def build(self, dbc: Dbc) -> FrameWrite:
        slots, raws = _assign(self, self.write, dbc)
        slots = [replace(slot, period_s=self.period_s) for slot in slots]
        return FrameWrite(tuple(zip(slots, raws, strict=True)))


class CanStep(StepSpec):
    """One step of a CAN map: a wait, or a write that may be repeated for each cell."""

    write: dict[str, float | str] | None = Field(default=None, min_length=1)
    index: str | None = None
    first_index: NonNegativeInt = 0
    count: int | None = Field(default=None, ge=1, le=MAX_CELLS)

    def build(self, dbc: Dbc, cells: int) -> list[DeviceStep]:
        for key in sorted(self.model_fields_set & {"index", "first_index", "count"}):
            if self.write is None or self.index is None:
                raise self.error(f"{key!r} is for a 'write' with an 'index'", key)
        if self.write is None:
            return [DeviceStep(wait_s=self.wait_s)]
        slots, raws = _assign(self, self.write, dbc)
        if self.index is None:
            return [DeviceStep(write=FrameWrite(tuple(zip(slots, raws, strict=True))))]
        count = self.count or cells
        if not count:
            raise self.error("a map that sets no cells needs a 'count' of channels", "index")
        try:
            index = dbc.slot(self.index, beside=slots[0].message)
            groups = indexed(slots, index, range(self.first_index, self.first_index + count))
        except ValueError as error:
            raise self.error(str(error), "index") from None
        if len(groups) < count:
            raise self.error(f"{self.index} numbers {len(groups)} channels, not {count}", "index")
        return [
            DeviceStep(
                write=FrameWrite(tuple(zip(group, raws, strict=True)), 0 if self.count else cell)
            )
            for cell, group in enumerate(groups)
        ]


def indexed(slots: Sequence[Slot], index: Slot, numbers: Iterable[int]) -> list[list[Slot]]:
    """The same signals again for each number, as far as the index goes."""
    if any(slot.message != index.message for slot in slots):
        raise ValueError(f"the index and the values must all be in {index.message.name}")
    if any(index.bits in (slot.bits, *dict(slot.selector)) for slot in slots):
        raise ValueError("the index is a multiplexer or a value already; leave 'index' out")
    groups: list[list[Slot]] = []
    for number in numbers:
        try:
            chosen = (index.bits, (index.coding.encode(number),))
        except ValueError as error:
            if not groups:
                raise ValueError(f"index {number} {error}") from None
            break
        groups.append([replace(slot, selector=(*slot.selector, chosen)) for slot in slots])
    return groups


def build_steps(
    section: StepsSection[CanStep],
    dbc: Dbc,
    setpoints: Mapping[str, Sequence[Slot]],
    periodic: Sequence[FrameWrite],
) -> DeviceSteps:
    sent = [slot for slots in setpoints.values() for slot in slots]
    sent += [slot for write in periodic for slot, _ in write.assignments]
    periods_s = {slot.message.key: slot.period_s for slot in sent if slot.period_s}
    cells = max((len(slots) for slots in setpoints.values() if slots[0].coding.in_array), default=0)
    lists: dict[str, list[DeviceStep]] = {}
    for name, specs in section.items():
        lists[name], time_s = [], 0.0
        written_s: dict[object, float] = {}
        for spec in specs:
            lists[name] += (steps := spec.build(dbc, cells))
            time_s += spec.wait_s or 0
            for slot, _ in steps[0].write.assignments if steps[0].write else ():
                place = (slot.message.key, slot.selector, slot.bits)
                least_s = 2 * periods_s.get(slot.message.key, 0)
                if time_s - written_s.get(place, -math.inf) < least_s - 1e-9:
                    raise spec.error(
                        f"{slot.message.name} is periodic, so the write before this one might "
                        f"never go out; put 'wait_s: {least_s:g}' between them",
                        "write",
                    )
                written_s[place] = time_s
    return DeviceSteps(lists)


def _assign(
    spec: FileModel, write: Mapping[str, float | str], dbc: Dbc
) -> tuple[list[Slot], list[int]]:
    try:
        slots = [dbc.slot(name) for name in write]
        raws = [dbc.raw_of(name, value) for name, value in write.items()]
    except ValueError as error:
        raise spec.error(str(error), "write") from None
    finest = max(slots, key=lambda slot: len(slot.selector))
    chosen = {bits: values[0] for bits, values in finest.selector}
    for slot, raw in zip(slots, raws, strict=True):
        if (
            slot.message != finest.message
            or slot.selector != finest.selector[: len(slot.selector)]
            or chosen.get(slot.bits, raw) != raw
        ):
            raise spec.error("a step writes one frame; give each frame its own step", "write")
    return slots, raws
