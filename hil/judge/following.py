"""Does a reported value follow its reference?"""

from __future__ import annotations

import math

import numpy as np

from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.core.spans import check_samples
from hil.errors import InputError
from hil.judge.band import Band
from hil.judge.excursions import find_excursions, forgiven
from hil.judge.gaps import Cause, find_gaps
from hil.judge.limits import Limit
from hil.judge.messages import Messages
from hil.judge.verdict import ROUNDING, Evidence, Outcome, Verdict


def follows(reported: Signal, reference: Reference, limit: Limit) -> Verdict:
    """Judge each reported sample against the band that `limit` lays around `reference`."""
    __tracebackhide__ = True
    cut = reported.cut or (reference.load.cut if reference.load else None)
    return follows_so_far(reported, reference, limit).within(cut)


def follows_so_far(reported: Signal, reference: Reference, limit: Limit) -> Verdict:
    """`follows`, without regard to how the recording ended."""
    __tracebackhide__ = True
    _check_inputs(reported, reference)
    band = Band(reference, limit.stretched(reference.stretch))
    points, own_error = band.around(reported)
    start_s = float(reference.time_s[0]) if band.spans else 0.0
    gaps = find_gaps(reported, band.spans, limit.max_age_s, start_s)
    doubts = band.doubts(reported.unit)

    # A link that fell silent may have starved the BMS too: nothing after that is held against it.
    silence = next((gap for gap in gaps if gap.cause is Cause.SILENT), None)
    blame_until_s = silence.span.start_s if silence else math.inf
    lapses = [g for g in gaps if g.cause is not Cause.SILENT and g.span.start_s < blame_until_s]
    # A reference in doubt passes nobody, and convicts only beyond its own error.
    outside = points.margin < -ROUNDING - (own_error if doubts else 0.0)
    outside &= points.time_s <= blame_until_s
    excursions = find_excursions(points.time_s, outside, band.spans)
    out_of_tolerance = not forgiven(excursions, limit)

    used = np.where(outside, points.share_used, -np.inf) if out_of_tolerance else points.share_used
    worst = points[int(np.argmax(used))] if len(used) else None
    evidence = Evidence(reported, reference, points, band.spans, [gap.span for gap in gaps])
    mean_error = float(np.mean(np.abs(points.error))) if worst else None

    say = Messages(evidence, limit)
    if out_of_tolerance or lapses:
        outcome = Outcome.FAILED
        lines = say.missing(lapses) if lapses else []
        if worst and out_of_tolerance:
            lines += say.out_of_tolerance(worst, excursions, doubts)
    elif silence:
        outcome, lines = Outcome.RIG_FAULT, say.silent(silence)
    elif doubts or worst is None:
        outcome, lines = Outcome.INCONCLUSIVE, say.inconclusive(doubts)
    else:
        outcome, lines = Outcome.PASSED, say.passed(worst, excursions)

    return Verdict(
        outcome=outcome,
        quantity=reported.name,
        check=reference.name,
        unit=reported.unit,
        message="\n".join(lines + say.basis(mean_error)),
        worst=worst,
        mean_error=mean_error,
        method=reference.method,
        meaning=reference.meaning,
        source=limit.source,
        evidence=evidence,
        requirements=limit.requirement,
        recipe={"check": "follows", "reference": reference.recipe, "limit": limit}
        if reference.recipe
        else None,
    )


def _check_inputs(reported: Signal, reference: Reference) -> None:
    __tracebackhide__ = True
    check_samples(reported.name, reported.time_s, reported.values)
    if not 0 <= reported.step < math.inf:
        raise InputError(f"{reported.name} has a step of {reported.step}")
    unit = Signal(reference.name, reference.time_s, reference.values).unit
    if unit and reported.unit and unit != reported.unit:
        raise InputError(f"{reported.name} cannot be judged against {reference.name}: other units")
