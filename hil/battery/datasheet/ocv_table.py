"""Puts a given OCV table into a cell."""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats
from hil.battery.cell import Cell
from hil.battery.datasheet.reshaping import ocv_read_at

_STEP_V = 1e-5
"""The last digit of a cell file's OCV, which must rise strictly."""


def with_ocv_table(cell: Cell, soc_pct: Floats, voltage_v: Floats, *, straight: bool) -> Cell:
    """The cell with an OCV through the table's rows, and its own hysteresis around that.

    Between the rows it is straight, as in firmware, or else keeps the cell's shape. Beyond them
    it keeps the shape, and ends where the cell did.
    """
    own_pct = np.array(cell.ocv.soc_pct)
    keep = np.abs(np.subtract.outer(own_pct, soc_pct)).min(axis=1) > 0.05
    if straight:
        keep &= (own_pct < soc_pct[0]) | (own_pct > soc_pct[-1])
    keep[[0, -1]] = soc_pct[0] > 0, soc_pct[-1] < 100
    grid_pct = np.union1d(own_pct[keep], soc_pct)
    own_v, (bottom_v, top_v) = cell.ocv_v(soc_pct), cell.ocv_v(np.array([0.0, 100.0]))
    if soc_pct[0] > 0:
        own_v, voltage_v = np.r_[bottom_v, own_v], np.r_[min(bottom_v, voltage_v[0]), voltage_v]
    if soc_pct[-1] < 100:
        own_v, voltage_v = np.r_[own_v, top_v], np.r_[voltage_v, max(top_v, voltage_v[-1])]
    ramp_v = _STEP_V * np.arange(len(grid_pct))
    level_v = np.round(np.interp(cell.ocv_v(grid_pct), own_v, voltage_v), 5) - ramp_v
    rising_v = np.round(np.maximum.accumulate(level_v) + ramp_v, 5)
    columns = {"soc_pct": grid_pct.tolist(), "voltage_v": rising_v.tolist()}
    return cell.replaced(ocv=ocv_read_at(cell, grid_pct) | columns)


def farthest_gap(cell: Cell, soc_pct: Floats, voltage_v: Floats) -> tuple[float, float]:
    """The table less the cell's OCV where they are farthest apart from 10 to 90 %, and that SOC."""
    at_pct = np.unique(np.clip(np.r_[10:91.0, soc_pct], max(10, soc_pct[0]), min(90, soc_pct[-1])))
    gaps_v = np.interp(at_pct, soc_pct, voltage_v) - cell.ocv_v(at_pct)
    farthest = np.argmax(np.abs(gaps_v))
    return round(float(gaps_v[farthest]), 4), round(float(at_pct[farthest]), 1)
