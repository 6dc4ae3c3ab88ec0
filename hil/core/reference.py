"""What a reported value is judged against."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hil.arrays import Flags, Floats
from hil.core.signal import Signal
from hil.core.spans import SAME_TIME_S, check_samples


@dataclass(frozen=True, eq=False)
class Reference:
    """An estimator's curve, with what is known about its own error."""

    name: str
    time_s: Floats
    values: Floats
    method: str
    meaning: str = ""
    load: Signal | None = None
    """The current, for the plot."""
    truth: Floats | None = None
    """The model's own value; NaN where there is none."""
    uncertainty: Floats | None = None
    judged: Flags | None = None
    """Judge only at these samples."""
    ceiling: float = math.inf
    """Both curves are clipped to it: the horizon of a time-to-limit."""
    inconclusive: str | None = None
    """Why this run cannot pass a BMS, if it cannot."""
    stretch: float = 1.0
    """Its points to one of the limit's: an SOH that ends at 80 % moves five for one."""
    inconclusive_on: Callable[[Flags], str | None] | None = None
    """As `inconclusive`, for a reason that depends on which samples are judged."""
    recipe: Mapping[str, Any] | None = field(default=None, init=False)
    """How to make it again from its recording. A changed copy has none."""

    def __post_init__(self) -> None:
        columns = (self.values, self.truth, self.uncertainty, self.judged)
        check_samples(f"the reference {self.name}", self.time_s, *columns)

    def during(self, windows_s: Iterable[tuple[float, float]]) -> Reference:
        """This reference, judged only inside the (start, end) windows, their ends included."""
        windows_s = [(float(start_s), float(end_s)) for start_s, end_s in windows_s]
        judged = np.zeros(len(self.time_s), dtype=np.bool_)
        inconclusive = self.inconclusive
        for start_s, end_s in windows_s:
            inside = (self.time_s >= start_s - SAME_TIME_S) & (self.time_s <= end_s + SAME_TIME_S)
            judged |= inside
            if not inside.any() and inconclusive is None:
                inconclusive = f"the window from {start_s:g} s to {end_s:g} s holds no reference"
        if self.judged is not None:
            judged &= self.judged
        narrowed = replace(self, judged=judged, inconclusive=inconclusive)
        if self.recipe:
            narrowed.keep({**self.recipe, "during": [*self.recipe["during"], windows_s]})
        return narrowed

    def keep(self, recipe: Mapping[str, Any]) -> None:
        object.__setattr__(self, "recipe", recipe)
