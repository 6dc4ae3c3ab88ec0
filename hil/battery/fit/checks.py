"""Refuses logs that do not belong together, by name, and where possible before the fit."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from hil.battery.cell import Cell
from hil.battery.fit.overlay import overlay
from hil.battery.fit.slow_test import OCV_SOC_PCT, SLOW_C_RATE, SlowTest
from hil.battery.fit.traces import Alignment, Trace
from hil.errors import InputError

_SAME_TEMPERATURE_K = 6.0
_FOREIGN_SWING, _FOREIGN_ERROR_V, _BENT_OCV_V = 1.25, 0.03, 0.018
# Ageing to 80 % adds about half to the resistance.
_FOREIGN_RESISTANCE = 2.2
_LEAST_CAPACITY_SHARE = 0.75
_REST_S, _REST_C_RATE, _UNSETTLED_V = 200.0, 0.02, 0.06
_STEP_S, _STEP_C_RATE, _LEAST_STEPS = 2.0, 0.3, 5
# To refuse a cell's own log is the worse mistake, so the narrow limits hold only where a log
# starts full, and the OCV test is truly slow and has a slope to compare.
_GROSS_MISFIT_V, _GROSS_SHARE_OF_DROP = 0.025, 0.05
_CLEAR_MISFIT_V, _SAME_TEMPERATURE_MISFIT_V = 0.014, 0.008
_WORSE_THAN_FEATURELESS = 1.35
# In deep cold a cell's own curve bends, by so much for each kelvin past so many below the OCV test.
_MISFIT_V_PER_COLD_K, _COLD_K = 0.002, 23.0
_TRULY_SLOW_C_RATE, _LEAST_SLOPE_V_PER_PCT = 0.075, 0.003
_OVERRULE = "are they logs of different cells? (--same-cell says that they are not)"


def check_each(traces: Sequence[Trace], min_voltage_v: float, max_voltage_v: float) -> None:
    """Checks that each log is of one cell with these limits, and that the OCV test comes first."""
    for trace in traces:
        typical_v = float(np.median(trace.voltage_v))
        if not 0.7 * min_voltage_v < typical_v < 1.25 * max_voltage_v:
            raise InputError.at(
                trace.name,
                f"its voltage is typically {typical_v:.4g} V, far outside {min_voltage_v:g} to"
                f" {max_voltage_v:g} V; a fit needs one cell's voltage and limits, not a pack's",
            )
    first = traces[0]
    for trace in traces[1:]:
        is_whole = _swing_ah(trace) > 0.9 * _swing_ah(first) and _c_rate(trace) < SLOW_C_RATE / 2
        is_better = _c_rate(first) > SLOW_C_RATE or _swing_ah(trace) > 2 * _swing_ah(first)
        ends_empty = trace.voltage_v.min() < min_voltage_v + 0.1
        if is_whole and is_better and ends_empty and _c_rate(first) > 2 * _c_rate(trace):
            raise InputError.at(
                first.name, f"is no slow OCV test, but {trace.name} is; give the OCV test first"
            )


def check_charge(traces: Sequence[Trace], slow: SlowTest) -> None:
    """Refuses a log that moves more charge than the OCV test, the first, leaves room for."""
    for trace in traces[1:]:
        if (swing_ah := _swing_ah(trace)) > _FOREIGN_SWING * _swing_ah(traces[0]):
            raise InputError.at(
                trace.name,
                f"moves {swing_ah:.3g} Ah, but the cell of {traces[0].name} holds"
                f" {slow.capacity_ah:.3g} Ah; are they logs of different cells?",
            )


def check_alike(traces: Sequence[Trace], slow: SlowTest) -> None:
    """Refuses logs that seem to be of another cell. That is no proof, so a user may overrule it."""
    for trace in traces[1:]:
        _check_shape(trace, traces[0], slow)
        _check_size(trace, traces[0], slow)
    measured = [(t, ohm) for t in traces[1:] if (ohm := _step_ohm(t, slow)) is not None]
    for (one, one_ohm), (other, other_ohm) in itertools.combinations(measured, 2):
        ratio = max(one_ohm, other_ohm) / min(one_ohm, other_ohm)
        if ratio > _FOREIGN_RESISTANCE and _at_same_temperature(one, other):
            raise InputError.at(
                other.name,
                f"its resistance is {1000 * other_ohm:.3g} milliohms, but that of {one.name} is"
                f" {1000 * one_ohm:.3g} at the same temperature; {_OVERRULE}",
            )


def check_fitted(cell: Cell, traces: Sequence[Trace], alignments: Sequence[Alignment]) -> None:
    """Refuses a fit that is far from one of its logs."""
    found = []
    for trace, alignment in zip(traces, alignments, strict=True):
        model_v, soc_pct = trace.played(cell.params, alignment)
        error_v = model_v - trace.voltage_v
        limit_v = _FOREIGN_ERROR_V + _cold_allowance_v(trace, traces[0])
        found.append((np.median(np.abs(error_v[trace.weight > 0.5])), limit_v, trace.name))
        middle = (soc_pct > 15) & (soc_pct < 95) & (trace.current_a > 0) & (trace.weight > 0.5)
        if trace is traces[0] and _c_rate(trace) < SLOW_C_RATE and middle.any():
            # A stranger may be fitted well by bending one part of the OCV away from its own test.
            found.append((np.sqrt(np.mean(error_v[middle] ** 2)), _BENT_OCV_V, trace.name))
    worst_v, limit_v, name = max(found, key=lambda one: one[0] / one[1])
    if worst_v > limit_v:
        # The log that ends up worst need not be the stranger, so all are named.
        raise InputError(
            f"no one cell fits {', '.join(trace.name for trace in traces)}: the best is"
            f" {1000 * worst_v:.0f} mV off {name}; are they logs of different"
            " cells, or is a current's sign wrong?"
        )


def _cold_allowance_v(trace: Trace, ocv_test: Trace) -> float:
    colder_k = ocv_test.loaded_temperature_c - trace.loaded_temperature_c
    return _MISFIT_V_PER_COLD_K * max(colder_k - _COLD_K, 0)


def _check_shape(trace: Trace, ocv_test: Trace, slow: SlowTest) -> None:
    if _c_rate(ocv_test) > SLOW_C_RATE or (found := overlay(trace, slow)) is None:
        return
    limit_v = _GROSS_MISFIT_V + _GROSS_SHARE_OF_DROP * found.drop_v
    if _is_telling(ocv_test, slow) and found.starts_full:
        limit_v = min(limit_v, max(_CLEAR_MISFIT_V, found.featureless_misfit_v))
        if _at_same_temperature(trace, ocv_test):
            plain_v = _WORSE_THAN_FEATURELESS * found.featureless_misfit_v
            limit_v = min(limit_v, max(_SAME_TEMPERATURE_MISFIT_V, plain_v))
    if found.misfit_v > limit_v + _cold_allowance_v(trace, ocv_test):
        raise InputError.at(
            trace.name,
            f"its voltage curve has another shape than that of {ocv_test.name}: no capacity or"
            f" resistance brings them closer than {1000 * found.misfit_v:.0f} mV; {_OVERRULE}",
        )


def _check_size(trace: Trace, ocv_test: Trace, slow: SlowTest) -> None:
    """A smaller cell's voltage falls too far for the charge that it gives."""
    resting = np.abs(trace.current_a) < _REST_C_RATE * slow.capacity_ah
    ends_rested = resting[trace.time_s >= trace.time_s[-1] - _REST_S].all()
    if not (_is_telling(ocv_test, slow) and ends_rested and trace.current_a[0] >= 0):
        return
    ends_v = [trace.voltage_v[0] - _UNSETTLED_V, trace.voltage_v[-1] + _UNSETTLED_V]
    start_pct, end_pct = np.interp(ends_v, slow.discharge_v, OCV_SOC_PCT)
    least_ah, drawn_ah = (start_pct - end_pct) / 100 * slow.capacity_ah, trace.drawn_ah[-1]
    if start_pct - end_pct > 50 and drawn_ah < _LEAST_CAPACITY_SHARE * least_ah:
        raise InputError.at(
            trace.name,
            f"gives {drawn_ah:.3g} Ah from {trace.voltage_v[0]:.2f} to {trace.voltage_v[-1]:.2f} V,"
            f" where the cell of {ocv_test.name} gives at least {least_ah:.3g} Ah; {_OVERRULE}",
        )


def _is_telling(ocv_test: Trace, slow: SlowTest) -> bool:
    slope = np.ptp(np.interp([30, 80], OCV_SOC_PCT, slow.discharge_v)) / 50
    return bool(slope > _LEAST_SLOPE_V_PER_PCT and _c_rate(ocv_test) < _TRULY_SLOW_C_RATE)


def _swing_ah(trace: Trace) -> float:
    return float(np.ptp(trace.drawn_ah))


def _c_rate(trace: Trace) -> float:
    """The usual rate of discharge, against the charge that the log itself spans."""
    drawn = np.maximum(trace.current_a, 0) * trace.dt_s
    if not drawn.any():
        return np.inf
    usual_a = np.quantile(trace.current_a, 0.5, weights=drawn, method="inverted_cdf")
    return float(usual_a) / _swing_ah(trace)


def _at_same_temperature(one: Trace, other: Trace) -> bool:
    apart_k = abs(one.loaded_temperature_c - other.loaded_temperature_c)
    return one.has_temperature and other.has_temperature and apart_k < _SAME_TEMPERATURE_K


def _step_ohm(trace: Trace, slow: SlowTest) -> float | None:
    """The resistance over two seconds, which does not depend on the rate of logging."""
    time_s, current_a, voltage_v = trace.time_s, trace.current_a, trace.voltage_v
    later = np.minimum(np.searchsorted(time_s, time_s + _STEP_S), len(time_s) - 1)
    step_a, step_v = current_a[later] - current_a, voltage_v[later] - voltage_v
    steps = (np.abs(step_a) > _STEP_C_RATE * slow.capacity_ah) & (trace.weight > 0)
    steps &= time_s[later] - time_s < 2 * _STEP_S
    # Near empty any cell's resistance is several times its usual one.
    steps &= voltage_v > np.interp(30, OCV_SOC_PCT, slow.discharge_v)
    if len(np.unique(time_s[steps] // (2 * _STEP_S))) < _LEAST_STEPS:
        return None
    ohm = float(np.median(-step_v[steps] / step_a[steps]))
    return ohm if ohm > 0 else None
