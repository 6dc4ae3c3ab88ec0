"""Gaps in a log, and the error of counting charge between samples."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from hil.arrays import Flags, Floats
from hil.battery.cell import Cell
from hil.estimators.initial_state import GUESS_STD_PCT

# A gap is longer than this, and so many times the longest of the intervals just before it.
GAP_S, GAP_RATIO, INTERVALS_BEFORE = 90.0, 5.0, 9
GAP_C_RATE = 0.5
# A current that changed within an interval did so at an unknown moment.
STEP_TIMING_STD = 12**-0.5


def gaps(dt_s: Floats) -> Flags:
    """The intervals in which the logger was off, as against merely slow."""
    before_s = maximum_filter1d(
        np.r_[0.0, dt_s[:-1]], INTERVALS_BEFORE, origin=INTERVALS_BEFORE // 2
    )
    return np.asarray((dt_s > GAP_S) & (dt_s > GAP_RATIO * before_s) & (before_s > 0))


def counting_std_pct(cell: Cell, dt_s: Floats, current_a: Floats) -> Floats:
    """The standard deviation of the charge that counting misses in each interval."""
    c_rate = np.abs(current_a) / cell.capacity_ah
    step = STEP_TIMING_STD * np.abs(np.diff(current_a, prepend=current_a[0])) / cell.capacity_ah
    std_c_rate = np.where(gaps(dt_s), GAP_C_RATE + c_rate, step)
    return np.minimum(std_c_rate * dt_s / 36, GUESS_STD_PCT)
