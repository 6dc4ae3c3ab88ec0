"""The signals that tell whether current may flow through a BMS, in each direction."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

CHARGE, DISCHARGE = PATHS = ("charge", "discharge")
CURRENT_LIMITS = {CHARGE: "i_max_charge_a", DISCHARGE: "i_max_a"}
TRUE_NAMES = {
    "connected": "contactors_closed",
    "charge_switch": "charge_switch_closed",
    "discharge_switch": "discharge_switch_closed",
}
"""For each of a BMS's own flags: the name of the true state, which an auxiliary input gives."""


def path_of(current_a: float) -> str | None:
    return DISCHARGE if current_a > 0 else CHARGE if current_a < 0 else None


def path_signals(path: str, signals: Collection[str]) -> list[str]:
    """Those of the signals that must all say closed. A true state replaces the BMS's own word."""
    choices = [(TRUE_NAMES[own], own) for own in (f"{path}_switch", "connected")]
    found = [next((name for name in choice if name in signals), "") for choice in choices]
    return list(filter(None, found)) or ["fault"] * ("fault" in signals)


def says_closed(name: str, value: Any) -> Any:
    """Whether a flag's value, or each of an array, lets current flow. Only a `fault` may be NaN."""
    return value != 1 if name == "fault" else value == 1
