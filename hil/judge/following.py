"""Does a reported value follow its reference?"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hil.core import units
from hil.core.cut import gravest
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.core.spans import check_samples, inside
from hil.errors import InputError
from hil.judge.band import Band
from hil.judge.cells import worst_cell
from hil.judge.excursions import find_excursions, forgiven
from hil.judge.gaps import find_missing
from hil.judge.inputs import require_signal
from hil.judge.limits import Limit, as_limit
from hil.judge.messages import Messages, judge_missing
from hil.judge.table_gap import explain_estimate
from hil.judge.verdict import ROUNDING, Evidence, Outcome, Verdict


def follows(reported: Signal, reference: Reference | Signal, limit: Limit | float) -> Verdict:
    """Judge each reported sample against the band that `limit` lays around `reference`.

    The reference may be any signal, and the limit a width for both sides. Of an array every cell
    is judged.
    """
    __tracebackhide__ = True
    require_signal(reported, "what is judged")
    limit = as_limit(limit)
    if reported.values.ndim == 2:
        return _every_cell(reported, reference, limit)
    cuts = [reported.cut]
    if not isinstance(reference, Reference):
        cuts.append(require_signal(reference, "the reference, unless it is a Reference,").cut)
        reported, reference = _against_signal(reported, reference, limit)
    cuts.append(reference.load.cut if reference.load else None)
    return explain_estimate(follows_so_far(reported, reference, limit)).within(gravest(*cuts))


def follows_so_far(reported: Signal, reference: Reference, limit: Limit) -> Verdict:
    """`follows`, without regard to how the recording ended."""
    __tracebackhide__ = True
    _check_inputs(reported, reference)
    if reported.windows is not None:
        judged = inside(reference.time_s, reported.windows)
        judged &= True if reference.judged is None else reference.judged
        reported, reference = reported.whole, replace(reference, judged=judged)
    if reference.long_tick_s > limit.max_age_s:
        limit = limit.model_copy(update={"max_age_s": reference.long_tick_s})
    band = Band(reference, limit.stretched(reference.stretch))
    points, own_error = band.around(reported)
    start_s = float(reference.time_s[0]) if band.spans else 0.0
    missing = find_missing(reported, band.spans, limit.max_age_s, start_s)
    objections = [*filter(None, [reported.inconclusive]), *band.objections(reported.unit)]

    # A reference that cannot be trusted passes nobody, and convicts only beyond its own error.
    outside = points.margin < -ROUNDING - (own_error if objections else 0.0)
    outside &= points.time_s <= missing.blame_until_s
    excursions = find_excursions(points.time_s, outside, band.spans)
    out_of_tolerance = not forgiven(excursions, limit)

    used = np.where(outside, points.share_used, -np.inf) if out_of_tolerance else points.share_used
    worst = points[int(np.argmax(used))] if len(used) else None
    evidence = Evidence(reported, reference, points, band.spans, missing.spans)
    mean_error = float(np.mean(np.abs(points.error))) if worst else None

    say = Messages(evidence, limit)
    outcome, lines = judge_missing(reported, missing, limit.max_age_s)
    if reported.inconclusive:
        outcome, lines = Outcome.INCONCLUSIVE, say.inconclusive(objections)
    elif worst and out_of_tolerance:
        lines = lines if outcome is Outcome.FAILED else []
        outcome, lines = Outcome.FAILED, lines + say.out_of_tolerance(worst, excursions, objections)
    elif outcome is Outcome.PASSED and (objections or worst is None):
        outcome, lines = Outcome.INCONCLUSIVE, say.inconclusive(objections)
    elif outcome is Outcome.PASSED and worst:
        lines = say.passed(worst, excursions)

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
    )


def _every_cell(reported: Signal, reference: Reference | Signal, limit: Limit) -> Verdict:
    cells = reported.values.shape[1]
    array = reference if isinstance(reference, Signal) and reference.values.ndim == 2 else None
    if array is not None and array.values.shape[1] != cells:
        raise InputError(f"{reported.label} and {array.label} differ in their count of cells")

    def judge(number: int) -> Verdict:
        return follows(
            reported.cell(number), reference if array is None else array.cell(number), limit
        )

    return worst_cell(cells, judge).verdict_on(reported.name)


def _against_signal(reported: Signal, other: Signal, limit: Limit) -> tuple[Signal, Reference]:
    """The other signal as a reference, and the judged one with both their steps."""
    __tracebackhide__ = True
    whole, covers = other.whole, other.covers
    check_samples(f"the reference {other.name}", whole.time_s, whole.values)
    if not units.agree(reported.unit, other.unit):
        raise InputError(f"{reported.name} cannot be judged against {other.name}: other units")
    inconclusive = other.inconclusive or other.shortfall(reported.judged)
    if covers and other.windows is None and len(whole.time_s):
        waits_s = whole.time_s[0] - covers.start_s, covers.end_s - whole.time_s[-1]
        # The band would simply be shorter, and the rest of the run would pass unjudged.
        inconclusive = inconclusive or (other.hole() if max(waits_s) > limit.max_age_s else None)
    reference = Reference(
        reported.name,
        whole.time_s,
        whole.values,
        method=f"the {other.label}" if other.origin else f"the test's own {other.name}",
        load=reported.load or other.load,
        judged=None if other.windows is None else inside(whole.time_s, other.windows),
        inconclusive=inconclusive,
        unit=reported.unit,
    )
    return reported.with_step(reported.step + other.step), reference


def _check_inputs(reported: Signal, reference: Reference) -> None:
    __tracebackhide__ = True
    check_samples(reported.name, reported.whole.time_s, reported.whole.values)
    if not 0 <= reported.step < math.inf:
        raise InputError(f"{reported.name} has a step of {reported.step}")
    if not units.agree(reported.unit, reference.unit):
        raise InputError(f"{reported.name} cannot be judged against {reference.name}: other units")
