"""The tick of a replay that must time a protection rule."""

from __future__ import annotations

import math
from collections.abc import Iterable

from hil.core.rules import CELLS, SPREAD, TICKS_IN_A_DELAY, Rule
from hil.profiles.injection import FrameInjection, Injection
from hil.rig.frames import are_the_same_frame
from hil.rig.rig import Rig

_LEAST_LOCKSTEP_TICK_S = 0.001
# These divide the usual periods of a frame.
_ROUND_TICKS = (1, 2, 2.5, 5)


def round_tick_s(rig: Rig, wanted_s: float, *, in_lockstep: bool) -> float:
    """A round tick of at most that length, if the rig can tick that fast."""
    decade = 10.0 ** math.floor(math.log10(wanted_s) + 1e-9)
    tick_s = max(each * decade for each in _ROUND_TICKS if each * decade < wanted_s * 1.000001)
    return max(round(tick_s, 9), _LEAST_LOCKSTEP_TICK_S if in_lockstep else rig.file.least_tick_s)


def tick_for_deadlines_s(rig: Rig, injections: Iterable[Injection], *, in_lockstep: bool) -> float:
    """The longest tick that keeps the deadline of each rule that these may provoke."""

    def may_provoke(injection: Injection, rule: Rule) -> bool:
        if isinstance(injection, FrameInjection):
            return are_the_same_frame(rig.roles, injection.name, rule.frame or "")
        return (CELLS if rule.quantity == SPREAD else rule.quantity) == injection.TARGET

    rules = [rule for rule in rig.rules.values() if rule.opens]
    deadlines_s = [r.deadline_s() for each in injections for r in rules if may_provoke(each, r)]
    if not deadlines_s:
        return math.inf
    return round_tick_s(rig, min(deadlines_s) / TICKS_IN_A_DELAY, in_lockstep=in_lockstep)
