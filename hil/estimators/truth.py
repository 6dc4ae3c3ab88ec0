"""The pack model's own states, in the form that the predictions take.

This is for scoring the estimators. None of them imports it, and `hil.estimators` does not either.
"""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats
from hil.battery import model
from hil.battery.pack import Pack, PackState
from hil.estimators.states import CellStates


def true_states(
    pack: Pack,
    initial: PackState,
    time_s: Floats,
    current_a: Floats,
    temperature_c: Floats | None = None,
) -> CellStates:
    """The states of `pack` under the true currents, with each parallel group lumped into one cell.

    The first sample is `initial`, whose temperature is held unless one is given for each sample.
    """
    time_s, current_a = np.array(time_s, float), np.array(current_a, float)
    if temperature_c is None:
        temperature_c = np.full(len(time_s), initial.temperature_c)
    temperature_c = np.array(temperature_c, float)
    cell = pack.cell.scaled(pack.rated_capacity_ah)
    capacities, resistances = pack._present
    capacity_factor = capacities.mean(axis=1)
    resistance_factor = 1 / (1 / resistances).mean(axis=1)

    state = np.empty((len(time_s), pack.series, model.STATE_SIZE))
    pack_voltage_v = np.zeros(len(time_s))
    for group in range(pack.series):
        start = np.average(initial.cell_states[group], axis=0, weights=capacities[group])
        factors = capacity_factor[group], resistance_factor[group]
        voltage_v, state[:, group] = model.simulate(
            cell.params, start, time_s, current_a, temperature_c, *factors
        )
        pack_voltage_v += voltage_v
    return CellStates(
        cell,
        time_s,
        current_a,
        temperature_c,
        current_a * pack_voltage_v,
        state,
        np.tile(capacity_factor, (len(time_s), 1)),
        np.tile(resistance_factor, (len(time_s), 1)),
    )
