"""How far the real cell may be from a fitted file, judged from the fit's own logs.

Each figure adds, in quadrature, the error that the logs show and an allowance for what they cannot.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import detrend
from scipy.special import stdtrit

from hil.arrays import Flags, Floats
from hil.battery import model
from hil.battery.accuracy import RESISTANCE_PCT_PER_K, ROOM_C
from hil.battery.cell import Cell
from hil.battery.fit.slow_test import SlowTest
from hil.battery.fit.traces import Alignment, Trace
from hil.battery.provenance import CellAccuracy

_NEAR_K = 8.0
SOC_RANGE_PCT = (10.0, 90.0)
_SOC_PCT = np.linspace(*SOC_RANGE_PCT, 17)
# A sample speaks for the SOC this far to either side.
_REACH_PCT = 6.0
_RESTED_S, _LEAST_RESTS = 280.0, 3
# A load shows the resistance if, within a window of so many rows, its current varies so much.
_WINDOW_S, _LEAST_ROWS, _LEAST_SWING_C_RATE = 200.0, 8, 0.2
_SMOOTHING_S, _LEAST_ANSWER_V = 10.0, 5e-4

# A fit follows its own logs more closely than it will follow the next ones.
_NEXT_RUN_V, _NEXT_RUN_PCT = 0.005, 6.0
_OCV_V_PER_K = 3e-4
_RESISTANCE_PCT_PER_UNSEEN_PCT = 1.0
_UNSEEN_HYSTERESIS_V = 0.03
# A high figure for the drop under a lasting load, where no log shows the cell's own.
_HIGH_DROP_V_PER_C_RATE = 0.2
_MOST_V, _MOST_PCT = 0.5, 100.0

INVENTED = (
    "the resistances are invented, not measured: no log has a change of current with enough rows"
    " to show them, so a small fit error proves nothing. Add a pulse test or a drive; to make a"
    " cell from a datasheet's curves, use `hil cell`"
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The measured rows of one log beside the model."""

    trace: Trace
    capacity_ah: float
    soc_pct: Floats
    error_v: Floats
    unsettled_v: Floats  # the model's voltage, less where an endless rest would take it

    @classmethod
    def of(cls, cell: Cell, trace: Trace, alignment: Alignment) -> Comparison:
        model_v, states = trace.simulated(cell.params, alignment)
        unsettled_v = model_v - model.settled_voltages(cell.params, states)
        error_v = np.where(trace.weight > 0, model_v - trace.voltage_v, np.nan)
        return cls(trace, cell.capacity_ah, states[:, model.SOC], error_v, unsettled_v)

    def rest_errors_v(self) -> Floats:
        """The error at the end of each long rest within the SOC range."""
        ends, lasted_s = self.trace.rest_ends(self.capacity_ah)
        # The voltage of a log's opening rest was used to place the log.
        ends = ends[(lasted_s >= _RESTED_S) & np.isfinite(lasted_s)]
        return np.asarray(self.error_v[ends[_in_range(self.soc_pct[ends])]])

    def lasting_errors_v(self) -> Floats:
        """The mean error around each SOC of the range that the log reaches."""
        measured = np.isfinite(self.error_v)
        bands = (measured & (np.abs(self.soc_pct - soc) < _REACH_PCT / 2) for soc in _SOC_PCT)
        return np.array([self.error_v[band].mean() for band in bands if band.any()])

    def load_windows(self) -> Floats:
        """For each window with a changing load: its SOC, the size of the model's answer to the
        load in volts, and that answer's error in per cent. [3, windows]
        """
        measured = np.isfinite(self.error_v)
        time_s = self.trace.time_s[measured]
        signals = self.trace.current_a, self.soc_pct, self.unsettled_v, self.error_v
        rows = np.array(signals)[:, measured]
        window = (time_s - time_s[0]) // _WINDOW_S
        found = []
        for part in np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(window)) + 1):
            if len(part) < _LEAST_ROWS:
                continue
            current_a, soc_pct, drop_v, error_v = _smoothed(time_s[part], rows[:, part])
            if np.ptp(current_a) > _LEAST_SWING_C_RATE * self.capacity_ah:
                # A steady drift is the OCV's error, and not the resistance's.
                drop_v = detrend(drop_v)
                if (size_v := drop_v.std()) > _LEAST_ANSWER_V:
                    error_pct = 100 * (error_v @ drop_v) / (drop_v @ drop_v)
                    found.append((soc_pct.mean(), size_v, error_pct))
        return np.reshape(found, (-1, 3)).T


def fit_accuracy(
    cell: Cell, slow: SlowTest, traces: Sequence[Trace], alignments: Sequence[Alignment]
) -> tuple[CellAccuracy, list[str]]:
    """The accuracy, and a note for each part of it that the logs could not show."""
    logs = [Comparison.of(cell, *pair) for pair in zip(traces, alignments, strict=True)]
    away_k = np.array([abs(trace.loaded_temperature_c - ROOM_C) for trace in traces])
    windows = [log.load_windows() for log in logs]
    stepped = np.array([found.size > 0 for found in windows])

    near = np.flatnonzero(away_k < away_k.min() + _NEAR_K)
    ocv_v = np.hypot(
        _ocv_bound_v([logs[n] for n in near], knows_resistance=any(stepped[near])),
        np.hypot(_OCV_V_PER_K * away_k.min(), 0 if slow.has_charge else _UNSEEN_HYSTERESIS_V),
    )
    resistance_pct, notes = _MOST_PCT, [INVENTED]
    if stepped.any():
        least_k = away_k[stepped].min()
        near = np.flatnonzero(stepped & (away_k < least_k + _NEAR_K))
        bound_pct, notes = _resistance_bound_pct(np.hstack([windows[n] for n in near]))
        resistance_pct = np.hypot(bound_pct, RESISTANCE_PCT_PER_K * least_k)
    accuracy = CellAccuracy(
        ocv_v=round(min(ocv_v, _MOST_V), 4), resistance_pct=round(min(resistance_pct, _MOST_PCT), 1)
    )
    return accuracy, notes


def _ocv_bound_v(logs: Sequence[Comparison], *, knows_resistance: bool) -> float:
    errors_v = np.concatenate([log.rest_errors_v() for log in logs])
    if len(errors_v) < _LEAST_RESTS:
        errors_v = np.concatenate([errors_v, *(log.lasting_errors_v() for log in logs)])
    # At each SOC the OCV is known no better than the drop in the quietest sample there.
    quietest_v = np.full(len(_SOC_PCT), _MOST_V)
    for log in logs:
        drop_v = np.abs(log.unsettled_v)
        if not knows_resistance:
            drop_v += _HIGH_DROP_V_PER_C_RATE * np.abs(log.trace.current_a) / log.capacity_ah
        for n, soc_pct in enumerate(_SOC_PCT):
            near = (np.abs(log.soc_pct - soc_pct) < _REACH_PCT) & (log.trace.weight > 0)
            quietest_v[n] = drop_v[near].min(initial=quietest_v[n])
    seen_v = _bound(errors_v) if len(errors_v) else _MOST_V
    parts_v = seen_v, np.quantile(quietest_v, 0.9), _NEXT_RUN_V
    return float(np.linalg.norm(parts_v))


def _resistance_bound_pct(windows: Floats) -> tuple[float, list[str]]:
    soc_pct = windows[0]
    unseen_pct = np.maximum(np.abs(_SOC_PCT[:, None] - soc_pct).min(axis=1) - _REACH_PCT, 0).max()
    inside = _in_range(soc_pct)
    _, size_v, error_pct = windows[:, inside] if inside.any() else windows
    # A slight load shows the resistance through more of everything else.
    seen_pct = _bound(error_pct, size_v)
    parts_pct = seen_pct, _RESISTANCE_PCT_PER_UNSEEN_PCT * unseen_pct, _NEXT_RUN_PCT
    notes = []
    if unseen_pct > 2 * _REACH_PCT:
        where = f"{unseen_pct + _REACH_PCT:.0f} points of SOC from the nearest change of current"
        notes.append(f"the resistances are partly assumed: some lie {where}")
    return float(np.linalg.norm(parts_pct)), notes


def _bound(errors: Floats, weights: Floats | None = None) -> float:
    """What 95 % of further errors stay within. Student's t widens it where these are few."""
    return float(stdtrit(len(errors), 0.975) * np.sqrt(np.average(errors**2, weights=weights)))


def _in_range(soc_pct: Floats) -> Flags:
    return (soc_pct >= SOC_RANGE_PCT[0]) & (soc_pct <= SOC_RANGE_PCT[1])


def _smoothed(time_s: Floats, rows: Floats) -> Floats:
    """Each row's means over equal times, which leaves out what is quicker than they are."""
    edges_s = np.linspace(time_s[0], time_s[-1], int(np.ptp(time_s) // _SMOOTHING_S) + 2)
    sums = np.cumsum(rows * np.diff(time_s, prepend=time_s[0]), axis=1)
    means = [np.diff(np.interp(edges_s, time_s, row)) for row in sums]
    return np.asarray(np.array(means) / max(edges_s[1] - edges_s[0], 1e-9))
