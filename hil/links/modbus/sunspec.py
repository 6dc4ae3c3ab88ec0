"""SunSpec: the points of a model, and where a device keeps that model."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

from hil.errors import LinkError
from hil.links.modbus.registers import LAST_ADDRESS

MARKER = (0x5375, 0x6E53)
BASES = (40000, 0, 50000)
END = 0xFFFF
_MOST_MODELS = 200

NUMBERS: dict[str, tuple[str, int | None]] = {
    "uint16": ("u16", 0xFFFF),
    "enum16": ("u16", 0xFFFF),
    "bitfield16": ("u16", 0xFFFF),
    "count": ("u16", 0xFFFF),
    "acc16": ("u16", 0),
    "int16": ("s16", 0x8000),
    "sunssf": ("s16", 0x8000),
    "pad": ("s16", 0x8000),
    "uint32": ("u32", 0xFFFFFFFF),
    "enum32": ("u32", 0xFFFFFFFF),
    "bitfield32": ("u32", 0xFFFFFFFF),
    "acc32": ("u32", 0),
    "int32": ("s32", 0x80000000),
    "float32": ("f32", None),
}
"""For each type of point: a map's type, and the bits that say "not implemented"."""


class SunSpecPoint(NamedTuple):
    """One point of a SunSpec model."""

    offset: int
    size: int
    type: str
    scale_factor: str | int | None
    writable: bool


@dataclass(frozen=True)
class Model:
    """The fixed part of a model, without its repeating blocks."""

    id: int
    points: Mapping[str, SunSpecPoint]

    @property
    def length(self) -> int:
        """The length in registers as the header gives it, which leaves the header out."""
        return sum(point.size for point in self.points.values()) - 2


def load_model(model_id: int) -> Model | None:
    file = resources.files("sunspec2") / "models" / "json" / f"model_{model_id}.json"
    if not file.is_file():
        return None
    points, offset = {}, 0
    for point in json.loads(file.read_text(encoding="utf-8"))["group"]["points"]:
        writable = point.get("access") == "RW"
        points[point["name"]] = SunSpecPoint(
            offset, point["size"], point["type"], point.get("sf"), writable
        )
        offset += point["size"]
    return Model(model_id, points)


def discover(model: Model, read: Callable[[int, int], Sequence[int]]) -> int:
    """The address of the model's ID. `read` takes an address and a count.

    A ValueError says what the device has instead.
    """
    address, others = _find_marker(read) + len(MARKER), []
    for _ in range(_MOST_MODELS):
        # Some devices have no length after the end mark.
        if address >= LAST_ADDRESS or (found := read(address, 1)[0]) == END:
            break
        length = read(address + 1, 1)[0]
        if found == model.id:
            if length < model.length or address + model.length >= LAST_ADDRESS:
                raise ValueError(f"has {length} registers in model {found}, not {model.length}")
            return address
        others.append(found)
        address += 2 + length
    has = ", ".join(map(str, dict.fromkeys(others))) or "none"
    raise ValueError(f"has no SunSpec model {model.id}; its models are: {has}")


def _find_marker(read: Callable[[int, int], Sequence[int]]) -> int:
    failure = ""
    for base in BASES:
        try:
            if tuple(read(base, len(MARKER))) == MARKER:
                return base
        except LinkError as error:
            failure = failure or f" ({error.cause})"
    raise ValueError(f"has no SunSpec marker at 40000, 0 or 50000{failure}")
