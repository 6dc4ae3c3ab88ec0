"""The checks of promises that no band can state."""

import numpy as np

from hil import Verdict, check


def within(shown, name, change, most, **keys):
    return Verdict.of_figure(shown, name, change, at_least=-most, at_most=most, **keys)


@check
def assert_kept_through_reset(shown):
    """Once it reports again, the value is within a point of the last one before its reset."""
    # The BMS was away between these two windows.
    parts = [shown.during([window]).values for window in shown.judged[:2]]
    change = parts[1][0] - parts[0][-1] if len(parts) == 2 and all(map(len, parts)) else np.nan
    return within(
        shown, f"the change of {shown.name} through the reset", change, max(1, shown.step)
    )


@check
def assert_round_trip(shown, true, allowed_pct):
    """Back at an SOC that it passed in the discharge, the BMS must show what it showed then."""
    turn = np.argmin(true.values)
    then_s = np.interp(-true.values[-1], -true.values[: turn + 1], true.time_s[: turn + 1])
    then_pct, now_pct = np.interp([then_s, true.time_s[-1]], shown.time_s, shown.values)
    charged_pct = true.values[-1] - true.values[turn]
    # A BMS may be 3 s late, and at that time the SOC was falling fast.
    late_pct = np.interp(then_s - 3, true.time_s, true.values) - true.values[-1]
    change = (
        now_pct - np.clip(now_pct, then_pct - late_pct, then_pct) if charged_pct > 5 else np.nan
    )
    most = allowed_pct / 100 * charged_pct + shown.step
    return within(shown, "the change of SOC over the round trip", change, most, beside=[true])
