"""The Kalman filter's initial state, from the first sample of a log whose past is unknown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from hil.arrays import Flags, Floats
from hil.battery import model
from hil.battery.cell import Cell
from hil.estimators.measurements import Measurements
from hil.estimators.model_error import error_scale
from hil.estimators.tuning import Tuning

GUESS_STD_PCT = 30.0
START_GRID_PCT = np.arange(-2, 102.01, 0.1)
# The filter reads the first voltage again, so it starts this much wider than that voltage says.
START_WIDENING = 3.0
SETTLED_TAUS = 2.0


@dataclass(frozen=True)
class KnownStart:
    """What a laboratory knows of each series cell before a test. The cells are at rest."""

    soc_pct: Floats
    capacity_factor: Floats
    resistance_factor: Floats
    hysteresis: float = 0.0  # +1 after a long charge, -1 after a long discharge


@dataclass(frozen=True)
class KnownCourse:
    """What a laboratory knows of the cells at each sample of a test."""

    capacity_share: Floats  # [samples], of the capacity at the start
    resistance_growth: Floats  # [samples], over the resistance at the start
    warmer_k: Floats | None = None  # [samples, series], above the measured temperature


@dataclass(frozen=True)
class InitialState:
    """Where each cell starts, and how far its first voltages may be from a rested cell's."""

    soc_pct: Floats
    soc_std_pct: Floats
    curve_std: Floats  # in units of the curve's own error; the hysteresis may be wrong too
    branch_std_v: Floats  # from not knowing whether it was last charged or discharged
    history_std_v: Floats
    may_be_full: Flags


def initial_state(
    cell: Cell, first: Measurements, tuning: Tuning, guess_pct: float | None
) -> InitialState:
    """Each cell's initial state.

    Every SOC is weighed by the first voltage, which a tangent cannot do on a flat curve.
    """
    voltage_v = first.rested_voltage_v()
    ones = np.ones_like(voltage_v)
    if tuning.exact_model:
        soc_pct = cell.soc_pct_at(voltage_v) if guess_pct is None else guess_pct * ones
        return InitialState(soc_pct, GUESS_STD_PCT * ones, ones, 0 * ones, 0 * ones, ones < 0)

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
    return InitialState(
        soc_pct,
        np.clip(START_WIDENING * std_pct, 0.3, GUESS_STD_PCT),
        np.hypot(1, chance @ half_gap_v / curve_v),
        chance @ half_gap_v,
        chance @ history_v,
        may_be_full,
    )


def under_first_load(
    cell: Cell, soc_pct: float, current_a: float, temperature_c: float, resistance_factor: float = 1
) -> Floats:
    """A cell's state in a log's first sample: no logger is as quick as the first RC branch."""
    state, began_s = model.rested(soc_pct), SETTLED_TAUS * cell.params.tau1_s
    load = current_a, began_s, temperature_c
    model.step(cell.params, state, *load, 1.0, float(resistance_factor), state)
    state[model.SOC] = soc_pct
    return np.asarray(state)


def _loaded_v(
    cell: Cell, soc_pct: float, current_a: float, temperature_c: float
) -> tuple[float, float]:
    """The voltage at this SOC, if the current has just begun and if it began a while ago."""
    params, state = cell.params, under_first_load(cell, soc_pct, current_a, temperature_c)
    at_once_v = model.voltage(params, state, current_a, temperature_c, 1.0)
    model.step(params, state, current_a, params.tau2_s, temperature_c, 1.0, 1.0, state)
    state[model.SOC] = soc_pct
    return at_once_v, model.voltage(params, state, current_a, temperature_c, 1.0)
