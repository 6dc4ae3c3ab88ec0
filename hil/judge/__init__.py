"""Limits and verdicts: pure functions of recorded signals."""

from hil.core.reference import Reference
from hil.judge.assertions import assert_follows, assert_stays_above, assert_stays_below, watching
from hil.judge.bounds import stays_above, stays_below
from hil.judge.following import follows
from hil.judge.limits import Limit, Limits, load_limits
from hil.judge.verdict import Outcome, Verdict

__all__ = [
    "Limit",
    "Limits",
    "Outcome",
    "Reference",
    "Verdict",
    "assert_follows",
    "assert_stays_above",
    "assert_stays_below",
    "follows",
    "load_limits",
    "stays_above",
    "stays_below",
    "watching",
]
