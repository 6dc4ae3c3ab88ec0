"""Finds the usual mistakes in a rig from its survey."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import median

from hil.links.coding import Coding
from hil.rig.survey import Survey

_FACTORS = [10.0**n for n in (-4, -3, -2, -1, 1, 2, 3, 4)] + [0.125, 0.25, 0.5, 2.0, 4.0, 8.0]
_BUSY_SHARE = 0.8
# For a rig file that does not describe its pack.
_ANY_CELL_V, _ANY_PACK_V, _ANY_RATED_A = (1.0, 5.0), (0.0, 2000.0), 1000.0


def problems(found: Survey) -> list[str]:
    rig, lines = found.rig, [*found.unreached, *found.faults]
    for name, is_heard in found.heard.items():
        expects = any(role.link == name and role.map.signals for role in rig.roles.values())
        if expects and not is_heard:
            lines.append(
                f"nothing was heard on link {name!r}: check the power, the wiring, the "
                "termination and the bit rate"
            )
    for device, role in rig.roles.items():
        if found.heard.get(role.link):
            for quantity in role.map.signals:
                lines += [
                    f"{device} {quantity} {what}" for what in _of_value(found, device, quantity)
                ]
    lines += [f"{why}, {count} times" for why, count in found.discarded.items()]
    if found.busy_s and (busy_s := median(found.busy_s)) > _BUSY_SHARE * rig.tick_s:
        lines.append(
            f"the links are too slow for the tick: one takes {1000 * busy_s:.0f} ms, and tick_s is "
            f"{rig.tick_s:g}. Raise tick_s to {1.5 * busy_s:.2g}, or give a slow device poll_s"
        )
    return lines


def _of_value(found: Survey, device: str, quantity: str) -> Iterator[str]:
    device_map = found.rig.roles[device].map
    place = device_map.places(setpoints=False)[quantity][0]
    value = found.latest.get((device, quantity))
    if value is None:
        hint = (
            found.near_misses.get((device, quantity)) or "; if it is only slow, give more --seconds"
        )
        yield f"never came, though the link is alive: nothing gave {place.where}{hint}"
        return
    if math.isnan(value):
        yield "is still 'not ready'; if the device is only slow, give more --seconds"
        return
    low, high = _expected(found, device, quantity)
    if low <= value <= high:
        value = found.greatest[device, quantity]
    if low <= value <= high:
        return
    guesses = list(_guesses(value, place.coding, device_map.kind == "modbus"))
    # A small enough scale brings any value near 0, so it tells nothing where 0 is expected.
    if not low <= 0 <= high:
        guesses += [(f"multiply its scale by {f:g}", value * f) for f in (-1.0, *_FACTORS)]
    hints = [hint for hint, guess in guesses if low <= guess <= high]
    if low <= 0 <= high:
        hints = hints or [device_map.impossible_value_hint]
    hint = f": {', or '.join(hints[:2])}" if hints else ""
    yield f"is {value:.6g}, where {low:.4g} to {high:.4g} is expected{hint}"


def _expected(found: Survey, device: str, quantity: str) -> tuple[float, float]:
    rig, given = found.rig, found.presented
    known = rig.file.pack.model_fields_set
    cell_v = (0.6 * rig.cell.min_voltage_v, 1.1 * rig.cell.max_voltage_v)
    if "cell" not in known:
        cell_v = _ANY_CELL_V
    rated_a = rig.rated_current_a if "rated_current_a" in known else _ANY_RATED_A
    if given:
        cell_v = (0.98 * given.cell_voltage_v[0], 1.02 * given.cell_voltage_v[0])
    elif device != "bms":
        # An emulator that this command has not switched on may give anything.
        return -math.inf, math.inf
    most_a = (0.02 if given else 3) * rated_a
    ranges = {
        "soc_pct": (0.0, 100.5),
        "soh_pct": (0.0, 120.0),
        "i_max_a": (0.0, 5 * rated_a),
        "i_max_charge_a": (0.0, 5 * rated_a),
        "current_a": (-most_a, most_a),
        "temperature_c": (-40.0, 85.0),
        **dict.fromkeys(("cell_voltage_v", "min_cell_voltage_v", "max_cell_voltage_v"), cell_v),
    }
    if device == "bms":
        stack_v = (rig.series * cell_v[0], rig.series * cell_v[1])
        ranges["voltage_v"] = stack_v if "series" in known else _ANY_PACK_V
    return ranges.get(quantity, (-math.inf, math.inf))


def _guesses(value: float, coding: Coding, is_modbus: bool) -> Iterator[tuple[str, float]]:
    """Each usual slip but a wrong scale, with the value that mending it would give."""
    raw = coding.encode_as_firmware(value) or 0
    if is_modbus and coding.bits == 32:
        yield "try the other word_order", coding.decode((raw & 0xFFFF) << 16 | raw >> 16)
    if is_modbus:
        swapped = (raw & 0x00FF00FF) << 8 | (raw >> 8) & 0x00FF00FF
        yield "try the other byte_order", coding.decode(swapped)
    if not coding.signed and not coding.is_float:
        yield "it may be a signed number", value - coding.scale * 2**coding.bits
    yield "it may be in kelvin (offset: -273.15)", value - 273.15 if 200 < value < 400 else math.nan
