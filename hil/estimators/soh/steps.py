"""One charge or discharge, and what can be read from it alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.arrays import Floats

SLICES = 10
_FLOWING_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class CycleStep:
    """One charge or discharge.

    Positive current is discharge. Time may start anywhere, and every value is finite.
    """

    index: int
    kind: Literal["charge", "discharge"]
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats


def counted_capacity_ah(step: CycleStep, cut_off_v: float = 2.7) -> float:
    """The charge delivered until a sample first reaches the cut-off, or else by the whole step."""
    below = np.flatnonzero(step.voltage_v <= cut_off_v)
    end = below[0] + 1 if below.size else len(step.time_s)
    return float(np.trapezoid(step.current_a[:end], step.time_s[:end])) / 3600


def moved_ah(step: CycleStep) -> float:
    """The charge that the whole step moved in its own direction."""
    return float(np.trapezoid(_forward_a(step), step.time_s)) / 3600


def flowing(step: CycleStep) -> CycleStep | None:
    """The samples at which current flows the step's own way, with that current positive."""
    forward_a = _forward_a(step)
    if moved_ah(step) <= 0:
        return None
    # A percentile, since the greatest value may be a spike.
    kept = forward_a > _FLOWING_SHARE * np.percentile(forward_a[forward_a > 0], 95)
    signals = step.time_s, forward_a, step.voltage_v, step.temperature_c
    return CycleStep(step.index, step.kind, *(signal[kept] for signal in signals))


def steady_current_a(live: CycleStep) -> float:
    """The third greatest sample: no spike, however brief the constant current of a cold cell is."""
    return float(np.sort(live.current_a)[-3:][0])


def slice_means(charge: CycleStep) -> Floats:
    """The paper's 30 inputs: voltage, current and temperature over ten equal slices of time."""
    time_s = charge.time_s
    if len(time_s) < 2 or time_s[-1] <= time_s[0]:
        return np.zeros(3 * SLICES)
    edges_s = np.linspace(time_s[0], time_s[-1], SLICES + 1)
    grid_s = np.union1d(time_s, edges_s)
    starts = np.searchsorted(grid_s, edges_s[:-1])
    means = []
    for signal in (charge.voltage_v, charge.current_a, charge.temperature_c):
        values = np.interp(grid_s, time_s, signal)
        areas = np.diff(grid_s) * (values[1:] + values[:-1]) / 2
        means.append(np.add.reduceat(areas, starts) / np.diff(edges_s))
    return np.concatenate(means)


def _forward_a(step: CycleStep) -> Floats:
    return step.current_a if step.kind == "discharge" else -step.current_a
