"""What follows a trip: the latch and its release, the current limits, and the estimates."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hil.battery.pack import Pack
from hil.core import trials as names
from hil.core.recording import PlayedStep
from hil.core.rules import CELLS, CURRENT
from hil.core.sampling import MAX_AGE_S
from hil.core.spans import Span
from hil.core.switches import CURRENT_LIMITS
from hil.judge.edges import LATENCY, Edge, all_of, any_of
from hil.judge.limits import Limit
from hil.judge.protection.probed import CannotTellError, Probed, cropped
from hil.judge.verdict import ROUNDING, Evidence, Outcome, Point, Verdict
from hil.judge.wording import difference

_LIMIT_FALLS_WITHIN_S = 2.0
_LIMIT_RISES_EARLY_S = 1.0


def latches_and_releases(probed: Probed) -> Verdict:
    rule, first = probed.rule, probed.trial(names.OUTSIDE)
    latched, last = probed.step(names.LATCHED), probed.step(names.RELEASE)
    if rule.release is None or last is None:
        raise probed.not_tried()
    release, shown = rule.release, Span(first.start_s - 1, last.end_s + 1)
    cause = (
        f"steps.{release.steps}"
        if release.steps
        else _injected_in(probed, last) or "the fault's end"
    )
    if latched:
        held = _injected_in(probed, latched) or "the fault gone"
        edge = any_of(_releases(probed, latched.start_s, latched.end_s))
        if edge.came:
            text = (
                f"it let go after {edge.by_s - latched.start_s:.3g} s with {held}, before {cause}."
            )
            return probed.verdict(Outcome.FAILED, text, shown)
        if edge.after_s < latched.end_s - MAX_AGE_S:
            raise CannotTellError(f"the BMS was not heard throughout the time with {held}.")
    if (forced := _closing_on_the_fault(probed, cause)) is not None:
        return forced
    start = _release_met(probed, last)
    end_s = probed.watched_s(last)
    edges = _releases(probed, latched.end_s if latched else last.start_s, end_s)
    flag = [probed.flag_edge(rule.flag, last.start_s, end_s, to=0)] if rule.flag else []
    closed, released = all_of(edges), all_of([*edges, *flag])
    least_s, most_s = release.after_s or (0.0, last.end_s - last.start_s - MAX_AGE_S)
    stated = f"; its map says {least_s:g} to {most_s:g} s" * bool(release.after_s)
    if released.after_s - start.by_s >= most_s and (release.after_s or not released.came):
        what = "its flag was still up" if closed.came and rule.opens else "it had not let go"
        text = f"{what} {released.after_s - start.by_s:.3g} s after {cause}{stated}."
        return probed.verdict(Outcome.FAILED, text, shown)
    if not released.came:
        raise CannotTellError(f"the BMS was not heard for long enough after {cause}.")
    took_s = max(closed.by_s - start.after_s, 0.0)
    text = f"it lets go within {took_s:.3g} s of {cause}"
    text += (
        f", and holds for {latched.end_s - latched.start_s:.3g} s before that" if latched else ""
    )
    text += f"{stated}."
    outcome = Outcome.FAILED if took_s < least_s - ROUNDING else Outcome.PASSED
    if release.after_s and released.by_s - start.after_s > most_s + ROUNDING:
        outcome = Outcome.INCONCLUSIVE
        text += f"\n{LATENCY}"
    return probed.verdict(outcome, text, shown)


def _closing_on_the_fault(probed: Probed, cause: str) -> Verdict | None:
    """A release may close it while the fault stands, but only until it has tripped anew."""
    if not (probed.shows_opening and (step := probed.step(names.CHALLENGE))):
        return None
    trial = probed.trial(names.CHALLENGE)._replace(watched_s=step.end_s)
    if (closing := any_of(_releases(probed, step.start_s, step.end_s))).came:
        closed_s = probed.opening(trial._replace(start_s=closing.by_s)).after_s - closing.by_s
        if closed_s > probed.rule.deadline_s():
            text = f"after {cause} it stayed closed for {closed_s:.3g} s on {probed.told(trial)}."
            return probed.verdict(Outcome.FAILED, text, trial)
    return None


def _injected_in(probed: Probed, step: PlayedStep) -> str | None:
    return next(
        (probed.told(t) for t in probed.trials(step.name) if t.start_s == step.start_s), None
    )


def _releases(probed: Probed, start_s: float, end_s: float) -> list[Edge]:
    """When each direction closed again. A rule that only warns lets go with its flag."""
    rule = probed.rule
    if not (rule.opens and probed.shows_opening):
        return [probed.flag_edge(rule.flag or "", start_s, end_s, to=0)]
    return [
        all_of(
            probed.switch_edge(name, start_s, end_s, closes=True)
            for name in probed.switches([path])
        )
        for path in rule.opened_paths
    ]


def _release_met(probed: Probed, last: PlayedStep) -> Edge:
    """When the BMS was given what releases it."""
    release, first = probed.rule.release, probed.trial(names.OUTSIDE)
    if release and release.steps:
        return Edge(last.start_s, last.start_s)
    if probed.rule.quantity == CURRENT:
        # Its own switch ends an over-current.
        return Edge(
            min(probed.answer(first).after_s, last.start_s),
            (first.event.left_s or (0, last.start_s))[1],
        )
    if trials := probed.trials(names.RELEASE):
        return Edge(*trials[0].arrived_s)
    return Edge(*(probed.trial(names.TRIPPED).event.left_s or (last.start_s, last.start_s)))


def allows_no_current(probed: Probed) -> Verdict:
    """While a direction is open, its current limit is zero."""
    run, first = probed.run, probed.trial(names.OUTSIDE)
    if not (opening := probed.opening(first)).came:
        raise probed.not_tried()
    end_s = latched.end_s if (latched := probed.step(names.LATCHED)) else first.watched_s
    if (closing := any_of(_releases(probed, opening.by_s, end_s))).came:
        end_s = closing.after_s - _LIMIT_RISES_EARLY_S
    limits = [
        CURRENT_LIMITS[p] for p in probed.rule.opened_paths if CURRENT_LIMITS[p] in run.reported
    ]
    shown = Span(first.start_s - 1, end_s + 1)
    outcome, text = (
        Outcome.PASSED,
        f"{' and '.join(limits)} {'is' if len(limits) == 1 else 'are'} zero while it is open.",
    )
    for name in limits:
        limit = probed.signal(name)
        kept = (opening.by_s <= limit.time_s) & (limit.time_s <= end_s) & ~np.isnan(limit.values)
        time_s, is_up = limit.time_s[kept], limit.values[kept] > limit.step
        if len(late := np.flatnonzero(is_up & (time_s > opening.by_s + _LIMIT_FALLS_WITHIN_S))):
            value_a, after_s = limit.values[kept][late[0]], time_s[late[0]] - opening.by_s
            outcome, text = (
                Outcome.FAILED,
                f"{name} is {value_a:.4g} A, {after_s:.3g} s after it opened.",
            )
            limits = [name]
            break
        if not len(time_s) or is_up[-1]:
            raise CannotTellError(f"it was not open for long enough to see {name} fall.")
    return probed.verdict(outcome, text, shown, also=limits)


def keeps_its_estimate(probed: Probed, quantity: str, limit: Limit) -> Verdict:
    """Through the fault, its release and a load, the estimate moves as the pack does."""
    run, before, after = probed.run, probed.step(names.BEFORE), probed.step(names.AFTER)
    if before is None or after is None:
        raise probed.not_tried()
    signal, ends = probed.signal(quantity), [run.index_at(each.end_s) for each in (before, after)]
    shown = []
    for step in (before, after):
        at = int(np.searchsorted(signal.time_s, step.end_s, side="right")) - 1
        if (
            at < 0
            or signal.time_s[at] < step.end_s - limit.max_age_s
            or math.isnan(signal.values[at])
        ):
            if step is before:
                raise CannotTellError(f"it had no {quantity} before the fault.")
            return probed.verdict(
                Outcome.FAILED, f"it has no {quantity} after the fault.", also=[quantity]
            )
        shown.append(float(signal.values[at]))
    true_pct, slack = run.truth[quantity].values[ends], signal.step
    expected = shown[0] + true_pct[1] - true_pct[0]
    if quantity == "soc_pct":
        stretch = 100 / run.meaning(quantity).window_width_pct
        expected = shown[0] + stretch * (true_pct[1] - true_pct[0])
        # It may have counted an injected current, or have put that right by the voltage.
        errors_ah = run.truth.sensor_error_a.values[1:] * np.diff(run.time_s) / 3600
        slack += (
            stretch
            * 100
            * abs(errors_ah[slice(*ends)].sum())
            / Pack.from_dict(run.info.pack).capacity_ah
        )
    error = shown[1] - expected
    most = float((limit.upper if error > 0 else limit.lower).at(np.array([expected]))[0]) + slack
    text = (
        f"{quantity} is {shown[1]:.2f} after the fault and a load, where {expected:.2f} follows "
        f"from {shown[0]:.2f} before; it may be {difference(most, '%')} off."
    )
    if (quantity, probed.rule.quantity) == ("soc_pct", CELLS) and abs(error) > most + ROUNDING:
        text += "\nIf it may take that cell for full or empty, say so with soc_pct.resets_at."
    figure = Point(
        after.end_s, shown[1], expected, error, math.copysign(most, error), most - abs(error)
    )
    verdict = probed.verdict(
        Outcome.PASSED if abs(error) <= most + ROUNDING else Outcome.FAILED,
        text,
        figure=(figure, "%"),
    )
    span = Span(0.0, after.end_s)
    evidence = Evidence.of(cropped(signal, span), beside=[cropped(run.truth[quantity], span)])
    return replace(verdict, evidence=evidence, source=limit.source, requirements=limit.requirement)
