"""A measured log of one cell."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from hil.arrays import Floats, Ints
from hil.errors import InputError
from hil.recording.logs.clock import read_time
from hil.recording.logs.columns import (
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
from hil.recording.logs.grid import Grid, settled
from hil.recording.logs.header import Wanted
from hil.recording.logs.polarity import signed_current
from hil.recording.logs.sign import Discharge
from hil.recording.logs.signals import (
    current_unit,
    read_counter,
    read_signal,
    read_temperature,
    read_voltage,
)

BESIDE_CURRENT = (VOLTAGE, TEMPERATURE, COUNTER, CHARGED, DISCHARGED, POWER, STAMP, STATE, STEP)


@dataclass(frozen=True, eq=False)
class Log:
    """Every row of the file, in its order. Positive current is discharge; stamps may repeat."""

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
) -> Log:
    """Read a cycler's export, a CSV file or a workbook.

    The options settle what the file leaves in doubt. `discharge` is the sign that the file gives
    it, and `columns` is as in `{"current": "Amps:mA"}`.
    """
    path = Path(path)
    if discharge not in (None, "positive", "negative"):
        raise InputError.at(path, f"discharge is 'positive' or 'negative', not {discharge!r}")
    required = [TIME, CURRENT, *BESIDE_CURRENT[:needs_voltage]]
    wanted = Wanted(required, BESIDE_CURRENT[needs_voltage:], columns or {})
    return log_of(Grid(path, wanted, sheet=sheet, skip_bad_rows=skip_bad_rows), discharge)


def log_of(grid: Grid, discharge: Discharge | None) -> Log:
    def read() -> Log:
        notes: list[str] = []
        of_voltage: list[str] = []
        time_s, voltage_v = read_time(grid, notes), read_voltage(grid, of_voltage)
        current_a = read_signal(grid, CURRENT, notes, current_unit(grid, time_s, voltage_v))
        notes += of_voltage
        temperature_c = read_temperature(grid, notes)
        current_a, of_sign = signed_current(grid, time_s, current_a, voltage_v, discharge)
        ah, of_counter = read_counter(grid, time_s, current_a, notes)
        said = tuple(dict.fromkeys([*notes, *grid.notes, of_sign, *of_counter]))
        return Log(grid.path, time_s, current_a, voltage_v, temperature_c, ah, said, grid.lines)

    return settled(read)
