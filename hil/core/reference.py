"""What a reported value is judged against."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hil.arrays import Flags, Floats
from hil.core.derivation import Derivation, derived_by
from hil.core.signal import Signal
from hil.core.signal_data import SignalData, windows_of
from hil.core.spans import Span, check_samples, inside, samples_in, spans_of
from hil.core.units import unit_of


@dataclass(frozen=True, eq=False)
class Reference:
    """An estimator's curve, with what is known about its own error."""

    name: str
    time_s: Floats
    values: Floats
    method: str
    meaning: str = ""
    load: SignalData | None = None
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
    unit: str = None  # type: ignore[assignment]
    """By default the end of its name tells it."""
    is_ceiling: Flags | None = None
    """Where any lower value is right too."""
    long_tick_s: float = 0.0
    """The tick that the test asked for in lockstep. A sample may be as old, whatever the limit."""
    derivation: Derivation | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        for key in ("time_s", "values"):
            object.__setattr__(self, key, np.asarray(getattr(self, key), dtype=np.float64))
        columns = (self.values, self.truth, self.uncertainty, self.judged)
        check_samples(f"the reference {self.name}", self.time_s, *columns)
        if self.unit is None:
            object.__setattr__(self, "unit", unit_of(self.name))

    def during(self, windows_s: Signal | Iterable[Any], *, after_s: float = 0.0) -> Reference:
        """This reference, judged only in the windows, which are as for `Signal.during`."""
        when = windows_s if isinstance(windows_s, Signal) else spans_of(windows_s)
        windows, fault = windows_of(when, Span(-math.inf, math.inf), after_s)
        for window in () if isinstance(when, Signal) else reversed(when):
            if not samples_in(self.time_s, window):
                start_s, end_s = (round(end, 4) for end in window)
                fault = f"the window from {start_s:g} s to {end_s:g} s holds no reference"
        judged = inside(self.time_s, windows)
        if self.judged is not None:
            judged &= np.asarray(self.judged, dtype=np.bool_)
        narrowed = replace(self, judged=judged, inconclusive=self.inconclusive or fault)
        return derived_by(narrowed, Derivation("during", (self, when), {"after_s": after_s}))
