"""Finds single wrong time stamps, which a clock that really restarts or is set back is not."""

from __future__ import annotations

import numpy as np

from hil.arrays import Flags, Floats
from hil.importers.logs.sentinels import FEW_ROWS
from hil.importers.logs.stamps import DAY_S

_LEAP_MULTIPLE = 1.5


def stray_stamps(time_s: Floats, *, may_restart: bool = False) -> Flags:
    """The few rows at a time that leave the clock's course, after which it goes on as before.

    Of a clock that `may_restart` only those are flagged that no restart would explain.
    """
    strays = np.zeros(len(time_s), bool)
    if len(time_s) <= FEW_ROWS:
        return strays
    for fall in np.flatnonzero(np.diff(time_s) < 0).tolist():
        if strays[fall] or strays[fall + 1]:
            continue
        for count in range(1, FEW_ROWS + 1):
            # Either the rows after the fall are too early, or those before it too late.
            spans = [(fall + 1, fall + count), (fall + 1 - count, fall)]
            spans = spans[: 2 - strays[max(fall - count, 0) : fall].any()]
            leaps_s = [_leap_s(time_s, *span, may_restart) for span in spans]
            if max(leaps_s):
                first, last = spans[int(np.argmax(leaps_s))]
                strays[first : last + 1] = True
                break
    # At either end a wrong stamp may leave the order whole, as a first row in 1970 does.
    inner_s = time_s[1:-1][~strays[1:-1]]
    if inner_s.size and not may_restart:
        far_s = max(100 * np.ptp(inner_s), 30 * DAY_S)
        strays[0] |= inner_s[0] - time_s[0] > far_s
        strays[-1] |= time_s[-1] - inner_s[-1] > far_s
    return strays


def _leap_s(time_s: Floats, first: int, last: int, may_restart: bool) -> float:
    """How far these rows lie off the course of those around them; 0 if they may be on one."""
    if first < 0 or last >= len(time_s):
        return 0.0
    before, after = time_s[max(first - 2, 0) : first], time_s[last + 1 : last + 3]
    if not (before.size and after.size):
        # Nothing shows whether the clock would have come back, so one row is all that may go.
        return 1e-9 * (first == last and not may_restart)
    paces_s = [float(s) for s in (*np.diff(before), *np.diff(after)) if s > 0]
    if after[0] < before[-1] or not paces_s:
        return 0.0
    is_early = time_s[first] < before[-1]
    # A restarted clock goes on at its usual pace, where a stray is left again by a leap.
    leap_s = float(after[0] - time_s[last] if is_early else time_s[first] - before[-1])
    if not may_restart:
        return leap_s * (leap_s > _LEAP_MULTIPLE * min(paces_s))
    goes_on = after[0] - before[-1] <= (last - first + 3) * max(paces_s)
    return leap_s * bool(goes_on and leap_s > _LEAP_MULTIPLE * max(paces_s))
