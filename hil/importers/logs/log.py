"""A measured log of one cell."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.core.load_columns import Discharge
from hil.errors import InputError
from hil.importers.logs.body import listed
from hil.importers.logs.clock import read_time
from hil.importers.logs.columns import (
    CHARGED,
    COUNTER,
    CURRENT,
    DISCHARGED,
    POWER,
    STAMP,
    STATE,
    STEP,
    TEMPERATURE,
    TIME,
    VOLTAGE,
)
from hil.importers.logs.counters import read_counter
from hil.importers.logs.direction import loaded
from hil.importers.logs.grid import NO_READING, Grid, settled
from hil.importers.logs.header import Wanted
from hil.importers.logs.polarity import signed_current
from hil.importers.logs.sentinels import Runs, bridged, load_sentinels
from hil.importers.logs.signals import candidates, current_unit, read_signal, read_voltage
from hil.importers.logs.temperature import read_temperature

VoltageUse = Literal["sign", "copy", "model"]
"""What the caller does with the voltage, which decides what becomes of a sentinel in it."""

BESIDE_CURRENT = (VOLTAGE, TEMPERATURE, COUNTER, CHARGED, DISCHARGED, POWER, STAMP, STATE, STEP)


@dataclass(frozen=True, eq=False)
class Log:
    """A measured log, with every row of the file in its order.

    Positive current is discharge; stamps may repeat.
    """

    path: Path
    time_s: Floats
    current_a: Floats
    voltage_v: Floats | None = None
    temperature_c: Floats | None = None
    ah: Floats | None = None
    """The tester's own counter, rising on discharge, with its offset and its resets."""
    notes: tuple[str, ...] = ()
    """What was taken for each column and for the sign. Those that need a look start `warning:`."""
    lines: Ints | None = None
    """Each row's line in the file."""


def read_log(
    path: str | PathLike[str],
    *,
    discharge: Discharge | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    skip_bad_rows: bool = False,
    needs_voltage: bool = False,
    for_model: bool = False,
) -> Log:
    """Read a cycler's export, a CSV file or a workbook.

    The options settle what the file leaves in doubt. `discharge` is the sign that the file gives
    it, and `columns` is as in `{"current": "Amps:mA"}`. With `for_model` every voltage must be
    the cell's own, so a rest at 0 V, as behind an open switch, counts as bad rows.
    """
    path = Path(path)
    if discharge not in (None, "positive", "negative"):
        raise InputError.at(path, f"discharge is 'positive' or 'negative', not {discharge!r}")
    required = [TIME, CURRENT, *BESIDE_CURRENT[:needs_voltage]]
    wanted = Wanted(required, BESIDE_CURRENT[needs_voltage:], columns or {})
    grid = Grid(path, wanted, sheet=sheet, skip_bad_rows=skip_bad_rows)
    log = log_of(grid, discharge, "model" if for_model else "copy")
    if needs_voltage and log.voltage_v is None:
        raise InputError.at(path, "has no voltage: its column holds a sentinel in every row")
    return log


def log_of(grid: Grid, discharge: Discharge | None, use: VoltageUse) -> Log:
    def read() -> Log:
        notes: list[str] = []
        of_voltage: list[str] = []
        time_s, voltage = read_time(grid, notes), read_voltage(grid, of_voltage)
        sound_v = bridged(*voltage) if voltage else None
        current_a = read_signal(grid, CURRENT, notes, current_unit(grid, time_s, sound_v))
        column = candidates(grid, CURRENT)[0]
        grid.refuse(column, load_sentinels(current_a, sound_v, column.unit), NO_READING)
        if voltage:
            _settle_sentinels(grid, *voltage, current_a, use)
        voltage_v = voltage[0] if voltage and use != "sign" else sound_v
        notes += of_voltage
        temperature_c = read_temperature(grid, time_s, notes)
        current_a, of_sign = signed_current(grid, time_s, current_a, sound_v, discharge)
        ah, of_counter = read_counter(grid, time_s, current_a, notes)
        said = tuple(dict.fromkeys([*notes, *grid.notes, of_sign, *of_counter]))
        return Log(grid.path, time_s, current_a, voltage_v, temperature_c, ah, said, grid.lines)

    return settled(read)


def _settle_sentinels(
    grid: Grid, voltage_v: Floats, unread: Flags, current_a: Floats, use: VoltageUse
) -> None:
    """Refuses the voltage's sentinels, or warns of those that this use can bear."""
    if not unread.any():
        return
    column = candidates(grid, VOLTAGE)[0]
    if use == "sign":
        grid.warn_of_sentinels(column, unread, "read for the current alone")
        return
    runs = Runs.of(unread & (np.abs(voltage_v) < 0.01 * np.abs(voltage_v[~unread]).max()))
    loads = np.append(0, np.cumsum(loaded(current_a)))
    is_idle = loads[runs.last + 1] == loads[runs.first]
    is_open = runs.rows(is_idle & ~runs.is_short & (use == "copy"), len(unread))
    grid.refuse(column, unread & ~is_open, NO_READING)
    lines = listed(grid.lines[is_open].tolist())
    grid.notes.append(f"warning: {lines} at 0 V with no current, as behind an open switch")
