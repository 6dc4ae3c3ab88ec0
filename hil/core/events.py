"""What happened at one moment of a replay."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

TRIP_LOOK_BACK_S = 5.0
"""How long before a trip its cause is sought."""


class EventKind(StrEnum):
    """The kinds of event. Each compares equal to its text."""

    COMMAND = "command"
    """The rig began a map's list of steps, such as `reset`."""
    TRIP = "trip"
    """The BMS opened its contactors. The time is that of its last sample as connected."""
    INJECTION = "injection"
    """The rig began to present something other than the truth."""
    LATE_FRAME = "late frame"
    """The last time that the rig sent a periodic frame late."""


@dataclass(frozen=True)
class Event:
    """A command, a trip, an injection or a late frame."""

    time_s: float
    """Negative before the load began, and NaN if an old recording does not say."""
    kind: EventKind
    name: str
    """The list of steps, the falsified quantity, or the frame."""
    source: str = ""
    """The device or the link."""


@dataclass(frozen=True)
class Trip:
    """The circumstances in which a BMS opened its contactors."""

    last_connected_s: float
    obeyed_limit: str | None
    """The reported limit that set or bounded the load then."""
    obeyed_for_s: float
    presented: Mapping[str, tuple[float, float]]
    """By quantity: the least and the greatest value that was presented shortly before."""
    true: Mapping[str, tuple[float, float]]
    """The same of the pack model's own current and cell voltages. `sensed_a` is that current
    with any injected error."""
