"""One log laid over the OCV test's curve, to see whether the two have the same shape.

Ageing stretches a cell's curve and cold adds resistance, but neither puts a bend in a new place.
So the start, the capacity and the resistances are all left free, and what remains is shape.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, nnls
from scipy.signal import savgol_filter

from hil.arrays import Floats, Ints
from hil.battery.fit.slow_test import OCV_SOC_PCT, SlowTest
from hil.battery.fit.traces import Trace, thinned
from hil.jit import kernel

_KNEE_PCT, _FULL_PCT = 20.0, 85.0
# Errors are averaged over bands of SOC, which leaves out what the dynamics miss.
_BAND_PCT = 4.0
_LEAST_ROWS, _MOST_ROWS = 15, 1000
_FAST_S, _SLOW_S, _DIFFUSION_S = 10.0, 100.0, 200.0
# The most by which a cell stands above its discharge curve when its discharge begins.
_HYSTERESIS_V = 0.06
# The most by which it stands below, in a pause of a load.
_UNRECOVERED_V = 0.15
_REST_C_RATE = 0.02
# Lowest, highest, and a step that matters.
_CAPACITY_FACTOR = (0.75, 1.05, 0.02)
_OFFSET_V = (-0.015, 0.025, 0.005)
_LAG_PCT_PER_C = (0.0, 15.0, 2.0)
_WARMING_PER_K = (0.0, 0.05, 0.01)
_BLUR = (0.0, 1.0, 0.3)


@dataclass(frozen=True)
class Overlay:
    """How well a log's shape matches the OCV test's curve."""

    misfit_v: float
    featureless_misfit_v: float
    """What a plain cubic leaves. A cell's own curve, with its bends, usually does far better."""
    drop_v: float
    """The RMS of the resistive drop. The greater it is, the less the overlay can be trusted."""
    starts_full: bool


def overlay(trace: Trace, slow: SlowTest) -> Overlay | None:
    """Lays a log over the OCV curve; None if too little of it is a discharge above the knee."""
    trace = thinned(trace, slow.capacity_ah)
    drawn_pct = 100 * trace.drawn_ah / slow.capacity_ah
    rows = _discharge_above_knee(trace, drawn_pct, slow)
    if len(rows) < _LEAST_ROWS or np.ptp(drawn_pct[rows]) < _BAND_PCT:
        return None
    drawn_pct, voltage_v = drawn_pct[rows] - drawn_pct[rows].min(), trace.voltage_v[rows]
    fast_a, slow_a, diffusing_a = (
        _lagged(trace.dt_s, trace.current_a, tau_s)[rows]
        for tau_s in (_FAST_S, _SLOW_S, _DIFFUSION_S)
    )
    depth = drawn_pct / drawn_pct.max()
    loads_a = np.c_[trace.current_a[rows], fast_a, slow_a, fast_a * depth**2, slow_a * depth**2]
    warmer_k = trace.temperature_c[rows] - trace.temperature_c[rows].mean()
    _, band, count = np.unique(drawn_pct // _BAND_PCT, return_inverse=True, return_counts=True)
    weight = 1 / np.sqrt(count[band] * len(count))
    blurring_v = _blurring_v(slow.discharge_v)

    def error_and_drop_v(unknowns: Floats) -> tuple[Floats, Floats]:
        start_pct, capacity_factor, offset_v, lag_pct, warming, blur = unknowns
        soc_pct = start_pct - drawn_pct / capacity_factor - lag_pct * diffusing_a / slow.capacity_ah
        ocv_v = np.interp(soc_pct, OCV_SOC_PCT, slow.discharge_v + blur * blurring_v) + offset_v
        loads = loads_a * np.exp(-warming * warmer_k)[:, None]
        drop_v = loads @ nnls(loads * weight[:, None], (ocv_v - voltage_v) * weight)[0]
        return ocv_v - drop_v - voltage_v, drop_v

    def errors_mv(unknowns: Floats) -> Floats:
        return 1000 * weight * error_and_drop_v(unknowns)[0]

    def by_band_v(error_v: Floats) -> float:
        return float(np.sqrt(np.mean((np.bincount(band, error_v) / count) ** 2)))

    least_pct, most_pct = _start_range_pct(drawn_pct, voltage_v, loads_a, slow)
    guesses = itertools.product(
        np.linspace(least_pct, most_pct, 12), (0.8, 0.9, 1.0), [0.005], (1.0, 6.0), [0.01], [0.3]
    )
    guess = min(map(np.array, guesses), key=lambda guess: float(np.sum(errors_mv(guess) ** 2)))
    low, high, step = np.transpose(
        [
            (least_pct, most_pct, 1),
            _CAPACITY_FACTOR,
            _OFFSET_V,
            _LAG_PCT_PER_C,
            _WARMING_PER_K,
            _BLUR,
        ]
    )
    best = least_squares(errors_mv, guess, bounds=(low, high), x_scale=step, max_nfev=30)
    error_v, drop_v = error_and_drop_v(best.x)

    plain = np.c_[loads_a[:, :3], np.vander(depth, 4)]
    plain_v = plain @ np.linalg.lstsq(plain * weight[:, None], voltage_v * weight)[0]
    return Overlay(
        by_band_v(error_v),
        by_band_v(plain_v - voltage_v),
        float(np.linalg.norm(weight * drop_v)),
        bool(least_pct > _FULL_PCT),
    )


def _start_range_pct(
    drawn_pct: Floats, voltage_v: Floats, loads_a: Floats, slow: SlowTest
) -> tuple[float, float]:
    """What the first voltages allow: a cell that is not charging stands little above its curve."""
    idle_a = _REST_C_RATE * slow.capacity_ah
    early = (drawn_pct < _BAND_PCT / 2) & (loads_a > -idle_a).all(axis=1)
    least_v = np.max(voltage_v[early], initial=0) - _HYSTERESIS_V
    most_v = voltage_v[0] + _UNRECOVERED_V if (np.abs(loads_a[0]) < idle_a).all() else np.inf
    least_pct, most_pct = np.interp([least_v, most_v], slow.discharge_v, OCV_SOC_PCT)
    return min(least_pct, 99.0), max(least_pct, most_pct) + 0.5


def _discharge_above_knee(trace: Trace, drawn_pct: Floats, slow: SlowTest) -> Ints:
    last = int(np.argmax(drawn_pct - np.minimum.accumulate(drawn_pct)))
    top_pct = drawn_pct[: last + 1].min()
    # After a charge, the discharge starts at the end of the rest that follows it.
    first = int(np.flatnonzero(drawn_pct[: last + 1] <= top_pct + 1e-3)[-1])
    if np.ptp(drawn_pct[: first + 1]) < 1:
        first = 0
    rows = np.arange(first, last + 1)
    if trace.voltage_v[rows].min() < np.interp(_KNEE_PCT, OCV_SOC_PCT, slow.discharge_v):
        rows = rows[drawn_pct[rows] < drawn_pct[last] - _KNEE_PCT]
    rows = rows[trace.weight[rows] > 0]
    # However short its interval, the first sample says where the log starts.
    rows = np.r_[rows[:1], rows[1:][trace.weight[rows[1:]] > 0.5]]
    return np.asarray(rows[:: len(rows) // _MOST_ROWS + 1])


def _blurring_v(curve_v: Floats) -> Floats:
    """What rounds the curve's bends off, as a heavy load does. The two ends stay as they are."""
    soc_pct = np.arange(12.0, 95.0)
    sharp_v = np.interp(soc_pct, OCV_SOC_PCT, curve_v)
    taper = np.minimum(np.minimum(soc_pct - soc_pct[0], soc_pct[-1] - soc_pct) / 10, 1)
    blurring_v = taper * (savgol_filter(sharp_v, 17, 1) - sharp_v)
    return np.asarray(np.interp(OCV_SOC_PCT, soc_pct, blurring_v))


@kernel()
def _lagged(dt_s: Floats, current_a: Floats, tau_s: float) -> Floats:
    lagged_a, now_a = np.empty(len(dt_s)), 0.0
    for k in range(len(dt_s)):
        now_a -= (current_a[k] - now_a) * np.expm1(-dt_s[k] / tau_s)
        lagged_a[k] = now_a
    return lagged_a
