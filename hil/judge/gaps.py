"""Where a value is missing, and whether the device or its link is to blame."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.core.signal import Signal
from hil.core.spans import SAME_TIME_S, Span, runs, samples_in


class Cause(Enum):
    """Why a value is missing."""

    NOT_READY = auto()
    """Samples came, and were marked invalid."""
    STOPPED = auto()
    """No sample came, while the link carried other traffic."""
    SILENT = auto()
    """No sample came, and nothing shows that the link was alive."""
    UNDEFINED = auto()
    """The samples are NaN, and the BMS may not have sent them so."""


@dataclass(frozen=True)
class Gap:
    """A stretch with no value."""

    span: Span
    cause: Cause


class Missing(NamedTuple):
    """A signal's gaps in the judged time, sorted by whom they are held against."""

    gaps: list[Gap]
    lapses: list[Gap]
    """Those that are the BMS's fault."""
    silence: Gap | None
    """The first that is the link's."""
    undefined: Gap | None

    @classmethod
    def among(cls, gaps: list[Gap]) -> Missing:
        silence, undefined = (
            next((gap for gap in gaps if gap.cause is cause), None)
            for cause in (Cause.SILENT, Cause.UNDEFINED)
        )
        found = cls(gaps, [], silence, undefined)
        own = (gap for gap in gaps if gap.cause in (Cause.NOT_READY, Cause.STOPPED))
        return found._replace(lapses=[g for g in own if g.span.start_s < found.blame_until_s])

    @property
    def blame_until_s(self) -> float:
        """A link that fell silent may have starved the BMS too, so nothing after that counts."""
        return self.silence.span.start_s if self.silence else math.inf

    @property
    def spans(self) -> list[Span]:
        return [gap.span for gap in self.gaps]


def find_missing(signal: Signal, judged: list[Span], max_age_s: float, start_s: float) -> Missing:
    """The gaps that touch a judged span, in time order.

    What came before the recording is not known, so the first sample's wait counts from `start_s`.
    """
    gaps: list[Gap] = []
    for span in judged:
        gaps += _not_ready(signal, span)
        for wait in _long_waits(signal.time_s, span, max_age_s, start_s):
            gaps.append(_blame(wait, span, signal.link_heard_s, max_age_s))
    return Missing.among(sorted(dict.fromkeys(gaps), key=lambda gap: gap.span))


def _in_force(time_s: Floats, span: Span) -> slice:
    """The samples inside the span, and the one that holds at its start."""
    held = int(np.searchsorted(time_s, span.start_s + SAME_TIME_S)) - 1
    inside = samples_in(time_s, span)
    return slice(max(min(held, inside.start), 0), inside.stop)


def _not_ready(signal: Signal, span: Span) -> Iterator[Gap]:
    in_force = _in_force(signal.time_s, span)
    time_s = signal.time_s[in_force]
    cause = Cause.UNDEFINED if signal.has_own_nan else Cause.NOT_READY
    is_nan = np.isnan(signal.values[in_force])
    for first, last in runs(np.asarray(is_nan.any(axis=1) if is_nan.ndim == 2 else is_nan)):
        end_s = time_s[last + 1] if last + 1 < len(time_s) else span.end_s
        yield Gap(Span(float(max(time_s[first], span.start_s)), float(end_s)), cause)


def _long_waits(time_s: Floats, span: Span, max_age_s: float, start_s: float) -> Iterator[Span]:
    stamps_s = np.append(time_s[_in_force(time_s, span)], span.end_s)
    if not len(time_s) or time_s[0] > span.start_s + SAME_TIME_S:
        stamps_s = np.insert(stamps_s, 0, start_s)
    for index in np.flatnonzero(np.diff(stamps_s) > max_age_s + SAME_TIME_S):
        yield Span(float(stamps_s[index]), float(stamps_s[index + 1]))


def _blame(wait: Span, judged: Span, heard_s: Floats | None, max_age_s: float) -> Gap:
    """A long wait as a gap. The device is to blame only if its link never paused."""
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
