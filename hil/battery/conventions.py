"""SOC and SOH in the senses that makers give them."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.integrate import cumulative_trapezoid

from hil.arrays import Floats
from hil.battery.cell import Cell

_GRID_PCT = np.arange(-10, 110.5, 0.5)
_PICK = {"mean": np.mean, "least": np.min, "greatest": np.max}


class SocSense(Protocol):
    @property
    def window_pct(self) -> tuple[float, float]: ...
    @property
    def basis(self) -> str: ...
    @property
    def cell(self) -> str: ...
    @property
    def capacity(self) -> str: ...


def soc_as_meant(sense: SocSense, cell: Cell, soc_pct: Floats, capacity_factor: Floats) -> Floats:
    """From each series cell's charge over its present capacity, along the last axis."""
    if sense.basis == "energy":
        energy = cumulative_trapezoid(cell.ocv_v(_GRID_PCT), _GRID_PCT, initial=0)
        empty, full = np.interp([0, 100], _GRID_PCT, energy)
        soc_pct = 100 * (np.interp(soc_pct, _GRID_PCT, energy) - empty) / (full - empty)
    if sense.capacity == "rated":
        soc_pct = soc_pct * capacity_factor
    low_pct, high_pct = sense.window_pct
    picked_pct = np.asarray(_PICK[sense.cell](soc_pct, axis=-1))  # type: ignore[operator]
    return np.asarray(np.clip(100 * (picked_pct - low_pct) / (high_pct - low_pct), 0, 100))


def soc_from_meant(sense: SocSense, cell: Cell, shown_pct: float, capacity_factor: float) -> float:
    """The SOC of a pack of like cells that would be shown as `shown_pct`."""
    grid_pct = np.arange(0, 100.5, 0.5)
    shown = soc_as_meant(sense, cell, grid_pct[:, None], np.array([capacity_factor]))
    # Outside its window the BMS shows 0 or 100, which is taken as the window's edge.
    rising = np.flatnonzero(np.diff(shown) > 0)
    inside = slice(rising[0], rising[-1] + 2)
    return float(np.interp(shown_pct, shown[inside], grid_pct[inside]))


def soh_as_meant(capacity_ah: Floats, base_ah: float, end_of_life_pct: float) -> Floats:
    """`end_of_life_pct` of the base capacity is shown as 0."""
    soh_pct = 100 * (100 * capacity_ah / base_ah - end_of_life_pct) / (100 - end_of_life_pct)
    return np.asarray(np.clip(soh_pct, 0, None))
