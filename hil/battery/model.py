"""The cell's equations, callable from Python and from numba kernels. See docs/cell-model.md.

A state is a vector of `STATE_SIZE` floats. `state[SOC]` is the SOC in per cent; the rest is this
module's business, and is zero in a rested cell. `capacity_factor` and `resistance_factor` turn the
cell of `params` into one weaker or stronger individual.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.jit import kernel

STATE_SIZE = 5
SOC, _FAST_V, _SLOW_V, _LAG_PCT, _HYSTERESIS = range(STATE_SIZE)

# Tables are held on even grids, so that a look-up needs no search.
_OCV_FROM_PCT, _OCV_PER_PCT = -20.0, 10.0
_TABLE_PER_PCT = 2.0
_COLDEST_C, _TABLE_PER_K = -40.0, 0.4
OCV_GRID_PCT = _OCV_FROM_PCT + np.arange(1401) / _OCV_PER_PCT
TABLE_GRID_PCT = np.arange(201) / _TABLE_PER_PCT
TABLE_GRID_C = _COLDEST_C + np.arange(49) / _TABLE_PER_K


class Params(NamedTuple):
    """A cell's parameters, from `Cell.params`. Pass it on whole; read only `capacity_ah`."""

    capacity_ah: float
    ocv_v: Floats  # [OCV_GRID_PCT]
    hysteresis_v: Floats  # [OCV_GRID_PCT]
    resistance_ohm: Floats  # [TABLE_GRID_C, TABLE_GRID_PCT, R0 R1 R2]
    lag_s: Floats  # [TABLE_GRID_C]
    tau1_s: float
    tau2_s: float
    lag_tau_s: float
    activation_v: float  # 0: the fast branch is linear
    hysteresis_span_pct: float
    heat_capacity_j_per_k: float  # 0: no thermal model
    cooling_w_per_k: float


class Interval(NamedTuple):
    """The part of a step that all cells at one temperature share."""

    pct_per_a: float
    lag_pct_per_a: float
    fast_gain: float
    slow_gain: float
    lag_gain: float
    row: int
    row_share: float


class StepResult(NamedTuple):
    """A cell at the end of a step."""

    state: tuple[float, float, float, float, float]
    voltage_v: float
    slope_ohm: float  # about how far one more ampere over the step would lower the voltage


@kernel(inline="always", error_model="numpy")
def _locate(position: float, size: int) -> tuple[int, float]:
    """A grid interval and the share along it, which passes 0 or 1 beyond the grid's ends."""
    index = int(min(position, size - 2.0)) if position > 0.0 else 0
    return index, position - index


@kernel(inline="always", error_model="numpy")
def _curve(table: Floats, soc_pct: float) -> tuple[float, float]:
    index, share = _locate((soc_pct - _OCV_FROM_PCT) * _OCV_PER_PCT, len(table))
    rise = table[index + 1] - table[index]
    return table[index] + share * rise, rise * _OCV_PER_PCT


@kernel(inline="always", error_model="numpy")
def _temperature_row(params: Params, temperature_c: float) -> tuple[int, float]:
    row, share = _locate((temperature_c - _COLDEST_C) * _TABLE_PER_K, len(params.lag_s))
    return row, min(max(share, 0.0), 1.0)


@kernel(inline="always", error_model="numpy")
def _resistance(
    table: Floats, which: int, row: int, row_share: float, soc_pct: float
) -> tuple[float, float]:
    column, share = _locate(soc_pct * _TABLE_PER_PCT, table.shape[1])
    low, high = table[row, column, which], table[row, column + 1, which]
    low += row_share * (table[row + 1, column, which] - low)
    high += row_share * (table[row + 1, column + 1, which] - high)
    held = min(max(share, 0.0), 1.0)
    return low + held * (high - low), (high - low) * _TABLE_PER_PCT if held == share else 0.0


@kernel(inline="always", error_model="numpy")
def interval(params: Params, dt_s: float, temperature_c: float) -> Interval:
    row, share = _temperature_row(params, temperature_c)
    lag_s = params.lag_s[row] + share * (params.lag_s[row + 1] - params.lag_s[row])
    pct_per_as = 100.0 / 3600.0 / params.capacity_ah
    return Interval(
        pct_per_as * dt_s,
        pct_per_as * lag_s,
        -math.expm1(-dt_s / params.tau1_s),
        -math.expm1(-dt_s / params.tau2_s),
        -math.expm1(-dt_s / params.lag_tau_s),
        row,
        share,
    )


@kernel(inline="always", error_model="numpy")
def advance(
    params: Params,
    state: Floats,
    current_a: float,
    over: Interval,
    capacity_factor: float,
    resistance_factor: float,
) -> StepResult:
    """One step at constant current. Build `over` once for many cells, currents or equal steps."""
    per_capacity = 1.0 / capacity_factor
    pct_per_a, lag_pct_per_a = over.pct_per_a * per_capacity, over.lag_pct_per_a * per_capacity
    drawn_pct = current_a * pct_per_a
    soc_pct = state[SOC] - drawn_pct
    lag_pct = state[_LAG_PCT] + over.lag_gain * (current_a * lag_pct_per_a - state[_LAG_PCT])
    surface_pct = soc_pct - lag_pct

    to_branch = (-1.0 if current_a > 0.0 else 1.0) - state[_HYSTERESIS]
    moved = 1.0 - math.exp(-abs(drawn_pct) / params.hysteresis_span_pct)
    hysteresis = state[_HYSTERESIS] + moved * to_branch

    r0, r0_slope = _resistance(params.resistance_ohm, 0, over.row, over.row_share, surface_pct)
    r1, r1_slope = _resistance(params.resistance_ohm, 1, over.row, over.row_share, surface_pct)
    r2, r2_slope = _resistance(params.resistance_ohm, 2, over.row, over.row_share, surface_pct)
    fast_goal_v, fast_gain = r1 * current_a, over.fast_gain
    if params.activation_v > 0.0:
        # asinh, spelt out because its root also gives the slope.
        drive = abs(fast_goal_v) / params.activation_v
        root = math.sqrt(1.0 + drive * drive)
        fast_goal_v = math.copysign(params.activation_v * math.log(drive + root), current_a)
        fast_gain /= root
    fast_v = state[_FAST_V] + over.fast_gain * (resistance_factor * fast_goal_v - state[_FAST_V])
    slow_v = state[_SLOW_V] + over.slow_gain * (resistance_factor * r2 * current_a - state[_SLOW_V])

    ocv_v, ocv_slope = _curve(params.ocv_v, surface_pct)
    half_gap_v = _curve(params.hysteresis_v, surface_pct)[0]
    voltage_v = (
        ocv_v + half_gap_v * hysteresis - resistance_factor * r0 * current_a - fast_v - slow_v
    )

    ohm_per_pct = resistance_factor * (r0_slope + fast_gain * r1_slope + over.slow_gain * r2_slope)
    slope_ohm = (
        resistance_factor * (r0 + fast_gain * r1 + over.slow_gain * r2)
        + max(ocv_slope - current_a * ohm_per_pct, 0.0)
        * (pct_per_a + over.lag_gain * lag_pct_per_a)
        + half_gap_v * abs(to_branch) * (1.0 - moved) * pct_per_a / params.hysteresis_span_pct
    )
    return StepResult((soc_pct, fast_v, slow_v, lag_pct, hysteresis), voltage_v, slope_ohm)


@kernel()
def rested(soc_pct: float, hysteresis: float = 0.0) -> Floats:
    """A cell at rest. `hysteresis` is +1 after a long charge and -1 after a long discharge."""
    state = np.zeros(STATE_SIZE)
    state[SOC], state[_HYSTERESIS] = soc_pct, hysteresis
    return state


@kernel(error_model="numpy")
def step(
    params: Params,
    state: Floats,
    current_a: float,
    dt_s: float,
    temperature_c: float,
    capacity_factor: float,
    resistance_factor: float,
    out: Floats,
) -> float:
    """Write the state after `dt_s` into `out`, which may be `state`, and return its voltage.

    Any `dt_s` is stable, and exact but for the change of the resistances within the step.
    """
    over = interval(params, dt_s, temperature_c)
    after = advance(params, state, current_a, over, capacity_factor, resistance_factor)
    for index in range(STATE_SIZE):
        out[index] = after.state[index]
    return after.voltage_v


@kernel(error_model="numpy")
def voltage(
    params: Params, state: Floats, current_a: float, temperature_c: float, resistance_factor: float
) -> float:
    """The terminal voltage of a cell in `state` while `current_a` flows."""
    row, share = _temperature_row(params, temperature_c)
    now = Interval(0.0, 0.0, 0.0, 0.0, 0.0, row, share)
    return advance(params, state, current_a, now, 1.0, resistance_factor).voltage_v


@kernel()
def ocv(params: Params, soc_pct: float) -> float:
    """The open-circuit voltage midway between the charge and the discharge branch."""
    return _curve(params.ocv_v, soc_pct)[0]


@kernel()
def settled_voltage(params: Params, state: Floats) -> float:
    """Where the voltage would end after an endless rest: the OCV with its hysteresis."""
    half_gap_v = _curve(params.hysteresis_v, state[SOC])[0]
    return float(ocv(params, state[SOC]) + half_gap_v * state[_HYSTERESIS])


@kernel()
def warmed(
    params: Params, temperature_c: float, ambient_c: float, heat_w: float, dt_s: float
) -> float:
    """The temperature after `dt_s`. The heat is current times (OCV less terminal voltage)."""
    if params.heat_capacity_j_per_k == 0.0:
        return temperature_c
    final_c = ambient_c + heat_w / params.cooling_w_per_k
    kept = math.exp(-dt_s * params.cooling_w_per_k / params.heat_capacity_j_per_k)
    return final_c + kept * (temperature_c - final_c)


@kernel(error_model="numpy")
def simulate(
    params: Params,
    state: Floats,
    time_s: Floats,
    current_a: Floats,
    temperature_c: Floats,
    capacity_factor: float = 1.0,
    resistance_factor: float = 1.0,
) -> tuple[Floats, Floats]:
    """The voltage and the state at each sample of a log that starts in `state`."""
    voltage_v, states = np.empty(len(time_s)), np.empty((len(time_s), STATE_SIZE))
    now = state.copy()
    for k in range(len(time_s)):
        over = interval(params, time_s[k] - time_s[max(k - 1, 0)], temperature_c[k])
        after = advance(params, now, current_a[k], over, capacity_factor, resistance_factor)
        voltage_v[k] = after.voltage_v
        for index in range(STATE_SIZE):
            now[index] = states[k, index] = after.state[index]
    return voltage_v, states
