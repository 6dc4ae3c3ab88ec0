"""Performs a profile's actions in the middle of a replay, with the pack at rest and recorded."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

from hil.links.entries import KNOWN_LISTS
from hil.profiles.actions import Action
from hil.profiles.drive import Drive
from hil.profiles.tick import Tick
from hil.replay.emulated_pack import EmulatedPack
from hil.replay.gate import LoadGate
from hil.replay.protection.prober import ProtectionProber
from hil.replay.readiness import await_readiness
from hil.replay.recorder import Recorder
from hil.rig.rig import READY_S, Rig

_RESTARTS = ("reset", "forget")
_OPENING_LISTS = (*_RESTARTS, "sleep")
"""Before these the rig disconnects the BMS, as it does at a test's start."""


def pauses_the_load(rig: Rig, list_name: str) -> bool:
    """All lists do, but for a lab's own that has no wait."""
    return list_name in KNOWN_LISTS or rig.may_silence_the_bms(list_name)


def action_time_s(rig: Rig, list_name: str) -> float:
    """About how long an action takes on the wall clock."""
    around = ("disconnect", "connect") if list_name in _OPENING_LISTS else ()
    return pauses_the_load(rig, list_name) * (READY_S + rig.waits_s(list_name, *around))


class Performer:
    """Performs one replay's actions, and plays the rests in which they leave the BMS away."""

    def __init__(
        self,
        emulated: EmulatedPack,
        recorder: Recorder,
        gate: LoadGate,
        on_tick: Callable[[], None],
    ):
        self._emulated, self._recorder, self._on_tick = emulated, recorder, on_tick
        self._gate = gate
        self.may_stay_open = False
        """The replay goes on through a trip, so a BMS need not be connected after an action."""
        self._connection, self._rig = emulated.connection, emulated.rig
        self._away_since_s: float | None = None
        self._was_silent = False
        self.back_since_s = -math.inf
        """When the BMS was last found ready after an action, on the rig's clock."""

    def connected_ticks(self, ticks: Iterable[Tick | Action], drive: object) -> Iterator[Tick]:
        """The ticks that the caller plays, in which the BMS must be connected. It does the rest."""
        for tick in ticks:
            if not isinstance(tick, Action):
                if self._away_since_s is None:
                    yield tick
                else:
                    self._rest(tick)
            elif pauses_the_load(self._rig, tick.list_name):
                assert isinstance(drive, Drive | ProtectionProber)
                rests = drive.rests(tick.list_name)
                if self._away_since_s is None:
                    yield from self._until_no_current(rests)
                self._perform(tick, rests)
            else:
                self._connection.steps.send_writes(tick.list_name)

    def _until_no_current(self, rests: Iterator[Tick]) -> Iterator[Tick]:
        """A read-back that does not come to zero ends these ticks with a rig fault."""
        connection = self._connection
        yield from islice(rests, math.ceil(self._rig.file.accuracy.lag_s / connection.clock.tick_s))
        yield next(rests)
        while connection.emulators.reads_a_current:
            yield next(rests)

    def _perform(self, action: Action, rests: Iterator[Tick]) -> None:
        """Perform it, and unless it leaves the BMS away, wait until that reports again."""
        name, rig, steps = action.list_name, self._rig, self._connection.steps
        with self._recording_waits(rests):
            if self._away_since_s is None:
                self._away_since_s = self._recorder.time_s
                if name in _OPENING_LISTS and not action.is_bare:
                    steps.perform("disconnect")
            self._was_silent |= rig.may_silence_the_bms(name)
            steps.perform(name)
            if name in _RESTARTS and rig.has_steps(name):
                self._gate.note_restart()
            if action.is_bare:
                self.end_absence()
            elif action.away_after is None:
                await_readiness(
                    self._emulated,
                    lambda: self._rest(next(rests)),
                    after=f"`do: {name}`",
                    connects=name != "connect",
                    may_lack_soc=True,
                    may_stay_open=self.may_stay_open,
                )
                self.end_absence()
                self.back_since_s = self._connection.ticked_s

    def _rest(self, tick: Tick) -> None:
        """Play and record a tick at rest, in which the BMS need not be connected."""
        connection = self._connection
        if connection.steps.is_bms_asleep:
            # A poll would wake it, or fail.
            with self._recording_waits(iter([tick])), connection.links.bms_restarting():
                connection.steps.wait_a_tick()
            return
        self._recorder.begin(tick)
        samples = self._emulated.play(tick.state, 0.0, clip=True, injected=tick.injected)
        self._recorder.add(tick, samples)
        self._gate.watch(tick, samples, notes_trips=False)
        self._on_tick()

    def end_absence(self) -> None:
        if self._away_since_s is not None:
            self._recorder.add_absence(self._away_since_s, is_silent=self._was_silent)
        self._away_since_s, self._was_silent = None, False

    @contextmanager
    def _recording_waits(self, rests: Iterator[Tick]) -> Iterator[None]:
        """Make each tick of a list's waits one of these. Its set-points are what is recorded.

        Only the current is checked then, since a list may switch the other outputs off.
        """
        connection, recorder, steps = self._connection, self._recorder, self._connection.steps
        tick: Tick

        def present() -> None:
            nonlocal tick
            recorder.begin(tick := next(rests))
            self._emulated.present(tick.state, tick.injected)

        def record() -> None:
            connection.ticked_s = connection.clock.now_s()
            recorder.add(tick, (), connection.emulators.set_points)
            connection.emulators.check_current()
            self._on_tick()

        usual = steps.before_wait, steps.on_wait
        steps.before_wait, steps.on_wait = present, record
        try:
            yield
        finally:
            steps.before_wait, steps.on_wait = usual
