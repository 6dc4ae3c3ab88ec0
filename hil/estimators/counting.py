"""SOC by coulomb counting, plain and with the rest-curve reset of Bae et al."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.battery import model
from hil.battery.cell import Cell
from hil.estimators.measurements import COVERAGE, REST_C_RATE, Measurements
from hil.estimators.model_error import error_scale, outside_fit_k, soc_std_pct
from hil.estimators.rest_curve import RestCurve, fit_rest_curve
from hil.estimators.tuning import Tuning

FEWEST_SAMPLES = 10


@dataclass(frozen=True)
class ResetRules:
    """The rules for a reset in a rest. The 100 s are the paper's; the rest is assumed."""

    rest_s: float = 100.0
    rest_below_c_rate: float = REST_C_RATE
    max_residual_v: float = 0.002
    ocv_table_std_v: float = 0.002
    max_uncertainty_pct: float = 1.0
    max_outside_fit_k: float = 10.0
    # For the stated uncertainty only. The method takes the capacity as known.
    capacity_std: float = 0.02


@dataclass(frozen=True)
class Reset:
    """One rest that was fitted. `refused` says why it did not reset the count, if it did not."""

    sample: int
    curve: RestCurve
    soc_pct: float
    uncertainty_pct: float
    refused: str | None


@dataclass(frozen=True)
class ResetCount:
    """The counted SOC and its uncertainty at each sample, and the rests that were fitted."""

    soc_pct: Floats
    uncertainty_pct: Floats
    resets: list[Reset]


def coulomb_counting(
    cell: Cell, measured: Measurements, initial_soc_pct: float | None = None
) -> Floats:
    """The pack's SOC in per cent, counted from the SOC of its first voltages."""
    if initial_soc_pct is None:
        initial_soc_pct = float(np.mean(cell.soc_pct_at(measured.rested_voltage_v())))
    return initial_soc_pct - 100 * measured.discharged_ah / cell.capacity_ah


def rest_curve_reset(
    cell: Cell,
    measured: Measurements,
    initial_soc_pct: float | None = None,
    rules: ResetRules = ResetRules(),
) -> ResetCount:
    """Coulomb counting, reset once in each rest from the OCV that its first 100 s point to.

    The mean of the cell voltages is fitted. As published, counting resumes when the rest ends, so
    a real current under the rest threshold is missed after a reset.
    """
    soc_pct = coulomb_counting(cell, measured, initial_soc_pct)
    time_s, voltage_v = measured.time_s, measured.cell_voltage_v.mean(axis=1)
    resting = np.abs(measured.current_a) < rules.rest_below_c_rate * cell.capacity_ah
    signals = time_s, measured.current_a, measured.temperature_c
    _, counted = model.simulate(cell.params, model.rested(soc_pct[0]), *signals)
    real, discharged_ah = Tuning(), measured.discharged_ah
    error_v = real.curve_error_v * error_scale(cell, measured.temperature_c, real)
    std_pct = np.empty_like(soc_pct)

    def set_std_from(sample: int, at_pct: float, ocv_std_v: float) -> None:
        counted_pct = 100 * (discharged_ah[sample:] - discharged_ah[sample]) / cell.capacity_ah
        drift_pct = real.offset_std_c_rate * (time_s[sample:] - time_s[sample]) / 36
        known_pct = soc_std_pct(cell, at_pct, float(np.hypot(ocv_std_v, error_v[sample])))
        std_pct[sample:] = np.hypot(
            known_pct, np.hypot(rules.capacity_std * counted_pct, drift_pct)
        )

    set_std_from(0, soc_pct[0], 0.0)
    # A start that was given is as uncertain as it is far from the first voltage.
    std_pct += abs(soc_pct[0] - np.mean(cell.soc_pct_at(measured.rested_voltage_v())))
    resets = []
    for first, stop in stretches(resting):
        began_s = time_s[max(first - 1, 0)]
        last = int(np.searchsorted(time_s, began_s + rules.rest_s - 1e-6))
        if last >= stop:
            continue
        read = first + np.flatnonzero(np.isfinite(voltage_v[first : last + 1]))
        if len(read) < FEWEST_SAMPLES:
            continue
        curve = fit_rest_curve(time_s[read] - began_s, voltage_v[read])
        # A cell settles on the branch of its OCV that the recent current has taken it to.
        state = counted[last].copy()
        state[model.SOC] = cell.soc_pct_at(curve.ocv_v)
        branch_v = model.settled_voltage(cell.params, state) - cell.ocv_v(float(state[model.SOC]))
        reset = _weigh(cell, last, curve, curve.ocv_v - branch_v, rules)
        if outside_fit_k(cell, measured.temperature_c[last : last + 1]) > rules.max_outside_fit_k:
            reset = replace(reset, refused="the temperature is outside the cell's fit")
        resets.append(reset)
        if not reset.refused:
            soc_pct[stop:] += reset.soc_pct - soc_pct[stop - 1]
            soc_pct[last:stop] = reset.soc_pct
            set_std_from(last, reset.soc_pct, curve.ocv_std_v)
    return ResetCount(soc_pct, COVERAGE * std_pct, resets)


def stretches(flags: Flags) -> Ints:
    """A row of first index and index past the end for each unbroken run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _weigh(cell: Cell, sample: int, curve: RestCurve, ocv_v: float, rules: ResetRules) -> Reset:
    def half_width_pct(std_v: float) -> float:
        reach_v = min(COVERAGE * std_v, cell.max_voltage_v)
        low, high = (cell.soc_pct_at(ocv_v + sign * reach_v) for sign in (-1, 1))
        return float(high - low) / 2

    uncertainty_pct = half_width_pct(float(np.hypot(curve.ocv_std_v, rules.ocv_table_std_v)))
    refused = None
    if not curve.residual_v <= rules.max_residual_v:
        refused = "the residual is too large"
    elif not cell.min_voltage_v <= curve.ocv_v <= cell.max_voltage_v:
        refused = "the fitted OCV is outside the cell's range"
    elif half_width_pct(rules.ocv_table_std_v) > rules.max_uncertainty_pct:
        refused = "the OCV curve is too flat"
    elif uncertainty_pct > rules.max_uncertainty_pct:
        refused = "the fit cannot tell where the voltage will settle"
    return Reset(sample, curve, float(cell.soc_pct_at(ocv_v)), uncertainty_pct, refused)
