"""A verdict in words: what, when, how far and for how long. The first line stands alone."""

from __future__ import annotations

import numpy as np

from hil.core.quantity import QUANTITIES
from hil.core.signal import Signal
from hil.core.spans import runs
from hil.judge import wording
from hil.judge.excursions import Excursion, total_s
from hil.judge.gaps import Cause, Missing
from hil.judge.limits import Limit
from hil.judge.oscillation import oscillation_at
from hil.judge.verdict import Evidence, Outcome, Point
from hil.judge.wording import seconds, stretch


def judge_missing(signal: Signal, missing: Missing, max_age_s: float) -> tuple[Outcome, list[str]]:
    """The outcome that a signal's gaps alone call for, and its words. With none it is a pass."""
    name = signal.name
    if lapses := missing.lapses:
        what = f"was reported as invalid or not ready {stretch(lapses[0].span)}"
        if lapses[0].cause is Cause.STOPPED:
            what = (
                f"{'stopped' if len(signal.time_s) else 'was never reported'}: no sample came "
                f"{stretch(lapses[0].span)}, while its link carried other traffic; a sample may be "
                f"{seconds(max_age_s)} old"
            )
        more = [f"It was missing {len(lapses)} times in all."] if len(lapses) > 1 else []
        return Outcome.FAILED, [f"{name} {what}.", *more]
    if gap := missing.silence:
        link = "nothing shows that its link was alive"
        link = "its link fell silent too" if signal.is_reported else link
        return Outcome.RIG_FAULT, [
            f"{name} cannot be judged: no sample came {stretch(gap.span)}, and {link}.",
            "Check the cable, the adapter and the power of the BMS.",
        ]
    if gap := missing.undefined:
        return Outcome.INCONCLUSIVE, [
            f"{name} is inconclusive: it is undefined {stretch(gap.span)}."
        ]
    return Outcome.PASSED, []


class Messages:
    """The lines of a verdict of `follows`."""

    def __init__(self, evidence: Evidence, limit: Limit) -> None:
        self._evidence, self._limit = evidence, limit
        self._name, self._unit = evidence.signal.name, evidence.signal.unit
        self._is_a_promise = self._name in QUANTITIES and QUANTITIES[self._name].more_is_optimistic

    def passed(self, worst: Point, excursions: list[Excursion]) -> list[str]:
        lines = [f"{self._name} follows the reference.", self._worst(worst)]
        return [*lines, self._time_outside(excursions)] if excursions else lines

    def out_of_tolerance(
        self, worst: Point, excursions: list[Excursion], objections: list[str]
    ) -> list[str]:
        side = "high" if worst.error > 0 else "low"
        if self._is_a_promise:
            side += " (optimistic)" if worst.error > 0 else " (cautious)"
        headline = (
            f"{self._name} is {self._difference(abs(worst.error))} too {side} at "
            f"{seconds(worst.time_s)}; the limit is {self._difference(abs(worst.limit))}."
        )
        lines = [headline, self._worst(worst), self._time_outside(excursions), *self._hint(worst)]
        if self._unit == "A" and self._is_a_promise:
            lines += oscillation_at(self._evidence.reference.load, worst.time_s)
        if objections:
            lines.append(f"That is more than the reference's own error, although {objections[0]}.")
        return lines

    def inconclusive(self, objections: list[str]) -> list[str]:
        settling = seconds(self._limit.settle_s)
        reasons = objections or [f"no sample lies in the judged time, after {settling} of settling"]
        return [f"{self._name} is inconclusive: {'; '.join(reasons)}."]

    def basis(self, mean_error: float | None) -> list[str]:
        reference, count = self._evidence.reference, len(self._evidence.points.time_s)
        lines = []
        if mean_error is not None:
            lines.append(f"Mean error: {self._difference(mean_error)} over {count} samples.")
        lines.append(f"Reference: {reference.method}")
        if reference.meaning:
            lines.append(f"Meaning: {reference.meaning}")
        return [*lines, f"Limit: {self._limit.source}"]

    def _worst(self, worst: Point) -> str:
        return (
            f"Worst point, at {seconds(worst.time_s)}: reported {self._value(worst.reported)}, "
            f"reference {self._value(worst.reference)}, "
            f"margin {self._difference(worst.margin, signed=True)}."
        )

    def _time_outside(self, excursions: list[Excursion]) -> str:
        limit, spans = self._limit, [excursion.span for excursion in excursions]
        longest = max(spans, key=lambda span: span.duration_s)
        if len(spans) == 1:
            stays = f"for {seconds(longest.duration_s)}, {stretch(longest)}"
        else:
            stays = (
                f"{len(spans)} times and {seconds(total_s(excursions))} in all, first at "
                f"{seconds(spans[0].start_s)} and longest {stretch(longest)}"
            )
        allowed = "no excursion is allowed"
        if limit.excursion_s:
            allowed = (
                f"allowed are {seconds(limit.excursion_s)} at a time and "
                f"{seconds(limit.allowed_total_s)} in all, but never a whole judged span"
            )
        return f"Outside the band {stays}; {allowed}."

    def _hint(self, worst: Point) -> list[str]:
        points, value = self._evidence.points, self._value(worst.reported)
        still = points.reported == worst.reported
        if still.all() and len(still) > 2:
            return [self._how_it_came_to(worst.reported)]
        for first, last in runs(still):
            start_s, end_s = points.time_s[first], points.time_s[last]
            moved = float(np.ptp(points.reference[first : last + 1]))
            long_enough = end_s - start_s > self._limit.lag_s + self._limit.max_age_s
            if start_s <= worst.time_s <= end_s and long_enough and moved > abs(worst.limit):
                return [
                    f"The value stood still at {value} from {seconds(start_s)} to {seconds(end_s)}"
                    f" while the reference moved by {self._difference(moved)}: is it frozen?"
                ]
        return []

    def _how_it_came_to(self, value: float) -> str:
        """For a value that stood still in the judged time. It may have moved outside that."""
        signal, first_s = self._evidence.signal, self._evidence.points.time_s[0]
        others = np.flatnonzero(~np.isnan(signal.values) & (signal.values != value))
        if not len(others):
            return f"The value never moved from {self._value(value)}: is it frozen, or a default?"
        stood = f"stood at {self._value(value)} throughout the judged time"
        if not len(earlier := others[signal.time_s[others] < first_s]):
            return f"The value {stood}, and moved only outside it."
        last = earlier[-1]
        return (
            f"The value went from {self._value(signal.values[last])} to {self._value(value)} at "
            f"{seconds(signal.time_s[last + 1])}, before judging began, and then {stood}."
        )

    def _value(self, value: float) -> str:
        ceiling = self._evidence.reference.ceiling
        if np.isfinite(ceiling) and value >= ceiling:
            return f'"{wording.beyond(ceiling, self._unit)}"'
        return wording.amount(value, self._unit)

    def _difference(self, value: float, *, signed: bool = False) -> str:
        return wording.difference(value, self._unit, signed=signed)
