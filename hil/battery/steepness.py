"""Where a cell's rested voltage tells its SOC, and how well."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Flags, Floats
from hil.battery.cell import Cell

# Where 10 mV is worth more than the first, the curve is flat; within the second, it is steep.
_PROBE_V, _FLAT_PCT, _STEEP_PCT = 0.010, 5.0, 1.6
_GRID_PCT = np.arange(2.0, 100.0)


def misread_pct(cell: Cell, soc_pct: ArrayLike, gap_v: float | Floats) -> Floats:
    """How much too high a table reads this SOC, if it lies `gap_v` above the cell's curve."""
    true_pct = np.asarray(soc_pct, float)
    return np.asarray(cell.soc_pct_at(cell.ocv_v(true_pct) - gap_v) - true_pct)


def worth_pct(cell: Cell, soc_pct: ArrayLike, size_v: float) -> Floats:
    """The points of SOC that an error of voltage is worth, to its worse side."""
    return np.maximum(misread_pct(cell, soc_pct, -size_v), -misread_pct(cell, soc_pct, size_v))


def is_flat(cell: Cell, soc_pct: ArrayLike) -> Flags:
    """Where no BMS can read its SOC from the voltage, as on LFP's plateau."""
    return worth_pct(cell, soc_pct, _PROBE_V) > _FLAT_PCT


def is_steep(cell: Cell, soc_pct: ArrayLike) -> Flags:
    return worth_pct(cell, soc_pct, _PROBE_V) <= _STEEP_PCT


def nearest_steep_pct(cell: Cell, soc_pct: float, within_pct: tuple[float, float]) -> float | None:
    """That SOC if the curve is steep there, or else the nearest in the range at which it is."""
    if is_steep(cell, soc_pct):
        return soc_pct
    allowed = (within_pct[0] <= _GRID_PCT) & (within_pct[1] >= _GRID_PCT)
    steep_pct = _GRID_PCT[allowed & is_steep(cell, _GRID_PCT)]
    return float(steep_pct[np.abs(steep_pct - soc_pct).argmin()]) if len(steep_pct) else None
