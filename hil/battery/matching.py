"""A cell with a BMS's OCV curve in place of its own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from hil.arrays import Floats
from hil.battery.cell import FORMAT_VERSION, Cell
from hil.battery.hysteresis import half_gap_v
from hil.battery.provenance import MatchRecord

JUDGED_PCT = (10.0, 90.0)
"""Nearer the ends a curve is so steep that a gap of voltage is worth next to no SOC."""
_LEAST_SLOPE_V_PER_PCT = 1e-5
# What a BMS's own converter leaves open, however finely it was asked.
_LEAST_ACCURACY_V = 0.002


@dataclass(frozen=True, eq=False)
class OcvReadings:
    """Points of a BMS's OCV table. `open_pct` is how far each one's SOC may be out."""

    soc_pct: Floats
    voltage_v: Floats
    open_pct: Floats
    time_s: Floats
    asked: int
    """How many voltages were presented. The BMS may have made nothing of some."""
    is_whole: bool = False
    """They are the table itself, so it runs straight from each to the next."""

    @classmethod
    def of_table(cls, soc_pct: Floats, voltage_v: Floats) -> OcvReadings:
        zeros = np.zeros_like(soc_pct)
        return cls(soc_pct, voltage_v, zeros, zeros, len(soc_pct), is_whole=True)

    def __len__(self) -> int:
        return len(self.soc_pct)

    def gap_v(self, cell: Cell, *, on_discharge: bool = False) -> Floats:
        """The table less the cell's midway curve, or less its curve after a discharge."""
        return (
            self.voltage_v
            - cell.ocv_v(self.soc_pct)
            + on_discharge * half_gap_v(cell, self.soc_pct)
        )

    def open_v(self, cell: Cell) -> Floats:
        return (
            cell.ocv_v(self.soc_pct + self.open_pct) - cell.ocv_v(self.soc_pct - self.open_pct)
        ) / 2

    def curve_v(self, cell: Cell, soc_pct: Floats) -> Floats:
        """The table at these SOCs. Where it is not known it keeps its gap to the cell's curve."""
        order = np.argsort(self.soc_pct)
        known_pct, gap_v = self.soc_pct[order], self.gap_v(cell)[order]
        curve_v = cell.ocv_v(soc_pct) + np.interp(soc_pct, known_pct, gap_v)
        if self.is_whole:
            straight_v = np.interp(soc_pct, known_pct, self.voltage_v[order], np.nan, np.nan)
            curve_v = np.where(np.isnan(straight_v), curve_v, straight_v)
        ramp_v = _LEAST_SLOPE_V_PER_PCT * soc_pct
        return np.asarray(isotonic_regression(curve_v - ramp_v).x + ramp_v)


def matched_fields(
    cell: Cell,
    midway: OcvReadings | None,
    after_discharge: OcvReadings | None,
    record: MatchRecord,
) -> dict[str, Any]:
    """The keys of a cell file that give `cell` the BMS's curves, and mark it as matched.

    With `midway` alone the cell keeps its hysteresis, and with the other alone it has none.
    """
    given = [each for each in (midway, after_discharge) if each]
    rows_pct = [each.soc_pct for each in given if each.is_whole]
    soc_pct = np.unique(np.round(np.concatenate([cell.ocv.soc_pct, *rows_pct]), 1))
    middle_v, half_v = given[0].curve_v(cell, soc_pct), half_gap_v(cell, soc_pct)
    if after_discharge:
        lower_v = after_discharge.curve_v(cell, soc_pct)
        middle_v = np.maximum(middle_v, lower_v)
        half_v = middle_v - lower_v
    ocv = cell.ocv.model_dump() | {
        "soc_pct": soc_pct.tolist(),
        "voltage_v": np.round(middle_v, 7).tolist(),
        "hysteresis_v": np.round(half_v, 5).tolist() if half_v.any() else None,
    }
    # A second match must not hide what the first one found.
    first = cell.matched if cell.matched else _with_gap(record, cell, midway, after_discharge)
    accuracy = {
        "ocv_v": round(max(_accuracy_v(cell, each) for each in given), 4),
        "resistance_pct": cell.accuracy.resistance_pct if cell.accuracy else 0.0,
    }
    gap = first.model_dump(include={"first_gap_v", "first_gap_soc_pct"})
    matched = record.model_dump() | gap
    return {"format_version": FORMAT_VERSION, "ocv": ocv, "accuracy": accuracy, "matched": matched}


def why_table_is_not_judged(cell: Cell) -> str | None:
    """On a matched cell the BMS would vouch for its own table."""
    if (match := cell.matched) is None:
        return None
    found = "its gap to the real cell is not known"
    if match.first_gap_v is not None and match.first_gap_soc_pct is not None:
        gap_mv, soc_pct = 1000 * match.first_gap_v, match.first_gap_soc_pct
        found = f"the first gap was {gap_mv:+.1f} mV at {soc_pct:.0f} % SOC"
    return f"the OCV table is not judged, since the cell file is matched to it; {found}"


def greatest_gap(
    cell: Cell, readings: OcvReadings, *, on_discharge: bool
) -> tuple[float, float] | None:
    """The greatest gap in the judged range, and its SOC."""
    gap_v, judged = readings.gap_v(cell, on_discharge=on_discharge), _is_judged(readings)
    if not judged.any():
        return None
    worst = int(np.argmax(np.abs(gap_v) * judged))
    return float(gap_v[worst]), float(readings.soc_pct[worst])


def _is_judged(readings: OcvReadings) -> Any:
    return (readings.soc_pct >= JUDGED_PCT[0]) & (readings.soc_pct <= JUDGED_PCT[1])


def _with_gap(
    record: MatchRecord, cell: Cell, midway: OcvReadings | None, after: OcvReadings | None
) -> MatchRecord:
    gaps = [
        greatest_gap(cell, readings, on_discharge=readings is not midway)
        for readings in (midway, after)
        if readings
    ]
    if (worst := max(filter(None, gaps), key=lambda gap: abs(gap[0]), default=None)) is None:
        return record
    update = {"first_gap_v": round(worst[0], 4), "first_gap_soc_pct": round(worst[1], 1)}
    return record.model_copy(update=update)


def _accuracy_v(cell: Cell, readings: OcvReadings) -> float:
    """How far the matched curve may be from the table, by its steps and its bends."""
    order = np.argsort(readings.soc_pct)
    judged = _is_judged(readings)[order]
    if readings.is_whole or len(readings) < 3 or not judged.any():
        return _LEAST_ACCURACY_V
    bend_v = np.abs(np.diff(np.pad(readings.gap_v(cell)[order], 1, "edge"), 2)) / 4
    off_v = np.hypot(readings.open_v(cell)[order], bend_v)[judged]
    return float(np.hypot(_LEAST_ACCURACY_V, np.quantile(off_v, 0.9)))
