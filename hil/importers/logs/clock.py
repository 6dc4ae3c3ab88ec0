"""A log's time: total time where it has one, else step times joined up, else its date-times."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from hil.arrays import Flags, Floats
from hil.errors import InputError
from hil.files.dialect import is_number
from hil.importers.logs.columns import (
    IN_STEP,
    STAMP,
    STATE,
    STEP,
    TIME,
    TOTAL,
    Column,
    option,
    passed_over,
)
from hil.importers.logs.grid import Grid
from hil.importers.logs.stamps import (
    DAY_S,
    ORDERS,
    DateOrderError,
    duration_s,
    is_date,
    is_stamp,
    stamps_s,
)
from hil.importers.logs.strays import stray_stamps

_UNIX_S = (6e8, 4.2e9)
_EXCEL_DAYS = (32_000, 73_000)
_CHECKED_ROWS = 3000
_ORDER_NAMES = {"dmy": ", day first", "mdy": ", month first"}


class _Time(NamedTuple):
    """A column read as seconds, and how, for a note."""

    time_s: Floats
    how: str
    is_date_time: bool = False


def read_time(grid: Grid, notes: list[str], *, steps: Floats | None = None) -> Floats:
    """Each row's time in seconds.

    It never runs backwards, unless each row's step is given, whose time may restart.
    """
    found = [column for column in grid.columns[TIME] if grid.sample(column)]
    stamp = next((column for column in grid.columns[STAMP] if grid.sample(column)), None)
    column = found[0] if found else stamp or (grid.columns[TIME] or grid.columns[STAMP])[0]
    time_s, how, is_date_time = _seconds(grid, column, stamp if found else None, is_dated=not found)
    for rival in found[1:]:
        if rival.rank == column.rank and rival.unit and not is_date_time:
            rival_s = _seconds(grid, rival, None).time_s
            if not np.allclose(rival_s - rival_s[0], time_s - time_s[0], rtol=1e-3, atol=4):
                both = f"columns {column.header!r} and {rival.header!r} could both be {TIME.key}"
                raise InputError.at(grid.path, f"{both}; choose with {option(TIME, column.header)}")
    is_total = column.rank == TOTAL or column.header == TIME.key or is_date_time
    if steps is None and not is_total:
        time_s, column, how = _joined(grid, column, stamp, time_s, how)
    others = [other for other in found if other != column and other.rank != IN_STEP]
    rest = passed_over(TIME, others, grid.headers)
    notes.append(f"{TIME.key}: column {column.header!r}, {how}{rest}")
    if steps is not None:
        _refuse_strays(grid, column, time_s, _strays_in_steps(time_s, np.diff(steps) != 0, column))
    else:
        if not (np.diff(time_s[~(strays := stray_stamps(time_s))]) < 0).any():
            _refuse_strays(grid, column, time_s, strays)
        _check_order(grid, time_s, [other for other in (*found, stamp) if other != column], notes)
    return time_s


def _seconds(grid: Grid, column: Column, stamp: Column | None, *, is_dated: bool = False) -> _Time:
    sample = grid.sample(column) or [""]

    def mostly(flags: list[bool]) -> bool:
        return 2 * sum(flags) > len(flags)

    if mostly([is_number(cell) for cell in sample]) and not is_stamp(sample[0]):
        values = grid.numbers(column)
        grid.require(column, values)
        return _numeric_seconds(grid, column, stamp, values, is_dated)
    if mostly([is_stamp(cell) and is_date(cell.split()[0]) for cell in sample]):
        stamp = None
    has_date = stamp is not None and column.rank != TOTAL and all(map(is_date, grid.sample(stamp)))
    if has_date or mostly([is_stamp(cell) for cell in sample]):
        return _stamp_seconds(grid, column, stamp if has_date else None)
    time_s = grid.parsed(
        column, lambda cells: np.array([duration_s(c, column.unit) for c in cells])
    )
    if np.isnan(time_s).all() and not np.isnan(duration_s(sample[0], "mm:ss")):
        either = f"{option(TIME, column.header, 'hh:mm')} or mm:ss"
        raise grid.error(f"{sample[0]!r} may be hours or minutes; say which with {either}", 0)
    grid.require(column, time_s, "a time")
    return _Time(time_s, "in hours, minutes and seconds")


def _stamp_seconds(grid: Grid, column: Column, date: Column | None) -> _Time:
    cells = grid.cells(column)
    if date:
        cells = (f"{day} {time}" for day, time in zip(grid.cells(date), cells, strict=True))
    try:
        time_s, order = stamps_s(cells, column.unit if column.unit in ORDERS else "")
    except DateOrderError as error:
        orders = " or ".join(error.orders)
        cause = f"the dates in column {(date or column).header!r} may be {orders}"
        settle = option(TIME, column.header, error.orders[0])
        raise InputError.at(grid.path, f"{cause}; say which, as in {settle}") from None
    grid.require(column, time_s, "a date and time")
    beside = f" with {date.header!r}" if date else ""
    if not date and not any(sign in grid.sample(column)[0] for sign in "-/.년,"):
        time_s = _past_midnight(time_s)
    how = f"date and time{beside}{_ORDER_NAMES.get(order, '')}, counted from the first row"
    return _Time(time_s - time_s[0], how, is_date_time=True)


def _numeric_seconds(
    grid: Grid, column: Column, stamp: Column | None, values: Floats, is_dated: bool
) -> _Time:
    unit = column.unit if column.unit in TIME.units and ":" not in column.unit else ""
    if not unit and (dated := _dated_numbers(values, may_be_days=is_dated)):
        how = f"date and time as {dated[1]}, counted from the first row"
        return _Time(dated[0], how, is_date_time=True)
    shown = None if column.is_given else _unit_by_stamps(grid, stamp, values)
    if unit and shown and shown != unit and stamp:
        cause = f"column {column.header!r} says {unit}, but by {stamp.header!r} it is in {shown}"
        raise InputError.at(grid.path, f"{cause}; settle it: {option(TIME, column.header, shown)}")
    if unit:
        why = ""
    elif shown and stamp:
        unit, why = shown, f" (it names no unit, but keeps pace with {stamp.header!r})"
    elif grid.maker in ("Arbin", "Bitrode"):
        unit, why = "s", f" (it names no unit; this is {grid.maker}'s)"
    else:
        settle = option(TIME, column.header, "s")
        raise InputError.at(grid.path, f"column {column.header!r} names no unit; give it: {settle}")
    return _Time(values * TIME.units[unit], f"in {unit}{why}")


def _dated_numbers(values: Floats, *, may_be_days: bool) -> tuple[Floats, str] | None:
    # A stray stamp does not make the others any less dates.
    least, most = np.quantile(values, [0.25, 0.75], method="nearest")
    for factor in (1.0, 1e-3):
        if _UNIX_S[0] < factor * least and factor * most < _UNIX_S[1]:
            return (factor * (values - values[0])).round(6), "Unix time"
    if may_be_days and _EXCEL_DAYS[0] < least and most < _EXCEL_DAYS[1]:
        return (DAY_S * (values - values[0])).round(3), "a spreadsheet's days"
    return None


def _unit_by_stamps(grid: Grid, stamp: Column | None, values: Floats) -> str | None:
    """The unit in which the first rows advance as the date-times beside them do."""
    if stamp is None:
        return None
    if is_number(first := grid.sample(stamp)[0]) and not is_stamp(first):
        is_days = "date" in stamp.header.lower()
        dated = _dated_numbers(grid.numbers(stamp)[:_CHECKED_ROWS], may_be_days=is_days)
        wall_s = dated[0] if dated else np.zeros(0)
    else:
        try:
            wall_s = stamps_s(islice(grid.cells(stamp), _CHECKED_ROWS))[0]
        except ValueError:
            return None
    # From tick to tick of the stamps, which may be much coarser than the rows.
    ticks = np.flatnonzero(np.diff(wall_s) > 0) + 1
    passed_s, advance = np.diff(wall_s[ticks]), np.diff(values[ticks])
    usable = (advance > 0) & (passed_s > 0)
    if usable.sum() < 3:
        return None
    pace = np.median(passed_s[usable] / advance[usable])
    units = ("s", "ms", "us", "min", "h", "d")
    return next((unit for unit in units if 0.7 < pace / TIME.units[unit] < 1.4), None)


def _joined(
    grid: Grid, column: Column, stamp: Column | None, time_s: Floats, how: str
) -> tuple[Floats, Column, str]:
    """Time that restarts at each step, as total time. Other time is left as it is."""
    falls = np.diff(time_s) < 0
    if not falls.any() and column.rank != IN_STEP:
        return time_s, column, how
    changes = _step_changes(grid)
    is_step_time = column.rank == IN_STEP or (
        not (falls & ~changes).any() and falls.sum() > 0.6 * changes.sum()
    )
    restarts = falls | changes if is_step_time else falls
    joined_s = (time_s + np.append(0.0, np.cumsum(np.where(restarts, time_s[:-1], 0)))).round(9)
    if stamp and not all(map(is_date, grid.sample(stamp))):
        wall_s, wall_how, _ = _seconds(grid, replace(stamp, rank=TOTAL), None, is_dated=True)
        tick_s = 1.0 if (wall_s % 60).any() else 60.0
        if np.abs(joined_s - joined_s[0] - wall_s + wall_s[0]).max() > 2 * tick_s:
            if (finer_s := _with_pauses(joined_s, wall_s, tick_s)) is not None:
                return finer_s, column, f"{how}; its steps are joined, paused by {stamp.header!r}"
            return wall_s, stamp, f"{wall_how}, since {column.header!r} restarts"
        return joined_s, column, f"{how}; its steps are joined, as {stamp.header!r} confirms"
    # Joined as a restart, a stray stamp would shift all that follows it.
    _refuse_strays(grid, column, time_s, _strays_in_steps(time_s, changes, column))
    may_be_of_day = column.rank != IN_STEP and ":" in grid.sample(column)[0]
    if may_be_of_day and (np.diff(by_day := _past_midnight(time_s)) >= 0).all():
        return by_day, column, "a time of day that passes midnight"
    if is_step_time and restarts.any():
        return joined_s, column, f"{how}; its steps are joined, with no pause between them"
    return time_s, column, how


def _with_pauses(joined_s: Floats, wall_s: Floats, tick_s: float) -> Floats | None:
    """Joined steps and the stamps' pauses, if the stamps are too coarse to tell the rows apart."""
    own_s, passed_s = np.diff(joined_s), np.diff(wall_s)
    if ((passed_s == 0) & (own_s > 0)).mean() < 0.05:
        return None
    pauses_s = np.where(np.abs(passed_s - own_s) > 2 * tick_s, passed_s - own_s, 0)
    time_s = (joined_s + np.append(0.0, np.cumsum(pauses_s))).round(9)
    is_close = np.allclose(time_s - time_s[0], wall_s - wall_s[0], rtol=1e-3, atol=4 * tick_s)
    return time_s if is_close else None


def _past_midnight(time_s: Floats) -> Floats:
    wraps = (np.diff(time_s) < 3600 - DAY_S) & (time_s.max() < DAY_S)
    # A stray 00:00:00 starts no day.
    returns = np.append(False, wraps[:-1]) & (np.diff(time_s) > DAY_S - 3600)
    return np.asarray(time_s + DAY_S * np.append(0, np.cumsum(wraps) - np.cumsum(returns)))


def _step_changes(grid: Grid) -> Flags:
    columns = grid.columns.get(STEP) or grid.columns.get(STATE, [])
    for column in columns:
        if grid.sample(column):
            marks = np.fromiter(map(hash, grid.cells(column)), np.int64)
            return np.asarray(marks[1:] != marks[:-1])
    return np.zeros(len(grid.lines) - 1, bool)


def _strays_in_steps(time_s: Floats, changes: Flags, column: Column) -> Flags:
    """Where a step changes, a fall is a restart, unless the clock goes on after every one."""
    strays = stray_stamps(time_s, may_restart=True)
    if column.rank == IN_STEP or (np.diff(time_s[~stray_stamps(time_s)]) < 0).any():
        strays &= ~np.append(False, changes) & ~np.append(changes, False)
    return strays


def _refuse_strays(grid: Grid, column: Column, time_s: Floats, strays: Flags) -> None:
    if strays.any():
        at = int(np.argmax(strays))
        back = at and time_s[at] < time_s[at - 1]
        how = f"time runs backwards, from {time_s[at - 1]:.10g} s to {time_s[at]:.10g} s: "
        grid.refuse(column, strays, "is out of step with the other stamps", how if back else "")


def _check_order(grid: Grid, time_s: Floats, others: list[Column | None], notes: list[str]) -> None:
    step_s = np.diff(time_s)
    if (backwards := np.flatnonzero(step_s < 0)).size:
        at = int(backwards[0])
        cause = f"time runs backwards, from {time_s[at]:.10g} s to {time_s[at + 1]:.10g} s"
        if other := next(filter(None, others), None):
            cause += f"; another column is taken with {option(TIME, other.header)}"
        raise grid.error(cause, at + 1)
    if time_s[-1] == time_s[0]:
        raise InputError.at(grid.path, "time stands still: every row has the same stamp")
    if (step_s == 0).mean() > 0.5:
        notes.append("warning: most rows repeat the time of the row before; are its digits cut?")
