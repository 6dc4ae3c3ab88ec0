"""The pack model's own states, in the form that the predictions take.

This is for scoring the estimators. None of them imports it, and `hil.estimators` does not either.
"""

from __future__ import annotations

from itertools import pairwise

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
    soh_pct: Floats | None = None,
    warmer_k: Floats | None = None,
) -> CellStates:
    """The states of `pack` under the true currents, with each parallel group lumped into one cell.

    The first sample is `initial`. Its temperature and the pack's state of health are held, unless
    they are given for each sample. `warmer_k` is each group's temperature less `temperature_c`.
    """
    time_s, current_a = np.array(time_s, float), np.array(current_a, float)
    if temperature_c is None:
        temperature_c = np.full(len(time_s), initial.temperature_c)
    temperature_c = np.array(temperature_c, float)
    cell = pack.cell.scaled(pack.rated_capacity_ah)
    count = len(time_s)
    soh_pct = np.full(count, pack.soh_pct) if soh_pct is None else soh_pct

    state = np.empty((count, pack.series, model.STATE_SIZE))
    for group, capacities in enumerate(pack._present[0]):
        state[0, group] = np.average(initial.cell_states[group], axis=0, weights=capacities)
    capacity_factor, resistance_factor = np.empty((2, count, pack.series))
    pack_voltage_v = np.zeros(count)
    for first, end in pairwise([0, *(np.flatnonzero(np.diff(soh_pct)) + 1), count]):
        capacities, resistances = pack.aged(soh_pct[first])._present
        capacity_factor[first:end] = capacities.mean(axis=1)
        resistance_factor[first:end] = 1 / (1 / resistances).mean(axis=1)
        # Each stretch at one state of health goes on from the last sample of the one before.
        before = max(first - 1, 0)
        rows = slice(before, end)
        for group in range(pack.series):
            factors = capacity_factor[first, group], resistance_factor[first, group]
            voltage_v, states = model.simulate(
                cell.params,
                state[before, group],
                time_s[rows],
                current_a[rows],
                temperature_c[rows] + (0.0 if warmer_k is None else warmer_k[rows, group]),
                *factors,
            )
            state[first:end, group] = states[first - before :]
            pack_voltage_v[first:end] += voltage_v[first - before :]
    return CellStates(
        cell,
        time_s,
        current_a,
        temperature_c,
        current_a * pack_voltage_v,
        state,
        capacity_factor,
        resistance_factor,
        warmer_k=warmer_k,
    )
