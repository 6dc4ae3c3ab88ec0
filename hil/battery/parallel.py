"""A pack's currents: how parallel cells share one, and the one that holds a voltage."""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats
from hil.battery.model import SOC, STATE_SIZE, Params, advance, interval
from hil.jit import kernel

AGREEMENT_V = 5e-5
GREATEST_C_RATE, _CLOSE_C_RATE = 1024.0, 1e-6
_PLAIN_ROUNDS, _MOST_ROUNDS = 4, 60


# Fused multiplies and reciprocals save a third of the time. NaN and infinity keep their meaning.
@kernel(error_model="numpy", fastmath={"contract", "arcp", "nsz"})
def step_groups(
    params: Params,
    states: Floats,
    last_a: Floats,
    current_a: float,
    dt_s: float,
    temperature_c: float,
    warmer_k: Floats,
    capacity_factor: Floats,
    resistance_factor: Floats,
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Each cell's state and current, each group's voltage and SOC, and the mean SOC.

    Newton's method makes a group's voltages agree at the END of the step, which is stable for any
    step. Every round's currents add up to `current_a`, so charge is conserved wherever it stops.
    """
    series, parallel = last_a.shape
    after, cell_a = np.empty_like(states), np.empty_like(last_a)
    group_v, group_soc_pct = np.empty(series), np.empty(series)
    cell_v, siemens = np.empty(parallel), np.empty(parallel)
    over = interval(params, dt_s, temperature_c + warmer_k[0])
    for s in range(series):
        if s and warmer_k[s] != warmer_k[s - 1]:
            over = interval(params, dt_s, temperature_c + warmer_k[s])
        change_a, total = current_a, 0.0
        for p in range(parallel):
            siemens[p] = 1.0 / resistance_factor[s, p]
            change_a -= last_a[s, p]
            total += siemens[p]
        for p in range(parallel):
            cell_a[s, p] = last_a[s, p] + change_a * siemens[p] / total

        for attempt in range(_MOST_ROUNDS):
            total, weighted, lowest_v, highest_v = 0.0, 0.0, np.inf, -np.inf
            for p in range(parallel):
                # A tuple, since each view of an array costs two counts of references.
                now = (
                    states[s, p, 0],
                    states[s, p, 1],
                    states[s, p, 2],
                    states[s, p, 3],
                    states[s, p, 4],
                    states[s, p, 5],
                    states[s, p, 6],
                )
                cell = advance(
                    params,
                    now,  # type: ignore[arg-type]
                    cell_a[s, p],
                    over,
                    capacity_factor[s, p],
                    resistance_factor[s, p],
                )
                for index in range(STATE_SIZE):
                    after[s, p, index] = cell.state[index]
                cell_v[p], siemens[p] = cell.voltage_v, 1.0 / cell.slope_ohm
                total += siemens[p]
                weighted += siemens[p] * cell.voltage_v
                lowest_v, highest_v = min(lowest_v, cell.voltage_v), max(highest_v, cell.voltage_v)
            group_v[s] = weighted / total
            if highest_v - lowest_v < AGREEMENT_V or attempt == _MOST_ROUNDS - 1:
                break
            # Full steps can hop to and fro across a corner of a table.
            damping = 1.0 if attempt < _PLAIN_ROUNDS else _PLAIN_ROUNDS / (attempt + 2.0)
            for p in range(parallel):
                cell_a[s, p] += damping * siemens[p] * (cell_v[p] - group_v[s])

        charge, capacity = 0.0, 0.0
        for p in range(parallel):
            charge += capacity_factor[s, p] * after[s, p, SOC]
            capacity += capacity_factor[s, p]
        group_soc_pct[s] = charge / capacity
    return after, cell_a, group_v, group_soc_pct, group_soc_pct.mean()


@kernel(error_model="numpy")
def holding_current_a(
    params: Params,
    states: Floats,
    last_a: Floats,
    cell_voltage_v: float,
    dt_s: float,
    temperature_c: float,
    warmer_k: Floats,
    capacity_factor: Floats,
    resistance_factor: Floats,
) -> float:
    """The current that holds a cell at `cell_voltage_v`, by the Illinois method.

    scipy's root finders would cost a Python call for each trial.
    """

    def above_v(current_a: float) -> Floats:
        after = step_groups(
            params,
            states,
            last_a,
            current_a,
            dt_s,
            temperature_c,
            warmer_k,
            capacity_factor,
            resistance_factor,
        )
        return after[2] - cell_voltage_v

    idle_v = above_v(0.0)
    if idle_v.min() <= 0 <= idle_v.max():
        return 0.0
    sign, one_c_a = np.sign(idle_v[0]), params.capacity_ah * last_a.shape[1]
    near_a, near_v = 0.0, (sign * idle_v).min()
    far_a, far_v = sign * one_c_a, (sign * above_v(sign * one_c_a)).min()
    while far_v > 0:
        if abs(far_a) >= GREATEST_C_RATE * one_c_a:
            return float(far_a)
        near_a, near_v = far_a, far_v
        far_a, far_v = 2 * far_a, (sign * above_v(2 * far_a)).min()
    for _ in range(_MOST_ROUNDS):
        trial_a = (near_a * far_v - far_a * near_v) / (far_v - near_v)
        trial_v = (sign * above_v(trial_a)).min()
        if trial_v * far_v < 0:
            near_a, near_v = far_a, far_v
        else:
            near_v /= 2
        far_a, far_v = trial_a, trial_v
        if trial_v == 0 or abs(far_a - near_a) < _CLOSE_C_RATE * one_c_a:
            break
    return float(far_a)
