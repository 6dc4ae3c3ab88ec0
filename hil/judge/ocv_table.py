"""Is the BMS's OCV table that of the rig's cell?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hil.battery.cell import Cell
from hil.battery.matching import OcvReadings, why_table_is_not_judged
from hil.battery.pack import Pack
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.errors import InputError
from hil.judge.limits import Limit, as_limit
from hil.judge.verdict import ROUNDING, Evidence, Outcome, Point, Points, Verdict
from hil.judge.wording import millivolts
from hil.quantities.ocv_readings import readings_after_resets, readings_at_rests

_NAME = "ocv_table_v"
_METHOD = "the cell's OCV at the SOC that the BMS made of each rested voltage"
_CURVES = {False: "midway between charge and discharge", True: "after a discharge"}
_REMEDY = (
    "Correct the table, or the cell file. To judge the BMS's algorithm meanwhile, run `hil match` "
    "and use that cell."
)


def ocv_table_fits(run: Recording, limit: Limit | float) -> Verdict:
    """Judge the recording of an `OcvProbe`. The limit is in volts.

    The table may follow the cell's curve after a discharge, or the one midway.
    """
    if not run.info.profile.probes_ocv:
        raise InputError(f"{run.info.profile.name} is no OcvProbe, so it shows no OCV table")
    cell, limit = Pack.from_dict(run.info.pack).cell, as_limit(limit)
    readings = readings_after_resets(run) or readings_at_rests(run)
    if reason := why_table_is_not_judged(cell) or _unread(run, readings):
        verdict = Verdict.of(run.reported.soc_pct, Outcome.INCONCLUSIVE, f"{_NAME}: {reason}.")
        return replace(verdict, check=_NAME).within(run.cut)
    choices = {each: _points(cell, readings, limit, on_discharge=each) for each in _CURVES}
    on_discharge = max(choices, key=lambda each: (min(choices[each].margin.min(), 0), not each))
    points = choices[on_discharge]
    at = int(np.argmin(points.margin))
    worst, where = points[at], f"at {readings.soc_pct[at]:.0f} % SOC"
    outcome, finding = _finding(run, cell, worst)
    lines = [
        f"The BMS's OCV table lies {millivolts(abs(worst.error))} "
        f"{'above' if worst.error > 0 else 'below'} the cell's curve {where}; the limit is "
        f"{millivolts(abs(worst.limit))}.",
        *finding,
        f"It was read at {len(readings)} of {readings.asked} voltages, from "
        f"{readings.soc_pct.min():.0f} to {readings.soc_pct.max():.0f} % SOC, and held to the "
        f"curve {_CURVES[on_discharge]}.",
    ]
    if on_discharge:
        midway_v = choices[False].error[np.argmax(np.abs(choices[False].error))]
        lines.append(f"Its gap to the curve midway reaches {millivolts(midway_v, signed=True)}.")
    gap = Signal(_NAME, points.time_s, points.reported)
    reference = Reference(_NAME, points.time_s, points.reference, _METHOD)
    return Verdict(
        outcome=outcome,
        quantity="soc_pct",
        check=_NAME,
        unit="V",
        message="\n".join([*lines, f"Limit: {limit.source}"]),
        worst=worst,
        mean_error=float(np.abs(points.error).mean()),
        method=_METHOD,
        meaning="",
        source=limit.source,
        evidence=Evidence(gap, reference, points, gap.judged, [], beside=(run.truth.soc_pct,)),
        requirements=limit.requirement,
    ).within(run.cut)


def _unread(run: Recording, readings: OcvReadings) -> str | None:
    if run.reported.soc_pct.inconclusive:
        return run.reported.soc_pct.inconclusive
    if readings and 2 * len(readings) >= readings.asked:
        return None
    return (
        f"the BMS took its SOC from only {len(readings)} of {readings.asked} rested voltages. "
        "Check soc_pct.starts_from and rest_s in its map"
    )


def _points(cell: Cell, readings: OcvReadings, limit: Limit, *, on_discharge: bool) -> Points:
    gap_v, open_v = readings.gap_v(cell, on_discharge=on_discharge), readings.open_v(cell)
    above_v, below_v = (side.at(readings.voltage_v) + open_v for side in (limit.upper, limit.lower))
    return Points(readings.time_s, gap_v, np.zeros_like(gap_v), -below_v, above_v)


def _finding(run: Recording, cell: Cell, worst: Point) -> tuple[Outcome, list[str]]:
    if worst.margin >= -ROUNDING:
        return Outcome.PASSED, []
    if cell.accuracy and -worst.margin <= cell.accuracy.ocv_v:
        known = f"the cell file is itself known only to ±{millivolts(cell.accuracy.ocv_v)}"
        return Outcome.INCONCLUSIVE, [f"That gap is inconclusive: {known}.", _REMEDY]
    if "cell_voltage_v" not in run.info.rig.vouched_for:
        unknown = "the cell emulator has no read-back, so it may be the rig's"
        return Outcome.INCONCLUSIVE, [f"That gap is inconclusive: {unknown}.", _REMEDY]
    return Outcome.FAILED, [_REMEDY]
