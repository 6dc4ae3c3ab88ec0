"""From a capture and a map to signals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.arrays import Floats, Ints
from hil.core.signal import Signal
from hil.errors import InputError
from hil.importers.captures.can_samples import Samples, samples_in_frames
from hil.importers.captures.frames import Frames
from hil.importers.captures.reading import Capture
from hil.importers.captures.rtu import Exchanges
from hil.links.can.device_map import CanMap
from hil.links.conversions import Conversions
from hil.links.device_map import Counts, DeviceMap, in_use


@dataclass(frozen=True, eq=False)
class Decoded:
    path: Path
    what: str
    """The capture in a few words."""
    signals: Mapping[str, Signal]
    """Every mapped value, even one that never came. An array is cell_1_v and so on."""
    cells: tuple[str, ...]
    """The names that the arrays gave."""
    is_timed: bool
    clock_jumps_s: Floats
    notes: tuple[str, ...]
    impossible_value_hint: str = DeviceMap.impossible_value_hint


def decode_capture(
    capture: Capture, bms: DeviceMap, *, channel: str | None = None, counts: Counts | None = None
) -> Decoded:
    if not bms.signals:
        raise InputError.at(bms.path, "names no 'signals', so there is nothing to decode")
    notes = list(capture.notes)
    if isinstance(capture, Frames):
        found = _in_frames(capture, bms, channel, counts or {}, notes)
        time_s, is_timed = capture.time_s, capture.is_timed
        jumps_s = np.sort(time_s[capture.clock_jumps])
        span = f" over {time_s.max():.3f} s" if is_timed else ""
        what = f"{capture.format}, {len(time_s)} frames{span} on {', '.join(capture.channels)}"
    else:
        if channel is not None:
            raise InputError.at(capture.path, "is a Modbus capture, so it has no --channel")
        found = _in_exchanges(capture, bms, notes)
        time_s, is_timed = np.arange(len(capture.pairs), dtype=np.float64), False
        jumps_s, what = np.empty(0), f"Modbus RTU, {len(time_s)} exchanges"

    converted, signals, cells = Conversions(bms.signals).quantities, {}, []
    for quantity, elements in found.items():
        step = 0.0 if quantity in converted or not is_timed else bms.resolution(quantity)
        for number, (rows, values) in enumerate(elements, start=1):
            name = quantity
            if bms.signals[quantity].form.is_array:
                name = f"cell_{number}_{quantity.rpartition('_')[2]}"
                cells.append(name)
            signals[name] = _in_time_order(name, time_s[rows], values, step)
    hint = bms.impossible_value_hint
    return Decoded(capture.path, what, signals, tuple(cells), is_timed, jumps_s, tuple(notes), hint)


def _in_frames(
    frames: Frames, bms: DeviceMap, channel: str | None, counts: Counts, notes: list[str]
) -> dict[str, list[Samples]]:
    if not isinstance(bms, CanMap):
        raise InputError.at(bms.path, "is not a CAN map, but the capture is CAN")
    found = samples_in_frames(frames, in_use(bms.signal_slots, counts), channel, notes)
    conversions = Conversions(bms.signals)
    for quantity in conversions.quantities:
        rows, values = found[quantity][0]
        latest = {name: _latest(found[name][0], rows) for name in conversions.divisors.values()}
        converted = conversions.from_wire(quantity, values, latest)
        found[quantity] = [Samples(rows, np.asarray(converted))]
    return found


def _in_exchanges(capture: Exchanges, bms: DeviceMap, notes: list[str]) -> dict[str, list[Samples]]:
    from hil.links.modbus.exchanges import decode_exchanges

    samples, discarded = decode_exchanges(bms, capture.pairs)
    notes += [f"left out: {cause} ({count})" for cause, count in discarded.items()]
    found = {}
    for quantity in bms.signals:
        places = bms.places(setpoints=False)[quantity]
        rows = np.array([row for row, name, _ in samples if name == quantity], np.int64)
        values = np.array([value for _, name, value in samples if name == quantity], np.float64)
        size = len(places) if bms.signals[quantity].form.is_array else 1
        found[quantity] = [Samples(rows, column) for column in values.reshape(len(rows), size).T]
        if not len(rows):
            notes.append(f"{places[0].where} ({quantity}) never came")
    return found


def _latest(samples: Samples, rows: Ints) -> Floats:
    """The value in force at each row: NaN before the first."""
    return np.append(np.nan, samples.values)[np.searchsorted(samples.rows, rows, side="right")]


def _in_time_order(name: str, time_s: Floats, values: Floats, step: float) -> Signal:
    if (time_s[1:] < time_s[:-1]).any():
        order = np.argsort(time_s, kind="stable")
        time_s, values = time_s[order], values[order]
    return Signal(name, time_s, values, step)
