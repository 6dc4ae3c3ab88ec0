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

STATE_SIZE = 7
SOC, _V1, _V2, _V3, _LAG_PCT, _HYSTERESIS, _CORE_RISE_K = range(STATE_SIZE)
State = tuple[float, float, float, float, float, float, float]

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
    resistance_ohm: Floats  # [TABLE_GRID_C, TABLE_GRID_PCT, R0 R1 R2 R3]
    charge_factor: Floats  # [TABLE_GRID_PCT, R0 R1 R2 R3]
    times_s: Floats  # [TABLE_GRID_C, lag tau3]
    tau1_s: float
    tau2_s: float
    lag_tau_s: float
    activation_v: float  # 0: the first branch is linear
    hysteresis_span_pct: float
    hysteresis_is_linear: bool
    core_k_per_w: float  # 0: the core is as warm as the case
    core_tau_s: float
    heat_capacity_j_per_k: float  # 0: no thermal model
    cooling_w_per_k: float


class Interval(NamedTuple):
    """The part of a step that all cells at one temperature share."""

    pct_per_a: float
    lag_pct_per_a: float
    gain1: float
    gain2: float
    gain3: float
    lag_gain: float
    core_gain: float
    case_c: float
    case_row: int
    case_share: float


class StepResult(NamedTuple):
    """A cell at the end of a step."""

    state: State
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
    row, share = _locate((temperature_c - _COLDEST_C) * _TABLE_PER_K, len(params.times_s))
    return row, min(max(share, 0.0), 1.0)


@kernel(inline="always", error_model="numpy")
def _resistance(
    params: Params, which: int, row: int, row_share: float, soc_pct: float, charges: bool
) -> tuple[float, float]:
    table = params.resistance_ohm
    column, share = _locate(soc_pct * _TABLE_PER_PCT, table.shape[1])
    low, high = table[row, column, which], table[row, column + 1, which]
    low += row_share * (table[row + 1, column, which] - low)
    high += row_share * (table[row + 1, column + 1, which] - high)
    low_factor = params.charge_factor[column, which]
    high_factor = params.charge_factor[column + 1, which]
    low, high = (low * low_factor, high * high_factor) if charges else (low, high)
    held = min(max(share, 0.0), 1.0)
    return low + held * (high - low), (high - low) * _TABLE_PER_PCT if held == share else 0.0


@kernel(inline="always", error_model="numpy")
def _hysteresis(params: Params, before: float, drawn_pct: float) -> tuple[float, float]:
    """The hysteresis after so much charge, and how far one more point would move it."""
    per_pct = 1.0 / params.hysteresis_span_pct
    if params.hysteresis_is_linear:
        free = before - drawn_pct * per_pct
        return min(max(free, -1.0), 1.0), per_pct if abs(free) < 1.0 else 0.0
    branch = -1.0 if drawn_pct > 0.0 else 1.0
    moved = (1.0 - math.exp(-abs(drawn_pct) * per_pct)) * (branch - before)
    return before + moved, abs(branch - before - moved) * per_pct


# These two are inlined by LLVM. numba's own inlining would take four times as long to compile.
@kernel(forceinline=True, error_model="numpy")
def interval(params: Params, dt_s: float, temperature_c: float) -> Interval:
    """What a step of `dt_s` needs, for cells whose case is at `temperature_c`."""
    row, share = _temperature_row(params, temperature_c)
    times_s = params.times_s
    lag_s = times_s[row, 0] + share * (times_s[row + 1, 0] - times_s[row, 0])
    tau3_s = times_s[row, 1] + share * (times_s[row + 1, 1] - times_s[row, 1])
    pct_per_as = 100.0 / 3600.0 / params.capacity_ah
    return Interval(
        pct_per_as * dt_s,
        pct_per_as * lag_s,
        -math.expm1(-dt_s / params.tau1_s),
        -math.expm1(-dt_s / params.tau2_s),
        -math.expm1(-dt_s / tau3_s),
        -math.expm1(-dt_s / params.lag_tau_s),
        -math.expm1(-dt_s / params.core_tau_s),
        temperature_c,
        row,
        share,
    )


@kernel(forceinline=True, error_model="numpy")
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
    hysteresis, hysteresis_per_pct = _hysteresis(params, state[_HYSTERESIS], drawn_pct)

    r0, r0_slope = _resistance(params, 0, over.case_row, over.case_share, surface_pct, False)
    # The branches lie in the core, whose temperature is that of the step's start.
    row, share = _temperature_row(params, over.case_c + state[_CORE_RISE_K])
    charges = current_a < 0.0
    r1, r1_slope = _resistance(params, 1, row, share, surface_pct, charges)
    r2, r2_slope = _resistance(params, 2, row, share, surface_pct, charges)
    r3, r3_slope = _resistance(params, 3, row, share, surface_pct, charges)
    goal1_v, gain1 = r1 * current_a, over.gain1
    if params.activation_v > 0.0:
        # asinh, spelt out because its root also gives the slope.
        drive = abs(goal1_v) / params.activation_v
        root = math.sqrt(1.0 + drive * drive)
        goal1_v = math.copysign(params.activation_v * math.log(drive + root), current_a)
        gain1 /= root
    v1 = state[_V1] + over.gain1 * (resistance_factor * goal1_v - state[_V1])
    v2 = state[_V2] + over.gain2 * (resistance_factor * r2 * current_a - state[_V2])
    v3 = state[_V3] + over.gain3 * (resistance_factor * r3 * current_a - state[_V3])
    # The heat leaves the resistance factor out, so that the voltage stays linear in it.
    goal_k = params.core_k_per_w * current_a * ((r0 + r2) * current_a + goal1_v)
    rise_k = state[_CORE_RISE_K] + over.core_gain * (goal_k - state[_CORE_RISE_K])

    ocv_v, ocv_slope = _curve(params.ocv_v, surface_pct)
    half_gap_v = _curve(params.hysteresis_v, surface_pct)[0]
    voltage_v = ocv_v + half_gap_v * hysteresis - resistance_factor * r0 * current_a - v1 - v2 - v3

    ohm_per_pct = r0_slope + gain1 * r1_slope + over.gain2 * r2_slope + over.gain3 * r3_slope
    slope_ohm = (
        resistance_factor * (r0 + gain1 * r1 + over.gain2 * r2 + over.gain3 * r3)
        + max(ocv_slope - current_a * resistance_factor * ohm_per_pct, 0.0)
        * (pct_per_a + over.lag_gain * lag_pct_per_a)
        + half_gap_v * hysteresis_per_pct * pct_per_a
    )
    return StepResult((soc_pct, v1, v2, v3, lag_pct, hysteresis, rise_k), voltage_v, slope_ohm)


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
    now = Interval(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, temperature_c, row, share)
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
def settled_voltages(params: Params, states: Floats) -> Floats:
    """`settled_voltage` for each row of `states`."""
    return np.array([settled_voltage(params, state) for state in states])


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
