"""A log's current and voltage, in the project's units."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from hil.arrays import Flags, Floats
from hil.errors import InputError
from hil.importers.logs.columns import (
    CURRENT,
    POWER,
    VOLTAGE,
    Column,
    ColumnKind,
    choice,
    compact,
    is_of_pack,
    option,
    passed_over,
    unknown_unit,
)
from hil.importers.logs.counters import comparable, counters, moved_ah
from hil.importers.logs.direction import loaded
from hil.importers.logs.grid import Grid
from hil.importers.logs.sentinels import is_code, voltage_sentinels

Evidence = Callable[[Column, Floats], tuple[str, str] | None]
"""From a column and its values, the unit that they must be in, and why."""

_POSSIBLE_V = (0.01, 1600.0)
_AUXILIARY_V = (9.0, 30.0)
_ZERO = {"C": 0.0, "K": 273.15, "F": 32.0}


def in_project_unit(values: Floats, quantity: ColumnKind, unit: str) -> Floats:
    return (values - _ZERO.get(unit, 0.0)) * quantity.units.get(unit, 1.0)


def candidates(grid: Grid, quantity: ColumnKind) -> list[Column]:
    """The quantity's columns that hold something, the one to take first."""
    found = [one for one in grid.columns[quantity] if grid.sample(one)] or grid.columns[quantity]
    if any(map(is_of_pack, found)) and any(map(_is_just_battery, found)) and _has_two(grid):
        return sorted(found, key=_is_just_battery)
    return found


def _is_just_battery(column: Column) -> bool:
    return "bat" in compact(column.header) and not is_of_pack(column)


def _has_two(grid: Grid) -> bool:
    """Whether this is a vehicle's log, in which "battery" is the 12 V one beside the pack."""
    found = [*grid.columns.get(VOLTAGE, []), *grid.columns.get(CURRENT, [])]
    if any(re.search("hv|highvoltage|traction", compact(one.header)) for one in found):
        return True

    def typical_v(chosen: Callable[[Column], bool]) -> float:
        for column in filter(chosen, grid.columns.get(VOLTAGE, [])):
            values = grid.numbers(column) * VOLTAGE.units.get(column.unit, 1.0)
            if np.isfinite(values).any():
                return float(np.nanmedian(values))
        return 0.0

    low_v = typical_v(_is_just_battery)
    return _AUXILIARY_V[0] < low_v < min(_AUXILIARY_V[1], typical_v(is_of_pack) / 3)


def read_signal(
    grid: Grid,
    quantity: ColumnKind,
    notes: list[str],
    evidence: Evidence = lambda _column, _values: None,
    *,
    may_be_blank: bool = False,
) -> Floats:
    """Reads a column that has a number in every row, and a unit beyond doubt."""
    column, *others = candidates(grid, quantity)
    values = grid.numbers(column)
    if may_be_blank and np.isnan(values).any():
        blank = [cell.strip().lower() in ("", "nan") for cell in grid.cells(column)]
        grid.require(column, np.where(blank, 0.0, values))
    else:
        grid.require(column, values)
    unit, why = column.unit, ""
    if quantity.units and not unit:
        by_maker = grid.maker and (next(iter(quantity.units)), f"this is {grid.maker}'s usual one")
        if not (settled := evidence(column, values) or by_maker):
            give = option(quantity, column.header, next(iter(quantity.units)))
            cause = f"column {column.header!r} names no unit; give it, as in {give}"
            raise InputError.at(grid.path, f"{cause} (units: {', '.join(quantity.units)})")
        unit, why = settled[0], f" (it names no unit; {settled[1]})"
    values = in_project_unit(values, quantity, unit)
    for rival in others:
        is_auxiliary = is_of_pack(column) and _is_just_battery(rival) and _has_two(grid)
        if rival.rank != column.rank or is_auxiliary:
            continue
        other, its_unit = grid.numbers(rival), rival.unit or unit
        if column.unit and not rival.unit:
            # A bare name is a rival only if its values show it to be this quantity.
            if not (shown := evidence(rival, other)):
                continue
            its_unit = shown[0]
        other *= quantity.units.get(its_unit, 1.0)
        if not np.allclose(other, values, atol=1e-3 * np.abs(values).max()):
            both = f"columns {column.header!r} and {rival.header!r} could both be {quantity.key}"
            settle = choice(quantity, column, grid.headers)
            raise InputError.at(grid.path, f"{both}; choose with {settle}")
    rest = passed_over(quantity, others, grid.headers)
    notes.append(f"{quantity.key}: column {column.header!r}{unit and ', in '}{unit}{why}{rest}")
    return values


def voltage_unit(column: Column, values: Floats) -> tuple[str, str] | None:
    plain = values[~is_code(values) & (values != 0)]
    typical = float(np.median(np.abs(plain if plain.size else values)))
    why = f"a battery at {typical:.4g} allows no other"
    # Whole numbers may be a register's tenths of a volt.
    is_pack = is_of_pack(column) and (plain != plain.round()).any()
    if 0.5 < typical < (_POSSIBLE_V[1] if is_pack else 100):
        return "V", why
    return ("mV", why) if 1600 < typical < 1e5 else None


def read_voltage(grid: Grid, notes: list[str]) -> tuple[Floats, Flags] | None:
    """The voltage as the file has it, and the rows in which that is a sentinel."""
    if not grid.columns[VOLTAGE]:
        if complaint := unknown_unit(grid.headers, VOLTAGE):
            notes.append(f"warning: {complaint}, and is not read; see {option(VOLTAGE)}")
        return None
    column, said = candidates(grid, VOLTAGE)[0], list[str]()
    voltage_v = read_signal(grid, VOLTAGE, said, voltage_unit)
    above_v, last_v = voltage_v[:-1], voltage_v[-1]
    # As a sample, this one step would outvote all the others on the sign of current.
    if last_v > 1.5 * np.abs(above_v).max() and np.isclose(last_v, above_v.sum(), rtol=0.01):
        cause = f"column {column.header!r} holds the sum of the rows above; delete this row"
        raise grid.error(cause, len(above_v))
    if (unread := voltage_sentinels(voltage_v)).all():
        cause = f"{column.header!r} reads {last_v:g} V throughout, as with no sensor"
        notes.append(f"warning: {cause}, and is not read")
        return None
    typical_v = float(np.median(np.abs(voltage_v[~unread])))
    if typical_v and not (_POSSIBLE_V[0] < typical_v < _POSSIBLE_V[1] or column.is_given):
        settle = option(VOLTAGE, column.header, "mV" if typical_v > 1 else "V")
        cause = f"column {column.header!r} reads {typical_v:.4g} V, which no battery has"
        raise InputError.at(grid.path, f"{cause}; give its true unit, as in {settle}")
    # Discharge would raise such a voltage, and so seem to be charge.
    if (signed_v := float(np.median(voltage_v[~unread]))) < -0.5:
        cause = f"column {column.header!r} reads {signed_v:.4g} V; are the leads swapped?"
        settle = f"Correct its sign, or leave it out with {option(VOLTAGE, 'none')}"
        raise InputError.at(grid.path, f"{cause} {settle}")
    notes += said
    return voltage_v, unread


def current_unit(grid: Grid, time_s: Floats, voltage_v: Floats | None) -> Evidence:
    """The current's unit, by a column of power or of charge that does name its own."""

    def evidence(_: Column, values: Floats) -> tuple[str, str] | None:
        # One sentinel would outweigh every reading.
        if values[~(coded := is_code(values))].any():
            values = np.where(coded, 0.0, values)
        rows, sizes = loaded(values), []
        for column in grid.columns[POWER] if voltage_v is not None and rows.any() else []:
            if column.unit and voltage_v is not None:
                power_w = np.abs(grid.numbers(column)[rows]).sum() * POWER.units[column.unit]
                sizes.append((power_w, np.abs(values * voltage_v)[rows].sum(), repr(column.header)))
        for counter in counters(grid):
            if counter.has_unit:
                intervals = comparable(time_s, values, counter.ah)
                sizes.append((*moved_ah(time_s, values, counter.ah, intervals), counter.name))
        for stated, bare, name in sizes:
            for unit, factor in CURRENT.units.items():
                if 0.5 * factor * bare < stated < 2 * factor * bare:
                    return unit, f"only this agrees with {name}"
        return None

    return evidence
