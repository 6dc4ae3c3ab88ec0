"""How long a pack can hold its load before its SOC reaches a floor."""

from __future__ import annotations

from typing import Literal

import numpy as np

from hil.arrays import Floats
from hil.estimators.measurements import REST_C_RATE, Estimate
from hil.estimators.states import CellStates

_MIDPOINTS = (np.arange(16) + 0.5) / 16


def time_to_floor_s(
    states: CellStates, *, floor_pct: float, hold: Literal["power", "current"] = "power"
) -> Estimate:
    """The time until the mean cell's SOC reaches the floor; +inf at rest and on charge.

    The cell keeps its present polarisation.
    """
    values = _solve(states, floor_pct, hold)
    with np.errstate(invalid="ignore"):
        lost_s = np.nan_to_num(values - _solve(states.weakened(), floor_pct, hold))
    return Estimate(values, np.abs(lost_s))


def _solve(states: CellStates, floor_pct: float, hold: str) -> Floats:
    cell, soc_pct = states.cell, states.cell_soc_pct.mean(axis=1)
    loaded = states.current_a >= REST_C_RATE * cell.capacity_ah
    current_a = np.where(loaded, states.current_a, np.nan)
    left_pct = np.maximum(soc_pct - floor_pct, 0)
    time_s = 36 * left_pct * states.capacity_ah / current_a
    if hold == "power":
        now_v = states.power_w / current_a / states.state.shape[1]
        way_v = cell.ocv_v((floor_pct + left_pct[:, None] * _MIDPOINTS).ravel())
        time_s *= 1 - (cell.ocv_v(soc_pct) - way_v.reshape(len(time_s), -1).mean(axis=1)) / now_v
    return np.where(loaded, time_s, np.inf)
