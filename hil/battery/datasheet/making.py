"""From a datasheet to a cell that says where it came from and how well it is known."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.battery.cell import FORMAT_VERSION, Cell
from hil.battery.datasheet import accuracy
from hil.battery.datasheet.checks import check_datasheet
from hil.battery.datasheet.chemistry import CHEMISTRIES
from hil.battery.datasheet.contradictions import check_agreement
from hil.battery.datasheet.estimate import SheetEstimate
from hil.battery.datasheet.figures import CellDatasheet, GivenCurve
from hil.battery.datasheet.ocv_table import farthest_gap, with_ocv_table
from hil.battery.datasheet.record import datasheet_record
from hil.battery.fit.record import rounded
from hil.battery.provenance import CellAccuracy


@dataclass(frozen=True, eq=False)
class CurveScore:
    """The cell's voltage in the test that gave a curve."""

    given: GivenCurve
    ah: Floats
    model_v: Floats
    rmse_mv: float
    """Over the curve's rows before its last 15 %."""


@dataclass(frozen=True, eq=False)
class SheetCell:
    """A cell made from a datasheet, with what went into it."""

    cell: Cell
    sheet: CellDatasheet
    lender: Cell
    scores: tuple[CurveScore, ...]


def cell_from_datasheet(
    sheet: CellDatasheet, *, name: str = "cell", command: str = "", lenders: Sequence[Cell] = ()
) -> SheetCell:
    """Makes the cell with the lender that suits the sheet best, by default a shipped one."""
    check_datasheet(sheet)
    figures = sheet.figures
    lenders = lenders or CHEMISTRIES[figures.chemistry].lenders
    estimate = min((SheetEstimate(sheet, one) for one in lenders), key=lambda one: one.surprise)
    lender = estimate.shape.lender
    if sheet.curves:
        check_agreement(estimate)

    credit = f"What the datasheet lacks is from {lender.name}. {lender.credit}"
    cell = rounded(estimate.cell).replaced(
        format_version=FORMAT_VERSION,
        name=figures.name or name,
        credit=". ".join(filter(None, (figures.credit.rstrip("."), credit.strip()))),
        nominal_voltage_v=figures.nominal_voltage_v or lender.nominal_voltage_v,
        min_voltage_v=figures.min_voltage_v,
        max_voltage_v=figures.max_voltage_v,
        fit=None,
        matched=None,
        datasheet=datasheet_record(figures, lender, command),
    )
    bound_v = accuracy.ocv_bound_v(estimate)
    if figures.ocv and sheet.ocv_table:
        gap_v, gap_pct = farthest_gap(cell, *sheet.ocv_table)
        cell = with_ocv_table(cell, *sheet.ocv_table, straight=not figures.ocv.measured)
        if figures.ocv.measured:
            # The table may be of either branch, and is taken to lie midway.
            bound_v = math.hypot(bound_v, float(np.median(cell.ocv.hysteresis_v or 0)))
        else:
            # Nothing vouches for the firmware's table but the curves, if there are any.
            bound_v = bound_v + abs(gap_v) if sheet.curves else max(bound_v, abs(gap_v))
            gap = {"first_gap_v": gap_v, "first_gap_soc_pct": gap_pct} if sheet.curves else {}
            bms = f"the table {figures.ocv.file.name}"
            cell = cell.replaced(matched={"command": command, "bms": bms, **gap})
    known = CellAccuracy(
        ocv_v=min(math.ceil(1000 * bound_v) / 1000, 0.5),
        resistance_pct=min(math.ceil(accuracy.resistance_bound_pct(estimate)), 1000),
    )
    cell = cell.replaced(accuracy=known)
    return SheetCell(cell, sheet, lender, _scores(cell, estimate))


def _scores(cell: Cell, estimate: SheetEstimate) -> tuple[CurveScore, ...]:
    scores = []
    for replay, slip in zip(estimate.replays, estimate.values["slips"], strict=True):
        curve = replay.curve
        # Only a start or a scale that the curve leaves open is moved to suit it.
        slip *= curve.entry.c_rate < 0 or curve.is_normalised
        model_v, rmse_v = replay.voltage_v(cell.params, slip), replay.rmse_v(cell.params, slip)
        scores.append(CurveScore(curve, replay.ah, model_v, 1000 * rmse_v))
    return tuple(scores)
