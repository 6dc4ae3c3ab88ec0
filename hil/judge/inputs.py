"""Refuses what a check cannot take, in words that say what to give."""

from __future__ import annotations

import math
from numbers import Real

from hil.core.signal import Signal
from hil.errors import InputError

__tracebackhide__ = True


def require_signal(value: object, role: str) -> Signal:
    if not isinstance(value, Signal):
        raise InputError(
            f"{role} must be a Signal, but is a {type(value).__name__}; "
            "make one with Signal(name, time_s, values)"
        )
    return value


def require_size(value: object, name: str) -> float:
    """A finite number of 0 or more."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a number of 0 or more, but is {repr(value)[:60]}")
    return float(value)
