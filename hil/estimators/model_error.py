"""What the cell model may have wrong about a load that is still to come. No filter can see it."""

from __future__ import annotations

from dataclasses import replace

from hil.battery import model
from hil.estimators.states import CellStates
from hil.estimators.unseen import outside_fit_k

# A real cell's knee moves with its load and its past, and its losses are not quite the fitted ones.
KNEE_PCT, RESISTANCE_SHARE = 2.0, 0.05
# Beyond the fitted temperatures Arrhenius' law is a guess, taken to be wrong by half its slope.
KNEE_PCT_PER_K, RESISTANCE_SHARE_PER_K = 0.1, 0.015


def at_model_edge(states: CellStates, real_cell: bool) -> CellStates | None:
    """The states of a cell as weak as its model may be wrong, or None if the model is exact."""
    beyond_k = outside_fit_k(states.cell, states.temperature_c)
    if not real_cell and (states.doubt is None or not beyond_k.any()):
        return None
    knee_pct = real_cell * KNEE_PCT + KNEE_PCT_PER_K * beyond_k
    share = real_cell * RESISTANCE_SHARE + RESISTANCE_SHARE_PER_K * beyond_k
    state = states.state.copy()
    state[:, :, model.SOC] -= knee_pct[:, None]
    resistance_factor = states.resistance_factor * (1 + share[:, None])
    return replace(states, state=state, resistance_factor=resistance_factor, doubt=None)
