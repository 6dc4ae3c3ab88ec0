"""Plays and records one replay's load, from the rested start to its end or a trip."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import takewhile

from hil.core.events import TRIP_LOOK_BACK_S, Event
from hil.core.switches import PATHS, path_of
from hil.errors import FirmwareError, HilError, RigError
from hil.links import Sample
from hil.profiles.actions import Action
from hil.profiles.drive import Drive
from hil.profiles.tick import Tick
from hil.recording.writer import RecordingWriter
from hil.replay.actions import Performer
from hil.replay.ahead import in_runs
from hil.replay.emulated_pack import EmulatedPack
from hil.replay.feed import Feeder
from hil.replay.gate import LoadGate
from hil.replay.injection_checks import lacking_permission, refusal
from hil.replay.ocv_probe import Prober
from hil.replay.protection.prober import ProtectionProber
from hil.replay.recorder import Recorder
from hil.replay.request import Driver, Request

_log = logging.getLogger(__name__)


class LoadPlayer:
    """A trip ends the load, unless an injection has begun or the test has said that it may trip."""

    def __init__(
        self,
        emulated: EmulatedPack,
        request: Request,
        drive: Driver,
        writer: RecordingWriter,
        events: list[Event],
        on_tick: Callable[[float], None],
    ) -> None:
        self._emulated, self._request, self._drive, self._writer = emulated, request, drive, writer
        self._connection = connection = emulated.connection
        self._on_tick: Callable[[], None] = lambda: on_tick(drive.progress)
        # A probe gives no load to a BMS that has failed to open, but goes on searching at rest.
        is_probe = isinstance(drive, ProtectionProber)
        self._gate = gate = LoadGate(connection, events.append, holds_at_rest=not is_probe)
        self._recorder = Recorder(connection, writer, events)
        self._performer = Performer(emulated, self._recorder, gate, self._on_tick)
        self._goes_on = self._performer.may_stay_open = request.conditions.may_trip
        self._connected_s = self.origin_s = self._recorder.origin_s
        if isinstance(drive, Drive):
            drive.lets_flow = lambda current_a: not self._goes_on or gate.lets_flow(current_a)
        elif isinstance(drive, ProtectionProber):
            writer.note(stimulus=drive.begin(connection, gate))

    def play(self, *, may_run_ahead: bool) -> str | None:
        """Returns why the rig itself ended it early, if it did."""
        self._recorder.add(Tick(self._emulated.state, -1, "", False, False, self._drive.soh_pct))
        try:
            for tick in self._performer.connected_ticks(self._ticks(may_run_ahead), self._drive):
                if not (
                    self._goes_on
                    or self._gate.lets_flow(tick.state.current_a + tick.sensor_error_a)
                ):
                    return self._end_at_the_gate(tick)
                if not self._play_tick(tick):
                    break
            return None
        finally:
            # A replay that ends early keeps its actions too, so that `hil feed` can repeat them.
            # The first cause matters more than a full disk while noting it.
            with suppress(*[HilError] * bool(sys.exception())):
                self._performer.end_absence()
                self._recorder.finish()

    def _ticks(self, may_run_ahead: bool) -> Iterator[Tick | Action]:
        drive = self._drive
        advance = drive.advance if isinstance(drive, Drive | ProtectionProber) else drive.tick
        next_tick = partial(advance, self._connection.bms.latest)
        runs_ahead = may_run_ahead and self._request.is_open_loop
        return in_runs(next_tick) if runs_ahead else iter(next_tick, None)

    def _play_tick(self, tick: Tick) -> bool:
        """Returns whether the replay goes on."""
        recorder, rig = self._recorder, self._connection.rig
        if tick.injected:
            if not rig.virtual and (permission := lacking_permission(rig, tick.injected)):
                raise RigError(f"step {tick.step_name!r} was not sent: {refusal(rig, permission)}")
            self._goes_on = self._performer.may_stay_open = True
        recorder.begin(tick)
        try:
            samples = self._present(tick)
        except FirmwareError:
            # Without the tick that killed it, `hil feed` could not do so again.
            with suppress(RigError):
                recorder.add(tick)
            raise
        recorder.add(tick, samples)
        self._gate.watch(tick, samples, notes_trips=self._goes_on)
        if not self._goes_on and self._has_opened(samples):
            self._note_trip()
            return False
        self._on_tick()
        return True

    def _present(self, tick: Tick) -> list[Sample]:
        if isinstance(self._drive, Feeder):
            return self._drive.play_on(self._connection)
        if isinstance(self._drive, Prober):
            self._drive.jump_if_due()
        # The tick that meets a stop condition may overshoot; the step ends there anyway.
        sensed_a = tick.state.current_a + tick.sensor_error_a
        return self._emulated.play(tick.state, sensed_a, clip=tick.stopped, injected=tick.injected)

    def _has_opened(self, samples: list[Sample]) -> bool:
        # Every sample counts: contactors can open and close again within one tick.
        is_excused = isinstance(self._drive, Feeder) and self._drive.is_bms_away
        states = [] if is_excused else self._emulated.contactor_states(samples)
        connected = list(takewhile(lambda state: state[1], states))
        self._connected_s = connected[-1][0] if connected else self._connected_s
        return len(connected) < len(states)

    def _note_trip(self) -> None:
        last_s = max(self._connected_s, self._performer.back_since_s) - self.origin_s
        self._writer.note(opened={"last_connected_s": last_s, "obeyed": self._drive.obeyed_limit})
        _log.warning("the BMS has opened; it was last connected at %.1f s", last_s)

    def _end_at_the_gate(self, tick: Tick) -> str | None:
        """End a replay whose next load meets an open switch, or a deadline that has passed."""
        gate, clock = self._gate, self._connection.clock
        path = path_of(tick.state.current_a + tick.sensor_error_a) or PATHS[0]
        rule, until_s = gate.held.get(path), clock.now_s() + TRIP_LOOK_BACK_S
        self._connected_s = self._connection.ticked_s
        # A BMS that has opened in time may be slow to say so.
        while gate.is_closed(path) and clock.now_s() < until_s:
            gate.watch(tick, self._emulated.idle(), notes_trips=False)
            self._on_tick()
        if gate.is_closed(path):
            return f"the BMS had not opened by the deadline of {rule}, so the rig cut the load"
        self._note_trip()
        return None
