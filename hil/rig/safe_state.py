"""Brings a rig to its safe state: zero current, no injection, then each device's own steps."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial

from hil.errors import LinkError, RigError, UnsafeRigError, try_each
from hil.links import Link
from hil.links.device_map import DeviceStep
from hil.rig.emulators import Emulators
from hil.rig.injections import Injections
from hil.rig.open_links import OpenLinks
from hil.rig.rig import Rig
from hil.rig.step_runner import StepRunner
from hil.rig.zeroing import (
    NOT_CONFIRMED,
    zero_digital,
    zero_until_read_back,
    zero_without_read_back,
)

_log = logging.getLogger(__name__)
# Where no log is kept, as in `hil check`, Python would print each failure a second time.
_log.addHandler(logging.NullHandler())


class SafeState:
    """Zeroes the current and shuts the devices down. Each action is tried even if another fails."""

    def __init__(
        self, links: OpenLinks, emulators: Emulators, injections: Injections, steps: StepRunner
    ) -> None:
        self._links, self._rig, self._clock = links, links.rig, links.clock
        self._emulators, self._injections, self._steps = emulators, injections, steps

    def zero_current(self) -> None:
        """Set the current to zero, and see that it is where a source has a read-back."""
        emulators, devices = self._emulators, self._links.devices
        # A frame that is held back would not carry the zero.
        self._injections.free_the_frames()
        if emulators.set_points is not None:
            emulators.set_points = emulators.set_points._replace(current_a=0.0)
        sources = [
            name
            for name, role in emulators.driven.items()
            if name in devices and role.sets("current_a")
        ]
        _log.info("zeroing the current")
        if len(sources) > 1:
            # None may wait for another's read-back.
            try_each((name, partial(devices[name].write, "current_a", 0.0)) for name in sources)
        failures = try_each((name, partial(self._zero, name)) for name in sources)
        if failures:
            _log.error("zero current is not confirmed: %s", "; ".join(failures))
            raise RigError("; ".join(failures))

    def reach(self) -> list[str]:
        """Zero the current, then disconnect and shut down. Returns what could not be done."""
        _log.info("making the rig safe")
        actions: list[tuple[str, Callable[[], None]]] = [
            ("zeroing the current", self.zero_current),
            ("removing the injections", self._injections.remove),
        ]
        # A sleeping BMS would hear neither of the others, nor the next run.
        for list_name in (*["wake"] * self._steps.is_bms_asleep, "disconnect", "shutdown"):
            actions += [
                (f"shutting down {name}", partial(self._shut_down, name, list_name, number, step))
                for name, role in self._rig.roles.items()
                if name in self._links.devices
                for number, step in enumerate(role.map.steps[list_name], 1)
            ]
        failures = list(dict.fromkeys(try_each(actions)))
        if failures:
            _log.error("the safe state is not confirmed:\n%s", "\n".join(failures))
        else:
            _log.info("the rig is safe")
        return failures

    def _shut_down(self, name: str, list_name: str, number: int, step: DeviceStep) -> None:
        try:
            self._perform(name, list_name, step)
        except Exception as error:
            _log.error("steps.%s of %s, step %d: failed: %s", list_name, name, number, error)
            raise
        _log.info("steps.%s of %s, step %d: done", list_name, name, number)

    def _perform(self, name: str, list_name: str, step: DeviceStep) -> None:
        if list_name == "shutdown":
            # A set-point that came after this could switch the device on again.
            self._emulators.driven.pop(name, None)
        if step.wait_s is None:
            self._links.devices[name].perform(step)
            return
        # The next step may rely on the wait, so no fault cuts it short.
        for _ in self._ticks_despite_faults(step.wait_s, self._links.by_name):
            with suppress(Exception):
                self._emulators.present_again()

    def _ticks_despite_faults(self, span_s: float, links: Mapping[str, Link]) -> Iterable[float]:
        """Yields the time before each tick. A link that fails does not change the span."""
        clock = self._clock
        clock.restart()
        end_s = clock.now_s() + span_s
        for number in range(math.ceil(span_s / clock.tick_s)):
            if number > 1 and clock.now_s() >= end_s:
                return
            yield clock.now_s()
            try:
                clock.finish_tick(links)
            except Exception:
                with suppress(Exception):
                    clock.finish_tick({})

    def _zero(self, name: str) -> None:
        role, clock, emulators = self._rig.roles[name], self._clock, self._emulators
        # Another link may be what failed, and must not keep this one from being confirmed.
        links = clock.links_to_tick(role.link, self._links.by_name)
        logged: set[str] = set()

        def send() -> None:
            try:
                self._links.devices[name].write("current_a", 0.0)
            except LinkError as error:
                if str(error) not in logged:
                    logged.add(str(error))
                    _log.warning("%s: zero cannot be sent: %s", name, error)
                raise

        def ticks(span_s: float) -> Iterable[float]:
            return self._ticks_despite_faults(max(span_s, 3 * clock.tick_s), links)

        if role.reads_back("current_a"):
            poll = partial(emulators.poll, name)
            zero_until_read_back(send, poll, emulators.read_backs[name], ticks, clock.now_s)
            _log.info("%s: zero is read back", name)
        elif role.digital:
            zero_digital(send, ticks)
            _log.info("%s: zero is sent, and no real current flows", name)
        else:
            had_errors = role.link in emulators.links_with_bus_errors
            zero_without_read_back(send, partial(emulators.check_bus, name), had_errors, ticks)
            emulators.links_with_bus_errors.discard(role.link)
            _log.info("%s: %s", name, NOT_CONFIRMED)


def not_safe(rig: Rig, failures: list[str]) -> RigError:
    """The error for a safe state that was not reached. A virtual rig can harm nothing."""
    listed = "".join(f"\n  {failure}" for failure in failures)
    if rig.virtual:
        return RigError(
            f"{rig.name}: the virtual bench did not follow the steps that end a run:{listed}"
        )
    return UnsafeRigError(
        f"THE SAFE STATE OF {rig.name} IS NOT CONFIRMED. Check the rig by hand.{listed}"
    )
