"""How long a pack can hold its load before a cell reaches the limit (Ko et al.)."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.battery import model
from hil.errors import InputError
from hil.estimators.load import steady_power_w
from hil.estimators.measurements import REST_C_RATE, Estimate
from hil.estimators.model_error import at_model_edge
from hil.estimators.states import CellStates
from hil.jit import kernel

PUBLISHED_STEP_S = 1.0
FIRST_STEP_S = 1.0
LONGEST_STEP_PCT = 4.0
# A step aims to use up this share of the voltage that is left above the limit.
STEP_SHARE = 0.1
MOST_CELLS_SOLVED = 4


class _Course(NamedTuple):
    """What every sample's prediction shares."""

    holds_current: bool  # a load is then in amperes, and otherwise in watts for each cell
    horizon_s: float
    fixed_step_s: float = 0.0  # 0: steps adapt
    ambient_c: float = math.nan  # NaN: the temperature is held


def time_to_limit_s(
    states: CellStates,
    *,
    power_w: float | Floats | None = None,
    current_a: float | Floats | None = None,
    hold: Literal["power", "current"] = "power",
    real_cell: bool = False,
    min_voltage_v: float | None = None,
    horizon_s: float = 3600.0,
) -> Estimate:
    """The time until the weakest cell reaches the limit, if the pack's load stays as it is.

    The load is the present power, or with `hold="current"` the present current, unless `power_w`
    or `current_a` gives another. The time is +inf beyond the horizon, at rest (under C/20) and on
    charge. The uncertainty counts +inf as the horizon.

    A `real_cell`, unlike an emulated one, warms by its thermal model in an ambient at the first
    sample's temperature, and its uncertainty allows for the model's own error.
    """
    loads, holds_current = _loads(states, power_w, current_a, hold)
    limits_v = _limits_v(states, min_voltage_v, horizon_s)
    ambient_c = float(states.temperature_c[0]) if real_cell else math.nan
    course = _Course(holds_current, float(horizon_s), ambient_c=ambient_c)
    values = _solve(states, loads, limits_v, course)

    def change_s(weak: CellStates, margin_v: float | Floats = 0.0) -> Floats:
        least = _solve(weak, loads, limits_v + margin_v, course)
        return np.asarray(np.abs(np.minimum(values, horizon_s) - np.minimum(least, horizon_s)))

    uncertainty = np.zeros_like(values)
    if states.std is not None:
        uncertainty = change_s(states.weakened(), states.voltage_uncertainty_v())
    if (edge := at_model_edge(states, real_cell)) is not None:
        allowance_s = change_s(edge)
        # Where the model is already at the limit, only a stronger cell makes a difference.
        if real_cell and (strong := at_model_edge(states, real_cell, strong=True)) is not None:
            strong_s = change_s(strong, -states.voltage_uncertainty_v())
            allowance_s = np.maximum(allowance_s, strong_s)
        uncertainty = np.hypot(uncertainty, allowance_s)
    return Estimate(values, uncertainty)


def time_to_limit_stepped_s(
    states: CellStates,
    *,
    power_w: float | Floats | None = None,
    current_a: float | Floats | None = None,
    hold: Literal["power", "current"] = "power",
    min_voltage_v: float | None = None,
    horizon_s: float = 3600.0,
) -> Floats:
    """The published form: steps of 1 s, each at the current that the last voltage asks for."""
    loads, holds_current = _loads(states, power_w, current_a, hold)
    course = _Course(holds_current, float(horizon_s), PUBLISHED_STEP_S)
    return _solve(states, loads, _limits_v(states, min_voltage_v, horizon_s), course)


def _loads(
    states: CellStates, power_w: float | Floats | None, current_a: float | Floats | None, hold: str
) -> tuple[Floats, bool]:
    """The load on each cell at each sample, and whether it is a current."""
    holds_current = hold == "current" or current_a is not None
    if hold not in ("power", "current") or (holds_current and power_w is not None):
        raise InputError("time-to-limit holds either 'power' or 'current'")
    load = current_a if holds_current else power_w
    if load is None:
        present = states.power_w
        if holds_current:
            present = steady_power_w(
                np.diff(states.time_s, prepend=states.time_s[0]), states.current_a
            )
        load = np.where(states.current_a >= REST_C_RATE * states.cell.capacity_ah, present, 0.0)
    sharing = 1 if holds_current else states.state.shape[1]
    return np.ones(len(states.time_s)) * load / sharing, holds_current


def _limits_v(states: CellStates, min_voltage_v: float | None, horizon_s: float) -> Floats:
    limit_v = states.cell.min_voltage_v if min_voltage_v is None else min_voltage_v
    if not (0 < horizon_s < math.inf and 0 < limit_v < math.inf):
        raise InputError("time-to-limit needs a horizon_s and a min_voltage_v above 0")
    return np.full(len(states.time_s), float(limit_v))


def _solve(states: CellStates, loads: Floats, limit_v: Floats, course: _Course) -> Floats:
    return _every_sample(
        states.cell.params,
        states.state,
        states.capacity_factor,
        states.resistance_factor,
        states.cell_temperature_c,
        loads,
        limit_v,
        course,
    )


@kernel(error_model="numpy")
def _discharge(
    params: model.Params,
    mean: Floats,
    mean_factors: tuple[float, float],
    weak: Floats,
    weak_factors: tuple[float, float],
    temperature_c: float,
    weak_warmer_k: float,
    load: float,
    limit_v: float,
    course: _Course,
) -> tuple[float, float, float]:
    """The mean cell sets the current, and the weak one ends the run. Both states are used up.

    Returns the time of the end (+inf if it is beyond the horizon), the mean and the last current.
    """
    holds_current, horizon_s, fixed_step_s, ambient_c = course
    warms = not math.isnan(ambient_c)
    current_a = 0.0
    for _ in range(5):
        mean_v = model.voltage(params, mean, current_a, temperature_c, mean_factors[1])
        current_a = load if holds_current else load / max(mean_v, limit_v / 2)
    weak_v = model.voltage(params, weak, current_a, temperature_c + weak_warmer_k, weak_factors[1])
    if weak_v <= limit_v:
        return 0.0, current_a, current_a

    time_s, drawn_as, fall_v_per_s = 0.0, 0.0, 0.0
    dt_s = fixed_step_s or FIRST_STEP_S
    while time_s < horizon_s:
        if not holds_current:
            # A long step takes its current from the voltage expected at its middle.
            current_a = load / max(mean_v - fall_v_per_s * dt_s / 2, limit_v / 2)
        end_c = temperature_c
        if warms:
            heat_w = current_a * (model.ocv(params, mean[model.SOC]) - mean_v)
            end_c = model.warmed(params, temperature_c, ambient_c, heat_w, dt_s)
        over = model.interval(params, dt_s, end_c)
        mean_after = model.advance(params, mean, current_a, over, mean_factors[0], mean_factors[1])
        if weak_warmer_k:
            over = model.interval(params, dt_s, end_c + weak_warmer_k)
        weak_after = model.advance(params, weak, current_a, over, weak_factors[0], weak_factors[1])
        fall_v = weak_v - weak_after.voltage_v
        if weak_after.voltage_v <= limit_v and not fixed_step_s and dt_s > FIRST_STEP_S:
            dt_s = max(dt_s / 4, FIRST_STEP_S)
            continue
        time_s, drawn_as = time_s + dt_s, drawn_as + current_a * dt_s
        if weak_after.voltage_v <= limit_v:
            end_s = time_s - dt_s * (limit_v - weak_after.voltage_v) / fall_v
            return end_s if end_s <= horizon_s else math.inf, drawn_as / time_s, current_a
        for i in range(model.STATE_SIZE):
            mean[i], weak[i] = mean_after.state[i], weak_after.state[i]
        if not fixed_step_s:
            fall_v_per_s = (mean_v - mean_after.voltage_v) / dt_s
            aim_v = STEP_SHARE * (weak_after.voltage_v - limit_v) + 0.01
            longest = LONGEST_STEP_PCT / (over.pct_per_a * current_a)
            dt_s = max(dt_s * min(aim_v / max(fall_v, 1e-9), 3.0, longest), FIRST_STEP_S)
        mean_v, weak_v, temperature_c = mean_after.voltage_v, weak_after.voltage_v, end_c
    return math.inf, drawn_as / time_s, current_a


@kernel(error_model="numpy")
def _every_sample(
    params: model.Params,
    state: Floats,
    capacity: Floats,
    resistance: Floats,
    temperature_c: Floats,
    loads: Floats,
    limit_v: Floats,
    course: _Course,
) -> Floats:
    samples, series = capacity.shape
    result = np.full(samples, math.inf)
    mean, scratch = np.empty(model.STATE_SIZE), np.empty(model.STATE_SIZE)
    for k in range(samples):
        if not loads[k] > 0:
            result[k] = math.inf if loads[k] <= 0 else math.nan
            continue
        mean[:] = 0.0
        for c in range(series):
            for i in range(model.STATE_SIZE):
                mean[i] += state[k, c, i]
        mean /= series
        mean_factors = capacity[k].mean(), resistance[k].mean()
        # Of like cells the mean must be exact, or each step would be worked out twice.
        mean_c = temperature_c[k, 0] + (temperature_c[k] - temperature_c[k, 0]).mean()

        # Start with the cell that holds least charge, then look for a lower one at its end.
        weakest = int(np.argmin(state[k, :, model.SOC] * capacity[k]))
        for _ in range(MOST_CELLS_SOLVED):
            end_s, mean_a, last_a = _discharge(
                params,
                mean.copy(),
                mean_factors,
                state[k, weakest].copy(),
                (capacity[k, weakest], resistance[k, weakest]),
                mean_c,
                temperature_c[k, weakest] - mean_c,
                loads[k],
                limit_v[k],
                course,
            )
            result[k] = min(result[k], end_s)
            span_s = min(end_s, course.horizon_s)
            # One step at the last current, for as long as draws the same charge, ranks the cells.
            step_s = span_s * mean_a / last_a
            over = model.interval(params, step_s, temperature_c[k, 0])
            solved, lowest_v = weakest, math.inf
            for c in range(series):
                if temperature_c[k, c] != over.case_c:
                    over = model.interval(params, step_s, temperature_c[k, c])
                for i in range(model.STATE_SIZE):
                    scratch[i] = state[k, c, i]
                after = model.advance(
                    params, scratch, last_a, over, capacity[k, c], resistance[k, c]
                )
                if after.voltage_v < lowest_v:
                    weakest, lowest_v = c, after.voltage_v
            if weakest == solved:
                break
    return result
