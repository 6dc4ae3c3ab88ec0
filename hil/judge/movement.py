"""How a signal moves: in steps no larger than allowed, and in one direction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hil.core import units
from hil.core.sampling import MAX_AGE_S
from hil.core.signal import Signal
from hil.core.spans import samples_in
from hil.judge.bounds import stays_below
from hil.judge.inputs import require_signal, require_size
from hil.judge.limits import LAG_S
from hil.judge.verdict import Outcome, Verdict
from hil.judge.wording import amount, seconds

__tracebackhide__ = True


def steps_at_most(signal: Signal, size: float, *, max_age_s: float = MAX_AGE_S) -> Verdict:
    """Judge that no sample is further than `size` from the one before it, up or down."""
    steps = abs(require_signal(signal, "what is judged").change()).named(
        f"step of {signal.name}", units.of_difference(signal.unit)
    )
    return _worded(signal, steps, require_size(size, "a step"), "stepped", max_age_s)


def never_rises(
    signal: Signal, by: float = 0.0, *, lag_s: float = LAG_S, max_age_s: float = MAX_AGE_S
) -> Verdict:
    """Judge that it never gets more than `by` above its least value so far, however slowly.

    Each window of `during` starts anew, after `lag_s` for what the BMS still shows of before.
    """
    return _keeps_direction(signal, 1, by, lag_s, max_age_s)


def never_falls(
    signal: Signal, by: float = 0.0, *, lag_s: float = LAG_S, max_age_s: float = MAX_AGE_S
) -> Verdict:
    """Judge that it never gets more than `by` below its greatest value, as in `never_rises`."""
    return _keeps_direction(signal, -1, by, lag_s, max_age_s)


def _keeps_direction(
    signal: Signal, side: int, by: float, lag_s: float, max_age_s: float
) -> Verdict:
    require_signal(signal, "what is judged")
    if signal.windows is not None:
        signal = signal.during(signal.windows, after_s=require_size(lag_s, "lag_s"))
    whole, noun, verb = signal.whole, *(("rise", "rose") if side > 0 else ("fall", "fell"))
    moved = np.where(np.isnan(whole.values), np.nan, 0.0)
    has_two = False
    for span in signal.judged:
        found = samples_in(whole.time_s, span)
        values = side * whole.values[found.start : found.stop]
        least = np.fmin.accumulate(values, axis=0)
        with np.errstate(invalid="ignore"):
            moved[found.start : found.stop] = np.where(values == least, 0.0, values - least)
        has_two |= len(found) > 1
    derived = replace(
        whole,
        name=f"{noun} of {signal.name}",
        values=moved,
        unit=units.of_difference(signal.unit),
        inconclusive=signal.inconclusive or (None if has_two else "no window holds two samples"),
    )
    derived = derived if signal.windows is None else derived.during(signal.windows)
    return _worded(signal, derived, require_size(by, "by"), verb, max_age_s)


def _worded(signal: Signal, moved: Signal, most: float, verb: str, max_age_s: float) -> Verdict:
    """The verdict that a movement stays below `most`, told of the signal that moved."""
    verdict = stays_below(moved, most, max_age_s=max_age_s)
    verdict = replace(verdict, evidence=replace(verdict.evidence, beside=(signal.whole,)))
    worst, (_, *rest) = verdict.worst, verdict.message.splitlines()
    if worst is None or not (
        verdict.passed or (verdict.outcome is Outcome.FAILED and worst.margin < 0)
    ):
        return verdict
    found = f"{verb} by {amount(worst.reported, moved.unit)} at {seconds(worst.time_s)}"
    allowed = f"allowed is {amount(most, moved.unit)}"
    headline = f"{signal.name} {found if worst.reported else f'never {verb}'}; {allowed}."
    return replace(verdict, message="\n".join([headline, *rest]))
