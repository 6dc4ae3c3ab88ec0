"""Says in words what a sheet gave, and what its lender had to."""

from __future__ import annotations

from hil.battery.accuracy import ROOM_C
from hil.battery.cell import Cell
from hil.battery.datasheet.figures import SheetFigures
from hil.battery.provenance import DatasheetRecord

_SAME_TEMPERATURE_K = 6.0


def datasheet_record(figures: SheetFigures, lender: Cell, command: str) -> DatasheetRecord:
    temperatures_c = [ROOM_C, *(curve.temperature_c for curve in figures.curves)]
    return DatasheetRecord(
        command=command,
        lender=lender.name,
        given=_given(figures),
        borrowed=_borrowed(figures),
        temperature_range_c=(min(temperatures_c), max(temperatures_c)),
    )


def _given(figures: SheetFigures) -> tuple[str, ...]:
    given = [
        f"capacity: {figures.capacity_ah:g} Ah",
        f"voltage limits: {figures.min_voltage_v:g} to {figures.max_voltage_v:g} V",
    ]
    if figures.nominal_voltage_v:
        given.append(f"nominal voltage: {figures.nominal_voltage_v:g} V")
    if figures.resistance:
        given.append(f"resistance: {figures.resistance}")
    given += [f"curve: {curve} ({curve.file.name})" for curve in figures.curves]
    if figures.ocv:
        whose = "measured" if figures.ocv.measured else "the firmware's"
        given.append(f"OCV table: {whose} ({figures.ocv.file.name})")
    return tuple(given)


def _borrowed(figures: SheetFigures) -> tuple[str, ...]:
    curves, stated = figures.curves, figures.resistance
    rates = {c.c_rate for c in curves if abs(c.temperature_c - ROOM_C) <= _SAME_TEMPERATURE_K}
    lacks = {
        "the OCV curve": not (curves or figures.ocv),
        "the OCV between and beyond the curves' rows": bool(curves) and not figures.ocv,
        "the resistance": not (stated or rates),
        "the resistance to a pulse": not stated and bool(rates),
        "the resistance to a pulse, over the AC impedance": bool(stated and stated.frequency_hz),
        "the resistance to a lasting load": len(rates) < 2 and bool(stated or rates),
        "the time constants, and how resistance varies with SOC": True,
        "the hysteresis": len({rate > 0 for rate in rates}) < 2,
        "the effect of cold": all(c.temperature_c > ROOM_C - _SAME_TEMPERATURE_K for c in curves),
        "the effect of heat": all(c.temperature_c < ROOM_C + _SAME_TEMPERATURE_K for c in curves),
    }
    return tuple(what for what, is_lacking in lacks.items() if is_lacking)
