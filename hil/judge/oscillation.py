"""Whether the load swung up and down as a check failed, as it can when it obeys a limit."""

from __future__ import annotations

import numpy as np

from hil.core.sampling import period_s
from hil.core.signal_data import SignalData
from hil.judge.wording import amount, seconds

_LEAST_SWINGS = 6
_SWING_OF_PEAK = 0.1
_WINDOW_S, _WINDOW_TICKS = 10.0, 10


def oscillation_at(load: SignalData | None, time_s: float) -> list[str]:
    """A line of a failure's message, if the load oscillated around that time."""
    if load is None or len(load.time_s) <= _LEAST_SWINGS:
        return []
    reach_s = max(_WINDOW_S, _WINDOW_TICKS * period_s(load.time_s))
    near = np.abs(load.time_s - time_s) <= reach_s
    at_s, current_a = load.time_s[near], load.values[near]
    if not len(at_s):
        return []
    # Against the run's peak, so that the noise of a rest is no swing.
    turns = _turns(current_a.tolist(), _SWING_OF_PEAK * float(np.abs(load.values).max()))
    if len(turns) < _LEAST_SWINGS:
        return []
    swung_a = current_a[turns[0] : turns[-1] + 1]
    every_s = 2 * (at_s[turns[-1]] - at_s[turns[0]]) / (len(turns) - 1)
    return [
        f"The load was oscillating then, between {amount(swung_a.min(), 'A')} and "
        f"{amount(swung_a.max(), 'A')} every {seconds(every_s)}. If it obeyed a limit that follows "
        "the voltage, and your real load ramps, give the replay a slew_a_per_s."
    ]


def _turns(values: list[float], least_swing: float) -> list[int]:
    """The peaks and troughs after which the values went back by more than `least_swing`."""
    turns, highest, lowest, heading = [], 0, 0, 0
    for at, value in enumerate(values):
        highest = at if value > values[highest] else highest
        lowest = at if value < values[lowest] else lowest
        if heading >= 0 and values[highest] - value > least_swing:
            turns.append(highest)
            heading, lowest = -1, at
        elif heading <= 0 and value - values[lowest] > least_swing:
            turns.append(lowest)
            heading, highest = 1, at
    return turns
