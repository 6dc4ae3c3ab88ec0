"""A measured log, checked, with its charge made whole and its idle samples thinned out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.battery import model
from hil.errors import InputError
from hil.jit import kernel

ASSUMED_TEMPERATURE_C = 25.0
# A counter is too coarse to correct the current over less time than this.
_COUNTED_INTERVAL_S = 5.0
_REST_C_RATE, _STEP_C_RATE = 0.005, 0.03
_FINEST_INTERVAL_S = 0.45
# A sample that stands for less time than this counts for less.
_FULL_WEIGHT_S = 0.5


@dataclass(frozen=True, eq=False)
class CellLog:
    """One cell's log. Positive current is discharge, and the tester's `ah` rises with it."""

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None = None
    ah: Floats | None = None


@dataclass(frozen=True)
class Alignment:
    """The values that lay one log over the cell's SOC axis. They are no property of the cell."""

    start_soc_pct: float
    capacity_factor: float = 1.0
    charge_gain: float = 1.0


@dataclass(frozen=True, eq=False)
class Trace:
    """A log prepared to drive the model. A sample of weight 0 was not measured."""

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    weight: Floats
    has_temperature: bool
    notes: tuple[str, ...]

    @property
    def dt_s(self) -> Floats:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @property
    def drawn_ah(self) -> Floats:
        return np.cumsum(self.current_a * self.dt_s) / 3600

    @property
    def loaded_temperature_c(self) -> float:
        """The median temperature by charge moved, which a long rest at another cannot shift."""
        moved = np.abs(self.current_a) * self.dt_s
        return float(np.quantile(self.temperature_c, 0.5, weights=moved, method="inverted_cdf"))

    def rest_ends(self, capacity_ah: float) -> tuple[Ints, Floats]:
        """Each rest's last sample, and how long it lasted: for ever if it opens the log."""
        resting = np.abs(self.current_a) < _REST_C_RATE * capacity_ah
        edges = np.diff(np.r_[False, resting, False].astype(int))
        starts, ends = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) - 1
        lasted_s = np.where(starts, self.time_s[ends] - self.time_s[starts - 1], np.inf)
        measured = self.weight[ends] > 0
        return ends[measured], lasted_s[measured]

    def played(self, params: model.Params, alignment: Alignment) -> tuple[Floats, Floats]:
        """The model's voltage and SOC."""
        voltage_v, states = self.simulated(params, alignment)
        return voltage_v, states[:, model.SOC]

    def simulated(self, params: model.Params, alignment: Alignment) -> tuple[Floats, Floats]:
        """The model's voltage and states."""
        current_a = self.current_a
        if alignment.charge_gain != 1:
            current_a = current_a * np.where(current_a < 0, alignment.charge_gain, 1)
        start = model.rested(float(alignment.start_soc_pct))
        return model.simulate(
            params,
            start,
            self.time_s,
            current_a,
            self.temperature_c,
            alignment.capacity_factor,
            1.0,
        )


def trace_of(log: CellLog) -> Trace:
    """The log as a trace that is fit to learn from."""
    _check(log)
    trace = whole_trace(log)
    if not np.any(trace.current_a * trace.dt_s):
        raise InputError.at(log.name, "has no load: no charge flows in it")
    return trace


def whole_trace(log: CellLog, assumed_c: float = ASSUMED_TEMPERATURE_C) -> Trace:
    """Every row of the log, and between them the charge that only its counter saw."""
    has_temperature = log.temperature_c is not None and np.isfinite(log.temperature_c).any()
    temperature_c = np.full(len(log.time_s), assumed_c)
    if has_temperature and log.temperature_c is not None:
        known = np.isfinite(log.temperature_c)
        temperature_c = np.interp(log.time_s, log.time_s[known], log.temperature_c[known])
    weight = np.ones(len(log.time_s))
    rows = np.array([log.time_s, log.current_a, log.voltage_v, temperature_c, weight], float)
    notes: list[str] = []
    if log.ah is not None:
        rows, notes = _with_unlogged_charge(rows, log.ah)
    time_s, current_a, voltage_v, temperature_c, weight = np.ascontiguousarray(rows)
    named = tuple(f"{log.name}: {note}" for note in notes)
    return Trace(
        log.name, time_s, current_a, voltage_v, temperature_c, weight, bool(has_temperature), named
    )


def _check(log: CellLog) -> None:
    needed = {"time": log.time_s, "current": log.current_a, "voltage": log.voltage_v}
    columns = [*needed.values(), log.temperature_c, log.ah]
    if len({len(column) for column in columns if column is not None}) > 1:
        raise InputError.at(log.name, "its columns differ in length")
    if len(log.time_s) < 10:
        raise InputError.at(log.name, f"has {len(log.time_s)} samples; a fit needs at least 10")
    for quantity, values in needed.items():
        if not np.isfinite(values).all():
            sample = np.argmin(np.isfinite(values)) + 1
            raise InputError.at(log.name, f"the {quantity} of sample {sample} is not a number")
    if (backwards := np.diff(log.time_s) < 0).any():
        raise InputError.at(log.name, f"time runs backwards at sample {backwards.argmax() + 2}")


def _with_unlogged_charge(rows: Floats, ah: Floats) -> tuple[Floats, list[str]]:
    """Insert the load that the counter saw and the logged current did not."""
    time_s, current_a = rows[:2]
    dt_s, counted_ah = np.diff(time_s), np.diff(ah)
    logged_ah = current_a[1:] * dt_s / 3600
    missing_ah, swing_ah = counted_ah - logged_ah, np.ptp(np.cumsum(logged_ah))
    peak_a = np.abs(current_a).max()
    # After a reset the counter holds no more than what has flowed since.
    near_a = np.maximum(np.abs(current_a[1:]), np.abs(current_a[:-1]))
    reset = (np.abs(ah[1:]) <= 1.05 * near_a * dt_s / 3600 + 1e-5 * swing_ah) & (
        np.abs(missing_ah) > 1.05 * near_a * dt_s / 3600 + 1e-3 * swing_ah
    )
    possible = np.abs(counted_ah) <= 2 * peak_a * dt_s / 3600
    short = (np.abs(missing_ah) > 1e-4 * swing_ah) & (dt_s >= _COUNTED_INTERVAL_S)
    at = np.flatnonzero(short & possible & ~reset)

    # Where a gap ends at rest, its load is taken to have come early and the rest after it.
    share = np.where(np.abs(logged_ah[at]) < 0.1 * np.abs(counted_ah[at]), 0.25, 0.999)
    extra = rows[:, at].copy()
    extra[0] += share * dt_s[at]
    extra[1] = current_a[at + 1] + missing_ah[at] * 3600 / (share * dt_s[at])
    extra[4] = 0
    rows = np.insert(rows, at + 1, extra, axis=1)

    # A log that is first written one interval into its load.
    if current_a[0] and 0 < (early_s := ah[0] * 3600 / current_a[0]) < 1.5 * np.median(dt_s):
        rows = np.insert(rows, 0, [time_s[0] - early_s, 0, *rows[2:4, 0], 0], axis=1)

    notes = []
    if reset.any():
        notes.append(f"counter resets passed over: {reset.sum()}")
    if (gaps := np.abs(missing_ah[at]) > 0.01 * swing_ah).any():
        total_ah = np.abs(missing_ah[at][gaps]).sum()
        notes.append(f"{total_ah:.3f} Ah in {gaps.sum()} gaps was taken from the counter")
    return rows, notes


def thinned(trace: Trace, capacity_ah: float) -> Trace:
    """Samples spaced by the logarithm of the time since the last step, with the same charge.

    A pulse of seconds and a rest of an hour then weigh about the same, at any logging rate.
    """
    drawn_ah = trace.drawn_ah
    keep = _worth_keeping(trace.time_s, trace.current_a / capacity_ah, 100 * drawn_ah / capacity_ah)
    time_s, current_a = trace.time_s[keep], trace.current_a[keep]
    dt_s = np.diff(time_s)
    np.divide(3600 * np.diff(drawn_ah[keep]), dt_s, out=current_a[1:], where=dt_s > 0)
    share = np.minimum(np.r_[_FULL_WEIGHT_S, dt_s] / _FULL_WEIGHT_S, 1)
    return replace(
        trace,
        time_s=time_s,
        current_a=current_a,
        voltage_v=trace.voltage_v[keep],
        temperature_c=trace.temperature_c[keep],
        weight=trace.weight[keep] * share,
    )


@kernel()
def _worth_keeping(time_s: Floats, c_rate: Floats, drawn_pct: Floats) -> Flags:
    keep = np.ones(len(time_s), np.bool_)
    kept, step_s, level = 0, time_s[0], c_rate[0]
    for k in range(1, len(time_s)):
        if abs(c_rate[k] - level) > _STEP_C_RATE + 0.02 * abs(level):
            kept, step_s, level = k - 1, time_s[k - 1], c_rate[k]
            keep[kept] = True
        keep[k] = (
            time_s[kept] == step_s
            or time_s[k] - time_s[kept] > max(0.4 * (time_s[k] - step_s), _FINEST_INTERVAL_S)
            or abs(drawn_pct[k] - drawn_pct[kept]) > 0.25
            or k == len(time_s) - 1
        )
        if keep[k]:
            kept = k
    return keep
