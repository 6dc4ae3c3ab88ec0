"""Refuses curves and OCV tables that no cell could have, or not the cell of this sheet."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from hil.battery.datasheet.figures import CellDatasheet, GivenCurve, SheetFigures
from hil.errors import InputError

CAPACITY_SHARE = (0.85, 1.2)
"""What a mild discharge may deliver, over the rated capacity."""
_LEAST_SHARE = 0.15
_MISREAD_V = 0.05
_SELF_HEATING_V = 0.5
_UNDER_CUT_OFF_V = 1.0
_PLATEAU_TOP_V, _PLATEAU_FALL_V = 3.5, 0.25
_LEAST_MIDDLE_V = {"lfp": 2.8, "nmc": 3.05}


def check_datasheet(sheet: CellDatasheet) -> None:
    for curve in sheet.curves:
        _check_direction(curve)
        _check_voltages(curve, sheet.figures)
        _check_charge(curve, sheet.figures)
    for harder, milder in permutations(sheet.curves, 2):
        _check_order(harder, milder)
    _check_table(sheet)


def is_mild(curve: GivenCurve) -> bool:
    """Whether any cell would give nearly all its charge, and warm itself little."""
    return curve.entry.temperature_c >= 15 and abs(curve.entry.c_rate) <= 1.5


def is_whole(curve: GivenCurve, figures: SheetFigures) -> bool:
    """Whether it is a discharge that reaches its last knee."""
    return curve.entry.c_rate > 0 and curve.voltage_v[-1] < max(figures.min_voltage_v + 0.1, 2.9)


def _check_direction(curve: GivenCurve) -> None:
    is_discharge, voltage_v = curve.entry.c_rate > 0, curve.voltage_v
    falling_v = voltage_v if is_discharge else -voltage_v
    way = "rises" if is_discharge else "falls"
    if falling_v[-1] >= falling_v[0]:
        cause = f"{way} from {voltage_v[0]:g} to {voltage_v[-1]:g} V. A charge has a negative "
        cause += "c_rate, ah counts from the start of the test, and soc_pct is 100 when full"
        raise curve.error(cause)
    # A cold or hard-driven cell recovers as it warms.
    allowed_v = _MISREAD_V if is_mild(curve) else _SELF_HEATING_V
    for row in np.flatnonzero(falling_v - np.minimum.accumulate(falling_v) > allowed_v):
        turn = int(np.argmin(falling_v[:row]))
        cause = f"the voltage {way} from {voltage_v[turn]:g} V in line {curve.lines[turn]} to "
        raise curve.error(f"{cause}{voltage_v[row]:g} V, in a {curve.entry}", int(row))


def _check_voltages(curve: GivenCurve, figures: SheetFigures) -> None:
    ends_v = curve.voltage_at(np.array([0.2, 0.7]) * curve.ah[-1])
    middle = f"runs from {ends_v[0]:.2f} to {ends_v[1]:.2f} V in its middle"
    if is_mild(curve) and ends_v.mean() < _LEAST_MIDDLE_V[figures.chemistry]:
        raise curve.error(f"{middle}, which is too low; is it upside down?")
    is_high = ends_v.max() > _PLATEAU_TOP_V + 0.2 * (curve.entry.c_rate < 0)
    is_flat = is_mild(curve) and np.ptp(ends_v) < _PLATEAU_FALL_V
    looks = "nmc" if is_high else "lfp" if is_flat else figures.chemistry
    if looks != figures.chemistry:
        cause = f"{middle}, like an {looks} cell, but the chemistry is {figures.chemistry}"
        raise curve.error(cause)
    least_v, most_v = figures.min_voltage_v, figures.max_voltage_v
    outside = (curve.voltage_v > most_v + 0.1) | (curve.voltage_v < least_v - _UNDER_CUT_OFF_V)
    for row in np.flatnonzero(outside):
        cause = f"{curve.voltage_v[row]:g} V is outside the limits, {least_v:g} to {most_v:g} V"
        raise curve.error(cause, int(row))


def _check_charge(curve: GivenCurve, figures: SheetFigures) -> None:
    rated_ah = figures.capacity_ah
    within_ah = curve.ah[curve.voltage_v >= figures.min_voltage_v - _MISREAD_V]
    if len(within_ah) < 4:
        raise curve.error("has fewer than 4 rows above min_voltage_v")
    share = curve.ah[-1] / rated_ah
    least = CAPACITY_SHARE[0] if is_mild(curve) and is_whole(curve, figures) else _LEAST_SHARE
    if share < least or within_ah[-1] / rated_ah > CAPACITY_SHARE[1]:
        cause = f"ends at {curve.ah[-1]:.4g} Ah, but capacity_ah is {rated_ah:g}"
        if share > 300:
            cause += "; if the column is in mAh, name it mah"
        elif share < 0.003:
            cause += "; is capacity_ah in mAh?"
        elif 80 < curve.ah[-1] < 120:
            cause += "; if the column is in per cent, name it dod_pct"
        raise curve.error(cause)


def _check_order(harder: GivenCurve, milder: GivenCurve) -> None:
    """A faster or colder curve lies farther from the OCV."""
    rate = harder.entry.c_rate / milder.entry.c_rate
    colder_k = milder.entry.temperature_c - harder.entry.temperature_c
    if rate < 1 or colder_k < -3:
        return
    first_ah, last_ah = max(harder.ah[0], milder.ah[0]), min(harder.ah[-1], milder.ah[-1])
    if first_ah >= last_ah:
        return
    ah = first_ah + np.linspace(0.1, 0.7, 25) * (last_ah - first_ah)
    above_v = float(np.median(harder.voltage_at(ah) - milder.voltage_at(ah)))
    # Two graphs of one test differ a little, and so do the OCVs at two temperatures.
    allowed_v = 0.01 if rate > 1.2 and colder_k <= 3 else 0.03
    if above_v * np.sign(harder.entry.c_rate) > allowed_v:
        cause = f"lies {1000 * abs(above_v):.0f} mV {'above' if above_v > 0 else 'below'} "
        cause += f"{milder.entry.file.name} ({milder.entry}), which is no faster and no colder"
        raise harder.error(f"{cause}; are their files or their conditions swapped?")


def _check_table(sheet: CellDatasheet) -> None:
    figures = sheet.figures
    if figures.ocv is None or sheet.ocv_table is None:
        return
    low_v, middle_v, high_v = np.interp([20, 50, 80], *sheet.ocv_table)
    looks = "lfp" if 3.15 < middle_v < 3.42 else "nmc" if 3.5 < middle_v < 4.05 else None
    if looks != figures.chemistry:
        like = f"like an {looks} cell, but" if looks else "like no cell, and"
        cause = f"runs from {low_v:.2f} V at 20 % to {high_v:.2f} V at 80 %, {like} the chemistry "
        raise InputError.at(figures.ocv.file, f"{cause}is {figures.chemistry}")
    if (top_v := sheet.ocv_table[1][-1]) > figures.max_voltage_v + 0.1:
        cause = f"reaches {top_v:g} V, but max_voltage_v is {figures.max_voltage_v:g}"
        raise InputError.at(figures.ocv.file, cause)
