"""The tolerance band around a reference, and how far that reference can be trusted."""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats, Ints
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.core.spans import SAME_TIME_S, Span, runs, samples_in
from hil.judge import wording
from hil.judge.limits import Limit
from hil.judge.verdict import Points

_FAR = 1000.0


class Band:
    """A limit laid around a reference. Nothing is interpolated: only samples set its edges."""

    def __init__(self, reference: Reference, limit: Limit) -> None:
        self._reference, self._limit = reference, limit
        self._time_s = time_s = np.asarray(reference.time_s, dtype=np.float64)
        values = np.minimum(reference.values, reference.ceiling, dtype=np.float64)
        self._values = np.where(np.isfinite(values), values, np.nan)
        self._above, self._below = limit.upper.at(self._values), limit.lower.at(self._values)
        # Far beyond the ceiling, nothing short of the ceiling is within tolerance.
        unclipped = np.minimum(reference.values, _FAR * reference.ceiling, dtype=np.float64)
        unclipped = np.where(np.isnan(self._values), np.nan, unclipped)
        self._lowest = np.minimum(unclipped - limit.lower.at(unclipped), reference.ceiling)

        self._judged = time_s >= time_s[:1] + limit.settle_s - SAME_TIME_S
        if reference.judged is not None:
            self._judged &= np.asarray(reference.judged, dtype=np.bool_)
        self.spans = [Span(float(time_s[a]), float(time_s[b])) for a, b in runs(self._judged)]

        self._after_gap = np.diff(time_s, prepend=time_s[:1]) > limit.max_age_s + SAME_TIME_S
        self._first_since_gap = np.maximum.accumulate(np.arange(len(time_s)) * self._after_gap)
        self._off_truth, self._uncertainty = self._distance_from_truth(), self._clipped_spread()

    def around(self, reported: Signal) -> tuple[Points, Floats]:
        """The samples that can be judged, and the reference's own error at each."""
        index, time_s = self._judged_samples(reported, self._limit.max_age_s)
        first, last = self._window(reported.time_s[index], time_s)
        values = np.minimum(reported.values[index], self._reference.ceiling, dtype=np.float64)
        in_gap = time_s < self._time_s[self._first_since_gap[last]] - SAME_TIME_S
        known = ~np.isnan(values) & ~np.isnan(self._values[last]) & ~in_gap
        time_s, values, first, last = time_s[known], values[known], first[known], last[known]

        least, greatest = (_over(pick, self._values, first, last) for pick in (np.fmin, np.fmax))
        points = Points(
            time_s=time_s,
            reported=values,
            reference=np.clip(values, least, greatest),
            lower=_over(np.fmin, self._lowest, first, last) - reported.step / 2,
            upper=_over(np.fmax, self._values + self._above, first, last) + reported.step / 2,
        )
        return points, _over(np.fmax, np.fmax(self._off_truth, self._uncertainty), first, last)

    def objections(self, unit: str) -> list[str]:
        """Each reason why this reference cannot pass a BMS."""
        time_s, judged = self._time_s, self._judged
        reference = self._reference
        objections = [] if reference.inconclusive is None else [reference.inconclusive]
        if reference.inconclusive_on and judged.any():
            objections += filter(None, [reference.inconclusive_on(judged)])
        for first, last in runs(judged & np.isnan(self._values))[:1]:
            unknown = Span(time_s[first], time_s[last])
            objections.append(f"the reference has no value {wording.stretch(unknown)}")
        for before in np.flatnonzero(self._after_gap[1:] & (judged[1:] | judged[:-1]))[:1]:
            gap = wording.stretch(Span(time_s[before], time_s[before + 1]))
            age = wording.seconds(self._limit.max_age_s)
            objections.append(f"the reference has a gap {gap}, longer than max_age_s ({age})")

        # An error to one side blames a good BMS at one edge and excuses a bad one at the other.
        budget = self._limit.reference_budget * np.minimum(self._above, self._below)
        sizes = {"is off the truth by": self._off_truth, "is uncertain by": self._uncertainty}
        for verb, size in sizes.items():
            excess = np.where(judged & (size > budget + 1e-9), size - budget, 0.0)
            if excess.any():
                at = int(np.argmax(excess))
                objections.append(
                    f"the reference {verb} {wording.difference(size[at], unit)} at "
                    f"{wording.seconds(time_s[at])}, where its budget is "
                    f"{wording.difference(budget[at], unit)}"
                )
        return objections

    def _judged_samples(self, reported: Signal, max_age_s: float) -> tuple[Ints, Floats]:
        """The samples in the spans, and when each is judged."""
        index: list[int] = []
        time_s: list[float] = []
        for span in self.spans:
            inside = samples_in(reported.time_s, span)
            index += inside
            time_s += reported.time_s[inside.start : inside.stop].tolist()
            # A span between two samples is judged on the value that holds through it.
            held = inside.start - 1
            if not inside and held >= 0 and span.start_s - reported.time_s[held] <= max_age_s:
                index.append(held)
                time_s.append(span.start_s)
        return np.array(index, dtype=np.int64), np.array(time_s, dtype=np.float64)

    def _window(self, sampled_s: Floats, judged_s: Floats) -> tuple[Ints, Ints]:
        """From the sample in force one lag earlier up to the next one, never across a gap."""
        last = np.searchsorted(self._time_s, judged_s - SAME_TIME_S)
        last = np.minimum(last, len(self._time_s) - 1)
        # Of samples that share a stamp, all count.
        last = np.searchsorted(self._time_s, self._time_s[last], side="right") - 1
        first = np.searchsorted(self._time_s, sampled_s - self._limit.lag_s + SAME_TIME_S) - 1
        return np.clip(first, self._first_since_gap[last], last), last

    def _distance_from_truth(self) -> Floats:
        if self._reference.truth is None:
            return np.zeros_like(self._values)
        truth = np.minimum(self._reference.truth, self._reference.ceiling, dtype=np.float64)
        window = self._window(self._time_s, self._time_s)
        nearest = np.clip(self._values, *(_over(f, truth, *window) for f in (np.fmin, np.fmax)))
        distance = np.abs(self._values - nearest)
        return np.where(np.isnan(truth) | np.isnan(distance), 0.0, distance)

    def _clipped_spread(self) -> Floats:
        """The stated uncertainty, less what lies beyond the ceiling. Unknown is unbounded."""
        reference = self._reference
        if reference.uncertainty is None:
            return np.zeros_like(self._values)
        stated = np.where(np.isnan(reference.uncertainty), np.inf, np.abs(reference.uncertainty))
        finite = np.isfinite(reference.values)
        past = np.where(finite, reference.values - self._values, 0.0)
        return np.where(finite, np.maximum(stated - past, 0.0), 0.0)


def _over(pick: np.ufunc, values: Floats, first: Ints, last: Ints) -> Floats:
    """`pick` reduced over each window of samples, both ends included."""
    bounds = np.column_stack([first, last + 1]).ravel()
    picked: Floats = pick.reduceat(np.append(values, np.nan), bounds)[::2]
    return picked
