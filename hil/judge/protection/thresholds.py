"""Where a rule trips."""

from __future__ import annotations

import math

from hil.core import trials as names
from hil.core.spans import Span
from hil.judge.protection.probed import CannotTellError, PlayedTrial, Probed
from hil.judge.verdict import ROUNDING, Outcome, Point, Verdict
from hil.judge.wording import amount

_FINE_UNITS = {"V": (1000.0, "mV"), "°C": (1.0, "K")}


def undue_answer(probed: Probed, trial: PlayedTrial, what: str) -> Verdict | None:
    """The verdict on a BMS that answered a trial which it should have let pass, if it did."""
    rule, other = probed.rule, probed.other_opener(trial)
    answer, opening = probed.answer(trial), probed.any_opening(trial)
    if answer.came:
        alike = [n for n, r in probed.others_provoked(trial).items() if r.flag == rule.flag]
        if twin := next(iter(alike), None) if rule.flag else other:
            raise CannotTellError(f"it answered {what}, but that may have been {twin}.")
        return probed.blame(trial, f"it {'raised its flag' if rule.flag else 'opened'} on {what}.")
    if opening.came and other is None:
        blamed = probed.blame(trial, f"it opened on {what}.")
        if blamed.outcome is Outcome.FAILED and rule.flag:
            raise CannotTellError(
                f"it opened on {what}, but not with this rule's flag. Does it have a protection "
                "that its map lacks, such as one on the cells' spread?"
            )
        return blamed
    probed.require_watched(trial, answer, *[opening] * (not opening.came))
    return None


def holds_just_inside(probed: Probed) -> Verdict:
    rule, trial = probed.rule, probed.trial(names.INSIDE)
    what = f"{probed.told(trial)}, inside its threshold of {probed.amount(rule.threshold)}"
    if (blamed := undue_answer(probed, trial, what)) is not None:
        return blamed
    if trial.stood_s < rule.delay_s[1]:
        raise CannotTellError(
            f"another rule cut the current after {trial.stood_s:.3g} s of {what}."
        )
    _require_resolution(probed, abs(rule.excess(trial.value)) - rule.allowed_error)
    return probed.verdict(Outcome.PASSED, f"no answer in {trial.stood_s:.3g} s to {what}.", trial)


def measured_threshold(probed: Probed) -> Verdict:
    rule, tolerance = probed.rule, probed.rule.allowed_error
    probed.trial(names.OUTSIDE)
    trials = probed.trials(names.INSIDE, names.OUTSIDE, names.SEARCH)
    trips, holds = math.inf, -math.inf
    for trial in trials:
        if (answer := probed.answer(trial)).came:
            _require_own_answer(probed, trial)
            trips = min(trips, rule.excess(trial.value))
        elif trial.stood_s + trial.tick_s >= rule.delay_s[1]:
            probed.require_watched(trial, answer)
            holds = max(holds, rule.excess(trial.value))
    is_outside = (
        holds - probed.error > tolerance - ROUNDING or trips + probed.error < ROUNDING - tolerance
    )
    stated = f"its map says {probed.amount(rule.threshold)} ±{_fine(probed, tolerance)}"
    searched = probed.trials(names.SEARCH) or trials
    shown = Span(searched[0].start_s - 1, searched[-1].watched_s)
    if math.isinf(trips - holds):
        if not is_outside:
            raise probed.not_tried()
        found = "even at" if math.isfinite(trips) else "at nothing as far as"
        value = rule.threshold + rule.side * (trips if math.isfinite(trips) else holds)
        return probed.verdict(
            Outcome.FAILED, f"it trips {found} {probed.amount(value)}; {stated}.", shown
        )
    off, width = rule.side * (trips + holds) / 2, abs(trips - holds) / 2
    text = (
        f"it trips at {rule.threshold + off:.5g} {rule.unit} ±{_fine(probed, width)}, which is "
        f"{_fine(probed, off, signed=True)}; {stated}."
    )
    text += f"\nThe rig's own error may add {_fine(probed, probed.error)}." * bool(probed.error)
    outcome = Outcome.FAILED if is_outside else Outcome.PASSED
    if not is_outside and abs(off) + width + probed.error > tolerance + ROUNDING:
        outcome = Outcome.INCONCLUSIVE
        text += "\nThe rig cannot resolve on which side of the tolerance that lies."
    scale, unit = _FINE_UNITS.get(rule.unit, (1.0, rule.unit))
    figures = (
        rule.threshold + off,
        rule.threshold,
        off,
        math.copysign(tolerance, off),
        tolerance - abs(off),
    )
    return probed.verdict(
        outcome, text, shown, (Point(math.nan, *(scale * f for f in figures)), unit)
    )


def _require_own_answer(probed: Probed, trial: PlayedTrial) -> None:
    rule = probed.rule
    others = probed.others_provoked(trial).items()
    # A rule that is slower than this trial was long cannot have answered.
    held_s = trial.end_s - trial.start_s
    for name, other in others:
        is_alike = other.flag == rule.flag if rule.flag else other.opens
        if is_alike and other.delay_s[0] <= held_s and other.holds_under(trial.load_a):
            raise CannotTellError(f"its answer cannot be told from that of {name}.")


def _require_resolution(probed: Probed, resolution: float) -> None:
    if resolution > probed.rule.allowed_error + ROUNDING:
        raise CannotTellError(
            f"its tolerance of {_fine(probed, probed.rule.allowed_error)} is finer than the "
            f"{_fine(probed, resolution)} that the rig resolves."
        )


def _fine(probed: Probed, difference: float, *, signed: bool = False) -> str:
    scale, unit = _FINE_UNITS.get(probed.rule.unit, (1.0, probed.rule.unit))
    return amount(scale * difference, unit, signed=signed)
