"""Does a signal stay above a floor, or below a ceiling?"""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real

import numpy as np

from hil.core.reference import Reference
from hil.core.sampling import MAX_AGE_S
from hil.core.signal import Signal
from hil.core.spans import Span, check_samples, inside
from hil.errors import InputError
from hil.judge.cells import worst_cell
from hil.judge.excursions import find_excursions, total_s
from hil.judge.gaps import Missing, find_missing
from hil.judge.inputs import require_signal
from hil.judge.messages import judge_missing
from hil.judge.oscillation import oscillation_at
from hil.judge.table_gap import explain_draw
from hil.judge.verdict import ROUNDING, Evidence, Outcome, Points, Verdict
from hil.judge.wording import amount, difference, seconds, stretch

__tracebackhide__ = True

_WORDS = {
    1: ("floor", "above", "under", "fell", "least"),
    -1: ("ceiling", "below", "over", "rose", "greatest"),
}


def stays_above(
    signal: Signal,
    floor: float | Signal,
    *,
    load: Signal | None = None,
    why: str = "",
    max_age_s: float = MAX_AGE_S,
) -> Verdict:
    """Judge that no sample is under the floor, which may be a signal too.

    A hole in a signal of the BMS's is judged as in `follows`. One in any other signal, at any time
    that it or `load` covers, is a rig fault.
    """
    return _stays(signal, floor, 1, load, why, max_age_s)


def stays_below(
    signal: Signal,
    ceiling: float | Signal,
    *,
    load: Signal | None = None,
    why: str = "",
    max_age_s: float = MAX_AGE_S,
) -> Verdict:
    """Judge that no sample is over the ceiling. The rest is as in `stays_above`."""
    return _stays(signal, ceiling, -1, load, why, max_age_s)


def judge_presence(
    signal: Signal, max_age_s: float, judged: list[Span] | None = None
) -> tuple[Outcome, list[str], Missing]:
    """Whether a signal has a value throughout the judged time, and whose fault it is if not."""
    whole, judged = signal.whole, signal.judged if judged is None else judged
    start_s = min((span.start_s for span in (*judged, *filter(None, [signal.covers]))), default=0.0)
    if not signal.is_reported:
        # Only a BMS says "beyond the horizon".
        whole = replace(whole, values=np.where(np.isinf(whole.values), np.nan, whole.values))
    missing = find_missing(whole, judged, max_age_s, start_s)
    outcome, lines = judge_missing(whole, missing, max_age_s)
    if missing.gaps and not signal.is_reported and not signal.has_own_nan:
        hole = stretch(missing.gaps[0].span)
        outcome, lines = (
            Outcome.RIG_FAULT,
            [f"{signal.name} cannot be judged: the rig has no value {hole}."],
        )
    if signal.inconclusive:
        outcome, lines = (
            Outcome.INCONCLUSIVE,
            [f"{signal.name} is inconclusive: {signal.inconclusive}."],
        )
    elif outcome is Outcome.PASSED and not len(signal.time_s):
        where = "" if signal.windows is None else " in the judged time"
        outcome, lines = (
            Outcome.INCONCLUSIVE,
            [f"{signal.name} is inconclusive: it has no sample{where}."],
        )
    return outcome, lines, missing


def _stays(
    signal: Signal,
    bound: float | Signal,
    side: int,
    load: Signal | None,
    why: str,
    max_age_s: float,
) -> Verdict:
    edge = _WORDS[side][0]
    require_signal(signal, "what is judged")
    if isinstance(bound, Signal):
        signal, bound = signal - bound, 0.0
    if not isinstance(bound, Real) or not math.isfinite(bound):
        raise InputError(
            f"the {edge} for {signal.name} must be a number, but is {repr(bound)[:60]}"
        )
    level = float(bound)
    if signal.values.ndim == 2:
        cells = signal.values.shape[1]
        worst = worst_cell(
            cells, lambda n: _judge(signal.cell(n), level, side, load, why, max_age_s)
        )
        verdict = worst.verdict_on(signal.name)
    else:
        verdict = _judge(signal, level, side, load, why, max_age_s)
    if verdict.worst and signal.name.endswith("cell_voltage_v"):
        verdict = explain_draw(verdict, verdict.worst.time_s)
    return verdict.within(signal.cut or (load.cut if load else None))


def _judge(
    signal: Signal, bound: float, side: int, load: Signal | None, why: str, max_age_s: float
) -> Verdict:
    edge, within, beyond, went, extreme = _WORDS[side]
    whole, judged = signal.whole, signal.judged
    check_samples(signal.name, whole.time_s, whole.values)
    if load and load.covers and signal.windows is None:
        ends_s = np.ravel([*judged, load.covers])
        judged = [Span(float(ends_s.min()), float(ends_s.max()))]
    outcome, lines, missing = judge_presence(signal, max_age_s, judged)

    known = ~np.isnan(whole.values) if signal.is_reported else np.isfinite(whole.values)
    known &= inside(whole.time_s, judged)
    time_s, level = whole.time_s[known], np.full(known.sum(), bound)
    band = (level - side * signal.step / 2, level + side * np.inf)[::side]
    points = Points(time_s, whole.values[known], level, band[0], band[1])
    margins = side * (points.reported - band[side < 0])
    is_outside = margins < -ROUNDING
    if signal.is_reported:
        is_outside &= time_s <= missing.blame_until_s
    excursions = find_excursions(time_s, is_outside, judged)
    ranks = np.where(is_outside, margins, np.inf) if excursions else margins
    worst = points[int(np.argmin(ranks))] if known.any() else None

    unit, name = signal.unit, signal.name
    if worst and excursions and not signal.inconclusive:
        outcome, lines = (
            Outcome.FAILED,
            [
                f"{name} {went} to {amount(worst.reported, unit)} at {seconds(worst.time_s)}, "
                f"{difference(abs(worst.error), unit)} {beyond} its {edge} of "
                f"{amount(bound, unit)}.",
                f"It was {beyond} the {edge} for {seconds(total_s(excursions))} in all, first at "
                f"{seconds(excursions[0].span.start_s)}.",
                *oscillation_at(load, worst.time_s),
            ],
        )
    elif worst and outcome is Outcome.PASSED:
        lines = [
            f"{name} stays {within} {amount(bound, unit)}: its {extreme} value is "
            f"{amount(worst.reported, unit)}, at {seconds(worst.time_s)}."
        ]
    reference = Reference(name, time_s, level, f"a fixed {edge}", why, load or signal.load)
    return Verdict(
        outcome=outcome,
        quantity=name,
        check=name,
        unit=unit,
        message="\n".join([*lines, *([f"Why it matters: {why}"] if why else [])]),
        worst=worst,
        mean_error=None,
        method=reference.method,
        meaning=why,
        source="the test case",
        evidence=Evidence(whole, reference, points, judged, missing.spans, has_band=False),
    )
