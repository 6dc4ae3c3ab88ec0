"""An open rig: it presents cells and current, and gathers what the devices say."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.errors import LinkError, RigError
from hil.links import Device, Link, Sample, open_link
from hil.links.device_map import DeviceStep
from hil.links.kinds import LinkConfig
from hil.rig.clock import Clock
from hil.rig.read_back import ReadBack
from hil.rig.rig import Rig
from hil.rig.roles import PRESENTED_BY
from hil.rig.sensor import SensorValues
from hil.rig.zeroing import zero_digital, zero_unseen, zero_until_read_back

_RESTARTING_STEPS = ("forget", "reset", "clear_faults")


class Presented(NamedTuple):
    current_a: float
    cell_voltage_v: Floats
    temperature_c: float


class Connection:
    def __init__(self, rig: Rig, configs: dict[str, LinkConfig], clock: Clock) -> None:
        self.rig = rig
        self.clock = clock
        self.links: dict[str, Link] = {}
        self.latest: dict[str, float] = {}
        """The BMS's last word on each single-valued quantity."""
        self.on_wait: Callable[[], None] = lambda: None
        """Called at each tick of a step's wait. It may raise to stop."""
        self.ticked_s = 0.0
        """When the last tick ended, before anything was polled."""
        self._configs = configs
        self.devices: dict[str, Device] = {}
        self._set: Presented | None = None
        self._read_backs = {
            name: self._read_back_of(name)
            for name, role in rig.roles.items()
            if PRESENTED_BY.get(role.kind) in role.map.signals
        }
        self._setters = {name: role for name, role in rig.roles.items() if role.map.setpoints}
        self._unseen = [
            name
            for name, role in self._setters.items()
            if role.sets_unseen(PRESENTED_BY.get(role.kind, "current_a"))
        ]
        self._links_in_doubt: set[str] = set()
        self._sensor = SensorValues()
        self._asked_to_connect = False
        self._opened_s = 0.0

    def open(self, *, listen: bool, skipping_faults: bool = False) -> list[str]:
        """`skipping_faults` opens what it can, and returns what it cannot."""
        faults = []
        for name in self.rig.roles:
            try:
                self.reach(name)
            except LinkError as error:
                if not skipping_faults:
                    raise
                faults.append(f"reaching {name}: {error}")
        if listen:
            for link in self.links.values():
                link.listen()
        self.restart()
        return faults

    def reach(self, name: str) -> Device:
        """Open one device's link, unless it is open."""
        role = self.rig.roles[name]
        if role.link not in self.links:
            self.links[role.link] = open_link(role.link, self._configs[role.link], self.clock.now_s)
        if name not in self.devices:
            self.devices[name] = self.links[role.link].attach(role.map, role.counts)
        return self.devices[name]

    def restart(self) -> None:
        """Count ticks, the BMS's silence and bus errors from now."""
        for link in self.links.values():
            link.take_bus_error()
        self._opened_s = self.clock.now_s()
        self.clock.restart()

    def start(self, first: Presented) -> None:
        """Switch the outputs on. The set-points go first, so that no old value is given out."""
        *others, bms = self.rig.roles
        # The BMS may have no power until then. If it stays away, the first test says so.
        with self._bms_away():
            self.present(first, confirmed=True)
            for name in (*reversed(others), bms):
                self._perform(name, self.rig.roles[name].map.steps.start)
            with suppress(LinkError):
                self.bms_link.recover()
        self.restart()

    def present(self, values: Presented, *, confirmed: bool = False) -> None:
        """With `confirmed`, no real output's set-point may be left to the next tick."""
        # All are checked before any is sent, so that a refused tick changes nothing.
        for quantity, value in values._asdict().items():
            self._check_envelope(quantity, value)
        pack_v = float(values.cell_voltage_v.sum())
        sensed = self._sensor.after(self.clock.tick_s, values.current_a, pack_v, self._is_linked())
        wanted = values._asdict() | sensed
        self._set, now_s = values, self.clock.now_s()
        for name, role in self._setters.items():
            wanted["cell_voltage_v"] = values.cell_voltage_v[role.cells]
            for quantity in role.map.setpoints:
                write = partial(self.devices[name].write, quantity, wanted[quantity])
                if confirmed and not role.digital:
                    write()
                else:
                    # Only a read-back shows what the BMS was given after a write was lost.
                    link, is_seen = self.links[role.link], role.reads_back(quantity)
                    link.repeat((name, quantity), write, may_lose=is_seen)
            if name in self._read_backs:
                self._read_backs[name].note_set(now_s, wanted[PRESENTED_BY[role.kind]])

    def tick(self) -> list[Sample]:
        """Let one tick pass, and return what the BMS reported in it."""
        self.clock.finish_tick(self.links)
        self.ticked_s = self.clock.now_s()
        for name in self._read_backs:
            self._poll(name)
        for name in self._unseen:
            self._check_bus(name)
        samples = list(_with_extremes(self.devices["bms"].read(), self.rig.bms_map.signals))
        self.latest.update({q: v for _, q, v in samples if not isinstance(v, np.ndarray)})
        self._check_bms_link()
        return samples

    def presented(self) -> Presented:
        """What the BMS was really given: the read-back, or the set-point where there is none."""
        assert self._set is not None
        values = self._set._asdict()
        values["cell_voltage_v"] = self._set.cell_voltage_v.copy()
        for name, read_back in reversed(self._read_backs.items()):
            role = self.rig.roles[name]
            value = read_back.value(self.clock.now_s(), self.clock.tick_s)
            if role.kind == "cell_emulator":
                values["cell_voltage_v"][role.cells] = value
            else:
                values[PRESENTED_BY[role.kind]] = float(value)
        return Presented(**values)

    @property
    def frames_sent(self) -> dict[str, int]:
        return {name: link.frames_sent for name, link in self.links.items()}

    @property
    def retries(self) -> list[str]:
        """A line for each link that had to make up for damaged or missing replies."""
        return [
            f"link {name!r}: " + ", ".join(f"{kind}: {n}" for kind, n in link.retries.items())
            for name, link in self.links.items()
            if link.retries
        ]

    @property
    def bms_link(self) -> Link:
        return self.links[self.rig.roles["bms"].link]

    def perform(self, steps: str) -> None:
        """The list of steps of this name, in every map that has it."""
        lists = {name: getattr(role.map.steps, steps) for name, role in self.rig.roles.items()}
        restarts = steps in _RESTARTING_STEPS and any(lists.values())
        with self._bms_away() if restarts else nullcontext():
            for name, each in lists.items():
                self._perform(name, each, may_restart=restarts and name == "bms")
            if restarts:
                self._await_bms()
        if steps in ("connect", "disconnect"):
            self._asked_to_connect = steps == "connect"

    def zero_current(self) -> None:
        """Set the current to zero, and see that it is where a source has a read-back."""
        if self._set is not None:
            self._set = self._set._replace(current_a=0.0)
        sources = [
            name
            for name, role in self._setters.items()
            if name in self.devices and role.sets("current_a")
        ]
        if len(sources) > 1:
            # None may wait for another's read-back.
            _attempted((n, partial(self.devices[n].write, "current_a", 0.0)) for n in sources)
        failures = _attempted((name, partial(self._zero, name)) for name in sources)
        if failures:
            raise RigError("; ".join(failures))

    def make_safe(self) -> list[str]:
        """Current first, then each device's own steps. Returns what could not be done."""
        self.on_wait = lambda: None
        actions: list[tuple[str, Callable[[], None]]] = [("zeroing the current", self.zero_current)]
        for steps in ("disconnect", "shutdown"):
            actions += [
                (f"shutting down {name}", partial(self._shut_down, name, steps, step))
                for name, role in self.rig.roles.items()
                if name in self.devices
                for step in getattr(role.map.steps, steps)
            ]
        return list(dict.fromkeys(_attempted(actions)))

    def close(self) -> None:
        for link in self.links.values():
            link.close()

    def _shut_down(self, name: str, steps: str, step: DeviceStep) -> None:
        if steps == "shutdown":
            # A set-point that came after this could switch the device on again.
            self._setters.pop(name, None)
        if step.wait_s is None:
            self.devices[name].perform(step)
            return
        # The next step may rely on the wait, so no fault cuts it short.
        for _ in self._ticks_despite_faults(step.wait_s, self.links):
            if self._set is not None:
                with suppress(Exception):
                    self.present(self._set)

    def _ticks_despite_faults(self, span_s: float, links: Mapping[str, Link]) -> Iterable[float]:
        """Yields the time before each tick. A link that fails does not change the span."""
        self.clock.restart()
        end_s = self.clock.now_s() + span_s
        for number in range(math.ceil(span_s / self.clock.tick_s)):
            if number > 1 and self.clock.now_s() >= end_s:
                return
            yield self.clock.now_s()
            try:
                self.clock.finish_tick(links)
            except Exception:
                with suppress(Exception):
                    self.clock.finish_tick({})

    def _zero(self, name: str) -> None:
        role, clock = self.rig.roles[name], self.clock
        send = partial(self.devices[name].write, "current_a", 0.0)
        # Another link may be what failed, and must not keep this one from being confirmed.
        links = clock.enough_for(role.link, self.links)

        def ticks(span_s: float) -> Iterable[float]:
            return self._ticks_despite_faults(max(span_s, 3 * clock.tick_s), links)

        if role.reads_back("current_a"):
            poll, accuracy_a = partial(self._poll, name), self._accuracy("current_a")
            zero_until_read_back(send, poll, self._read_backs[name], accuracy_a, ticks, clock.now_s)
        elif role.digital:
            zero_digital(send, ticks)
        else:
            had_errors = role.link in self._links_in_doubt
            zero_unseen(send, partial(self._check_bus, name), had_errors, ticks)
            self._links_in_doubt.discard(role.link)

    def _check_bus(self, name: str) -> None:
        """With no read-back, a bus error is the only sign that a set-point was lost."""
        link = self.links[self.rig.roles[name].link]
        if cause := link.take_bus_error():
            self._links_in_doubt.add(link.name)
            raise link.fault(
                f"{cause}, and {name} has no read-back to show that its set-points arrive. "
                "Check its cable, its power and the bus's termination"
            )

    def _poll(self, name: str) -> None:
        quantity = PRESENTED_BY[self.rig.roles[name].kind]
        for sample in self.devices[name].read():
            if sample.quantity == quantity:
                self._read_backs[name].note_read(sample)

    def _perform(
        self, name: str, steps: Sequence[DeviceStep], *, may_restart: bool = False
    ) -> None:
        device = self.devices[name]
        for step, following in zip_longest(steps, steps[1:]):
            if step.wait_s is not None:
                self._wait(step.wait_s)
            elif may_restart and (following is None or following.wait_s is not None):
                device.perform_restart(step)
            else:
                device.perform(step)
        # A BMS may be silent while it restarts, and its steps may take their time.
        self.restart()

    def _wait(self, span_s: float) -> None:
        self.clock.restart()
        end_s = self.clock.now_s() + span_s
        for _ in range(math.ceil(span_s / self.clock.tick_s)):
            before_s = self.clock.now_s()
            if self._set is not None:
                self.present(self._set)
            if self.bms_link.is_restarting and self.clock.now_s() - before_s > self.clock.tick_s:
                # Time spent on a BMS that is away is no fault of the loop.
                self.clock.restart()
            self.clock.finish_tick(self.links)
            self.on_wait()
            if self.clock.now_s() >= end_s:
                return

    @contextmanager
    def _bms_away(self) -> Iterator[None]:
        self.bms_link.is_restarting = True
        try:
            yield
        finally:
            self.bms_link.is_restarting = False

    def _await_bms(self) -> None:
        """Give a BMS that is a little slower than its `wait_s` time to take a connection again."""
        end_s = self.clock.now_s() + self.rig.file.silence_timeout_s
        while True:
            try:
                self.bms_link.recover()
                self.devices["bms"].rejoin()
            except LinkError:
                if self.clock.now_s() >= end_s:
                    raise
                self._wait(self.clock.tick_s)
            else:
                return self.restart()

    def _is_linked(self) -> bool:
        if "precharging" in self.rig.bms_map.signals:
            return 1 in (self.latest.get("precharging"), self.latest.get("connected"))
        wanted = self._asked_to_connect or not self.rig.bms_map.steps.connect
        return wanted and self.latest.get("fault") != 1

    def _accuracy(self, quantity: str) -> float:
        return getattr(self.rig.file.accuracy, quantity) or 0.005 * self.rig.rated_current_a

    def _read_back_of(self, name: str) -> ReadBack:
        role = self.rig.roles[name]
        quantity = PRESENTED_BY[role.kind]
        accuracy, lag_s = self._accuracy(quantity), self.rig.file.accuracy.lag_s
        device = f"{name} on link {role.link!r}"
        return ReadBack(device, quantity, role.cells.start, accuracy, lag_s)

    def _check_envelope(self, quantity: str, value: float | Floats) -> None:
        least, greatest = getattr(self.rig.file.envelope, quantity)
        extremes = (value.min(), value.max()) if isinstance(value, np.ndarray) else (value,)
        for extreme in extremes:
            # Written so that NaN is refused too.
            if not least <= extreme <= greatest:
                raise RigError(
                    f"{quantity} would be {extreme:.4g}, outside the envelope "
                    f"[{least:g}, {greatest:g}] of {self.rig.path.name}; it was not sent"
                )

    def _check_bms_link(self) -> None:
        link = self.bms_link
        silent_s = self.clock.now_s() - max(link.last_heard_s or -math.inf, self._opened_s)
        if silent_s > max(self.rig.file.silence_timeout_s, 2 * self.clock.tick_s):
            sign = f". The adapter's last word: {cause}" if (cause := link.take_bus_error()) else ""
            raise LinkError(
                f"nothing was heard on link {link.name!r} for {silent_s:.0f} s: "
                f"check the BMS's power, the wiring and the bit rate{sign}"
            )


def _with_extremes(samples: list[Sample], mapped: Iterable[str]) -> Iterable[Sample]:
    """Each array of cells is followed by its least and its greatest, unless the map has those."""
    for sample in samples:
        yield sample
        time_s, quantity, value = sample
        if isinstance(value, np.ndarray):
            for name, pick in ((f"min_{quantity}", np.min), (f"max_{quantity}", np.max)):
                if name not in mapped:
                    yield Sample(time_s, name, float(pick(value)))


def _attempted(actions: Iterable[tuple[str, Callable[[], None]]]) -> list[str]:
    failures = []
    for what, action in actions:
        try:
            action()
        except Exception as error:  # Whatever it is, the next action must still be tried.
            failures.append(f"{what}: {error}")
    return failures
