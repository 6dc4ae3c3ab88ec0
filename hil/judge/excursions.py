"""Stays outside the band, and whether a limit forgives them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hil.arrays import Flags, Floats
from hil.core.spans import SAME_TIME_S, Span, runs, samples_in
from hil.judge.limits import Limit


@dataclass(frozen=True)
class Excursion:
    span: Span
    """From the first sample outside to the next one inside, or to the end of the judged span."""
    fills_its_span: bool


def find_excursions(time_s: Floats, outside: Flags, judged: list[Span]) -> list[Excursion]:
    excursions = []
    for span in judged:
        inside = samples_in(time_s, span)
        ends_s = np.append(time_s[inside.start : inside.stop], span.end_s)
        for first, last in runs(outside[inside.start : inside.stop]):
            stay = Span(float(ends_s[first]), float(ends_s[last + 1]))
            excursions.append(Excursion(stay, last - first + 1 == len(inside)))
    return excursions


def total_s(excursions: list[Excursion]) -> float:
    return sum(excursion.span.duration_s for excursion in excursions)


def forgiven(excursions: list[Excursion], limit: Limit) -> bool:
    if not excursions:
        return True
    # Otherwise a span shorter than `excursion_s` could never fail.
    if any(excursion.fills_its_span for excursion in excursions):
        return False
    longest_s = max(excursion.span.duration_s for excursion in excursions)
    return (
        min(limit.excursion_s, limit.allowed_total_s) > 0
        and longest_s <= limit.excursion_s + SAME_TIME_S
        and total_s(excursions) <= limit.allowed_total_s + SAME_TIME_S
    )
