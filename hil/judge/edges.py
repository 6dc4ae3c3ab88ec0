"""When a flag changed: after its last sample in the old state, and by its first in the new."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hil.arrays import Flags
from hil.core.recording import Recording
from hil.core.sampling import MAX_AGE_S
from hil.core.signal import Signal

LATENCY = "The time between its reports and the rig's latency leave that open."
_SAME_S = 5e-5


class Edge(NamedTuple):
    """The two times. `by_s` is infinite if the change was not seen."""

    after_s: float
    by_s: float

    @property
    def came(self) -> bool:
        return math.isfinite(self.by_s)


def first_edge(run: Recording, flag: Signal, is_new: Flags, start_s: float, end_s: float) -> Edge:
    """The first sample in that time for which `is_new` holds."""
    is_valid = ~np.isnan(flag.values)
    time_s, is_new = flag.time_s[is_valid], is_new[is_valid]
    first, end = np.searchsorted(time_s, [start_s + _SAME_S, end_s + _SAME_S])
    found = np.flatnonzero(is_new[first:end])
    last = first + found[0] - 1 if len(found) else end - 1
    if not len(found):
        # It may have come and gone in a silence.
        silences = np.flatnonzero(np.diff(time_s[max(first - 1, 0) : end]) > MAX_AGE_S)
        last = max(first - 1, 0) + silences[0] if len(silences) else last
    after_s = float(time_s[last]) if last >= 0 and not is_new[last] else -math.inf
    if (latency_s := run.info.rig.latency_s) and math.isfinite(after_s):
        # A poll asks before it is stamped, and a PC that stalls stamps late.
        after_s = float(run.time_s[run.index_at(after_s)]) - latency_s
    return Edge(after_s, float(time_s[first + found[0]]) if len(found) else math.inf)


def any_of(edges: Iterable[Edge]) -> Edge:
    return Edge(*map(min, zip(*edges, strict=True)))


def all_of(edges: Iterable[Edge]) -> Edge:
    return Edge(*map(max, zip(*edges, strict=True)))
