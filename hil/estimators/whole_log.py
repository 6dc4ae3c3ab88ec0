"""Every reference for every row of one cell's measured log: what `hil estimate` writes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.battery.cell import Cell
from hil.battery.fit.traces import ASSUMED_TEMPERATURE_C, CellLog, whole_trace
from hil.errors import InputError
from hil.estimators.aekf import track
from hil.estimators.gaps import gaps
from hil.estimators.max_current import i_max_a
from hil.estimators.measurements import Estimate, Measurements
from hil.estimators.model_error import outside_fit_k
from hil.estimators.states import CellStates, soc_pct
from hil.estimators.time_to_limit import time_to_limit_s

# A prediction is solved this often and at each step of the load, and is held in between.
PREDICT_EVERY_S = 1.0
STEP_SHARE, STEP_C_RATE = 0.1, 0.02
# A counter vouches for an interval if it agrees with the current to this share of the capacity.
AGREES_WITHIN = 0.001
# The median voltage of one cell is within its limits, widened by this share.
VOLTAGE_SLACK = 0.15
FAR_OFF_V = 0.05
WARN_OUTSIDE_FIT_K = 3.0


@dataclass(frozen=True)
class LogEstimates:
    """A value and an uncertainty for each row of the log, and what the user should be told."""

    soc_pct: Estimate
    capacity_ah: Estimate
    soh_pct: Estimate
    i_max_a: Estimate
    time_to_limit_s: Estimate
    notes: tuple[str, ...]


def estimate_log(
    cell: Cell,
    log: CellLog,
    *,
    initial_soc_pct: float | None = None,
    initial_capacity_ah: float | None = None,
    assumed_c: float = ASSUMED_TEMPERATURE_C,
    horizon_s: float = 100.0,
    cap_a: float = math.inf,
    hold: Literal["power", "current"] = "power",
) -> LogEstimates:
    """Every reference for every row of the log.

    No row draws on a later voltage. The log's `ah` only supplies the charge in its gaps.
    """
    _check_voltage(cell, log)
    trace = whole_trace(log, assumed_c)
    # The trace has rows of its own in the gaps, and may have one before the log.
    logged = trace.weight > 0
    signals = trace.current_a, np.where(logged, trace.voltage_v, np.nan)[:, None]
    first = int(logged.argmax())
    measured = Measurements(trace.time_s, *signals, trace.temperature_c)[first:]
    logged = logged[first:]
    rows, counted = np.flatnonzero(logged), _counted(cell, log, logged)
    states = track(
        cell,
        measured,
        initial_soc_pct=initial_soc_pct,
        initial_capacity_ah=initial_capacity_ah,
        counted=counted,
    )
    assert states.found_capacity_ah is not None
    capacity_ah, soc = _at(states.found_capacity_ah, rows), _at(soc_pct(states), rows)
    to_pct = 100 / cell.capacity_ah

    solved = _worth_solving(cell, log.time_s, states.current_a[rows])
    sparse, latest = states.at(rows[solved]), np.cumsum(solved) - 1
    return LogEstimates(
        replace(soc, values=np.clip(soc.values, 0, 100)),
        capacity_ah,
        Estimate(to_pct * capacity_ah.values, to_pct * capacity_ah.uncertainty),
        _at(i_max_a(sparse, horizon_s=horizon_s, cap_a=cap_a, real_cell=True), latest),
        _at(time_to_limit_s(sparse, hold=hold, real_cell=True), latest),
        (*trace.notes, *_warnings(states, gaps(measured.dt_s) & ~counted)),
    )


def _at(estimate: Estimate, rows: Ints) -> Estimate:
    return Estimate(estimate.values[rows], estimate.uncertainty[rows])


def _check_voltage(cell: Cell, log: CellLog) -> None:
    read_v = log.voltage_v[np.isfinite(log.voltage_v)]
    if not np.isfinite(log.voltage_v[0]):
        raise InputError.at(log.name, "its first row has no voltage to start from")
    low_v, high_v = cell.min_voltage_v, cell.max_voltage_v
    if not low_v * (1 - VOLTAGE_SLACK) <= np.median(read_v) <= high_v * (1 + VOLTAGE_SLACK):
        raise InputError.at(
            log.name,
            f"its voltage is about {np.median(read_v):.4g} V, but one {cell.name} "
            f"runs from {low_v:g} to {high_v:g} V",
        )


def _counted(cell: Cell, log: CellLog, logged: Flags) -> Flags:
    """The intervals whose charge the tester's counter has confirmed or supplied."""
    counted = ~logged | np.r_[False, ~logged[:-1]]
    if log.ah is not None:
        missing_ah = np.diff(log.ah) - log.current_a[1:] * np.diff(log.time_s) / 3600
        counted[logged] |= np.r_[False, np.abs(missing_ah) < AGREES_WITHIN * cell.capacity_ah]
    return np.asarray(counted)


def _worth_solving(cell: Cell, time_s: Floats, current_a: Floats) -> Flags:
    period = (time_s - time_s[0]) // PREDICT_EVERY_S
    step_a = STEP_SHARE * np.abs(current_a[1:]) + STEP_C_RATE * cell.capacity_ah
    return np.asarray(np.r_[True, (np.diff(period) > 0) | (np.abs(np.diff(current_a)) > step_a)])


def _warnings(states: CellStates, open_gaps: Flags) -> list[str]:
    found = []
    if open_gaps.any():
        first_s = states.time_s[open_gaps.argmax()]
        found.append(f"gaps with unknown charge: {open_gaps.sum()}, the first before {first_s:g} s")
    if (outside_k := outside_fit_k(states.cell, states.temperature_c).max()) > WARN_OUTSIDE_FIT_K:
        found.append(f"the log is up to {outside_k:.0f} K outside the cell's fitted temperatures")
    if states.std is not None and np.median(states.std.voltage_v) > FAR_OFF_V:
        found.append("the model is far from the log's voltage; check the sign and the cell file")
    return [f"warning: {one}" for one in found]
