"""Figures and times as an engineer reads them."""

from __future__ import annotations

import math

from hil.core.spans import Span
from hil.core.units import of_difference


def amount(value: float, unit: str, *, signed: bool = False) -> str:
    """A value with its unit, and as many decimals as tell something."""
    decimals = 3 if unit == "V" else 0 if abs(value) >= 1000 else 1 if abs(value) >= 100 else 2
    # A miss must never read as a margin of zero.
    if 0 < abs(value) < 10**-decimals and abs(value) > 1e-9:
        decimals = math.ceil(-math.log10(abs(value)))
    return f"{value:{'+' if signed else ''}z.{decimals}f} {unit}".rstrip()


def difference(value: float, unit: str, *, signed: bool = False) -> str:
    """A difference of two values in this unit."""
    return amount(value, of_difference(unit), signed=signed)


def millivolts(value_v: float, *, signed: bool = False) -> str:
    return f"{1000 * value_v:{'+' if signed else ''}z.{int(abs(value_v) < 0.0995)}f} mV"


def seconds(time_s: float) -> str:
    return f"{round(time_s, 2):.10g} s"


def stretch(span: Span) -> str:
    """A span, as "from ... to ..."."""
    if span.duration_s <= 0:
        return f"at {seconds(span.start_s)}"
    return f"from {seconds(span.start_s)} to {seconds(span.end_s)}"


def beyond(ceiling: float, unit: str) -> str:
    """What a value at the ceiling means."""
    if (ceiling, unit) == (3600, "s"):
        return "not within the hour"
    return f"{ceiling:g} {unit}".rstrip() + " or more"
