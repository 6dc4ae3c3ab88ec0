"""The arithmetic of the adaptive extended Kalman filter. See docs/methods.md."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.battery import model
from hil.estimators import hypotheses
from hil.estimators.hypotheses import ALL, FOUND, TRUE_PER_CAPACITY, TRUE_SOC
from hil.estimators.measurements import COVERAGE
from hil.estimators.tuning import Tuning
from hil.jit import kernel

# The filter's state. The model's other states follow from the current and carry no covariance.
# The last four are errors of the model. CURVE and LOAD are in their own standard deviations.
SIZE = 9
SOC, PER_CAPACITY, RESISTANCE, OFFSET_A, START_SOC, CURVE, LOAD, HISTORY_V, BRANCH_V = range(SIZE)
# The slope of the OCV is taken across the SOC's uncertainty, within these bounds.
LEAST_REACH_PCT, GREATEST_REACH_PCT = 0.1, 20.0
PLATEAU_PCT = 10.0
RELINEARISE_BEYOND_PCT = 0.5
MOST_ITERATIONS = 10
LEAST_FACTOR, GREATEST_FACTOR = 0.2, 10.0
# How long the polarisation from a load before the log takes to fade.
HISTORY_LASTS_S = 200.0


class FilterInput(NamedTuple):
    """The filter's input, with a row for each sample."""

    dt_s: Floats
    current_a: Floats
    voltage_v: Floats  # [samples, series]
    temperature_c: Floats  # [samples, series]
    correlated: Floats  # so many samples share one misfit, and between them count as one
    error_scale: Floats  # of the model's errors: 1 for a good fit in a room
    count_std_pct: Floats  # the error of the charge counted over the interval
    ageing: Floats  # [samples, 2]: known factors on the capacity and the resistance since the last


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
    priors: Floats  # see hypotheses.py


class FilterOutput(NamedTuple):
    """The filter's output: [samples, series, ...], and for the whole pack [samples]."""

    state: Floats
    capacity_factor: Floats
    resistance_factor: Floats
    std: Floats  # [SOC PER_CAPACITY RESISTANCE, samples, series]
    # The references, each a value and a standard deviation: means over the cells, [2, samples].
    soc_pct: Floats
    found_capacity_factor: Floats
    misfit_v: Floats
    unexplained_v: Floats  # the misfit, less what the error states explain
    followed_v: Floats  # the mean cell's voltage as the filter follows it, error states and all
    offset_a: Floats
    pack_voltage_v: Floats


class _Gains(NamedTuple):
    """What each first-order lag takes in or keeps over one interval."""

    smoothing: float
    learning: float
    load_kept: float
    history_kept: float


class _Innovation(NamedTuple):
    """One cell's measured voltage against the linearised model's."""

    innovation_v: float
    noise_v2: float
    weight: float  # one over the innovation's variance
    model_v: float
    error_v: float  # the part of the voltage that the error states explain
    lossless: model.State
    nominal: model.State


@kernel(inline="always", error_model="numpy")
def _active_size(tuning: Tuning) -> int:
    """How many states are filtered. An exact model has no errors, which saves most of the work."""
    return START_SOC if tuning.exact_model else SIZE


@kernel(inline="always", error_model="numpy")
def _gains(tuning: Tuning, dt_s: float) -> _Gains:
    return _Gains(
        -math.expm1(-dt_s / tuning.misfit_smoothing_s),
        -math.expm1(-dt_s / tuning.misfit_memory_s),
        math.exp(-dt_s / tuning.load_error_lasts_s),
        math.exp(-dt_s / HISTORY_LASTS_S),
    )


@kernel(inline="always", error_model="numpy")
def _fade(memory: Memory, c: int, which: int, kept: float, settled_variance: float) -> None:
    """One step of a state that forgets its value."""
    x, p, per_volt = memory.x, memory.covariance, memory.per_volt
    x[c, which] *= kept
    per_volt[c, which] *= kept
    for i in range(SIZE):
        p[c, which, i] *= kept
        p[c, i, which] *= kept
    p[c, which, which] += settled_variance * (1 - kept * kept)


@kernel(inline="always", error_model="numpy")
def _predict(
    params: model.Params,
    tuning: Tuning,
    memory: Memory,
    c: int,
    amps: float,
    pct_per_a: float,
    dt_s: float,
    count_std_pct: float,
    gains: _Gains,
) -> None:
    """P = F P F' + Q, where F is diagonal but for the row of SOC. The SOC itself moves later."""
    x, p, per_volt, size = memory.x, memory.covariance, memory.per_volt, _active_size(tuning)
    by_capacity, by_offset = -pct_per_a * amps, pct_per_a * x[c, PER_CAPACITY]
    for i in range(size):
        p[c, SOC, i] += by_capacity * p[c, PER_CAPACITY, i] + by_offset * p[c, OFFSET_A, i]
    for i in range(size):
        p[c, i, SOC] += by_capacity * p[c, i, PER_CAPACITY] + by_offset * p[c, i, OFFSET_A]
    p[c, SOC, SOC] += tuning.soc_walk_pct_per_root_h**2 * dt_s / 3600
    p[c, SOC, SOC] += count_std_pct**2
    p[c, RESISTANCE, RESISTANCE] += tuning.resistance_walk_per_root_h**2 * dt_s / 3600
    per_volt[c, SOC] += by_capacity * per_volt[c, PER_CAPACITY]
    per_volt[c, SOC] += by_offset * per_volt[c, OFFSET_A]
    if size == SIZE:
        moved_pct = abs(by_capacity) + count_std_pct
        _fade(memory, c, CURVE, math.exp(-moved_pct / tuning.curve_error_lasts_pct), 1.0)
        _fade(memory, c, LOAD, gains.load_kept, 1.0)
        _fade(memory, c, HISTORY_V, gains.history_kept, 0.0)
        _fade(memory, c, BRANCH_V, math.exp(-moved_pct / params.hysteresis_span_pct), 0.0)


@kernel(inline="always", error_model="numpy")
def _plateau_slope(params: model.Params, soc_pct: float, error_v: float) -> float:
    """The slope towards a plateau that the curve's error cannot tell from here; else infinite.

    Near the top of a low step, such as LFP's, the voltage says only "here or further up".
    """
    here_v = model.ocv(params, soc_pct)
    above_v = model.ocv(params, soc_pct + PLATEAU_PCT) - here_v
    rise_v = min(above_v, here_v - model.ocv(params, soc_pct - PLATEAU_PCT))
    return float(rise_v / PLATEAU_PCT) if rise_v < COVERAGE * error_v else math.inf


@kernel(inline="always", error_model="numpy")
def _linearise(
    params: model.Params,
    tuning: Tuning,
    memory: Memory,
    c: int,
    amps: float,
    over: model.Interval,
    voltage_v: float,
    correlated: float,
    error_scale: float,
    h: Floats,
    ph: Floats,
    trial: Floats,
) -> _Innovation:
    """Steps the model, and fills `h` with the voltage's slope by each state and `ph` with P h.

    A large correction of SOC is worked out again from where it leads. `trial` is scratch space.
    """
    x, p, _, smoothed_v, misfit_v2, lossless, nominal, _ = memory
    size, capacity = _active_size(tuning), 1 / x[c, PER_CAPACITY]
    reach_pct = min(LEAST_REACH_PCT + math.sqrt(p[c, SOC, SOC]), GREATEST_REACH_PCT)
    shift_pct = 0.0
    for attempt in range(MOST_ITERATIONS):
        for i in range(model.STATE_SIZE):
            trial[i] = nominal[c, i]
        trial[model.SOC] = x[c, SOC] + shift_pct
        full = model.advance(params, trial, amps, over, capacity, 1.0)
        for i in range(model.STATE_SIZE):
            trial[i] = lossless[c, i]
        trial[model.SOC] = x[c, SOC] + shift_pct
        bare = model.advance(params, trial, amps, over, capacity, 0.0)
        trial[model.SOC] += reach_pct
        fuller = model.advance(params, trial, amps, over, capacity, 0.0)
        trial[model.SOC] -= 2 * reach_pct
        emptier = model.advance(params, trial, amps, over, capacity, 0.0)
        # The flatter side counts: a knee nearby says nothing of the plateau beside it.
        rise_v = min(fuller.voltage_v - bare.voltage_v, bare.voltage_v - emptier.voltage_v)
        h[SOC] = max(rise_v, 0.0) / reach_pct
        h[RESISTANCE] = full.voltage_v - bare.voltage_v
        model_v = bare.voltage_v + x[c, RESISTANCE] * h[RESISTANCE]
        polarisation_v = model_v - model.ocv(params, bare.state[model.SOC])
        h[CURVE] = error_scale * tuning.curve_error_v * (1 - tuning.exact_model)
        if not tuning.exact_model:
            h[SOC] = min(h[SOC], _plateau_slope(params, bare.state[model.SOC], h[CURVE]))
        h[LOAD] = error_scale * tuning.load_error * polarisation_v
        error_v = h[CURVE] * x[c, CURVE] + h[LOAD] * x[c, LOAD]
        error_v += x[c, HISTORY_V] + x[c, BRANCH_V]
        innovation_v = voltage_v - model_v - error_v + h[SOC] * shift_pct

        noise_v2 = tuning.noise_v**2 + correlated * (misfit_v2[c] + smoothed_v[c] ** 2)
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
        if attempt == MOST_ITERATIONS - 1 and not tuning.exact_model:
            # It found no SOC that fits, so the slope at which it stopped means nothing.
            weight = 0.0
    return _Innovation(innovation_v, noise_v2, weight, model_v, error_v, bare.state, full.state)


@kernel(inline="always", error_model="numpy")
def _correct(
    tuning: Tuning, memory: Memory, c: int, found: _Innovation, h: Floats, ph: Floats, gains: _Gains
) -> None:
    """The measurement update. It learns the misfit from what is left of the innovation."""
    x, p, per_volt, smoothed_v, misfit_v2, _, _, _ = memory
    innovation_v, weight, size = found.innovation_v, found.weight, _active_size(tuning)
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
    smoothed_v[c] += gains.smoothing * (innovation_v * found.noise_v2 * weight - smoothed_v[c])
    seen_v2 = tuning.least_misfit_v**2 + smoothed_v[c] ** 2
    misfit_v2[c] += gains.learning * (seen_v2 - misfit_v2[c])


@kernel(inline="always", error_model="numpy")
def _keep_model_state(memory: Memory, c: int, found: _Innovation, state: Floats, k: int) -> None:
    """Remembers the model's states, and writes those at the estimated resistance to `state`."""
    for i in range(model.STATE_SIZE):
        at_0, at_1 = found.lossless[i], found.nominal[i]
        memory.lossless[c, i], memory.nominal[c, i] = at_0, at_1
        state[k, c, i] = at_0 + memory.x[c, RESISTANCE] * (at_1 - at_0)


@kernel(inline="always", error_model="numpy")
def _moments(
    tuning: Tuning, memory: Memory, c: int, error_scale: float, work: Floats, moments: Floats
) -> None:
    """Fills `moments` with each state's mean and deviation, widened by the lasting errors."""
    x, p, per_volt = memory.x, memory.covariance, memory.per_volt
    lasting_v2 = memory.misfit_v2[c] + (error_scale * tuning.table_error_v) ** 2
    if tuning.exact_model:
        for i in range(_active_size(tuning)):
            std = math.sqrt(p[c, i, i] + per_volt[c, i] ** 2 * lasting_v2)
            moments[ALL, 1, i], moments[ALL, 2, i] = x[c, i], std
        for m in range(1, 3):
            moments[ALL, m, TRUE_SOC] = moments[ALL, m, SOC]
            shown = moments[ALL, m, PER_CAPACITY]
            moments[FOUND, m, TRUE_PER_CAPACITY] = shown
    else:
        for i in range(hypotheses.SHARED):
            work[0, hypotheses.SIZE, i] = x[c, i]
            for j in range(hypotheses.SHARED):
                work[0, i, j] = p[c, i, j] + per_volt[c, i] * per_volt[c, j] * lasting_v2
        hypotheses.add_stretch(work[0], error_scale * tuning.stretch_std)
        hypotheses.weigh(work, memory.priors[c], moments)


@kernel(inline="always", error_model="numpy")
def _report(out: FilterOutput, k: int, c: int, series: int, moments: Floats) -> None:
    """Writes one cell's estimates, and adds its share to the pack's."""
    out.state[k, c, model.SOC] = moments[ALL, 1, SOC]
    out.capacity_factor[k, c] = 1 / max(moments[ALL, 1, PER_CAPACITY], LEAST_FACTOR)
    out.resistance_factor[k, c] = max(moments[ALL, 1, RESISTANCE], LEAST_FACTOR)
    out.offset_a[k] += moments[ALL, 1, OFFSET_A] / series
    for i in range(len(out.std)):
        out.std[i, k, c] = moments[ALL, 2, i]
    # The cells share one model and one current sensor, so their errors do not average out.
    for m in range(2):
        out.soc_pct[m, k] += moments[ALL, 1 + m, TRUE_SOC] / series
    factor = 1 / max(moments[FOUND, 1, TRUE_PER_CAPACITY], LEAST_FACTOR)
    std = moments[FOUND, 2, TRUE_PER_CAPACITY] * factor**2
    out.found_capacity_factor[0, k] += factor / series
    out.found_capacity_factor[1, k] += std / series


def run(
    params: model.Params, tuning: Tuning, memory: Memory, samples: FilterInput, out: FilterOutput
) -> None:
    """Filters every cell through the samples, changing `memory` and filling `out`."""
    work = np.zeros((4, hypotheses.SIZE + 1, hypotheses.SIZE))
    moments = np.zeros((2, 3, hypotheses.SIZE))
    h, ph, trial = np.zeros(SIZE), np.empty(SIZE), np.empty(model.STATE_SIZE)
    h[HISTORY_V] = h[BRANCH_V] = 1.0
    _run(params, tuning, memory, samples, out, (h, ph, trial, work, moments))


# Counting references to the arrays that each step is passed would double the time. A kernel that
# does not count them cannot allocate, so `run` does.
@kernel(error_model="numpy", _nrt=False)
def _run(
    params: model.Params,
    tuning: Tuning,
    memory: Memory,
    samples: FilterInput,
    out: FilterOutput,
    scratch: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    dt_s, current_a, voltage_v, celsius, correlated, error_scale, count_std_pct, ageing = samples
    x, series = memory.x, voltage_v.shape[1]
    h, ph, trial, work, moments = scratch
    for k in range(len(dt_s)):
        over, gains = model.interval(params, dt_s[k], celsius[k, 0]), _gains(tuning, dt_s[k])
        for c in range(series):
            if celsius[k, c] != over.case_c:
                over = model.interval(params, dt_s[k], celsius[k, c])
            x[c, PER_CAPACITY] /= ageing[k, 0]
            x[c, RESISTANCE] *= ageing[k, 1]
            amps, cell_v, scale = current_a[k] - x[c, OFFSET_A], voltage_v[k, c], error_scale[k]
            _predict(
                params, tuning, memory, c, amps, over.pct_per_a, dt_s[k], count_std_pct[k], gains
            )
            found = _linearise(
                params, tuning, memory, c, amps, over, cell_v, correlated[k], scale, h, ph, trial
            )
            x[c, SOC] -= amps * (over.pct_per_a * x[c, PER_CAPACITY])
            is_measured = math.isfinite(found.innovation_v)
            if is_measured:
                _correct(tuning, memory, c, found, h, ph, gains)
            _keep_model_state(memory, c, found, out.state, k)
            _moments(tuning, memory, c, scale, work, moments)
            _report(out, k, c, series, moments)
            misfit_v2 = memory.misfit_v2[c] + h[CURVE] ** 2 + found.error_v**2
            out.misfit_v[k] += math.sqrt(misfit_v2) / series
            out.unexplained_v[k] += math.sqrt(memory.misfit_v2[c]) / series
            out.followed_v[k] += (found.model_v + found.error_v + memory.smoothed_v[c]) / series
            out.pack_voltage_v[k] += cell_v if is_measured else found.model_v
