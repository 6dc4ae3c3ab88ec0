"""A log's count of charge: the first column, or pair of columns, that follows its current."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil.arrays import Flags, Floats
from hil.importers.logs.columns import CHARGED, COUNTER, DISCHARGED, Column, passed_over
from hil.importers.logs.direction import loaded, rises
from hil.importers.logs.grid import Grid
from hil.importers.logs.sentinels import bridged, counter_sentinels
from hil.importers.logs.sign import counter_sign

_TOLERANCE = 1.15
_PAUSE_MULTIPLE = 10.0


@dataclass(frozen=True, eq=False)
class ChargeCounter:
    """A count of charge, from one column or a pair."""

    ah: Floats
    name: str
    has_unit: bool
    column: Column | None
    """None for discharge less charge, whose names say that it rises on discharge."""


def _counts(grid: Grid, column: Column) -> Floats | None:
    """Blank cells keep the value above them, as in the counter of the direction not in use."""
    values = grid.numbers(column)
    if not (known := np.isfinite(values)).any():
        return None
    values = values[
        np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))
    ]
    grid.warn_of_sentinels(column, unread := counter_sentinels(values), "interpolated")
    return bridged(values, unread) * COUNTER.units.get(column.unit, 1.0)


def separate_counters(grid: Grid) -> tuple[Floats, str, bool] | None:
    """Each row's discharge less its charge, the columns' names, and whether they have units."""
    if not (grid.columns[CHARGED] and grid.columns[DISCHARGED]):
        return None
    pair = grid.columns[DISCHARGED][0], grid.columns[CHARGED][0]
    out_ah, in_ah = (_counts(grid, column) for column in pair)
    if out_ah is None or in_ah is None:
        return None
    name = f"{pair[0].header!r} less {pair[1].header!r}"
    return rises(out_ah) - rises(in_ah), name, bool(pair[0].unit and pair[1].unit)


def counters(grid: Grid) -> Iterator[ChargeCounter]:
    """The log's counters: a net count first, then separate ones, then what is called capacity."""
    is_given = COUNTER.name in grid.given and bool(grid.columns[COUNTER])
    for rank in range(len(COUNTER.names)):
        if rank and not is_given and (pair := separate_counters(grid)):
            yield ChargeCounter(np.cumsum(pair[0]), pair[1], pair[2], None)
        for column in grid.columns[COUNTER]:
            if column.rank == rank and (ah := _counts(grid, column)) is not None:
                name = f"{column.header!r}{column.unit and ', in '}{column.unit}"
                yield ChargeCounter(ah, name, bool(column.unit), column)


def comparable(time_s: Floats, current_a: Floats, ah: Floats, *, edges: bool = False) -> Flags:
    """The intervals under load, but for the log's pauses and the counter's resets."""
    load, interval_s = loaded(current_a), np.diff(time_s)
    rows = load[1:] | load[:-1] if edges else load[1:] & load[:-1]
    rows &= np.abs(ah[1:]) >= 0.5 * np.abs(ah[:-1])
    if not (timed := rows & (interval_s > 0)).any():
        return np.asarray(timed)
    beside_s = np.pad(interval_s, 1)
    beside_s = np.maximum(np.maximum(beside_s[:-2], beside_s[2:]), np.median(interval_s[timed]))
    return np.asarray(rows & (interval_s < _PAUSE_MULTIPLE * beside_s))


def moved_ah(time_s: Floats, current_a: Floats, ah: Floats, rows: Flags) -> tuple[float, float]:
    """The charge in these intervals by the counter, and by the current."""
    by_current_ah = np.abs(current_a[1:] * np.diff(time_s))[rows].sum() / 3600
    return np.abs(np.diff(ah))[rows].sum(), by_current_ah


def _step_bounds_ah(time_s: Floats, current_a: Floats) -> tuple[Floats, Floats]:
    """The least and the most that a counter may move in each interval."""
    keeps_sign, size_a = current_a[:-1] * current_a[1:] > 0, np.abs(current_a)
    least_ah, most_ah = (pick(size_a[:-1], size_a[1:]) for pick in (np.minimum, np.maximum))
    # In place, since a log may have millions of rows.
    interval_h = np.diff(time_s) / 3600
    least_ah *= interval_h * keeps_sign / _TOLERANCE
    most_ah *= interval_h * _TOLERANCE
    return least_ah, most_ah


def _follows(time_s: Floats, current_a: Floats, ah: Floats, rows: Flags) -> bool:
    """Whether the counter moves by what lies between the currents at each interval's ends."""
    least_ah, most_ah = (bound[rows] for bound in _step_bounds_ah(time_s, current_a))
    if not (step_ah := np.abs(np.diff(ah))[rows]).any():
        return False
    # A coarse counter or clock may be a digit off, and is right only in the sum.
    digits_ah = [one[one > 0].min() for one in (step_ah, most_ah) if one.any() and not one.all()]
    slack_ah = min(sum(digits_ah), 0.5 * most_ah.sum())
    if least_ah.sum() - slack_ah <= step_ah.sum() <= most_ah.sum() + slack_ah:
        return True
    # One that jumps now and then is right in most rows.
    return bool(((least_ah <= step_ah) & (step_ah <= most_ah)).mean() > 0.8)


def read_counter(
    grid: Grid, time_s: Floats, current_a: Floats, notes: list[str]
) -> tuple[Floats | None, list[str]]:
    """The first counter that follows the current, rising on discharge, and what to say last."""
    last: list[str] = []
    for counter in counters(grid):
        ah, name, is_net = counter.ah, counter.name, counter.column is None
        rows, sign = comparable(time_s, current_a, ah), counter_sign(time_s, current_a, ah)
        is_loaded = rows.any()
        rows = rows if is_loaded else comparable(time_s, current_a, ah, edges=True)
        if is_net and counter.has_unit and sign and not is_loaded:
            # Lone readings of current are too little to overrule the columns' names and units.
            sign = 1.0
        elif rows.any() and not _follows(time_s, current_a, ah, rows):
            counted_ah, flowed_ah = moved_ah(time_s, current_a, ah, rows)
            sizes = f"{counted_ah:.4g} Ah where the current gives {flowed_ah:.4g} Ah"
            if counter.has_unit and counted_ah:
                notes.append(f"warning: {name} counts {sizes}, and is left out; check the units")
            else:
                notes.append(f"{name} is left out: under load it counts {sizes}")
            continue
        if sign is None or not (is_net or rows.any()):
            last = ["ah is left out: it is not a signed count of the current"]
        elif is_net and sign < 0:
            notes.append(f"warning: {name} falls on discharge, and is left out; check the sign")
        else:
            how = "" if counter.has_unit else ", in Ah by the current"
            others = [one for one in grid.columns[COUNTER] if one != counter.column]
            notes.append(f"ah: column {name}{how}{passed_over(COUNTER, others, grid.headers)}")
            moves = "rises" if sign > 0 else "falls"
            return sign * ah + 0.0, [f"ah {moves} on discharge in the file"]
    return None, last
