"""Stretches of time, and of samples."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from hil.arrays import Flags, Floats
from hil.errors import InputError, RigError

SAME_TIME_S = 1e-6
"""Stamps this close are one instant: sums of ticks are not exact."""
JUST_S = 2 * SAME_TIME_S
"""The least time by which a span can leave a stamp out."""


class Span(NamedTuple):
    """A stretch of time, with both its ends."""

    start_s: float
    end_s: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


def runs(flags: Flags) -> list[tuple[int, int]]:
    """The first and the last index of each unbroken run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def spans_of(windows: Iterable[Any]) -> list[Span]:
    """The spans of (start, end) pairs, or of played steps."""
    try:
        # The sample at a step's very start is the last one of the step before it.
        pairs = [(w.start_s + JUST_S, w.end_s) if hasattr(w, "stopped") else w for w in windows]
        spans = [Span(float(start_s), float(end_s)) for start_s, end_s in pairs]
    except (TypeError, ValueError):
        ways = 'a list of (start_s, end_s), run.spans("name"), or a condition on a signal'
        raise InputError(f"during takes {ways}, but was given {repr(windows)[:80]}") from None
    return spans


def merged(spans: Iterable[Span]) -> list[Span]:
    """The same time in order, with spans that touch made one."""
    whole: list[Span] = []
    for span in sorted(spans):
        if whole and span.start_s <= whole[-1].end_s + 2 * JUST_S:
            whole[-1] = Span(whole[-1].start_s, max(whole[-1].end_s, span.end_s))
        else:
            whole.append(span)
    return whole


def overlap(these: Iterable[Span], those: Sequence[Span]) -> list[Span]:
    """The time that is in both. `those` are in order and apart."""
    ends_s, common = [span.end_s for span in those], []
    for span in these:
        for other in islice(those, bisect_left(ends_s, span.start_s), None):
            if other.start_s > span.end_s:
                break
            common.append(Span(max(span.start_s, other.start_s), min(span.end_s, other.end_s)))
    return common


def inside(time_s: Floats, spans: Iterable[Span]) -> Flags:
    """Which of these stamps, which are in order, lie in a span."""
    flags = np.zeros(len(time_s), dtype=np.bool_)
    for span in spans:
        found = samples_in(time_s, span)
        flags[found.start : found.stop] = True
    return flags


def samples_in(time_s: Floats, span: Span) -> range:
    """The indices of the stamps that lie in a span."""
    return range(
        np.searchsorted(time_s, span.start_s - SAME_TIME_S),
        np.searchsorted(time_s, span.end_s + SAME_TIME_S),
    )


def check_samples(name: str, time_s: Floats, *columns: Floats | Flags | None) -> None:
    """Refuse what numpy would broadcast or search without complaint."""
    for column in columns:
        if column is not None and (np.ndim(time_s) != 1 or np.shape(column) != np.shape(time_s)):
            shapes = f"times of shape {np.shape(time_s)} and values of shape {np.shape(column)}"
            hint = "; take one cell of it with .cell(number)" * (np.ndim(column) == 2)
            raise InputError(f"{name} needs one value for each time, but has {shapes}{hint}")
    if not np.isfinite(time_s).all() or (np.diff(time_s) < 0).any():
        raise RigError(f"the time stamps of {name} run backwards or are not numbers")
