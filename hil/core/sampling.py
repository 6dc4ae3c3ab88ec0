"""What a series of samples says between its stamps. Nothing is interpolated."""

from __future__ import annotations

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.core.spans import JUST_S, SAME_TIME_S, Span, runs

MAX_AGE_S = 5.0
"""How old a sample may be, unless a limit or a check says otherwise."""

_PAUSE_PERIODS = 3
# A sender's jitter must not make a rate skip a sample.
_LEAST_SHARE_OF_BASE = 0.75


def period_s(time_s: Floats) -> float:
    """The usual time between samples; 0 if there are not two."""
    return float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0


def longest_pause_s(time_s: Floats) -> float:
    """The longest time without a sample that is not yet a hole."""
    return max(MAX_AGE_S, _PAUSE_PERIODS * period_s(time_s))


def in_force(time_s: Floats, at_s: Floats, *, ends_tick: bool) -> tuple[Ints, Flags]:
    """The sample that holds at each time, and whether there is one.

    A sample holds until the next, but not through a pause. With `ends_tick` it holds instead over
    the tick that ends at its stamp.
    """
    if not len(time_s):
        return np.zeros(len(at_s), np.int64), np.zeros(len(at_s), np.bool_)
    if ends_tick:
        index = np.searchsorted(time_s, at_s - SAME_TIME_S)
        return np.minimum(index, len(time_s) - 1), (index < len(time_s)) & (at_s >= time_s[0])
    found = np.searchsorted(time_s, at_s + SAME_TIME_S) - 1
    index = np.maximum(found, 0)
    until_s = np.where(index + 1 < len(time_s), np.append(time_s[1:], 0.0)[index], at_s)
    is_fresh = until_s - time_s[index] <= _PAUSE_PERIODS * period_s(time_s)
    return index, (found >= 0) & (is_fresh | (at_s - time_s[index] <= SAME_TIME_S))


def earlier_by(time_s: Floats, over_s: float) -> Ints:
    """For each sample, the earlier one that is nearest to `over_s` before it; -1 if none is."""
    own = np.arange(len(time_s))
    after = np.minimum(np.searchsorted(time_s, time_s - over_s), own)
    before = np.maximum(after - 1, 0)
    misses_s = [np.abs(time_s - time_s[each] - over_s) for each in (before, after)]
    is_long_enough = time_s - time_s[after] >= _LEAST_SHARE_OF_BASE * over_s
    base = np.where(is_long_enough & (misses_s[1] <= misses_s[0]), after, before)
    return np.where(time_s - time_s[base] >= _LEAST_SHARE_OF_BASE * over_s, base, -1)


def true_spans(time_s: Floats, is_true: Flags, *, ends_tick: bool) -> list[Span]:
    """When a flag held."""
    if ends_tick:
        starts_s, ends_s = np.append(time_s[:1], time_s[:-1] + JUST_S), time_s
    else:
        starts_s, ends_s = time_s, np.append(time_s[1:] - JUST_S, time_s[-1:])
    return [Span(float(starts_s[first]), float(ends_s[last])) for first, last in runs(is_true)]


def first_hole_s(time_s: Floats, values: Floats, extent: Span) -> float | None:
    """When the samples are first NaN, or pause for longer than their pace explains."""
    stamps_s = np.concatenate([[extent.start_s], time_s, [extent.end_s]])
    longest_s = longest_pause_s(time_s)
    is_nan = np.isnan(values).any(axis=tuple(range(1, values.ndim)))
    holes_s = [*stamps_s[:-1][np.diff(stamps_s) > longest_s][:1], *time_s[is_nan][:1]]
    return float(min(holes_s)) if holes_s else None
