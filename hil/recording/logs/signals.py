"""A log's current, voltage, temperature and counters, in the project's units."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.recording.logs.columns import (
    CHARGED,
    COUNTER,
    CURRENT,
    DISCHARGED,
    POWER,
    TEMPERATURE,
    VOLTAGE,
    Column,
    Quantity,
    option,
    unknown_unit,
)
from hil.recording.logs.direction import loaded, rises
from hil.recording.logs.grid import Grid
from hil.recording.logs.sign import counter_sign

Evidence = Callable[[Floats], tuple[str, str] | None]
"""From a column's values, the unit that they must be in, and why."""

_POSSIBLE_V = (0.01, 1600.0)
_POSSIBLE_C = (-70.0, 150.0)
_ZERO = {"C": 0.0, "K": 273.15, "F": 32.0}


def read_signal(
    grid: Grid,
    quantity: Quantity,
    notes: list[str],
    evidence: Evidence = lambda _: None,
    *,
    may_be_blank: bool = False,
) -> Floats:
    """A column that has a number in every row, and a unit beyond doubt."""
    found = [one for one in grid.columns[quantity] if grid.sample(one)] or grid.columns[quantity]
    column = found[0]
    values = grid.numbers(column)
    if may_be_blank and np.isnan(values).any():
        blank = [cell.strip().lower() in ("", "nan") for cell in grid.cells(column)]
        grid.require(column, np.where(blank, 0.0, values))
    else:
        grid.require(column, values)
    unit, why = column.unit, ""
    if quantity.units and not unit:
        by_maker = grid.maker and (next(iter(quantity.units)), f"this is {grid.maker}'s usual one")
        if not (settled := evidence(values) or by_maker):
            give = option(quantity, column.header, next(iter(quantity.units)))
            cause = f"column {column.header!r} names no unit; give it, as in {give}"
            raise InputError.at(grid.path, f"{cause} (units: {', '.join(quantity.units)})")
        unit, why = settled[0], f" (it names no unit; {settled[1]})"
    values = (values - _ZERO.get(unit, 0.0)) * quantity.units.get(unit, 1.0)
    for rival in found[1:]:
        if rival.rank != column.rank:
            continue
        other, its_unit = grid.numbers(rival), rival.unit or unit
        if column.unit and not rival.unit:
            # A bare name is a rival only if its values show it to be this quantity.
            if not (shown := evidence(other)):
                continue
            its_unit = shown[0]
        other *= quantity.units.get(its_unit, 1.0)
        if not np.allclose(other, values, atol=1e-3 * np.abs(values).max()):
            both = f"columns {column.header!r} and {rival.header!r} could both be {quantity.key}"
            name = f"#{column.index + 1}" if rival.header == column.header else column.header
            raise InputError.at(grid.path, f"{both}; choose with {option(quantity, name)}")
    notes.append(f"{quantity.key}: column {column.header!r}{unit and ', in '}{unit}{why}")
    return values


def voltage_unit(values: Floats) -> tuple[str, str] | None:
    typical = float(np.median(np.abs(values)))
    why = f"a battery at {typical:.4g} allows no other"
    return ("V", why) if 0.5 < typical < 100 else ("mV", why) if 1600 < typical < 1e5 else None


def read_voltage(grid: Grid, notes: list[str]) -> Floats | None:
    if not (found := grid.columns[VOLTAGE]):
        if complaint := unknown_unit(grid.headers, VOLTAGE):
            notes.append(f"warning: {complaint}, and is not read; see {option(VOLTAGE)}")
        return None
    voltage_v = read_signal(grid, VOLTAGE, notes, voltage_unit)
    above_v, last_v = voltage_v[:-1], voltage_v[-1]
    # As a sample, this one step would outvote all the others on the sign of current.
    if last_v > 1.5 * np.abs(above_v).max() and np.isclose(last_v, above_v.sum(), rtol=0.01):
        cause = f"column {found[0].header!r} holds the sum of the rows above; delete this row"
        raise grid.error(cause, len(above_v))
    typical_v = float(np.median(np.abs(voltage_v)))
    if typical_v and not (_POSSIBLE_V[0] < typical_v < _POSSIBLE_V[1] or found[0].is_given):
        settle = option(VOLTAGE, found[0].header, "mV" if typical_v > 1 else "V")
        cause = f"column {found[0].header!r} reads {typical_v:.4g} V, which no battery has"
        raise InputError.at(grid.path, f"{cause}; give its true unit, as in {settle}")
    # Discharge would raise such a voltage, and so seem to be charge.
    if (signed_v := float(np.median(voltage_v))) < -0.5:
        cause = f"column {found[0].header!r} reads {signed_v:.4g} V; are the leads swapped?"
        settle = f"Correct its sign, or leave it out with {option(VOLTAGE, 'none')}"
        raise InputError.at(grid.path, f"{cause} {settle}")
    return voltage_v


def current_unit(grid: Grid, time_s: Floats, voltage_v: Floats | None) -> Evidence:
    """By a column of power or of charge that does name its unit."""

    def evidence(values: Floats) -> tuple[str, str] | None:
        rows, sizes = loaded(values), []
        for column in grid.columns[POWER] if voltage_v is not None and rows.any() else []:
            if column.unit and voltage_v is not None:
                power_w = np.abs(grid.numbers(column)[rows]).sum() * POWER.units[column.unit]
                sizes.append((power_w, np.abs(values * voltage_v)[rows].sum(), repr(column.header)))
        for ah, name, has_unit in _counters(grid):
            if has_unit:
                sizes.append((*_moved_ah(time_s, values, ah), name))
        for stated, bare, name in sizes:
            for unit, factor in CURRENT.units.items():
                if 0.5 * factor * bare < stated < 2 * factor * bare:
                    return unit, f"only this agrees with {name}"
        return None

    return evidence


def _moved_ah(time_s: Floats, current_a: Floats, ah: Floats) -> tuple[float, float]:
    """The charge under load by the counter, its resets apart, and by the current."""
    moved_ah, rows = np.abs(np.diff(ah)), loaded(current_a)[1:] & loaded(current_a)[:-1]
    rows &= np.abs(ah[1:]) >= 0.5 * np.abs(ah[:-1])
    return moved_ah[rows].sum(), np.abs(current_a[1:] * np.diff(time_s))[rows].sum() / 3600


def _patched(grid: Grid, column: Column, notes: list[str]) -> Floats | None:
    """A side column, which may be logged less often than the rest."""
    values = grid.numbers(column)
    known = np.isfinite(values)
    if known.all() or not known.any():
        return values if known.all() else None
    where = f"{(~known).sum()} rows, first on line {grid.lines[np.argmin(known)]}"
    notes.append(f"warning: {column.header!r} is no number in {where}; they are interpolated")
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def read_temperature(grid: Grid, notes: list[str]) -> Floats | None:
    """The best column with a live sensor."""
    found = grid.columns[TEMPERATURE]
    if not found and (complaint := unknown_unit(grid.headers, TEMPERATURE)):
        notes.append(f"warning: {complaint}, and is not read; see {option(TEMPERATURE)}")
    for column in found:
        said: list[str] = []
        if (values := _patched(grid, column, said)) is None:
            continue
        typical, unit, why = float(np.median(values)), column.unit, ""
        if not unit and (grid.maker or -40 <= typical <= 50 or 230 < typical < 370):
            unit, why = (
                "K" if typical > 230 else "C",
                f" (it names no unit, and reads {typical:.3g})",
            )
        if not unit:
            give = option(TEMPERATURE, column.header, "C")
            notes.append(f"warning: {column.header!r} names no unit, and is not read; see {give}")
            continue
        temperature_c = (values - _ZERO[unit]) * TEMPERATURE.units[unit]
        is_dead = not values.any() or not _POSSIBLE_C[0] < np.median(temperature_c) < _POSSIBLE_C[1]
        if is_dead and not (column.is_given or column.header == TEMPERATURE.key):
            notes.append(f"{column.header!r} reads {typical:g}, as with no sensor, and is not read")
            continue
        others = ", ".join(repr(other.header) for other in found[:6] if other is not column)
        rest = f"; not {others}" if others else ""
        notes += [f"{TEMPERATURE.key}: column {column.header!r}, in {unit}{why}{rest}", *said]
        return temperature_c
    return None


def _counter(grid: Grid, column: Column) -> Floats | None:
    """Blank cells keep the value above them, as in the counter of the direction not in use."""
    values = grid.numbers(column) * COUNTER.units.get(column.unit, 1.0)
    if not (known := np.isfinite(values)).any():
        return None
    above = np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))
    return np.asarray(values[above])


def separate_counters(grid: Grid) -> tuple[Floats, str, bool] | None:
    """Each row's discharge less its charge, the columns' names, and whether they have units."""
    if not (grid.columns[CHARGED] and grid.columns[DISCHARGED]):
        return None
    pair = grid.columns[DISCHARGED][0], grid.columns[CHARGED][0]
    out_ah, in_ah = (_counter(grid, column) for column in pair)
    if out_ah is None or in_ah is None:
        return None
    name = f"{pair[0].header!r} less {pair[1].header!r}"
    return rises(out_ah) - rises(in_ah), name, bool(pair[0].unit and pair[1].unit)


def _counters(grid: Grid) -> Iterator[tuple[Floats, str, bool]]:
    """A net count first, then separate ones, then what is just called capacity."""
    for rank in range(len(COUNTER.names)):
        if rank and (pair := separate_counters(grid)):
            yield np.cumsum(pair[0]), *pair[1:]
        for column in grid.columns[COUNTER]:
            if column.rank == rank and (ah := _counter(grid, column)) is not None:
                yield (
                    ah,
                    f"{column.header!r}{column.unit and ', in '}{column.unit}",
                    bool(column.unit),
                )


def read_counter(
    grid: Grid, time_s: Floats, current_a: Floats, notes: list[str]
) -> tuple[Floats | None, list[str]]:
    """The first counter that follows the current, rising on discharge, and what to say last."""
    last: list[str] = []
    for ah, name, has_unit in _counters(grid):
        moved_ah, counted_ah = _moved_ah(time_s, current_a, ah)
        if moved_ah and counted_ah and not 1 / 30 < moved_ah / counted_ah < 30:
            sizes = f"{moved_ah:.4g} Ah where the current gives {counted_ah:.4g} Ah"
            if has_unit:
                notes.append(f"warning: {name} counts {sizes}, and is left out; check the units")
        elif (sign := counter_sign(time_s, current_a, ah)) is None:
            last = ["ah is left out: it is not a signed count of the current"]
        else:
            notes.append(f"ah: column {name}{'' if has_unit else ', in Ah by the current'}")
            return sign * ah + 0.0, [
                f"ah {'rises' if sign > 0 else 'falls'} on discharge in the file"
            ]
    return None, last
