"""From a capture's stamps to one time that starts at 0."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats, Ints

# A driver's queues reorder frames by less than this; more is a clock that was set.
REORDERED_S = 0.5
CLOCK_SET_FORWARD_S = 30 * 86400.0
_OTHER_CLOCK_S = 1800.0


class Wrap(NamedTuple):
    """How a clock starts again from 0."""

    period_s: float
    longest_pause_s: float
    """With a longer pause across it, a wrap cannot be told from a restart."""


class WrappingClock:
    """Counts on where a clock starts again from 0."""

    def __init__(self, *wraps: Wrap) -> None:
        self._wraps = wraps
        self._last_s, self._passed_s = math.nan, 0.0

    def unwrapped_s(self, stamp_s: float) -> float:
        step_s, self._last_s = stamp_s - self._last_s, stamp_s
        if abs(step_s) > REORDERED_S:
            for period_s, longest_pause_s in self._wraps:
                if -REORDERED_S < step_s + period_s < longest_pause_s:
                    self._passed_s += period_s
                elif -REORDERED_S < step_s - period_s < 0:
                    # A frame from before the wrap came late.
                    self._passed_s -= period_s
        return stamp_s + self._passed_s


def falls(stamps_s: Floats, channel: Ints) -> int:
    """How often a stamp is less than the one before on its own channel."""
    return sum(int((np.diff(stamps_s[channel == n]) < 0).sum()) for n in np.unique(channel))


def runs_backwards(stamps_s: Floats, channel: Ints) -> bool:
    return falls(stamps_s, channel) > max(2 * falls(-stamps_s, channel), 1)


def one_clock(stamps_s: Floats, channel: Ints) -> tuple[Floats, Ints]:
    """The frames' times, and the frames before which a clock was set.

    Each channel may be an adapter with a clock of its own.
    """
    time_s, jumps = np.empty_like(stamps_s), []
    for number in range(channel.max() + 1):
        rows = np.flatnonzero(channel == number)
        own_s = stamps_s[rows] - stamps_s[0]
        steps_s = np.diff(own_s, prepend=own_s[0])
        jumped = (steps_s < -REORDERED_S) | (steps_s > CLOCK_SET_FORWARD_S)
        own_s -= np.cumsum(np.where(jumped, steps_s, 0.0))
        if number and abs(behind_s := time_s[rows[0] - 1] - own_s[0]) > _OTHER_CLOCK_S:
            own_s += behind_s
        time_s[rows] = own_s
        jumps.append(rows[jumped])
    # A Unix time in a float is good to a microsecond, and no better.
    return (time_s - time_s.min()).round(6), np.sort(np.concatenate(jumps))
