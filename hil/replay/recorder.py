"""Puts each tick of a replay's load, and what happened in it, into the recording."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from hil.core.events import TRIP_LOOK_BACK_S, Event, EventKind
from hil.core.run_info import AbsenceInfo
from hil.links import Sample
from hil.profiles.tick import Tick
from hil.recording.writer import RecordingWriter, TickRow
from hil.replay.injection_log import InjectionLog
from hil.rig.connection import Connection
from hil.rig.emulators import Presented

_log = logging.getLogger(__name__)


class Recorder:
    """Records from now on. Its times are counted from the last tick's end."""

    def __init__(
        self, connection: Connection, writer: RecordingWriter, events: list[Event]
    ) -> None:
        """Begin. `events` are on the rig's clock, and whoever holds the list may add to it."""
        self._connection, self._writer, self._events = connection, writer, events
        self.origin_s = connection.ticked_s
        self._sets_temperature = connection.rig.sets_temperature
        self._step_index = -1
        self._injections = InjectionLog(connection, events)
        self._cut_steps: set[str] = set()
        links = connection.links.by_name
        self._discarded_before = {name: link.discarded.copy() for name, link in links.items()}
        for name, queue in writer.traffic.items():
            links[name].on_traffic = partial(_queue_traffic, queue, self.origin_s)
        self._note_events()

    @property
    def time_s(self) -> float:
        """The end of the last tick."""
        return self._connection.ticked_s - self.origin_s

    def begin(self, tick: Tick) -> None:
        """Note the step and the injections that a tick begins. Call it before that is played."""
        self._injections.begin(tick)
        if tick.clipped and tick.step_name not in self._cut_steps:
            self._note_cut(tick)
        if tick.step_index != self._step_index:
            self._step_index = tick.step_index
            self._writer.add_step(tick.step_index, tick.step_name)
            _log.info("step %d, %r, at %.1f s", tick.step_index, tick.step_name, self.time_s)
            if tick.changes_sensor_error:
                self._events.append(
                    Event(self._connection.ticked_s, EventKind.INJECTION, "current_a")
                )

    def add(
        self, tick: Tick, samples: Iterable[Sample] = (), presented: Presented | None = None
    ) -> None:
        """Record a played tick. By default what was presented is taken from the read-backs."""
        connection, state, origin_s = self._connection, tick.state, self.origin_s
        self._injections.after_a_tick()
        self._writer.add_reported((at_s - origin_s, name, value) for at_s, name, value in samples)
        presented = presented or connection.emulators.presented()
        heard_s = connection.links.of("bms").last_heard_s
        row = TickRow(
            time_s=self.time_s,
            step_index=tick.step_index,
            stopped=tick.stopped,
            clipped=tick.clipped,
            link_heard_s=math.nan if heard_s is None else heard_s - origin_s,
            true_current_a=state.current_a,
            true_soc_pct=state.soc_pct,
            true_soh_pct=tick.soh_pct,
            true_min_cell_voltage_v=state.cell_voltage_v.min(),
            true_max_cell_voltage_v=state.cell_voltage_v.max(),
            current_a=presented.current_a,
            temperature_c=presented.temperature_c if self._sets_temperature else math.nan,
            true_temperature_c=state.temperature_c,
            true_sensor_error_a=tick.sensor_error_a,
        )
        channels_c: Iterable[float] = ()
        if channels := self._writer.channels:
            each_c = presented.channel_temperature_c
            channels_c = np.full(channels, presented.temperature_c) if each_c is None else each_c
        self._writer.add_tick(row, presented.cell_voltage_v, channels_c)

    def add_absence(self, start_s: float, *, is_silent: bool) -> None:
        """Note that the BMS was away from then until now."""
        absence = AbsenceInfo(
            start_s=round(start_s, 4), end_s=round(self.time_s, 4), is_silent=is_silent
        )
        self._writer.note(absences=(*self._writer.info.absences, absence))

    def finish(self) -> None:
        """Note what the links threw away or sent late, and the commands."""
        self._injections.finish()
        links = self._connection.links.by_name
        discarded = {name: links[name].discarded - self._discarded_before[name] for name in links}
        self._writer.note(discarded={name: causes for name, causes in discarded.items() if causes})
        self._events += [
            Event(last_s, EventKind.LATE_FRAME, frame, name)
            for name, link in links.items()
            for frame, last_s in link.last_late_s.copy().items()
            if last_s > self.origin_s - TRIP_LOOK_BACK_S
        ]
        self._note_events()

    def _note_events(self) -> None:
        self._writer.note(events=[event.counted_from(self.origin_s) for event in self._events])

    def _note_cut(self, tick: Tick) -> None:
        self._cut_steps.add(tick.step_name)
        current_a, cells_v = tick.state.current_a, tick.state.cell_voltage_v
        text = (
            f"step {tick.step_name!r} was cut to {current_a:.4g} A after {self.time_s:.0f} s, with "
            f"its cells at {cells_v.min():.3f} to {cells_v.max():.3f} V"
        )
        self._events.append(
            Event(self._connection.ticked_s, EventKind.GUARD, tick.step_name, text=text)
        )


def _queue_traffic(queue: deque[Any], origin_s: float, time_s: float, text: str) -> None:
    queue.append((time_s - origin_s, text))
