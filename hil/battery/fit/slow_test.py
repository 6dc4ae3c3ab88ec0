"""What the slow OCV test says by itself: the capacity, and the shape of the discharge curve.

A discharge in pulses, with rests between them, serves as well: its rests give the curve.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from hil.arrays import Floats, Ints
from hil.battery.fit.traces import Trace
from hil.errors import InputError

# Fine at both ends: every cell has a knee near empty, and LFP has one near full.
OCV_SOC_PCT = np.r_[0:2:0.2, 2:6:0.5, 6:98:1.0, 98:100.1:0.2].round(1)
_LEAST_SLOPE_V_PER_PCT = 1e-4
SLOW_C_RATE = 0.25
# A pulsed test has at least so many rests, each so long, at levels of charge so far apart.
_LEAST_RESTS, _LEAST_REST_S, _LEVELS_APART_PCT = 5, 240.0, 0.5


@dataclass(frozen=True, eq=False)
class SlowTest:
    """The capacity and the discharge curve that the slow OCV test shows."""

    capacity_ah: float
    start_soc_pct: float
    discharge_v: Floats  # at OCV_SOC_PCT: under load, or at rest if the test is pulsed
    has_charge: bool
    notes: tuple[str, ...]


def rising(voltage_v: Floats) -> Floats:
    """The nearest curve over `OCV_SOC_PCT` that rises strictly."""
    ramp_v = _LEAST_SLOPE_V_PER_PCT * OCV_SOC_PCT
    return np.asarray(isotonic_regression(voltage_v - ramp_v).x + ramp_v)


def read_slow_test(trace: Trace, min_voltage_v: float, max_voltage_v: float) -> SlowTest:
    """Finds the capacity and the discharge curve in the OCV test.

    100 % is where the deepest discharge starts, and 0 % where it meets the lower limit.
    """
    drawn_ah = trace.drawn_ah
    last = int(np.argmax(drawn_ah - np.minimum.accumulate(drawn_ah)))
    first = int(np.argmin(drawn_ah[: last + 1]))
    branch = np.arange(first, last + 1)
    branch = branch[(trace.current_a[branch] > 0) & (trace.weight[branch] > 0)]
    if len(branch) < 10:
        raise InputError.at(trace.name, "holds no discharge; the OCV test must go full to empty")
    typical_a = np.quantile(
        trace.current_a[branch],
        0.5,
        weights=trace.dt_s[branch] * trace.current_a[branch],
        method="inverted_cdf",
    )
    branch = branch[trace.current_a[branch] > 0.5 * typical_a]
    ah, voltage_v = drawn_ah[branch], trace.voltage_v[branch]
    _check_span(trace.name, voltage_v, min_voltage_v, max_voltage_v)

    falling_v = isotonic_regression(voltage_v, increasing=False).x
    full_ah, empty_ah = np.interp([-max_voltage_v, -min_voltage_v], -falling_v, ah)
    if falling_v[0] <= max_voltage_v:
        full_ah = drawn_ah[first]
    capacity_ah = float(empty_ah - full_ah)

    notes = []
    if falling_v[-1] > min_voltage_v + 0.05:
        notes.append(f"the discharge ends at {falling_v[-1]:.2f} V, which is taken as 0 % SOC")
    table_ah = empty_ah - OCV_SOC_PCT / 100 * capacity_ah
    discharge_v = np.interp(table_ah, ah, falling_v)
    rests = _rest_ends(trace, first, last, capacity_ah)
    if len(rests) >= _LEAST_RESTS:
        discharge_v = _through_rests(table_ah, discharge_v, drawn_ah[rests], trace.voltage_v[rests])
        notes.append(f"it is pulsed, so the OCV is drawn through the ends of {len(rests)} rests")
    elif (c_rate := typical_a / capacity_ah) > SLOW_C_RATE:
        notes.append(f"at {c_rate:.2g}C it is fast for an OCV test, so the OCV is rough")
    charged_ah = -np.minimum(trace.current_a * trace.dt_s, 0)
    slow = trace.current_a > -3 * typical_a
    return SlowTest(
        capacity_ah=capacity_ah,
        start_soc_pct=float(100 * empty_ah / capacity_ah),
        discharge_v=rising(discharge_v),
        has_charge=bool(charged_ah[slow].sum() / 3600 > 0.5 * capacity_ah),
        notes=tuple(f"{trace.name}: {note}" for note in notes),
    )


def _rest_ends(trace: Trace, first: int, last: int, capacity_ah: float) -> Ints:
    """The last sample of the longest rest at each level of charge, from full to empty."""
    ends, lasted_s = trace.rest_ends(capacity_ah)
    began_s = trace.time_s[ends] - lasted_s
    wanted = (lasted_s >= _LEAST_REST_S) & (ends >= first) & (began_s <= trace.time_s[last])
    level_pct = 100 * trace.drawn_ah / capacity_ah
    kept: list[int] = []
    for end in ends[wanted][np.argsort(-lasted_s[wanted], kind="stable")]:
        if np.all(np.abs(level_pct[kept] - level_pct[end]) > _LEVELS_APART_PCT):
            kept.append(end)
    return np.array(sorted(kept, key=lambda end: level_pct[end]), int)


def _through_rests(table_ah: Floats, loaded_v: Floats, rest_ah: Floats, rest_v: Floats) -> Floats:
    """A smooth curve through the rests. Beyond them it runs parallel to the loaded one."""
    within_ah = np.clip(table_ah, rest_ah[0], rest_ah[-1])
    beyond_v = loaded_v - np.interp(-within_ah, -table_ah, loaded_v)
    return np.asarray(PchipInterpolator(rest_ah, rest_v)(within_ah) + beyond_v)


def _check_span(name: str, voltage_v: Floats, min_voltage_v: float, max_voltage_v: float) -> None:
    start_v, end_v = voltage_v[0], voltage_v[-1]
    start, end = (np.array([start_v, end_v]) - min_voltage_v) / (max_voltage_v - min_voltage_v)
    if not (0.6 < start < 1.4 and end < 0.4):
        raise InputError.at(
            name,
            f"its discharge goes from {start_v:.2f} to {end_v:.2f} V, but an OCV test must go from"
            f" full to empty ({max_voltage_v:g} to {min_voltage_v:g} V); check the limits, the"
            " sign of the current and the order of the logs",
        )


def charges_slowly(trace: Trace, capacity_ah: float) -> bool:
    """Whether it charges at least half the cell, and holds no fast load."""
    moved_ah = trace.current_a * trace.dt_s / 3600
    fast_ah = np.abs(moved_ah[np.abs(trace.current_a) > SLOW_C_RATE * capacity_ah]).sum()
    return bool(fast_ah <= 0.05 * capacity_ah and -moved_ah[moved_ah < 0].sum() >= capacity_ah / 2)


def charge_gain(trace: Trace, capacity_ah: float, max_voltage_v: float) -> float | None:
    """For a slow test, a first guess at what makes its charge count as much as its discharge.

    A tester's offset of a few milliamperes is several per cent of so small a current.
    """
    if not charges_slowly(trace, capacity_ah):
        return None
    charged_ah = -np.minimum(trace.current_a * trace.dt_s / 3600, 0).sum()
    gain = float(np.ptp(np.maximum.accumulate(trace.drawn_ah)) / charged_ah)
    ends_full = trace.voltage_v[trace.current_a < 0][-1] > max_voltage_v - 0.02
    return gain if ends_full and 0.8 < gain < 1.25 else 1.0
