"""A SunSpec chain that any client can discover: the marker, the common model, one more, the end."""

from __future__ import annotations

import struct
from collections.abc import Mapping

from hil.links.modbus.registers import RegisterRange
from hil.links.modbus.sunspec import BASES, END, MARKER, NUMBERS, Model, load_model
from hil.virtual.modbus.registers import ServedRegisters

_FLOAT_NAN = 0x7FC00000
_NAMES = {"Mn": "bms-hil", "Md": "Virtual bench", "SN": "1"}


def serve_models(server: ServedRegisters, unit: int, model: Model) -> int:
    """Serve the chain, every point "not implemented". Returns the address of the model's ID."""
    common = load_model(1)
    assert common is not None
    head = [*MARKER, *_words(common, {**_NAMES, "DA": unit})]
    words = [*head, *_words(model, {}), END, 0]
    chain = RegisterRange((unit, "holding"), range(BASES[0], BASES[0] + len(words)))
    server.add([chain], writable=False)
    server.memory[chain.bank].update(zip(chain.addresses, words, strict=True))
    address = BASES[0] + len(head)
    for offset, size, _, _, writable in model.points.values():
        start = address + offset
        server.add([RegisterRange(chain.bank, range(start, start + size))], writable=writable)
    return address


def _words(model: Model, given: Mapping[str, str | int]) -> tuple[int, ...]:
    given = {"ID": model.id, "L": model.length, **given}
    data = b""
    for name, point in model.points.items():
        missing = NUMBERS.get(point.type, ("", 0))[1]
        value = given.get(name, _FLOAT_NAN if missing is None else missing)
        size = 2 * point.size
        data += (
            value.encode().ljust(size, b"\0") if isinstance(value, str) else value.to_bytes(size)
        )
    return struct.unpack(f">{len(data) // 2}H", data)
