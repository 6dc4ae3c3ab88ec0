"""Makes an event of each injection, with the times at which it came to the BMS and went."""

from __future__ import annotations

from dataclasses import replace

from hil.core.events import Event, EventKind
from hil.profiles.injection import FrameInjection, Injection, ValueInjection
from hil.profiles.injector import Running
from hil.profiles.tick import Tick
from hil.rig.arrival import Arrival, frame_stopped_s
from hil.rig.connection import Connection


class InjectionLog:
    """Adds the events to a list, on the rig's clock, and completes them there."""

    def __init__(self, connection: Connection, events: list[Event]) -> None:
        self._connection, self._events = connection, events
        self._open: dict[Running, int] = {}
        self._awaited: dict[tuple[int, str], Arrival] = {}

    def begin(self, tick: Tick) -> None:
        """Call it before a tick is played."""
        running = tick.injected.running if tick.injected else ()
        for each in [each for each in self._open if each not in running]:
            self._end(each)
        for each in (each for each in running if each not in self._open):
            self._start(each)

    def after_a_tick(self) -> None:
        for (at, field), arrival in list(self._awaited.items()):
            if times_s := arrival.after_a_tick():
                del self._awaited[at, field]
                self._complete(at, **{field: times_s})

    def finish(self) -> None:
        for running in list(self._open):
            self._end(running)

    def _start(self, running: Running) -> None:
        injection, connection = running.injection, self._connection
        self._open[running] = at = len(self._events)
        is_held = isinstance(injection, ValueInjection) and injection.ramp_to is None
        self._events.append(
            Event(
                connection.ticked_s,
                EventKind.INJECTION,
                injection.TARGET,
                source=getattr(injection, "name", ""),
                text=injection.describe(),
                channel=injection.number,
                value=getattr(injection, "value", None) if is_held else None,
            )
        )
        if isinstance(injection, FrameInjection):
            self._complete(at, arrived_s=frame_stopped_s(connection, injection.name))
        else:
            self._awaited[at, "arrived_s"] = self._arrival(injection)

    def _end(self, running: Running) -> None:
        at = self._open.pop(running)
        self._complete(at, end_s=self._connection.ticked_s)
        # What has not arrived by now may never do so.
        self._awaited.pop((at, "arrived_s"), None)
        self._awaited[at, "left_s"] = self._arrival(running.injection)

    def _arrival(self, injection: Injection) -> Arrival:
        frame = getattr(injection, "name", "")
        return Arrival(self._connection, injection.TARGET, injection.number, frame)

    def _complete(self, at: int, **fields: object) -> None:
        self._events[at] = replace(self._events[at], **fields)  # type: ignore[arg-type]
