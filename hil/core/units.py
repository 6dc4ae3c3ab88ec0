"""A signal's unit: from the end of its name, and through arithmetic. "" is unknown, or none."""

from __future__ import annotations

POINTS = "points"
"""The unit of a difference of percentages, which tells it from a relative error."""

_BY_ENDING = {
    **{"pct": "%", "c": "°C", "s": "s", "ms": "ms", "hz": "Hz"},
    **{"a": "A", "ma": "mA", "ah": "Ah", "mah": "mAh", "v": "V", "mv": "mV"},
    **{"w": "W", "kw": "kW", "wh": "Wh", "kwh": "kWh", "ohm": "Ω", "kohm": "kΩ"},
}


def unit_of(name: str) -> str:
    _, separator, ending = name.rpartition("_")
    return _BY_ENDING.get(ending, "") if separator else ""


def of_difference(unit: str) -> str:
    return POINTS if unit == "%" else unit


def agree(one: str, other: str) -> bool:
    """Whether values in these units may be compared."""
    return not one or not other or of_difference(one) == of_difference(other)


def of_product(one: str, other: str) -> str:
    if {one, other} == {"V", "A"}:
        return "W"
    return f"{one}·{other}" if one and other else ""


def of_quotient(one: str, other: str) -> str:
    return f"{one}/{other}" if one and other and one != other else ""
