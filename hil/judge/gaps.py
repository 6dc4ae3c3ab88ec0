"""Where a value is missing, and whether the device or its link is to blame."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from hil.arrays import Floats
from hil.core.signal import Signal
from hil.core.spans import SAME_TIME_S, Span, runs, samples_in


class Cause(Enum):
    NOT_READY = auto()
    """Samples came, and were marked invalid."""
    STOPPED = auto()
    """No sample came, while the link carried other traffic."""
    SILENT = auto()
    """No sample came, and nothing shows that the link was alive."""


@dataclass(frozen=True)
class Gap:
    span: Span
    cause: Cause


def find_gaps(signal: Signal, judged: list[Span], max_age_s: float, start_s: float) -> list[Gap]:
    """The gaps that touch a judged span, in time order.

    What came before the recording is not known, so the first sample's wait counts from `start_s`.
    """
    gaps: list[Gap] = []
    for span in judged:
        gaps += _not_ready(signal, span)
        for wait in _long_waits(signal.time_s, span, max_age_s, start_s):
            gaps.append(_blame(wait, span, signal.link_heard_s, max_age_s))
    return sorted(dict.fromkeys(gaps), key=lambda gap: gap.span)


def _in_force(time_s: Floats, span: Span) -> slice:
    """The samples inside the span, and the one that holds at its start."""
    held = int(np.searchsorted(time_s, span.start_s + SAME_TIME_S)) - 1
    inside = samples_in(time_s, span)
    return slice(max(min(held, inside.start), 0), inside.stop)


def _not_ready(signal: Signal, span: Span) -> Iterator[Gap]:
    in_force = _in_force(signal.time_s, span)
    time_s = signal.time_s[in_force]
    for first, last in runs(np.isnan(signal.values[in_force])):
        end_s = time_s[last + 1] if last + 1 < len(time_s) else span.end_s
        yield Gap(Span(float(max(time_s[first], span.start_s)), float(end_s)), Cause.NOT_READY)


def _long_waits(time_s: Floats, span: Span, max_age_s: float, start_s: float) -> Iterator[Span]:
    stamps_s = np.append(time_s[_in_force(time_s, span)], span.end_s)
    if not len(time_s) or time_s[0] > span.start_s + SAME_TIME_S:
        stamps_s = np.insert(stamps_s, 0, start_s)
    for index in np.flatnonzero(np.diff(stamps_s) > max_age_s + SAME_TIME_S):
        yield Span(float(stamps_s[index]), float(stamps_s[index + 1]))


def _blame(wait: Span, judged: Span, heard_s: Floats | None, max_age_s: float) -> Gap:
    """The device is to blame only if it let a value grow old on a link that never paused."""
    if heard_s is None or len(heard_s) < 2:
        return Gap(wait, Cause.SILENT)
    heard_s = np.unique(heard_s)
    usual_s = float(np.median(np.diff(heard_s))) if len(heard_s) > 1 else 0.0
    pause_s = min(max_age_s, max(max_age_s / 2, 1.5 * usual_s))
    inside_s = heard_s[(heard_s > wait.start_s) & (heard_s < wait.end_s)]
    stamps_s = np.concatenate([[wait.start_s], inside_s, [wait.end_s]])
    for first, last in runs(np.diff(stamps_s) <= pause_s + SAME_TIME_S):
        alive = Span(float(stamps_s[first]), float(stamps_s[last + 1]))
        if alive.duration_s > max_age_s + SAME_TIME_S and alive.end_s >= judged.start_s:
            return Gap(alive, Cause.STOPPED)
    return Gap(wait, Cause.SILENT)
