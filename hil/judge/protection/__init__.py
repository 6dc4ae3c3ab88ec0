"""The verdicts on a protection rule, from the recording of its probe."""

from __future__ import annotations

from collections.abc import Callable

from hil.core.recording import Recording
from hil.errors import InputError, nearest
from hil.judge.limits import Limit, as_limit
from hil.judge.protection import aftermath, scope, thresholds, timing
from hil.judge.protection.probed import CannotTellError, Probed
from hil.judge.verdict import Outcome, Verdict

CASES: dict[str, Callable[[Probed], Verdict]] = {
    "inside": thresholds.holds_just_inside,
    "threshold": thresholds.measured_threshold,
    "delay": timing.measured_delay,
    "opening": timing.opens_in_time,
    "under_load": timing.opens_under_load,
    "glitch": timing.ignores_a_glitch,
    "flags": scope.raises_its_own_flag,
    "channels": scope.watches_every_channel,
    "corruption": scope.rejects_a_corrupt_frame,
    "direction": scope.keeps_its_direction,
    "release": aftermath.latches_and_releases,
    "limits": aftermath.allows_no_current,
}
_ESTIMATES = {"soc": "soc_pct", "soh": "soh_pct"}
CASE_NAMES = (*CASES, *_ESTIMATES)


def protects(run: Recording, case: str, limit: Limit | float | None = None) -> Verdict:
    """Judge one case on the recording of a `ProtectionProbe`. `soc` and `soh` take a limit."""
    if case not in CASE_NAMES:
        raise InputError(f"there is no protection case {case!r}; {nearest(case, CASE_NAMES)}")
    if (limit is None) == (case in _ESTIMATES):
        raise InputError("the protection cases soc and soh take a limit, and no other does")
    probed = Probed(run, case)
    try:
        if limit is None:
            verdict = CASES[case](probed)
        else:
            verdict = aftermath.keeps_its_estimate(probed, _ESTIMATES[case], as_limit(limit))
    except CannotTellError as error:
        verdict = probed.verdict(Outcome.INCONCLUSIVE, str(error))
    return verdict.within(run.cut)
