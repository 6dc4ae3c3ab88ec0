"""Reads short tables of a cell's voltage over its charge: OCV tables and datasheet curves."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.arrays import Floats, Ints
from hil.battery.datasheet.figures import CellDatasheet, GivenCurve, SheetCurve, SheetFigures
from hil.errors import InputError
from hil.files import load_model
from hil.files.dialect import folded, summary_name, to_numbers
from hil.files.sheet import SheetTable, read_table

_SHARE = "(?P<unit>pct|percent|%|fraction|frac|01|0to1|pu)?"
_MOVED = "(cell|discharged?|charged?|delivered)?(capacity|charge|q|용량)"
# Matched against a header without case, spaces and punctuation.
_HEADERS = {
    "voltage_v": "(cell|terminal|opencircuit)?(voltage|ocv|u|v|전압)?(in)?(?P<unit>m?v|volts?)?",
    "soc_pct": f"(soc|stateofcharge)(in)?{_SHARE}",
    "dod_pct": f"(dod|depthofdischarge)(in)?{_SHARE}",
    "ah": f"({_MOVED}|discharged?|charged)?(in)?(?P<unit>m?ah)",
    "capacity_pct": f"{_MOVED}(in)?(?P<unit>pct|percent|%)",
}
_CELL_V = (0.5, 5.0)
_LEAST_ROWS = 4
_ROUNDING_V = 0.002
"""A table may dip by this much, which a plateau's measurements do."""


@dataclass(frozen=True, eq=False)
class _Points:
    """A table's rows in the order of `x`, which is what `axis` names."""

    x: Floats
    axis: str
    voltage_v: Floats
    lines: Ints


def read_datasheet(path: Path) -> CellDatasheet:
    """A sheet's figures, with the curves and the OCV table that it names."""
    figures = load_model(path, SheetFigures)
    curves = tuple(_read_curve(entry, figures.capacity_ah) for entry in figures.curves)
    return CellDatasheet(figures, curves, read_ocv_table(figures.ocv.file) if figures.ocv else None)


def _read_curve(entry: SheetCurve, rated_ah: float) -> GivenCurve:
    points = _read_points(entry.file, ("ah", "soc_pct", "dod_pct", "capacity_pct"), 15)
    if points.axis == "ah":
        # A tester's counter may fall on discharge.
        ah = -points.x if -points.x[0] > points.x[-1] else points.x
    else:
        falls = points.axis == "soc_pct" and entry.c_rate > 0
        ah = rated_ah / 100 * (100 - points.x if falls else points.x)
    for row in np.flatnonzero(ah < -0.1 * max(rated_ah, ah.max())):
        cause = f"lies {-ah[row]:.4g} Ah before the start of the test"
        raise InputError.at(entry.file, cause, int(points.lines[row]))
    # Rows at one charge are the wall at a curve's end.
    order = np.lexsort((-np.sign(entry.c_rate) * points.voltage_v, ah))
    is_normalised = points.axis != "ah" and abs(ah.max() / rated_ah - 1) < 0.01
    return GivenCurve(entry, ah[order], points.voltage_v[order], points.lines[order], is_normalised)


def read_ocv_table(path: Path) -> tuple[Floats, Floats]:
    """An OCV table: the SOC in per cent, rising, and the voltage, which never falls."""
    points = _read_points(path, ("soc_pct", "dod_pct"), least_span_pct=50)
    soc_pct, voltage_v, lines = points.x, points.voltage_v, points.lines.tolist()
    for row in np.flatnonzero(np.diff(soc_pct) == 0):
        cause = f"repeats the {soc_pct[row]:g} % SOC of line {lines[row]}; give each SOC once"
        raise InputError.at(path, cause, lines[row + 1])
    if voltage_v[-1] <= voltage_v[0]:
        cause = f"the voltage does not rise with SOC: {voltage_v[0]:g} V at {soc_pct[0]:g} % and "
        cause += f"{voltage_v[-1]:g} V at {soc_pct[-1]:g} %; name a depth of discharge dod_pct"
        raise InputError.at(path, cause)
    level_v = np.maximum.accumulate(voltage_v)
    for row in np.flatnonzero(level_v - voltage_v > _ROUNDING_V + 1e-9):
        peak = int(np.argmax(voltage_v[:row]))
        cause = f"{voltage_v[row]:g} V at {soc_pct[row]:g} % is below the {voltage_v[peak]:g} V at "
        cause += f"{soc_pct[peak]:g} % in line {lines[peak]}; an OCV does not fall as SOC rises"
        raise InputError.at(path, cause, lines[row])
    return soc_pct, level_v


def _read_points(path: Path, axes: tuple[str, ...], least_span_pct: float) -> _Points:
    table = read_table(path)
    kept = [row for row, cells in enumerate(table.rows) if not summary_name(cells)]
    # A row of units under the header belongs to it.
    has_units = not any(sign.isdigit() for cell in table.rows[0] for sign in cell)
    units = table.rows[0] if has_units else [""] * len(table.headers)
    kept = kept[has_units:]
    _, voltage_column, voltage_unit = _find(table, units, ("voltage_v",))
    axis, axis_column, axis_unit = _find(table, units, axes)
    if len(kept) < _LEAST_ROWS:
        raise InputError.at(path, f"has {len(kept)} rows, and a curve needs {_LEAST_ROWS} or more")
    lines = np.array(table.lines)[kept]
    x = _numbers(table, axis_column, kept)
    voltage_v = _numbers(table, voltage_column, kept) / (1000 if voltage_unit == "mv" else 1)
    for row in np.flatnonzero((voltage_v < _CELL_V[0]) | (voltage_v > _CELL_V[1])):
        cause = f"{voltage_v[row]:g} V is not the voltage of one cell"
        if voltage_v[row] > 1000 * _CELL_V[0]:
            cause += "; if the column is in mV, name it voltage_mv"
        raise InputError.at(path, cause, int(lines[row]))
    if axis == "ah":
        x = x / (1000 if axis_unit == "mah" else 1)
    else:
        x = _per_cent(path, x, axis_unit, lines, least_span_pct)
    if axis == "dod_pct":
        axis, x = "soc_pct", 100 - x
    order = np.argsort(x, kind="stable")
    return _Points(x[order], axis, voltage_v[order], lines[order])


def _find(table: SheetTable, units: list[str], kinds: tuple[str, ...]) -> tuple[str, int, str]:
    """The first of these kinds of column that the table has, with its index and its unit."""
    for kind in kinds:
        matches = [
            (n, _match(kind, header + units[n]) or _match(kind, header))
            for n, header in enumerate(table.headers)
        ]
        found = [(n, match["unit"] or "") for n, match in matches if match]
        if found[1:]:
            both = " and ".join(repr(table.headers[n]) for n, _ in found[:2])
            raise InputError.at(table.path, f"both {both} may be {kind}; keep one")
        if found:
            return kind, *found[0]
    has = ", ".join(repr(header[:40]) for header in table.headers[:8])
    raise InputError.at(table.path, f"needs a column {' or '.join(kinds)}, and its header is {has}")


def _match(kind: str, header: str) -> re.Match[str] | None:
    key = re.sub(r"[^\w%]|_", "", folded(header))
    return re.fullmatch(_HEADERS[kind], key) if key else None


def _numbers(table: SheetTable, column: int, rows: list[int]) -> Floats:
    cells = [table.rows[row][column].strip() for row in rows]
    values = to_numbers([cell.removesuffix("%") for cell in cells])
    for row, cell, value in zip(rows, cells, values, strict=True):
        if row in table.overlong:
            cause = "has more values than the header; write numbers with a decimal point"
            raise InputError.at(table.path, cause, table.lines[row])
        if np.isnan(value):
            cause = f"{table.headers[column]!r} is {repr(cell[:40]) if cell else 'empty'}"
            raise InputError.at(table.path, f"{cause}, and should be a number", table.lines[row])
    return values


def _per_cent(path: Path, share: Floats, unit: str, lines: Ints, least_span_pct: float) -> Floats:
    is_small = share.max() <= 1.2
    is_fraction = unit not in ("pct", "percent", "%") if unit else is_small
    pct = np.round(100 * share, 9) if is_fraction else share
    for row in np.flatnonzero((pct < -20) | (pct > 120)):
        raise InputError.at(path, f"{pct[row]:g} % is no state of charge", int(lines[row]))
    if np.ptp(pct) < least_span_pct:
        cause = f"reaches only from {pct.min():g} to {pct.max():g} %"
        advice = "name a column of fractions soc_fraction" if is_small else "give the whole curve"
        raise InputError.at(path, f"{cause}; {advice}")
    return pct
