"""Capacity from a part of each cycle, by recursive least squares (Park et al.)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hil.arrays import Floats, Ints
from hil.battery.cell import Cell
from hil.errors import InputError
from hil.estimators.aekf import Aekf
from hil.estimators.counting import stretches
from hil.estimators.measurements import COVERAGE, REST_C_RATE, Estimate, Measurements
from hil.estimators.model_error import error_scale, soc_std_pct
from hil.estimators.tuning import EMULATED, Tuning

# The filter is told its capacity, and must be free to follow the voltage away from the count.
JOINT_TUNING = EMULATED._replace(
    capacity_std=0.0, offset_std_c_rate=0.0, soc_walk_pct_per_root_h=5.0
)


@dataclass
class Rls:
    """Fits discharged_ah = capacity_ah * soc_fall. The defaults are the paper's."""

    capacity_ah: float
    covariance: float = 1.0
    forgetting: float = 0.99

    def update(self, soc_fall: float, discharged_ah: float) -> float:
        """Takes in one cycle, and returns the gain."""
        gain = self.covariance * soc_fall / (self.forgetting + soc_fall**2 * self.covariance)
        self.capacity_ah += gain * (discharged_ah - soc_fall * self.capacity_ah)
        self.covariance = (self.covariance - gain * soc_fall * self.covariance) / self.forgetting
        return gain


def partial_capacity_rls(
    cell: Cell,
    measured: Measurements,
    cycle_ends: Sequence[int] | Ints,
    *,
    initial_capacity_ah: float | None = None,
) -> Floats:
    """The capacity in Ah after each cycle. `cycle_ends` holds the index of each one's last sample.

    A cycle counts through its longest unbroken discharge; one with none changes nothing. This is
    a slow tracker that leans on its own guess: `fit_capacity` finds an unknown capacity.
    """
    return _cycles(cell, measured, cycle_ends, initial_capacity_ah).values


def partial_capacity_estimate(
    cell: Cell,
    measured: Measurements,
    cycle_ends: Sequence[int] | Ints,
    *,
    initial_capacity_ah: float | None = None,
    guess_within: float = 0.2,
) -> Estimate:
    """`partial_capacity_rls` with an uncertainty, for a guess that is right within this share.

    The RLS's own covariance does not know that the filter leans on the guess. So the loop is run
    again from both edges of the guess, and what is left of the difference is uncertainty.
    """
    found = _cycles(cell, measured, cycle_ends, initial_capacity_ah)
    guess_ah = initial_capacity_ah or cell.capacity_ah
    edges_ah = [
        _cycles(cell, measured, cycle_ends, guess_ah * (1 + side * guess_within)).values
        for side in (-1, 1)
    ]
    left_ah = np.abs(np.array(edges_ah) - found.values).max(axis=0)
    return Estimate(found.values, left_ah + found.uncertainty)


def _cycles(
    cell: Cell,
    measured: Measurements,
    cycle_ends: Sequence[int] | Ints,
    initial_capacity_ah: float | None,
) -> Estimate:
    """The uncertainty is only what errors of the OCV curve, alike in each cycle, have put in."""
    bounds = [0, *map(int, cycle_ends)]
    if any(b <= a for a, b in pairwise(bounds)) or bounds[-1] >= len(measured.time_s):
        raise InputError(f"cycle_ends must rise, from 1 to at most {len(measured.time_s) - 1}")
    rls = Rls(cell.capacity_ah if initial_capacity_ah is None else initial_capacity_ah)
    if not 0 < rls.capacity_ah < np.inf:
        raise InputError(f"initial_capacity_ah must be above 0, but is {rls.capacity_ah:g}")
    aekf = Aekf(cell, measured, JOINT_TUNING)
    last_soc_pct = aekf.run(measured[:1]).cell_soc_pct.mean()
    capacities_ah, stds_ah, std_ah, real = [], [], 0.0, Tuning()
    for before, last in pairwise(bounds):
        aekf.set_capacity(rls.capacity_ah)
        # Sample 0 of `cycle` is the last of the cycle before, where the first interval begins.
        cycle = measured[before : last + 1]
        soc_pct = np.append(last_soc_pct, aekf.run(cycle[1:]).cell_soc_pct.mean(axis=1))
        last_soc_pct = soc_pct[-1]
        spans = stretches(cycle.current_a[1:] > REST_C_RATE * cell.capacity_ah)
        if len(spans):
            start, end = spans[np.diff(cycle.time_s[spans]).argmax()]
            counted_ah = cycle.discharged_ah
            fall = (soc_pct[start] - soc_pct[end]) / 100
            gain = rls.update(fall, counted_ah[end] - counted_ah[start])
            error_v = real.curve_error_v * error_scale(cell, cycle.temperature_c, real).max()
            fall_std = math.hypot(*(soc_std_pct(cell, soc_pct[k], error_v) for k in (start, end)))
            std_ah = (1 - gain * fall) * std_ah + abs(gain) * rls.capacity_ah * fall_std / 100
        capacities_ah.append(rls.capacity_ah)
        stds_ah.append(std_ah)
    return Estimate(np.array(capacities_ah), COVERAGE * np.array(stds_ah))
