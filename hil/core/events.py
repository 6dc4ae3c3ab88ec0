"""What happened at one moment of a replay."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum

TRIP_LOOK_BACK_S = 5.0
"""How long before a trip its cause is sought."""


class EventKind(StrEnum):
    """The kinds of event. Each compares equal to its text."""

    COMMAND = "command"
    """The rig began a map's list of steps, such as `reset`."""
    TRIP = "trip"
    """The BMS opened its contactors. The time is that of its last sample as connected, or, in a
    replay that goes on, of its first as open."""
    INJECTION = "injection"
    """The rig began to present something other than the truth."""
    LATE_FRAME = "late frame"
    """The last time that the rig sent a periodic frame late."""
    RECONNECTION = "reconnection"
    """The BMS closed again, in a replay that goes on through a trip."""
    DEADLINE = "deadline"
    """The rig cut the load, since the BMS had not opened by a rule's deadline."""
    GUARD = "guard"
    """A step first got less load than it asked for."""


@dataclass(frozen=True)
class Event:
    """A command, a trip, an injection, or something else that the rig did or saw."""

    time_s: float
    """Negative before the load began, and NaN if an old recording does not say."""
    kind: EventKind
    name: str
    """The list of steps, the falsified quantity, the frame, the rule or the step."""
    source: str = ""
    """The device or the link."""
    text: str = ""
    """What happened, in words."""
    end_s: float | None = None
    """When a step's injection was removed. The fields below are for such an injection too."""
    channel: int | None = None
    """The cell or the temperature channel, counted from 1."""
    value: float | None = None
    """The value that was held. For a deadline, the seconds for which the fault had stood."""
    arrived_s: tuple[float, float] | None = None
    """The earliest and the latest time at which it can have reached the BMS, if it did."""
    left_s: tuple[float, float] | None = None
    """The same for its removal."""

    def counted_from(self, origin_s: float) -> Event:
        """This event on a clock that starts then."""

        def moved(times_s: tuple[float, float] | None) -> tuple[float, float] | None:
            return times_s and (round(times_s[0] - origin_s, 4), round(times_s[1] - origin_s, 4))

        return replace(
            self,
            time_s=round(self.time_s - origin_s, 4),
            end_s=None if self.end_s is None else round(self.end_s - origin_s, 4),
            arrived_s=moved(self.arrived_s),
            left_s=moved(self.left_s),
        )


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
