"""Does what the rig presented stay above a floor, or below a ceiling?"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.core.spans import Span, check_samples
from hil.errors import InputError
from hil.judge.excursions import find_excursions, total_s
from hil.judge.gaps import find_gaps
from hil.judge.verdict import ROUNDING, Evidence, Outcome, Points, Verdict
from hil.judge.wording import amount, difference, seconds, stretch

_WORDS = {
    1: ("floor", "above", "under", "fell", "least"),
    -1: ("ceiling", "below", "over", "rose", "greatest"),
}


def stays_above(
    signal: Signal,
    floor: float,
    *,
    load: Signal | None = None,
    why: str = "",
    max_age_s: float = 5.0,
) -> Verdict:
    """Judge a signal of the rig's, such as the least cell voltage under a load the BMS allowed.

    The BMS fails if any sample is under the floor. The signal is the rig's own, so a hole in it,
    at any time that it or `load` covers, is a rig fault.
    """
    __tracebackhide__ = True
    return _stays(signal, floor, 1, load, why, max_age_s)


def stays_below(
    signal: Signal,
    ceiling: float,
    *,
    load: Signal | None = None,
    why: str = "",
    max_age_s: float = 5.0,
) -> Verdict:
    """As `stays_above`, the other way up."""
    __tracebackhide__ = True
    return _stays(signal, ceiling, -1, load, why, max_age_s)


def _stays(
    signal: Signal, bound: float, side: int, load: Signal | None, why: str, max_age_s: float
) -> Verdict:
    __tracebackhide__ = True
    edge, inside, beyond, went, extreme = _WORDS[side]
    check_samples(signal.name, signal.time_s, signal.values)
    if not math.isfinite(bound):
        raise InputError(f"the {edge} for {signal.name} must be a number, but is {bound}")
    known = np.isfinite(signal.values)
    covered_s = np.concatenate([signal.time_s, load.time_s if load else []])
    judged = [Span(float(covered_s.min()), float(covered_s.max()))] if len(covered_s) else []
    readings = replace(signal, values=np.where(known, signal.values, np.nan))
    gaps = find_gaps(readings, judged, max_age_s, judged[0].start_s if judged else 0.0)

    time_s, level = signal.time_s[known], np.full(known.sum(), float(bound))
    band = (level - side * signal.step / 2, level + side * np.inf)[::side]
    points = Points(time_s, signal.values[known], level, band[0], band[1])
    worst = points[int(np.argmin(points.margin))] if known.any() else None
    excursions = find_excursions(time_s, points.margin < -ROUNDING, judged)

    unit, name = signal.unit, signal.name
    if worst and excursions:
        outcome = Outcome.FAILED
        message = (
            f"{name} {went} to {amount(worst.reported, unit)} at {seconds(worst.time_s)}, "
            f"{difference(abs(worst.error), unit)} {beyond} its {edge} of {amount(bound, unit)}.\n"
            f"It was {beyond} the {edge} for {seconds(total_s(excursions))} in all, first at "
            f"{seconds(excursions[0].span.start_s)}."
        )
    elif gaps:
        outcome = Outcome.RIG_FAULT
        message = f"{name} cannot be judged: the rig has no value {stretch(gaps[0].span)}."
    elif worst is None:
        outcome, message = Outcome.INCONCLUSIVE, f"{name} is inconclusive: it has no sample."
    else:
        outcome = Outcome.PASSED
        message = (
            f"{name} stays {inside} {amount(bound, unit)}: its {extreme} value is "
            f"{amount(worst.reported, unit)}, at {seconds(worst.time_s)}."
        )

    reference = Reference(name, time_s, level, f"a fixed {edge}", why, load)
    missing = [gap.span for gap in gaps]
    return Verdict(
        outcome=outcome,
        quantity=name,
        check=name,
        unit=unit,
        message=f"{message}\nWhy it matters: {why}" if why else message,
        worst=worst,
        mean_error=None,
        method=reference.method,
        meaning=why,
        source="the test case",
        evidence=Evidence(signal, reference, points, judged, missing, is_floor=True),
        recipe={"check": f"stays_{inside}", "bound": bound, "why": why, "max_age_s": max_age_s},
    ).within(signal.cut or (load.cut if load else None))
