"""A log's temperature: that of the best column with a live sensor."""

from __future__ import annotations

import re

import numpy as np

from hil.arrays import Floats
from hil.importers.logs.columns import (
    AMBIENT,
    TEMPERATURE,
    Column,
    option,
    passed_over,
    unknown_unit,
)
from hil.importers.logs.grid import Grid
from hil.importers.logs.sentinels import (
    POSSIBLE_C,
    RAILS_C,
    bridged,
    is_code,
    temperature_sentinels,
)
from hil.importers.logs.signals import in_project_unit

_MAY_BE_ONE = re.compile(r"(?i)(?<!at)temp(?!l)|°\s?[CF]|℃|deg_?[CF]|온도|温度")


def read_temperature(grid: Grid, time_s: Floats, notes: list[str]) -> Floats | None:
    """Each row's temperature, or None if no column has one.

    Rows with no reading are interpolated, since a sensor may be logged less often.
    """
    found = grid.columns[TEMPERATURE]
    taken = {column.index for columns in grid.columns.values() for column in columns}
    unknown = [
        Column(index, header.strip(), "", AMBIENT)
        for index, header in enumerate(grid.headers)
        if index not in taken and _MAY_BE_ONE.search(header) and TEMPERATURE.name not in grid.given
    ]
    for column in found:
        if (read := _read(grid, column, time_s, notes)) is None:
            continue
        others = [other for other in found if other is not column]
        rest = passed_over(TEMPERATURE, [*others, *unknown], grid.headers)
        is_doubtful = column.rank >= AMBIENT and unknown
        notes.append(
            f"{'warning: ' if is_doubtful else ''}{TEMPERATURE.key}: column {column.header!r}, "
            f"in {read[1]}{rest}"
        )
        return read[0]
    if not found and (complaint := unknown_unit(grid.headers, TEMPERATURE)):
        notes.append(f"warning: {complaint}, and is not read; see {option(TEMPERATURE)}")
    elif unknown:
        notes.append(f"no {TEMPERATURE.key}{passed_over(TEMPERATURE, unknown, grid.headers)}")
    return None


def _read(
    grid: Grid, column: Column, time_s: Floats, notes: list[str]
) -> tuple[Floats, str] | None:
    """The values and what to say of their unit, or None with a note of why not."""
    values = grid.numbers(column)
    if (blank := np.isnan(values)).all():
        if cells := grid.sample(column):
            notes.append(f"{column.header!r} reads {cells[0][:20]!r}, and is not read")
        return None
    plain = ~blank & ~is_code(values)
    typical, unit, why = float(np.median(values[plain if plain.any() else ~blank])), column.unit, ""
    if not unit and (grid.maker or -40 <= typical <= 50 or 230 < typical < 370):
        unit, why = "K" if typical > 230 else "C", f" (it names no unit, and reads {typical:.3g})"
    if not unit:
        give = option(TEMPERATURE, column.header, "C")
        notes.append(f"warning: {column.header!r} names no unit, and is not read; see {give}")
        return None
    temperature_c = in_project_unit(values, TEMPERATURE, unit)
    unread = temperature_sentinels(time_s, temperature_c)
    known_c = temperature_c[~blank & ~unread]
    is_chosen = column.is_given or column.header == TEMPERATURE.key
    if not known_c.size or (not is_chosen and _is_dead(grid, column, values[~blank], known_c)):
        cause = f"{column.header!r} reads {np.median(values[~blank]):g}, as with no sensor"
        notes.append(f"{'warning: ' * bool(unread.any())}{cause}, and is not read")
        return None
    if blank.any():
        where = f"{blank.sum()} rows, first on line {grid.lines[np.argmax(blank)]}"
        grid.notes.append(
            f"warning: {column.header!r} is no number in {where}; they are interpolated"
        )
    grid.warn_of_sentinels(column, unread, "interpolated")
    return bridged(temperature_c, blank | unread), unit + why


def _is_dead(grid: Grid, column: Column, values: Floats, known_c: Floats) -> bool:
    if not values.any() or not POSSIBLE_C[0] < np.median(known_c) < POSSIBLE_C[1]:
        return True
    later = grid.columns[TEMPERATURE][grid.columns[TEMPERATURE].index(column) + 1 :]
    if later and 2 * len(known_c) < len(values):
        return True
    if known_c[0] not in RAILS_C or np.ptp(known_c):
        return False
    peers = [one for one in later if (one.rank, one.unit) == (column.rank, column.unit)]
    # A cell may be at -40 °C, but not while the sensor beside it is far from that.
    typical = np.median(values)
    beside = (other[np.isfinite(other)] for other in map(grid.numbers, peers))
    return any(
        np.ptp(other) and abs(np.median(other) - typical) > 20 for other in beside if other.size
    )
