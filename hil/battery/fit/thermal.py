"""The lumped thermal model, from the heat that the logs' own voltage losses give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from hil.arrays import Floats
from hil.battery import model
from hil.battery.cell import Cell, Thermal
from hil.battery.fit.traces import Alignment, Trace
from hil.jit import kernel

_LEAST_WARMING_K = 1.0


@kernel()
def _rise_k(params: model.Params, start_k: float, heat_w: Floats, dt_s: Floats) -> Floats:
    rise_k = np.empty(len(dt_s))
    for k in range(len(dt_s)):
        start_k = rise_k[k] = model.warmed(params, start_k, 0.0, heat_w[k], dt_s[k])
    return rise_k


def fit_thermal(
    cell: Cell, traces: Sequence[Trace], alignments: Sequence[Alignment]
) -> Thermal | None:
    """Fits the thermal model.

    None unless the load visibly warms the cell. Each log has an ambient of its own.
    """
    runs = []
    for trace, alignment in zip(traces, alignments, strict=True):
        model_v, soc_pct = trace.played(cell.params, alignment)
        voltage_v = np.where(trace.weight > 0, trace.voltage_v, model_v)
        # A temperature that never moves is the chamber's set point, and not the cell's.
        if np.ptp(trace.temperature_c):
            runs.append((trace, trace.current_a * (cell.ocv_v(soc_pct) - voltage_v), trace.dt_s))
    if not runs:
        return None

    def errors_k(vector: Floats, heat_share: float = 1.0) -> Floats:
        capacity, cooling = np.exp(vector[:2])
        params = cell.params._replace(heat_capacity_j_per_k=capacity, cooling_w_per_k=cooling)
        errors = []
        for (trace, heat_w, dt_s), ambient_c in zip(runs, vector[2:], strict=True):
            rise_k = trace.temperature_c - ambient_c
            errors.append(_rise_k(params, rise_k[0], heat_share * heat_w, dt_s) - rise_k)
        return np.concatenate(errors)

    # About 20 J/K for each ampere-hour, and ten minutes to cool.
    usual = np.log(20 * cell.capacity_ah * np.array([1, 1 / 600]))
    guess = np.r_[usual, [np.median(trace.temperature_c) for trace, _, _ in runs]]
    room = np.r_[3.0, 4.0, np.full(len(runs), 15.0)]
    found = least_squares(
        errors_k, guess, bounds=(guess - room, guess + room), loss="soft_l1", f_scale=0.5
    )
    warming_k = found.fun - errors_k(found.x, heat_share=0.0)
    if warming_k.max() < max(_LEAST_WARMING_K, 5 * np.median(np.abs(found.fun))):
        return None
    capacity, cooling = np.exp(found.x[:2])
    return Thermal(heat_capacity_j_per_k=capacity, cooling_w_per_k=cooling)
