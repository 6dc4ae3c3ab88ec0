"""Performs the lists of steps in a rig's maps, such as `connect` and `reset`."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from contextlib import nullcontext
from itertools import zip_longest

from hil.errors import LinkError
from hil.rig.bms_listener import BmsListener
from hil.rig.emulators import Emulators
from hil.rig.open_links import OpenLinks

_log = logging.getLogger(__name__)


class StepRunner:
    """Performs a list's writes and waits, and keeps the pack presented meanwhile."""

    def __init__(self, links: OpenLinks, emulators: Emulators, bms: BmsListener) -> None:
        self._links, self._rig, self._clock = links, links.rig, links.clock
        self._emulators, self._bms = emulators, bms
        self.before_wait: Callable[[], None] = emulators.present_again
        """Presents the pack for each tick of a step's wait."""
        self.is_bms_asleep = False
        self.on_wait: Callable[[], None] = lambda: None
        """Called after each tick of a step's wait. It may raise to stop."""
        self.on_command: Callable[[float, str, str], None] = lambda *_: None
        """Told the clock's time, the list's name and the device's as a list with steps begins."""

    def perform(self, list_name: str) -> None:
        """Perform the list of this name in every map that has it, and wait out a BMS's restart."""
        restarts = self._rig.may_silence_the_bms(list_name)
        with self._links.bms_restarting() if restarts or self.is_bms_asleep else nullcontext():
            if list_name in ("sleep", "wake", "reset", "forget") and restarts:
                self.is_bms_asleep = list_name == "sleep"
            for name in self._rig.roles:
                self.perform_on(name, list_name, may_restart=restarts and name == "bms")
            if restarts and not self.is_bms_asleep:
                self._await_bms()
        self._note_list(list_name)

    def perform_on(self, name: str, list_name: str, *, may_restart: bool = False) -> None:
        """Perform one device's list."""
        device = self._links.devices[name]
        if steps := self._rig.roles[name].map.steps[list_name]:
            self._announce(name, list_name)
        for step, following in zip_longest(steps, steps[1:]):
            if step.wait_s is not None:
                self._wait(step.wait_s)
            elif may_restart and (following is None or following.wait_s is not None):
                device.perform_restart(step)
            else:
                device.perform(step)
        # A BMS may be silent while it restarts, and its steps may take their time.
        self._links.count_from_now()

    def send_writes(self, list_name: str) -> None:
        """Send only the writes of that list in every map, within the present tick."""
        for name, role in self._rig.roles.items():
            if steps := role.map.steps[list_name]:
                self._announce(name, list_name)
            for step in (step for step in steps if step.wait_s is None):
                self._links.devices[name].perform(step)
        self._note_list(list_name)

    def _note_list(self, list_name: str) -> None:
        is_restart = list_name in ("reset", "forget") and self._rig.has_steps(list_name)
        if self._bms.distorter and is_restart:
            self._bms.distorter.restart(self._clock.now_s())
        if list_name in ("connect", "disconnect"):
            self._bms.was_asked_to_connect = list_name == "connect"

    def _announce(self, name: str, list_name: str) -> None:
        _log.info("steps.%s of %s", list_name, name)
        self.on_command(self._clock.now_s(), list_name, name)

    def wait_a_tick(self) -> None:
        """Let one tick pass with the pack presented. No device is read."""
        clock = self._clock
        before_s = clock.now_s()
        self.before_wait()
        if self._links.of("bms").is_restarting and clock.now_s() - before_s > clock.tick_s:
            # Time spent on a BMS that is away is no fault of the loop.
            clock.restart()
        clock.finish_tick(self._links.by_name)
        self.on_wait()

    def _wait(self, span_s: float) -> None:
        clock = self._clock
        clock.restart()
        end_s = clock.now_s() + span_s
        for _ in range(math.ceil(span_s / clock.tick_s)):
            self.wait_a_tick()
            if clock.now_s() >= end_s:
                return

    def _await_bms(self) -> None:
        """Give a BMS that is a little slower than its `wait_s` time to take a connection again."""
        _log.info("waiting for the BMS to be back")
        end_s = self._clock.now_s() + self._rig.file.silence_timeout_s
        while True:
            try:
                self._links.of("bms").recover()
                self._links.devices["bms"].rejoin()
            except LinkError:
                if self._clock.now_s() >= end_s:
                    raise
                self._wait(self._clock.tick_s)
            else:
                return self._links.count_from_now()
