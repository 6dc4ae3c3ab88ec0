"""SOC by coulomb counting, plain and with the rest-curve reset of Bae et al."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.battery import model
from hil.battery.cell import Cell
from hil.estimators.count_drift import CountDrift
from hil.estimators.gaps import counting_std_pct
from hil.estimators.measurements import COVERAGE, REST_C_RATE, Estimate, Measurements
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
    # The published method takes the capacity as known: there this only widens the uncertainty.
    capacity_std: float = 0.02
    # Not the paper's: weigh each reset against the count, and learn how the count drifts.
    learn_offset: bool = False
    # Nor this: where the model is exact, fit only what it leaves. 100 s hide a slow relaxation.
    subtract_model: bool = False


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
    offset_a: Estimate | None = None
    """How much too high the current reads, as known at each sample; None if it is not learnt."""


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
    rules: ResetRules = ResetRules(learn_offset=True, subtract_model=True),
    *,
    tuning: Tuning = Tuning(),  # noqa: B008 (it is frozen)
    counted: Flags | None = None,
) -> ResetCount:
    """Coulomb counting, reset once in each rest from the OCV that its first 100 s point to.

    By default the current sensor's offset is learnt from one reset to the next, and taken out of
    the count. `rules=ResetRules()` is the method as published. `tuning` says how far the OCV
    curve and the sensor may be wrong. `counted` marks the intervals whose charge is known, even
    if they look like gaps.

    The mean of the cell voltages is fitted. As published, counting resumes when the rest ends, so
    a real current under the rest threshold is missed after a reset.
    """
    count_pct = coulomb_counting(cell, measured, initial_soc_pct)
    rules = replace(rules, subtract_model=rules.subtract_model and bool(tuning.exact_model))
    rests = list(_fitted_rests(cell, measured, count_pct[0], rules))
    taken = [(reset, stop) for reset, stop in rests if not reset.refused]
    curve_error_v = (1 - tuning.exact_model) * tuning.curve_error_v
    error_v = curve_error_v * error_scale(cell, measured.temperature_c, tuning)
    missed_pct = counting_std_pct(cell, measured.dt_s, measured.current_a)
    if counted is not None:
        missed_pct[counted] = 0.0
    count = _Count(cell, measured, count_pct, missed_pct, error_v, rules, tuning)
    soc, offset_a = count.less_drift(taken) if rules.learn_offset else (count.reset(taken), None)
    return ResetCount(soc.values, soc.uncertainty, [reset for reset, _ in rests], offset_a)


@dataclass(frozen=True)
class _Count:
    """A plain count, and the two ways to mend it by resets, each given with its rest's end."""

    cell: Cell
    measured: Measurements
    soc_pct: Floats
    missed_std_pct: Floats
    curve_error_v: Floats
    rules: ResetRules
    tuning: Tuning

    def reset(self, taken: Sequence[tuple[Reset, int]]) -> Estimate:
        """As published: each reset replaces the count."""
        soc_pct, std_pct = self.soc_pct.copy(), np.empty_like(self.soc_pct)
        time_s = self.measured.time_s

        def set_std_from(sample: int, at_pct: float, ocv_std_v: float) -> None:
            counted_pct = self.soc_pct[sample:] - self.soc_pct[sample]
            drift_pct = self.tuning.offset_std_c_rate * (time_s[sample:] - time_s[sample]) / 36
            std_v = float(np.hypot(ocv_std_v, self.curve_error_v[sample]))
            std_pct[sample:] = np.hypot(
                soc_std_pct(self.cell, at_pct, std_v),
                np.hypot(self.rules.capacity_std * counted_pct, drift_pct),
            )

        set_std_from(0, soc_pct[0], 0.0)
        std_pct += self._start_doubt_pct()
        for reset, stop in taken:
            soc_pct[stop:] += reset.soc_pct - soc_pct[stop - 1]
            soc_pct[reset.sample : stop] = reset.soc_pct
            set_std_from(reset.sample, reset.soc_pct, reset.curve.ocv_std_v)
        return Estimate(soc_pct, COVERAGE * std_pct)

    def less_drift(self, taken: Sequence[tuple[Reset, int]]) -> tuple[Estimate, Estimate]:
        """The SOC and the offset in amperes, with each reset weighed against the count."""
        cell, samples = self.cell, len(self.soc_pct)
        counting = np.ones(samples, bool)
        for reset, stop in taken:
            counting[reset.sample + 1 : stop] = False
        hours = np.cumsum(self.measured.dt_s * counting) / 3600
        # What the sensor reads in a rest may be its offset or a small real load.
        uncounted_pct = np.cumsum(np.diff(self.soc_pct, prepend=self.soc_pct[0]) * ~counting)
        count_pct = self.soc_pct - uncounted_pct
        gap_variance = np.cumsum(self.missed_std_pct**2)

        def since(first: int, rows: slice | int) -> tuple[Floats, Floats, Floats]:
            """The hours and points counted, and the standard deviation of what was missed."""
            variance = gap_variance[rows] - gap_variance[first]
            variance += (uncounted_pct[rows] - uncounted_pct[first]) ** 2
            return hours[rows] - hours[first], count_pct[rows] - count_pct[first], np.sqrt(variance)

        start_v = float(np.hypot(self.rules.ocv_table_std_v, self.curve_error_v[0]))
        start_std_pct = soc_std_pct(cell, count_pct[0], start_v) + self._start_doubt_pct()
        drift = CountDrift(start_std_pct, self.rules.capacity_std, self.tuning)
        soc, offset = (Estimate(np.empty(samples), np.empty(samples)) for _ in range(2))
        first = 0
        for following in (*(reset for reset, _ in taken), None):
            rows = slice(first, following.sample if following else samples)
            correction = drift.correction_pct(*since(first, rows))
            soc.values[rows] = count_pct[rows] + correction.values
            soc.uncertainty[rows] = correction.uncertainty
            found_a = drift.offset_a(cell.capacity_ah)
            offset.values[rows], offset.uncertainty[rows] = found_a.values, found_a.uncertainty
            if following:
                drift.advance(*map(float, since(first, following.sample)))
                first, seen_pct = following.sample, following.soc_pct
                curve_std_pct = soc_std_pct(cell, seen_pct, self.curve_error_v[first])
                fit_std_pct = following.uncertainty_pct / COVERAGE
                drift.see(seen_pct - count_pct[first], fit_std_pct, curve_std_pct)
        return soc, offset

    def _start_doubt_pct(self) -> float:
        """A start that was given is as uncertain as it is far from the first voltage."""
        shown_pct = np.mean(self.cell.soc_pct_at(self.measured.rested_voltage_v()))
        return float(abs(self.soc_pct[0] - shown_pct))


def _fitted_rests(
    cell: Cell, measured: Measurements, start_pct: float, rules: ResetRules
) -> Iterator[tuple[Reset, int]]:
    """Each rest that is long enough to fit, and the index past its end."""
    time_s, voltage_v = measured.time_s, measured.cell_voltage_v.mean(axis=1)
    resting = np.abs(measured.current_a) < rules.rest_below_c_rate * cell.capacity_ah
    signals = time_s, measured.current_a, measured.temperature_c
    model_v, counted = model.simulate(cell.params, model.rested(start_pct), *signals)
    if rules.subtract_model:
        voltage_v = voltage_v - model_v + model.settled_voltages(cell.params, counted)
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
        yield reset, stop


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
