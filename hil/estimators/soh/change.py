"""The default model: a robust linear fit of the relative change from the previous capacity.

Each input is a departure from what is usual for this cell, in a fixed scale. So nothing is
divided by a spread, and the weights carry over to another size of cell or another tester.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hil.arrays import Floats
from hil.estimators.soh.cycles import RECENT, CycleFeatures, recent_median

INPUTS = ("constant", "surplus", "rise", "fall", "above", "trend", "pause")
_GREATEST_PCT = 6.0
_PAUSE_V, _PAUSE_C = 0.2, 8.0
_ALIKE_SHARE = 0.25
_RIDGE = 1.0
_HUBER_PCT = 0.2


def inputs(features: Sequence[CycleFeatures]) -> Floats:
    """The model's inputs: a row for each cycle, from that cycle and those before it alone."""
    rows = np.zeros((len(features), len(INPUTS)))
    changes_pct: list[float] = []
    for n, now in enumerate(features):
        past = features[max(0, n - RECENT) : n]
        change_pct = above_pct = 0.0
        if past and not now.level_replaced:
            change_pct = _step_pct(now.level_ah, past[-1].level_ah)
            # Regained capacity is soon lost again. The lowest level of all may be a fault.
            floor_ah = sorted(one.level_ah for one in past)[:2][-1]
            above_pct = max(0.0, _step_pct(now.level_ah, floor_ah))
            changes_pct.append(change_pct)
        # What was usual at quite another capacity no longer is.
        past = [one for one in past if abs(one.level_ah / now.level_ah - 1) < _ALIKE_SHARE]
        surplus_ah = _departure(now.surplus_ah, [one.surplus_ah for one in past])
        # A cell that starts its charge both relaxed and cool has rested, and regains capacity.
        relaxed = _departure(now.start_v, [one.start_v for one in past]) / _PAUSE_V
        cooled = -_departure(now.start_c, [one.start_c for one in past]) / _PAUSE_C
        rows[n] = (
            1.0,
            100 * surplus_ah / now.level_ah,
            max(change_pct, 0.0),
            min(change_pct, 0.0),
            above_pct,
            recent_median(changes_pct) or 0.0,
            np.clip(min(relaxed, cooled), 0.0, 1.0),
        )
    return np.clip(rows, -_GREATEST_PCT, _GREATEST_PCT)


def fit(rows: Floats, change_pct: Floats) -> Floats:
    """A ridge fit with Huber's loss, by reweighting: jumps after a pause must not set the slope."""
    penalty = np.diag([1e-9] + [_RIDGE * _HUBER_PCT] * (len(INPUTS) - 1))
    trust = np.ones(len(rows))
    for _ in range(50):
        weights = np.linalg.solve((rows.T * trust) @ rows + penalty, (rows.T * trust) @ change_pct)
        trust = _HUBER_PCT / np.maximum(np.abs(change_pct - rows @ weights), _HUBER_PCT)
    return np.asarray(weights, np.float64)


def capacities_ah(weights: Floats, features: Sequence[CycleFeatures]) -> Floats:
    level_ah = np.array([one.level_ah for one in features])
    # Row by row, so that a longer log gives the same last bit.
    change_pct = (inputs(features) * weights).sum(axis=1)
    return np.asarray(level_ah * (1 + change_pct / 100))


def _step_pct(new_ah: float, old_ah: float) -> float:
    """Zero for a step so large that it is a change of conditions, which tells of no trend."""
    step_pct = 100 * (new_ah / old_ah - 1)
    return step_pct if abs(step_pct) < 2 * _GREATEST_PCT else 0.0


def _departure(value: float | None, past: list[float | None]) -> float:
    habit = recent_median([one for one in past if one is not None])
    return 0.0 if value is None or habit is None else value - habit
