"""The cell model's own errors: of its OCV, outside its fit, and under a load still to come."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hil.arrays import Floats
from hil.battery import model
from hil.battery.accuracy import RESISTANCE_PCT_PER_K, ROOM_C, fitted_range_c
from hil.battery.cell import Cell
from hil.estimators.measurements import COVERAGE
from hil.estimators.states import CellStates
from hil.estimators.tuning import Tuning

# No filter can see these, since they show only under the load that is predicted.
# A real cell's knee moves with its load and its past, and its losses are not quite the fitted ones.
KNEE_PCT, RESISTANCE_SHARE = 2.0, 0.05
# The knee was measured in a room. In the cold the losses depend on the core, which nobody measures.
KNEE_PCT_PER_K_FROM_ROOM, RESISTANCE_SHARE_PER_COLD_K = 0.1, 0.01
# For each kelvin beyond the fitted temperatures.
KNEE_PCT_PER_K, RESISTANCE_SHARE_PER_K = 0.1, RESISTANCE_PCT_PER_K / 100


def at_model_edge(
    states: CellStates, real_cell: bool, *, strong: bool = False
) -> CellStates | None:
    """The states of a cell as weak, or as strong, as its model may be wrong.

    None if the model is exact.
    """
    beyond_k = outside_fit_k(states.cell, states.temperature_c)
    if not real_cell and (states.std is None or not beyond_k.any()):
        return None
    knee_pct, share = KNEE_PCT_PER_K * beyond_k, RESISTANCE_SHARE_PER_K * beyond_k
    if real_cell:
        cold_k = np.maximum(ROOM_C - states.temperature_c, 0)
        stated_pct = states.cell.accuracy.resistance_pct if states.cell.accuracy else 0.0
        knee_pct += KNEE_PCT + KNEE_PCT_PER_K_FROM_ROOM * np.abs(states.temperature_c - ROOM_C)
        share += max(RESISTANCE_SHARE, stated_pct / 100 / COVERAGE)
        share += RESISTANCE_SHARE_PER_COLD_K * cold_k
    state, sign = states.state.copy(), -1 if strong else 1
    state[:, :, model.SOC] -= sign * knee_pct[:, None]
    resistance_factor = states.resistance_factor * (1 + share[:, None]) ** sign
    return replace(states, state=state, resistance_factor=resistance_factor, std=None)


def soc_std_pct(cell: Cell, soc_pct: float, std_v: float) -> float:
    """The SOC's standard deviation that one of the OCV gives here. The flatter side counts."""
    reach_v = COVERAGE * std_v * np.array([-1.0, 1.0])
    return float(np.abs(cell.soc_pct_at(cell.ocv_v(soc_pct) + reach_v) - soc_pct).max() / COVERAGE)


def outside_fit_k(cell: Cell, temperature_c: Floats) -> Floats:
    """How far each temperature is from those that the cell was fitted at."""
    return np.abs(temperature_c - np.clip(temperature_c, *fitted_range_c(cell)))


def error_scale(cell: Cell, temperature_c: Floats, tuning: Tuning) -> Floats:
    """The factor on the model's errors at each temperature: 1 for a good fit in a room."""
    if tuning.exact_model:
        return np.ones_like(temperature_c)
    stated_v = cell.accuracy.ocv_v / COVERAGE if cell.accuracy else 0.0
    stated = max(stated_v / tuning.curve_error_v, 1) if tuning.curve_error_v else 1
    outside = outside_fit_k(cell, temperature_c) / tuning.outside_fit_k
    from_room = (temperature_c - ROOM_C) / tuning.from_room_k
    return np.asarray(np.sqrt(stated**2 + outside**2 + from_room**2))
