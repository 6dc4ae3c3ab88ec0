"""The `grading-cycle` profile on a virtual population, with each cell on a channel of its own."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.battery import model
from hil.battery.cell import Cell
from hil.battery.pack import RESISTANCE_GAIN_PER_FADE, Pack, Spread
from hil.errors import InputError
from hil.jit import kernel
from hil.profiles import load_profile
from hil.profiles.steps import Step
from hil.profiles.stops import deadline_s, volts

_TICK_S, _FINEST_TICK_S = 10.0, 0.01
_ARRIVAL_SOC_PCT = 30.0
_RETIRED = Spread(capacity_pct=5, resistance_pct=10)


@dataclass(frozen=True, eq=False)
class Population:
    """What the cycle measured on each cell, and the truth behind it."""

    capacity_ah: Floats
    ocv_v: Floats
    capacity_factor: Floats
    resistance_factor: Floats


def measure_population(
    cell: Cell,
    count: int,
    *,
    seed: int = 0,
    soh_pct: float = 80.0,
    spread: Spread = _RETIRED,
    temperature_c: float = 25.0,
) -> Population:
    """Draw worn cells around `soh_pct`, and cycle each. A weaker cell has more resistance too."""
    drawn = Pack.build(cell, count, 1, spread, seed, soh_pct)
    capacity = drawn.capacity_factor[:, 0] * soh_pct / 100
    growth = 1 + RESISTANCE_GAIN_PER_FADE * np.maximum(1 - capacity, 0)
    resistance = drawn.resistance_factor[:, 0] * growth
    states = np.tile(model.rested(_ARRIVAL_SOC_PCT), (count, 1))
    drawn_ah = {}
    for step in _unrolled(load_profile("grading-cycle").steps):
        before_pct = states[:, model.SOC].copy()
        voltage_v = _play(
            cell.params, states, capacity, resistance, float(temperature_c), *_settings(step, cell)
        )
        if np.isnan(voltage_v).any():
            raise InputError(f"a cell did not end its {step.name} in {deadline_s(step):g} s")
        drawn_ah[step.name] = (
            (before_pct - states[:, model.SOC]) / 100 * capacity * cell.capacity_ah
        )
    return Population(drawn_ah["discharge"], voltage_v, capacity, resistance)


def _unrolled(steps: Iterable[Step]) -> Iterator[Step]:
    for step in steps:
        yield from _unrolled(step.steps * step.repeat) if isinstance(step.repeat, int) else [step]


def _settings(step: Step, cell: Cell) -> tuple[float, float, float, float]:
    """The current, the voltage that ends or limits it, the current that ends a hold, the time."""
    if step.rest_s:
        return 0.0, math.nan, 0.0, step.rest_s
    until, one_c_a = step.until, cell.capacity_ah
    if until and step.c_rate and until.cell_below_v:
        return step.c_rate * one_c_a, volts(until.cell_below_v, cell), 0.0, deadline_s(step)
    if until and step.cell_voltage_v and step.limit_c_rate and until.current_below_c_rate:
        hold_v, least_a = volts(step.cell_voltage_v, cell), until.current_below_c_rate * one_c_a
        return -step.limit_c_rate * one_c_a, hold_v, least_a, deadline_s(step)
    raise step.error("a population takes only rests, charges with a hold, and discharges", "name")


@kernel(error_model="numpy")
def _play(
    params: model.Params,
    states: Floats,
    capacity: Floats,
    resistance: Floats,
    temperature_c: float,
    set_a: float,
    limit_v: float,
    least_a: float,
    longest_s: float,
) -> Floats:
    """One step on every cell, in place. Gives the last voltages: NaN for a cell that is overdue."""
    last_v = np.full(len(states), np.nan)
    for n in range(len(states)):
        state, current_a, time_s = states[n], set_a, 0.0
        tick_s = longest_s if set_a == 0.0 else _TICK_S
        over = model.interval(params, tick_s, temperature_c)
        while time_s < longest_s:
            after = model.advance(params, state, current_a, over, capacity[n], resistance[n])
            if set_a < 0.0:
                # Newton's steps to the current that holds the voltage, from the last tick's.
                for _ in range(20):
                    held_a = current_a + (after.voltage_v - limit_v) / after.slope_ohm
                    held_a = min(max(held_a, set_a), 0.0)
                    if abs(held_a - current_a) < 1e-4 * least_a:
                        break
                    current_a = held_a
                    after = model.advance(params, state, held_a, over, capacity[n], resistance[n])
            elif after.voltage_v < limit_v and tick_s > _FINEST_TICK_S:
                # Creep up on the cut-off, or the capacities would come in steps of a tick.
                tick_s /= 2
                over = model.interval(params, tick_s, temperature_c)
                continue
            for index in range(model.STATE_SIZE):
                state[index] = after.state[index]
            time_s += tick_s
            if abs(current_a) <= least_a or (set_a > 0.0 and after.voltage_v < limit_v):
                last_v[n] = after.voltage_v
                break
    return last_v
