"""Stretches of time, and of samples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hil.arrays import Flags, Floats
from hil.errors import InputError, RigError

SAME_TIME_S = 1e-6
"""Stamps this close are one instant: sums of ticks are not exact."""


class Span(NamedTuple):
    start_s: float
    end_s: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


def runs(flags: Flags) -> list[tuple[int, int]]:
    """The first and the last index of each unbroken run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def samples_in(time_s: Floats, span: Span) -> range:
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
