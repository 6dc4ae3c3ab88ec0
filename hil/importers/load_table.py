"""Reads the file of a profile's table: a current, a power, a rate or a speed over time."""

from __future__ import annotations

from pathlib import Path

from hil.core.load_columns import M_S_PER_SPEED_UNIT, Discharge, LoadColumns
from hil.errors import InputError
from hil.importers.logs.clock import read_time
from hil.importers.logs.columns import CURRENT, EVERYDAY, POWER, TIME, ColumnKind
from hil.importers.logs.gaps import interval_currents
from hil.importers.logs.grid import NO_READING, Grid, settled
from hil.importers.logs.header import Wanted
from hil.importers.logs.log import BESIDE_CURRENT, log_of
from hil.importers.logs.sentinels import load_sentinels
from hil.importers.logs.signals import candidates, read_signal

_LOADS = (
    CURRENT,
    ColumnKind("c_rate", "c_rate", ("crate",), {}),
    POWER,
    ColumnKind("e_rate", "e_rate", ("erate",), {}),
    ColumnKind("speed", "speed_m_s", ("speed",), M_S_PER_SPEED_UNIT),
)


def read_load(
    path: Path,
    *,
    discharge: Discharge | None,
    fill_gaps: bool,
    columns: dict[str, str],
    sheet: str | None,
    skip_bad_rows: bool,
) -> LoadColumns:
    """Find the one column that is the load, and read it with its time."""
    wanted = Wanted([TIME], BESIDE_CURRENT, columns, one_of=_LOADS)
    grid = Grid(path, wanted, sheet=sheet, skip_bad_rows=skip_bad_rows)
    found = [kind for kind in _LOADS if grid.columns[kind]]
    found = [kind for kind in found if kind.name in columns] or found
    # A table of power or speed may list some battery's current beside it.
    if found[1:] and found[0] is CURRENT and grid.columns[CURRENT][0].rank >= EVERYDAY:
        found = found if CURRENT.name in columns else found[1:]
    if CURRENT not in found and len(found) != 1:
        keys = ", ".join(kind.key for kind in found)
        raise InputError.at(path, f"a table needs exactly one of the columns {keys}")
    others = [one for one in _LOADS if one is not found[0] and grid.columns[one]]
    grid.notes += [
        f"the load is {found[0].key}; passed over {grid.columns[one][0].header!r} "
        f"(choose it under 'column', as {one.name})"
        for one in others
    ]
    if CURRENT not in found:
        return settled(lambda: _read_rows(grid, found[0]))
    log = log_of(grid, discharge, "sign")
    current_a, notes = interval_currents(log, fill=fill_gaps)
    return LoadColumns(CURRENT.key, log.time_s, current_a, [*log.notes, *notes])


def _read_rows(grid: Grid, kind: ColumnKind) -> LoadColumns:
    notes: list[str] = []
    time_s, values = read_time(grid, notes), read_signal(grid, kind, notes)
    column = candidates(grid, kind)[0]
    # A code shows in the file's own unit.
    grid.refuse(column, load_sentinels(grid.numbers(column)), NO_READING)
    return LoadColumns(kind.key, time_s, values, [*notes, *grid.notes])
