"""What a log and a fit leave open: the past, the gaps, and other temperatures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import softmax

from hil.arrays import Flags, Floats
from hil.battery import model
from hil.battery.cell import Cell
from hil.estimators.measurements import COVERAGE, Measurements
from hil.estimators.tuning import Tuning

GUESS_STD_PCT = 30.0
START_GRID_PCT = np.arange(-2, 102.01, 0.1)
# The filter reads the first voltage again, so it starts this much wider than that voltage says.
START_WIDENING = 3.0
# A gap is longer than this, and so many times the longest of the intervals just before it.
GAP_S, GAP_RATIO, INTERVALS_BEFORE = 90.0, 5.0, 9
GAP_C_RATE = 0.5
# A current that changed within an interval did so at an unknown moment.
STEP_TIMING_STD = 12**-0.5


@dataclass(frozen=True)
class Start:
    """Where each cell starts, and how far its first voltages may be from a rested cell's."""

    soc_pct: Floats
    soc_std_pct: Floats
    curve_std: Floats  # in units of the curve's own error; the unknown hysteresis adds to it
    history_std_v: Floats
    may_be_full: Flags


def start_of(cell: Cell, first: Measurements, tuning: Tuning, guess_pct: float | None) -> Start:
    """Weighs every SOC by the first voltage, which a tangent cannot do on a flat curve."""
    voltage_v = first.rested_voltage_v()
    ones = np.ones_like(voltage_v)
    if tuning.exact_model:
        soc_pct = cell.soc_pct_at(voltage_v) if guess_pct is None else guess_pct * ones
        return Start(soc_pct, GUESS_STD_PCT * ones, ones, 0 * ones, ones < 0)

    load = first.current_a[0], first.temperature_c[0]
    at_once_v, later_v = np.array([_loaded_v(cell, soc, *load) for soc in START_GRID_PCT]).T
    half_gap_v = np.interp(START_GRID_PCT, model.OCV_GRID_PCT, cell.params.hysteresis_v)
    curve_v = tuning.curve_error_v * error_scale(cell, first.temperature_c[:1], tuning)
    history_v = np.abs(later_v - at_once_v)
    ohmic_v = tuning.resistance_std * (at_once_v - cell.ocv_v(START_GRID_PCT))
    variance = curve_v**2 + half_gap_v**2 + history_v**2 + ohmic_v**2
    cost = (voltage_v[:, None] - at_once_v) ** 2 / variance + np.log(variance)
    may_be_full = cost[:, np.abs(START_GRID_PCT - 100) < 0.5].min(axis=1) < cost.min(axis=1) + 3**2
    if guess_pct is not None:
        cost += ((START_GRID_PCT - guess_pct) / GUESS_STD_PCT) ** 2
    chance = softmax(-cost / 2, axis=1)
    soc_pct = chance @ START_GRID_PCT
    std_pct = np.sqrt((chance * (START_GRID_PCT - soc_pct[:, None]) ** 2).sum(axis=1))
    return Start(
        soc_pct,
        np.clip(START_WIDENING * std_pct, 0.3, GUESS_STD_PCT),
        np.hypot(1, chance @ half_gap_v / curve_v),
        chance @ history_v,
        may_be_full,
    )


def _loaded_v(
    cell: Cell, soc_pct: float, current_a: float, temperature_c: float
) -> tuple[float, float]:
    """The voltage at this SOC, if the current has just begun and if it began a while ago."""
    params, state = cell.params, model.rested(soc_pct)
    at_once_v = model.voltage(params, state, current_a, temperature_c, 1.0)
    model.step(params, state, current_a, params.tau2_s, temperature_c, 1.0, 1.0, state)
    state[model.SOC] = soc_pct
    return at_once_v, model.voltage(params, state, current_a, temperature_c, 1.0)


def soc_std_pct(cell: Cell, soc_pct: float, std_v: float) -> float:
    """What a doubt of the OCV is worth here. The flatter side counts."""
    reach_v = COVERAGE * std_v * np.array([-1.0, 1.0])
    return float(np.abs(cell.soc_pct_at(cell.ocv_v(soc_pct) + reach_v) - soc_pct).max() / COVERAGE)


def outside_fit_k(cell: Cell, temperature_c: Floats) -> Floats:
    """How far each temperature is from those that the cell was fitted at."""
    rows_c = cell.dynamics.temperature_c
    least_c, greatest_c = cell.fit.temperature_range_c if cell.fit else (rows_c[0], rows_c[-1])
    return np.abs(temperature_c - np.clip(temperature_c, least_c, greatest_c))


def error_scale(cell: Cell, temperature_c: Floats, tuning: Tuning) -> Floats:
    if tuning.exact_model:
        return np.ones_like(temperature_c)
    return np.asarray(np.hypot(1, outside_fit_k(cell, temperature_c) / tuning.outside_fit_k))


def gaps(dt_s: Floats) -> Flags:
    """The intervals in which the logger was off, as against merely slow."""
    before_s = maximum_filter1d(
        np.r_[0.0, dt_s[:-1]], INTERVALS_BEFORE, origin=INTERVALS_BEFORE // 2
    )
    return np.asarray((dt_s > GAP_S) & (dt_s > GAP_RATIO * before_s) & (before_s > 0))


def uncounted_pct(cell: Cell, dt_s: Floats, current_a: Floats) -> Floats:
    """The standard deviation of the charge that counting misses in each interval."""
    c_rate = np.abs(current_a) / cell.capacity_ah
    step = STEP_TIMING_STD * np.abs(np.diff(current_a, prepend=current_a[0])) / cell.capacity_ah
    unseen_c_rate = np.where(gaps(dt_s), GAP_C_RATE + c_rate, step)
    return np.minimum(unseen_c_rate * dt_s / 36, GUESS_STD_PCT)
