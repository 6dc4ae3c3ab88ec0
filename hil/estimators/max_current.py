"""The greatest discharge current that a pack can hold for a horizon (Ko et al., and exactly)."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chndtrix, erf

from hil.arrays import Floats
from hil.battery import model
from hil.errors import InputError
from hil.estimators.measurements import COVERAGE, Estimate
from hil.estimators.model_error import at_model_edge
from hil.estimators.states import CellStates
from hil.jit import kernel

# Substeps last a second, or longer where a horizon would need more of them than this.
USUAL_SUBSTEPS, LONGEST_SUBSTEP_PCT = 20, 1.5
# A core's warmth acts one step late, so such a cell needs shorter steps.
LONGEST_HEATED_SUBSTEP_PCT = 1.0
GREATEST_C_RATE = 200.0
TOLERANCE_C_RATE = 1e-4
MOST_CELLS_SOLVED = 4
# A real cell's I_max keeps this share of what the allowance for the model's error would cost.
MARGIN_SHARE = 0.8


def i_max_a(
    states: CellStates,
    *,
    horizon_s: float = 100.0,
    min_voltage_v: float | None = None,
    cap_a: float = math.inf,
    real_cell: bool = False,
) -> Estimate:
    """The greatest constant current that takes no cell under the limit within the horizon.

    It is solved on the full model for the weakest cell, at every sample, and lies between 0 and
    `cap_a`. The limit is the cell's own unless given.

    For a `real_cell`, unlike an emulated one, the model may be wrong and too much current is the
    worse mistake. The value then keeps a margin, and the uncertainty reaches back across it.
    The prediction then starts from the voltage that the cell shows, and not from the model's.
    """
    limit_v, cap_a = _checked(states, horizon_s, min_voltage_v, cap_a)

    def solve(of: CellStates, limits_v: Floats) -> Floats:
        cells = of.state, of.capacity_factor, of.resistance_factor
        if real_cell:
            # Whatever else is in doubt, the present voltage is known.
            limits_v = limits_v + of.model_v(states.current_a) - present_v
        return _exact(
            of.cell.params, *cells, of.cell_temperature_c, float(horizon_s), limits_v, cap_a, 1.0
        )

    limits_v = np.full(len(states.time_s), limit_v)
    doubt_v = states.voltage_uncertainty_v()
    if real_cell:
        present_v, doubt_v = _present_v(states)
    likely_a = solve(states, limits_v)

    def change_a(weak: CellStates, margin_v: float | Floats = 0.0) -> Floats:
        return np.abs(likely_a - solve(weak, limits_v + margin_v))

    uncertainty = np.zeros_like(likely_a)
    if states.std is not None and real_cell:
        # The present voltage is measured, so its doubt owes nothing to that of the states.
        uncertainty = np.hypot(change_a(states.weakened()), change_a(states, doubt_v))
    elif states.std is not None:
        uncertainty = change_a(states.weakened(), doubt_v)
    if (edge := at_model_edge(states, real_cell)) is None:
        return Estimate(likely_a, uncertainty)
    allowance_a = np.maximum(likely_a - solve(edge, limits_v), 0.0)
    margin_a = real_cell * MARGIN_SHARE * allowance_a
    if real_cell and (strong := at_model_edge(states, real_cell, strong=True)) is not None:
        allowance_a = np.maximum(allowance_a, change_a(strong))
    return Estimate(likely_a - margin_a, _around_bias(np.hypot(uncertainty, allowance_a), margin_a))


def i_max_charge_a(
    states: CellStates,
    *,
    horizon_s: float = 100.0,
    max_voltage_v: float | None = None,
    cap_a: float = math.inf,
) -> Estimate:
    """The size of the greatest constant charge that takes no cell over the upper limit."""
    limit_v, cap_a = _checked(states, horizon_s, max_voltage_v or states.cell.max_voltage_v, cap_a)

    def solve(of: CellStates, margin_v: float | Floats) -> Floats:
        cells = of.state, of.capacity_factor, of.resistance_factor
        limits_v = np.full(len(of.time_s), limit_v) - margin_v
        return _exact(
            of.cell.params, *cells, of.cell_temperature_c, float(horizon_s), limits_v, cap_a, -1.0
        )

    likely_a = solve(states, 0.0)
    if states.std is None:
        return Estimate(likely_a, np.zeros_like(likely_a))
    least_a = solve(states.weakened(on_charge=True), states.voltage_uncertainty_v())
    return Estimate(likely_a, np.abs(likely_a - least_a))


def i_max_equation_5_a(
    states: CellStates,
    *,
    horizon_s: float = 100.0,
    min_voltage_v: float | None = None,
    cap_a: float = math.inf,
) -> Floats:
    """The published I_max of the weakest cell. It holds the RC voltage still, and is not safe."""
    limit_v, cap_a = _checked(states, horizon_s, min_voltage_v, cap_a)
    return _equation_5(
        states.cell.params,
        states.state,
        states.capacity_factor,
        states.resistance_factor,
        states.cell_temperature_c,
        float(horizon_s),
        limit_v,
        cap_a,
    )


def _around_bias(uncertainty: Floats, bias: Floats) -> Floats:
    """The band that holds a normal error as often as `uncertainty` did, once `bias` is added."""
    std = np.maximum(uncertainty / COVERAGE, np.finfo(float).eps)
    return np.asarray(std * np.sqrt(chndtrix(erf(COVERAGE / math.sqrt(2)), 1, (bias / std) ** 2)))


def _present_v(states: CellStates) -> tuple[Floats, Floats]:
    """The mean cell's voltage as well as it is known, and its uncertainty."""
    if states.followed_v is None or states.std is None or states.std.followed_v is None:
        return states.model_v(states.current_a), states.voltage_uncertainty_v()
    return states.followed_v, COVERAGE * states.std.followed_v


def _checked(
    states: CellStates, horizon_s: float, min_voltage_v: float | None, cap_a: float
) -> tuple[float, float]:
    limit_v = states.cell.min_voltage_v if min_voltage_v is None else min_voltage_v
    if not (0 < horizon_s < math.inf and 0 < limit_v < math.inf and cap_a > 0):
        raise InputError("I_max needs a horizon_s, a min_voltage_v and a cap_a above 0")
    return float(limit_v), float(min(cap_a, GREATEST_C_RATE * states.cell.capacity_ah))


@kernel(error_model="numpy")
def _lowest_v(
    params: model.Params,
    start: Floats,
    current_a: float,
    substep: model.Interval,
    substeps: int,
    capacity: float,
    resistance: float,
    scratch: Floats,
    sign: float,
) -> float:
    """The least of `sign` times the voltage. After a heavier load that is not the last."""
    for i in range(model.STATE_SIZE):
        scratch[i] = start[i]
    lowest_v = math.inf
    for _ in range(substeps):
        after = model.advance(params, scratch, sign * current_a, substep, capacity, resistance)
        lowest_v = min(lowest_v, sign * after.voltage_v)
        for i in range(model.STATE_SIZE):
            scratch[i] = after.state[i]
    return lowest_v


@kernel(error_model="numpy")
def _exact(
    params: model.Params,
    state: Floats,
    capacity: Floats,
    resistance: Floats,
    temperature_c: Floats,
    horizon_s: float,
    limit_v: Floats,
    cap_a: float,
    sign: float,
) -> Floats:
    """`sign` is 1 for discharge and -1 for charge, which turns the voltages over too."""
    samples, series = capacity.shape
    result, scratch = np.empty(samples), np.empty(model.STATE_SIZE)
    longest_pct = LONGEST_HEATED_SUBSTEP_PCT if params.core_k_per_w else LONGEST_SUBSTEP_PCT
    for k in range(samples):
        drawn_pct = min(
            50 + sign * (state[k, 0, model.SOC] - 50), cap_a * horizon_s / 36 / params.capacity_ah
        )
        substeps = math.ceil(min(horizon_s, max(USUAL_SUBSTEPS, drawn_pct / longest_pct)))
        whole = model.interval(params, horizon_s, temperature_c[k, 0])
        current_a, solved = cap_a, -1
        for _ in range(MOST_CELLS_SOLVED):
            # One long step is enough to rank the cells; only the weakest is solved finely.
            weakest, weakest_v = 0, math.inf
            for c in range(series):
                if temperature_c[k, c] != whole.case_c:
                    whole = model.interval(params, horizon_s, temperature_c[k, c])
                for i in range(model.STATE_SIZE):
                    scratch[i] = state[k, c, i]
                after = model.advance(
                    params, scratch, sign * current_a, whole, capacity[k, c], resistance[k, c]
                )
                if sign * after.voltage_v < weakest_v:
                    weakest, weakest_v = c, sign * after.voltage_v
            if weakest == solved:
                break
            solved, start = weakest, state[k, weakest]
            substep = model.interval(params, horizon_s / substeps, temperature_c[k, weakest])
            course = substep, substeps, capacity[k, weakest], resistance[k, weakest]
            if _lowest_v(params, start, current_a, *course, scratch, sign) >= sign * limit_v[k]:
                break
            safe_a, unsafe_a = 0.0, current_a
            while unsafe_a - safe_a > TOLERANCE_C_RATE * params.capacity_ah:
                trial_a = (safe_a + unsafe_a) / 2
                if _lowest_v(params, start, trial_a, *course, scratch, sign) >= sign * limit_v[k]:
                    safe_a = trial_a
                else:
                    unsafe_a = trial_a
            current_a = safe_a
        result[k] = current_a
    return result


@kernel(error_model="numpy")
def _equation_5(
    params: model.Params,
    state: Floats,
    capacity: Floats,
    resistance: Floats,
    temperature_c: Floats,
    horizon_s: float,
    limit_v: float,
    cap_a: float,
) -> Floats:
    samples, series = capacity.shape
    result = np.full(samples, cap_a)
    for k in range(samples):
        for c in range(series):
            now, factor = state[k, c], resistance[k, c]
            # With no current the terminal voltage is OCV - V_init.
            idle_v = model.voltage(params, now, 0.0, temperature_c[k, c], factor)
            rs_ohm = idle_v - model.voltage(params, now, 1.0, temperature_c[k, c], factor)
            pct_per_a = horizon_s / 36 / (params.capacity_ah * capacity[k, c])
            ocv_v = model.ocv(params, now[model.SOC])
            # Equation 4 has its own current on both sides.
            low_a, high_a, fall_v = 0.0, max(idle_v - limit_v, 0.0) / rs_ohm, 0.0
            while high_a - low_a > TOLERANCE_C_RATE * params.capacity_ah:
                lower_a = (low_a + high_a) / 2
                fall_v = ocv_v - model.ocv(params, now[model.SOC] - lower_a * pct_per_a)
                if lower_a * rs_ohm < idle_v - fall_v - limit_v:
                    low_a = lower_a
                else:
                    high_a = lower_a
            result[k] = min(result[k], max((idle_v - 2 * fall_v - limit_v) / rs_ohm, 0.0))
    return result
