"""The arithmetic of the adaptive extended Kalman filter. See docs/methods.md."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.battery import model
from hil.estimators import usual
from hil.estimators.tuning import Tuning
from hil.jit import kernel

# The filter's state. The model's other states follow from the current and carry no covariance.
# The last three are errors of the model. CURVE and LOAD are in their own standard deviations.
SIZE = 8
SOC, PER_CAPACITY, RESISTANCE, OFFSET_A, START_SOC, CURVE, LOAD, HISTORY_V = range(SIZE)
# The slope of the OCV is taken across the SOC's uncertainty, within these bounds.
LEAST_REACH_PCT, GREATEST_REACH_PCT = 0.1, 20.0
RELINEARISE_BEYOND_PCT = 0.5
MOST_ITERATIONS = 10
LEAST_FACTOR, GREATEST_FACTOR = 0.2, 10.0
# How long the polarisation from an unseen load takes to fade.
HISTORY_LASTS_S = 200.0


class Samples(NamedTuple):
    """The filter's input, with a row for each sample."""

    dt_s: Floats
    current_a: Floats
    voltage_v: Floats  # [samples, series]
    temperature_c: Floats
    sharing: Floats  # so many samples share one misfit, and between them count as one
    error_scale: Floats  # of the model's errors: 1 within the fit's temperatures
    unseen_pct: Floats  # the doubt in the charge counted over the interval


class Memory(NamedTuple):
    """What the filter carries from sample to sample. Each array has a row for each cell."""

    x: Floats
    covariance: Floats
    per_volt: Floats  # how far a constant error of the voltage would have moved x
    smoothed_v: Floats
    misfit_v2: Floats
    # The model is linear in its resistance factor, so its states at 0 and at 1 give all others.
    lossless: Floats
    nominal: Floats
    cases: Floats  # see usual.py


class Trace(NamedTuple):
    """The filter's output: [samples, series, ...], and for the whole pack [samples]."""

    state: Floats
    capacity_factor: Floats
    resistance_factor: Floats
    std: Floats  # [SOC PER_CAPACITY RESISTANCE, samples, series]
    # The references, each a value and a standard deviation: means over the cells, [2, samples].
    soc_pct: Floats
    found_capacity_factor: Floats
    misfit_v: Floats
    offset_a: Floats
    pack_voltage_v: Floats


@kernel(inline="always", error_model="numpy")
def _fade(memory: Memory, c: int, which: int, kept: float, settled_variance: float) -> None:
    """One step of a state that forgets its value."""
    p = memory.covariance
    memory.x[c, which] *= kept
    memory.per_volt[c, which] *= kept
    for i in range(SIZE):
        p[c, which, i] *= kept
        p[c, i, which] *= kept
    p[c, which, which] += settled_variance * (1 - kept * kept)


@kernel(inline="always", error_model="numpy")
def _report(out: Trace, k: int, c: int, series: int, moments: Floats) -> None:
    out.state[k, c, model.SOC] = moments[usual.ALL, 1, SOC]
    out.capacity_factor[k, c] = 1 / max(moments[usual.ALL, 1, PER_CAPACITY], LEAST_FACTOR)
    out.resistance_factor[k, c] = max(moments[usual.ALL, 1, RESISTANCE], LEAST_FACTOR)
    out.offset_a[k] += moments[usual.ALL, 1, OFFSET_A] / series
    for i in range(len(out.std)):
        out.std[i, k, c] = moments[usual.ALL, 2, i]
    # The cells share one model and one current sensor, so their errors do not average out.
    for m in range(2):
        out.soc_pct[m, k] += moments[usual.ALL, 1 + m, usual.TRUE_SOC] / series
    factor = 1 / max(moments[usual.FOUND, 1, usual.TRUE_PER_CAPACITY], LEAST_FACTOR)
    std = moments[usual.FOUND, 2, usual.TRUE_PER_CAPACITY] * factor**2
    out.found_capacity_factor[0, k] += factor / series
    out.found_capacity_factor[1, k] += std / series


@kernel(error_model="numpy")
def run(params: model.Params, tuning: Tuning, memory: Memory, samples: Samples, out: Trace) -> None:
    """Filters every cell through the samples, changing `memory` and filling `out`."""
    x, p, per_volt, smoothed_v, misfit_v2, lossless, nominal, cases = memory
    dt_s, current_a, voltage_v, temperature_c, sharing, error_scale, unseen_pct = samples
    series = voltage_v.shape[1]
    # An exact model has no errors to carry, which saves a long pack most of the work.
    size = START_SOC if tuning.exact_model else SIZE
    work, moments = np.zeros((4, usual.SIZE + 1, usual.SIZE)), np.zeros((2, 3, usual.SIZE))
    h, ph, trial = np.zeros(SIZE), np.empty(SIZE), np.empty(model.STATE_SIZE)
    h[HISTORY_V] = 1.0
    for k in range(len(dt_s)):
        over = model.interval(params, dt_s[k], temperature_c[k])
        smoothing = -math.expm1(-dt_s[k] / tuning.misfit_smoothing_s)
        learning = -math.expm1(-dt_s[k] / tuning.misfit_memory_s)
        load_kept = math.exp(-dt_s[k] / tuning.load_error_lasts_s)
        history_kept = math.exp(-dt_s[k] / HISTORY_LASTS_S)
        for c in range(series):
            # Predict: P = F P F' + Q, where F is diagonal but for the row of SOC.
            amps, capacity = current_a[k] - x[c, OFFSET_A], 1 / x[c, PER_CAPACITY]
            by_capacity, by_offset = -over.pct_per_a * amps, over.pct_per_a * x[c, PER_CAPACITY]
            for i in range(size):
                p[c, SOC, i] += by_capacity * p[c, PER_CAPACITY, i] + by_offset * p[c, OFFSET_A, i]
            for i in range(size):
                p[c, i, SOC] += by_capacity * p[c, i, PER_CAPACITY] + by_offset * p[c, i, OFFSET_A]
            p[c, SOC, SOC] += tuning.soc_walk_pct_per_root_h**2 * dt_s[k] / 3600
            p[c, SOC, SOC] += unseen_pct[k] ** 2
            p[c, RESISTANCE, RESISTANCE] += tuning.resistance_walk_per_root_h**2 * dt_s[k] / 3600
            per_volt[c, SOC] += by_capacity * per_volt[c, PER_CAPACITY]
            per_volt[c, SOC] += by_offset * per_volt[c, OFFSET_A]
            if size == SIZE:
                moved_pct = abs(by_capacity) + unseen_pct[k]
                _fade(memory, c, CURVE, math.exp(-moved_pct / tuning.curve_error_lasts_pct), 1.0)
                _fade(memory, c, LOAD, load_kept, 1.0)
                _fade(memory, c, HISTORY_V, history_kept, 0.0)

            # Linearise. A large correction of SOC is worked out again from where it leads.
            reach_pct = min(LEAST_REACH_PCT + math.sqrt(p[c, SOC, SOC]), GREATEST_REACH_PCT)
            shift_pct = 0.0
            for attempt in range(MOST_ITERATIONS):
                for i in range(model.STATE_SIZE):
                    trial[i] = nominal[c, i]
                trial[model.SOC] = x[c, SOC] + shift_pct
                full = model.outcome(params, trial, amps, over, capacity, 1.0)
                for i in range(model.STATE_SIZE):
                    trial[i] = lossless[c, i]
                trial[model.SOC] = x[c, SOC] + shift_pct
                bare = model.outcome(params, trial, amps, over, capacity, 0.0)
                trial[model.SOC] += reach_pct
                fuller = model.outcome(params, trial, amps, over, capacity, 0.0)
                trial[model.SOC] -= 2 * reach_pct
                emptier = model.outcome(params, trial, amps, over, capacity, 0.0)
                # The flatter side counts: a knee nearby says nothing of the plateau beside it.
                rise_v = min(fuller.voltage_v - bare.voltage_v, bare.voltage_v - emptier.voltage_v)
                h[SOC] = max(rise_v, 0.0) / reach_pct
                h[RESISTANCE] = full.voltage_v - bare.voltage_v
                model_v = bare.voltage_v + x[c, RESISTANCE] * h[RESISTANCE]
                polarisation_v = model_v - model.ocv(params, bare.state[model.SOC])
                h[CURVE] = error_scale[k] * tuning.curve_error_v * (1 - tuning.exact_model)
                h[LOAD] = error_scale[k] * tuning.load_error * polarisation_v
                error_v = h[CURVE] * x[c, CURVE] + h[LOAD] * x[c, LOAD] + x[c, HISTORY_V]
                innovation_v = voltage_v[k, c] - model_v - error_v + h[SOC] * shift_pct

                noise_v2 = tuning.noise_v**2 + sharing[k] * (misfit_v2[c] + smoothed_v[c] ** 2)
                spread_v2 = noise_v2
                for i in range(size):
                    ph[i] = 0.0
                    for j in range(size):
                        ph[i] += p[c, i, j] * h[j]
                    spread_v2 += h[i] * ph[i]
                if not tuning.exact_model:
                    # Under load near empty a model can be far out. Such a sample counts for less.
                    outlier_v2 = max((innovation_v / tuning.outlier_sigmas) ** 2 - spread_v2, 0.0)
                    noise_v2, spread_v2 = noise_v2 + outlier_v2, spread_v2 + outlier_v2
                weight = 1 / spread_v2
                change_pct = ph[SOC] * weight * innovation_v - shift_pct
                if not abs(change_pct) > RELINEARISE_BEYOND_PCT:
                    break
                # Ever shorter steps, or it would leap to and fro across a knee.
                longest_pct = 2 * reach_pct / (1 + attempt)
                shift_pct += min(max(change_pct, -longest_pct), longest_pct)
            x[c, SOC] -= amps * by_offset

            # Correct, and learn the misfit from what is left of the innovation.
            if math.isfinite(innovation_v):
                unabsorbed = 1.0
                for i in range(size):
                    unabsorbed -= h[i] * per_volt[c, i]
                for i in range(size):
                    x[c, i] += ph[i] * weight * innovation_v
                    per_volt[c, i] += ph[i] * weight * unabsorbed
                    for j in range(size):
                        p[c, i, j] -= ph[i] * ph[j] * weight
                x[c, PER_CAPACITY] = min(max(x[c, PER_CAPACITY], LEAST_FACTOR), GREATEST_FACTOR)
                x[c, RESISTANCE] = min(max(x[c, RESISTANCE], LEAST_FACTOR), GREATEST_FACTOR)
                smoothed_v[c] += smoothing * (innovation_v * noise_v2 * weight - smoothed_v[c])
                seen_v2 = tuning.least_misfit_v**2 + smoothed_v[c] ** 2
                misfit_v2[c] += learning * (seen_v2 - misfit_v2[c])
                model_v = voltage_v[k, c]

            for i in range(model.STATE_SIZE):
                at_0, at_1 = bare.state[i], full.state[i]
                lossless[c, i], nominal[c, i] = at_0, at_1
                out.state[k, c, i] = at_0 + x[c, RESISTANCE] * (at_1 - at_0)
            lasting_v2 = misfit_v2[c] + (error_scale[k] * tuning.table_error_v) ** 2
            if tuning.exact_model:
                for i in range(size):
                    std = math.sqrt(p[c, i, i] + per_volt[c, i] ** 2 * lasting_v2)
                    moments[usual.ALL, 1, i], moments[usual.ALL, 2, i] = x[c, i], std
                for m in range(1, 3):
                    moments[usual.ALL, m, usual.TRUE_SOC] = moments[usual.ALL, m, SOC]
                    shown = moments[usual.ALL, m, PER_CAPACITY]
                    moments[usual.FOUND, m, usual.TRUE_PER_CAPACITY] = shown
            else:
                for i in range(usual.SHARED):
                    work[0, usual.SIZE, i] = x[c, i]
                    for j in range(usual.SHARED):
                        work[0, i, j] = p[c, i, j] + per_volt[c, i] * per_volt[c, j] * lasting_v2
                usual.add_stretch(work[0], error_scale[k] * tuning.stretch_std)
                usual.weigh(work, cases[c], moments)
            _report(out, k, c, series, moments)
            out.misfit_v[k] += math.sqrt(misfit_v2[c] + h[CURVE] ** 2 + error_v**2) / series
            out.pack_voltage_v[k] += model_v
