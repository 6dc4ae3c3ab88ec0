"""Does B follow A within so many seconds?"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil.core.events import Event
from hil.core.sampling import MAX_AGE_S
from hil.core.signal import Signal
from hil.core.spans import SAME_TIME_S, Span, inside
from hil.errors import InputError
from hil.judge.bounds import judge_presence
from hil.judge.inputs import require_signal, require_size
from hil.judge.verdict import Evidence, Outcome, Point, Points, Verdict
from hil.judge.wording import seconds

__tracebackhide__ = True

_WORST_FIRST = (Outcome.FAILED, Outcome.RIG_FAULT, Outcome.INCONCLUSIVE, Outcome.PASSED)


class _Answer(NamedTuple):
    """What came after one onset of the cause."""

    outcome: Outcome
    onset_s: float
    delay_s: float
    """NaN if no response was seen."""
    text: str


def responds(
    effect: Signal,
    to: Signal | Iterable[Event | float],
    *,
    within_s: float,
    held_s: float = 0.0,
    max_age_s: float = MAX_AGE_S,
) -> Verdict:
    """Judge that a flag is set within `within_s` of each onset of its cause.

    The cause is a flag or a condition, which counts only if it lasts for `held_s`, or else events
    or times.
    """
    within_s, held_s = require_size(within_s, "within_s"), require_size(held_s, "held_s")
    require_signal(effect, "the effect").true_spans()
    onsets_s, cause, objection = _onsets(to, held_s)
    if effect.windows is not None:
        onsets_s = np.array(onsets_s)[inside(np.array(onsets_s), effect.windows)].tolist()
    found = (_answer(effect.whole, cause, onset_s, within_s, max_age_s) for onset_s in onsets_s)
    answers = [answer for answer in found if answer]
    if not answers:
        what = "was set already whenever there came" if onsets_s else "had no occasion to follow"
        objection = objection or f"it {what} {cause}"
    if objection := effect.inconclusive or objection:
        text = f"{effect.name} is inconclusive: {objection}."
        answers = [_Answer(Outcome.INCONCLUSIVE, math.nan, math.nan, text)]
    worst = min(
        answers,
        key=lambda a: (_WORST_FIRST.index(a.outcome), -np.nan_to_num(a.delay_s, nan=math.inf)),
    )
    lines = [worst.text]
    if len(onsets_s) > 1 and not objection:
        passed, unjudged = (
            sum(a.outcome is Outcome.PASSED for a in answers),
            len(onsets_s) - len(answers),
        )
        lines.append(f"Of {len(onsets_s)} onsets, {passed} were answered in time.")
        lines += [f"At {unjudged} it was set already, which shows nothing."] * bool(unjudged)
    verdict = _verdict(effect, to, cause, answers, within_s, worst, "\n".join(lines))
    return verdict.within(effect.cut or (to.cut if isinstance(to, Signal) else None))


def _onsets(
    to: Signal | Iterable[Event | float], held_s: float
) -> tuple[list[float], str, str | None]:
    """When the cause began, its name, and why that cannot be known if it cannot."""
    if isinstance(to, Signal):
        spans = [span for span in to.true_spans() if span.duration_s >= held_s - 10 * SAME_TIME_S]
        return [round(span.start_s, 5) for span in spans], to.label, to.inconclusive or to.hole()
    try:
        given = list(to)
        onsets_s = [float(each.time_s if isinstance(each, Event) else each) for each in given]
    except (TypeError, ValueError):
        ways = "a condition such as signal > 4.2, or a list of events or times"
        raise InputError(f"the cause must be {ways}, but is {repr(to)[:60]}") from None
    names = dict.fromkeys(f"the {e.kind} {e.name}" for e in given if isinstance(e, Event))
    return sorted(onsets_s), " or ".join(names) or "the given times", None


def _answer(
    effect: Signal, cause: str, onset_s: float, within_s: float, max_age_s: float
) -> _Answer | None:
    """The outcome of one onset. None if the effect was set before its cause came."""
    time_s, values, name = effect.time_s, effect.values, effect.name
    covers, deadline_s = effect.covers or Span(0.0, 0.0), onset_s + within_s
    after = f"{cause} at {seconds(onset_s)}"
    if not covers.start_s - SAME_TIME_S <= onset_s <= covers.end_s:
        text = f"{name} is inconclusive: it was not recorded when there came {after}."
        return _Answer(Outcome.INCONCLUSIVE, onset_s, math.nan, text)
    first = int(np.searchsorted(time_s, onset_s - SAME_TIME_S))
    was_set = len(values) > 0 and values[max(first - 1, 0)] == 1
    # Past the last sample if it was never set.
    at = first + int(np.argmax(np.append(values[first:] == 1, True)))
    delay_s = float(time_s[at] - onset_s) if at < len(time_s) else math.nan
    allowed = f"allowed is {seconds(within_s)}"
    came = f"{name} followed {after} after {seconds(delay_s)}; {allowed}."
    waited = Span(onset_s, min(deadline_s, onset_s + delay_s, covers.end_s))
    outcome, lines, _ = judge_presence(effect, max_age_s, [waited])
    if outcome is not Outcome.PASSED:
        return _Answer(outcome, onset_s, math.nan, "\n".join(lines))
    if was_set:
        return None
    if delay_s <= within_s + SAME_TIME_S:
        return _Answer(Outcome.PASSED, onset_s, delay_s, came)
    if ((values[first:at] == 0) & (time_s[first:at] >= deadline_s - SAME_TIME_S)).any():
        never = f"{name} never followed {after}; {allowed}."
        return _Answer(Outcome.FAILED, onset_s, delay_s, never if math.isnan(delay_s) else came)
    why = "its samples end" if math.isnan(delay_s) else "it is sampled too seldom to tell"
    text = f"{name} is inconclusive: {why} within {seconds(within_s)} of {after}."
    return _Answer(Outcome.INCONCLUSIVE, onset_s, math.nan, text)


def _verdict(
    effect: Signal,
    to: object,
    cause: str,
    answers: list[_Answer],
    within_s: float,
    worst: _Answer,
    message: str,
) -> Verdict:
    """The verdict, whose curve is the delay at each onset."""
    timed = [answer for answer in answers if not math.isnan(answer.delay_s)]
    time_s, delays_s = np.reshape([(a.onset_s, a.delay_s) for a in timed], (-1, 2)).T
    name = f"delay of {effect.name}"
    delays = Signal(
        name,
        time_s,
        delays_s,
        origin=effect.origin,
        unit="s",
        extent=effect.covers,
        load=effect.load,
    )
    beside = (effect.whole, to.whole) if isinstance(to, Signal) else (effect.whole,)
    points = Points(time_s, delays_s, 0 * time_s, time_s - math.inf, 0 * time_s + within_s)
    delay_s = worst.delay_s
    return replace(
        Verdict.of(delays, worst.outcome, message),
        worst=None
        if math.isnan(delay_s)
        else Point(worst.onset_s, delay_s, 0.0, delay_s, within_s, within_s - delay_s),
        method=f"the onsets of {cause}",
        evidence=replace(Evidence.of(delays, within_s, beside), points=points),
    )
