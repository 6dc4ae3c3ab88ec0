"""One least-squares fit of the whole model to all logs at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hil.arrays import Floats
from hil.battery.cell import Cell
from hil.battery.fit import checks
from hil.battery.fit.accuracy import fit_accuracy
from hil.battery.fit.record import fit_record, rounded
from hil.battery.fit.scoring import LogScore, score_trace
from hil.battery.fit.slow_test import (
    SLOW_C_RATE,
    SlowTest,
    charge_gain,
    charges_slowly,
    read_slow_test,
)
from hil.battery.fit.solver import Errors, solve
from hil.battery.fit.thermal import fit_thermal
from hil.battery.fit.traces import Alignment, CellLog, Trace, thinned, trace_of
from hil.battery.fit.unknowns import CellShape, Unknown, Values
from hil.battery.fit.weights import Weights
from hil.errors import InputError

_SAME_TEMPERATURE_K = 6.0
# A slow test says little about the dynamics. A log at another temperature must shape that
# temperature's resistances without bending the one OCV curve.
_SLOW_SHARE, _HALF_SHARE_K = 0.3, 3.0
# A pulse test is mostly rest, and says less than a drive about a load that lasts.
_PULSE_TEST_SHARE = 0.5
_NEARLY_FULL_PCT = 97.0
# A cell that rests so far above its curve at that SOC is full, whatever its hysteresis.
_SURELY_FULL_V = 0.03
# A charge has filled the cell if it ends this near the upper limit, at no more than this rate.
_HELD_V, _TAPERED_C_RATE = 0.02, 0.05
_USUAL_OHM_AH = 0.08


@dataclass(frozen=True, eq=False)
class CellFit:
    """A fitted cell, with its error on each log."""

    cell: Cell
    scores: tuple[LogScore, ...]  # the OCV log's first
    notes: tuple[str, ...]  # what was repaired, and what the logs could not determine


def fit_cell(
    ocv_log: CellLog,
    logs: Sequence[CellLog] = (),
    *,
    min_voltage_v: float,
    max_voltage_v: float,
    name: str = "fitted cell",
    credit: str = "",
    command: str = "",
    same_cell: bool = False,
) -> CellFit:
    """Fits a cell to its logs.

    `ocv_log` holds a slow discharge from full to empty. Each log starts from rest.
    """
    if not 0 < min_voltage_v < max_voltage_v <= 20:
        raise InputError(
            f"the voltage limits are {min_voltage_v:g} and {max_voltage_v:g} V; give one cell's,"
            " the lower first"
        )
    whole = [trace_of(log) for log in (ocv_log, *logs)]
    checks.check_each(whole, min_voltage_v, max_voltage_v)
    slow = read_slow_test(whole[0], min_voltage_v, max_voltage_v)
    checks.check_charge(whole, slow)
    if not same_cell:
        checks.check_alike(whole, slow)
    if any(_is_slow_charge(trace, whole[0], slow.capacity_ah) for trace in whole[1:]):
        slow = replace(slow, has_charge=True)
    traces = [thinned(trace, slow.capacity_ah) for trace in whole]
    charges_fast = min(t.current_a.min() for t in traces) < -SLOW_C_RATE * slow.capacity_ah
    rows = _table_temperatures(traces, slow)
    shape = CellShape(name, slow, min_voltage_v, max_voltage_v, *rows, charges_fast)

    cell, alignments = _fit_voltage(shape, traces)
    checks.check_fitted(cell, traces, alignments)
    cell = rounded(cell.replaced(thermal=fit_thermal(cell, traces, alignments), credit=credit))
    scores = tuple(score_trace(cell, *pair) for pair in zip(whole, alignments, strict=True))
    accuracy, unknown = fit_accuracy(cell, slow, whole, alignments)
    record = fit_record(cell, slow, whole, scores, alignments, command, unknown)
    return CellFit(cell.replaced(fit=record, accuracy=accuracy), scores, record.notes)


def _is_slow_charge(trace: Trace, ocv_test: Trace, capacity_ah: float) -> bool:
    """Many testers write the OCV test's two branches to two files."""
    apart_k = abs(trace.loaded_temperature_c - ocv_test.loaded_temperature_c)
    return apart_k <= _SAME_TEMPERATURE_K and charges_slowly(trace, capacity_ah)


def _fit_voltage(shape: CellShape, traces: Sequence[Trace]) -> tuple[Cell, list[Alignment]]:
    slow = shape.slow
    unknowns = shape.unknowns(_step_ohm(traces, slow.capacity_ah))
    first_cell = shape.cell({name: unknown.guess for name, unknown in unknowns.items()})
    weights = []
    for number, trace in enumerate(traces):
        if (gain := charge_gain(trace, slow.capacity_ah, shape.max_voltage_v)) is not None:
            unknowns[f"gain {number}"] = Unknown.near(gain, 0.75, 1.3, 0.02, 0.005)
        share = _share(trace, slow.capacity_ah, is_slow=gain is not None, is_first=number == 0)
        away_k = abs(trace.loaded_temperature_c - shape.temperature_c[shape.home])
        if away_k > _SAME_TEMPERATURE_K:
            share /= 1 + away_k / _HALF_SHARE_K
        start_pct = slow.start_soc_pct
        if number > 0:
            unknowns[f"start {number}"] = start = _start(first_cell, trace, gain)
            start_pct = start.guess[0]
            # The loads that the cell will meet set its SOC axis. Were their capacity free, it
            # would trade against the lag.
            if gain is not None:
                unknowns[f"capacity {number}"] = Unknown.near(1, 0.9, 1.1, 0.03, 0.005)
        weights.append(Weights(trace, share, start_pct, slow))

    def aligned(values: Values) -> list[Alignment]:
        usual = {"start": slow.start_soc_pct, "capacity": 1.0, "gain": 1.0}
        return [
            Alignment(*(float(values.get(f"{key} {n}", [usual[key]])[0]) for key in usual))
            for n in range(len(traces))
        ]

    def errors_v(values: Values) -> Errors:
        params = shape.cell(values).params

        def of(trace: Trace, weight: Weights, alignment: Alignment) -> Floats:
            return weight.residuals_v(trace.played(params, alignment)[0] - trace.voltage_v)

        return [partial(of, *log) for log in zip(traces, weights, aligned(values), strict=True)]

    values = solve(unknowns, errors_v, shape.roughness_v)
    return shape.cell(values), aligned(values)


def _share(trace: Trace, capacity_ah: float, *, is_slow: bool, is_first: bool) -> float:
    loaded_a = np.average(np.abs(trace.current_a), weights=np.abs(trace.current_a) * trace.dt_s)
    if is_slow or (is_first and loaded_a < SLOW_C_RATE * capacity_ah):
        return _SLOW_SHARE
    resting = np.abs(trace.current_a) < 1e-3 * np.abs(trace.current_a).max()
    return _PULSE_TEST_SHARE if np.average(resting, weights=trace.dt_s) > 0.5 else 1.0


def _start(cell: Cell, trace: Trace, slow_gain: float | None) -> Unknown:
    """A log's first SOC. Most tests start or end full, and must agree on where that is."""
    full = Unknown.near(100, 90, 110, 1e-2, 0.2)
    surely_full_v = cell.ocv_v(_NEARLY_FULL_PCT) + _SURELY_FULL_V
    if trace.current_a[0] >= 0 and trace.voltage_v[0] > surely_full_v:
        return full
    if slow_gain is None and _ends_full(cell, trace):
        return Unknown.near(100 + 100 * trace.drawn_ah[-1] / cell.capacity_ah, -10, 110, 0.1, 0.2)
    # On a flat curve the first voltage says little, so the whole log is the judge. The
    # resistances are still a guess, so the samples under little load count most.
    weight = trace.weight / (1 + (5 * trace.current_a / cell.capacity_ah) ** 2)
    choices = [Alignment(soc_pct, 1.0, slow_gain or 1.0) for soc_pct in range(101)]
    errors = [weight @ abs(trace.played(cell.params, one)[0] - trace.voltage_v) for one in choices]
    best_pct = choices[np.argmin(errors)].start_soc_pct
    return full if best_pct >= _NEARLY_FULL_PCT else Unknown.near(best_pct, -10, 110, 1e-4, 5)


def _ends_full(cell: Cell, trace: Trace) -> bool:
    """Whether its last load is a charge that tapered off at the upper limit."""
    last = np.flatnonzero(trace.current_a)[-1]
    tapered = 0 < -trace.current_a[last] <= _TAPERED_C_RATE * cell.capacity_ah
    return bool(tapered and trace.voltage_v[last] > cell.max_voltage_v - _HELD_V)


def _step_ohm(traces: Sequence[Trace], capacity_ah: float) -> float:
    """A first guess at the resistance, from the voltage's answer to steps of current."""
    step_a = np.concatenate([np.diff(t.current_a[t.weight > 0.5]) for t in traces])
    step_v = np.concatenate([np.diff(t.voltage_v[t.weight > 0.5]) for t in traces])
    large = np.abs(step_a) > 0.2 * capacity_ah
    ohm = float(np.median(-step_v[large] / step_a[large])) if large.any() else 0.0
    return ohm if ohm > 0 else _USUAL_OHM_AH / capacity_ah


def _table_temperatures(traces: Sequence[Trace], slow: SlowTest) -> tuple[list[float], int, bool]:
    """A row for each temperature that was tested, which is the OCV test's, and if several were.

    A slow test alone earns no row: resistances that suit so small a current can be anything.
    """
    rows_c: list[float] = []
    for trace in traces:
        temperature_c = float(round(trace.loaded_temperature_c))
        if not -40 <= temperature_c <= 70:
            raise InputError.at(trace.name, f"is at {temperature_c:g} °C; a fit takes -40 to 70")
        is_new = all(abs(temperature_c - row_c) > _SAME_TEMPERATURE_K for row_c in rows_c)
        is_loaded = np.abs(trace.current_a).max() > SLOW_C_RATE * slow.capacity_ah
        if is_new and (is_loaded or not rows_c):
            rows_c.append(temperature_c)
    home_c, several = rows_c[0], len(rows_c) > 1
    if not several:
        # A second row carries the slope, which self-heating or else a usual value gives.
        rows_c.append(home_c + 10)
    rows_c.sort()
    return rows_c, rows_c.index(home_c), several
