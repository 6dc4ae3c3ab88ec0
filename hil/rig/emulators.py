"""Sends the emulators their set-points, within the envelope, and checks that they follow."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.core.rules import Extremes
from hil.errors import LinkError, RigError
from hil.rig.open_links import OpenLinks
from hil.rig.read_back import ReadBack
from hil.rig.roles import PRESENTED_BY, Role
from hil.rig.sensor import SensorValues
from hil.temperature_channels import channel_of_each_cell

_TEMPERATURE = "temperature_c"


class Presented(NamedTuple):
    """What the BMS is given to measure."""

    current_a: float
    cell_voltage_v: Floats
    temperature_c: float
    """The mean of the cells."""
    channel_temperature_c: Floats | None = None
    """That of each channel, where a profile makes them differ."""

    @property
    def by_quantity(self) -> dict[str, float | Floats]:
        channels_c = self.channel_temperature_c
        return {
            "current_a": self.current_a,
            "cell_voltage_v": self.cell_voltage_v,
            _TEMPERATURE: self.temperature_c if channels_c is None else channels_c,
        }

    @property
    def extremes(self) -> Extremes:
        cells_v, channels_c = self.cell_voltage_v, self.channel_temperature_c
        celsius = (
            (self.temperature_c,) * 2
            if channels_c is None
            else (channels_c.min(), channels_c.max())
        )
        return Extremes(cells_v.min(), cells_v.max(), self.current_a, *celsius)


class Emulators:
    """The devices that present the pack to the BMS: its current, cells and temperature."""

    def __init__(self, links: OpenLinks, feeds_dc_link: Callable[[], bool]) -> None:
        self._links, self._rig, self._clock = links, links.rig, links.clock
        self.set_points: Presented | None = None
        """The last that were presented."""
        self.written_s = (0.0, 0.0)
        """When their writes began and ended."""
        self.driven = {name: role for name, role in self._rig.roles.items() if role.presents}
        """The devices that get set-points."""
        self.read_backs = {
            name: self._read_back_of(name)
            for name, role in self._rig.roles.items()
            if PRESENTED_BY.get(role.kind) in role.map.signals
        }
        self._sources_read_back = [
            name for name in self.read_backs if self._rig.roles[name].kind == "current_source"
        ]
        self.links_with_bus_errors: set[str] = set()
        self._without_read_back = [
            name
            for name, role in self.driven.items()
            if role.sets_without_read_back(PRESENTED_BY.get(role.kind, "current_a"))
        ]
        self._sensor, self._feeds_dc_link = SensorValues(), feeds_dc_link

    def present(self, values: Presented, *, confirmed: bool = False) -> None:
        """Send the set-points. With `confirmed`, no real output's may be left to the next tick."""
        # All are checked before any is sent, so that a refused tick changes nothing.
        self.check_envelope(values)
        wanted = values.by_quantity
        clock, pack_v = self._clock, float(values.cell_voltage_v.sum())
        wanted |= self._sensor.after(clock.tick_s, values.current_a, pack_v, self._feeds_dc_link())
        self.set_points, now_s = values, clock.now_s()
        for name, role in self.driven.items():
            wanted["cell_voltage_v"] = values.cell_voltage_v[role.cells]
            if role.sets(_TEMPERATURE):
                wanted[_TEMPERATURE] = _temperature_for(role, values)
            for quantity in role.presents:
                write = partial(self._links.devices[name].write, quantity, wanted[quantity])
                if confirmed and not role.digital:
                    write()
                else:
                    # Only a read-back shows what the BMS was given after a write was lost.
                    link = self._links.by_name[role.link]
                    link.repeat((name, quantity), write, may_lose=role.reads_back(quantity))
            if name in self.read_backs:
                set_point = wanted[PRESENTED_BY[role.kind]]
                if role.kind == "temperature_emulator":
                    set_point = np.atleast_1d(set_point)[: role.temperatures_read_back]
                self.read_backs[name].note_set(now_s, set_point)
        self.written_s = now_s, clock.now_s()

    def check_envelope(self, values: Presented) -> None:
        for quantity, value in values.by_quantity.items():
            self._check_envelope(quantity, value)

    def restart_counters(self) -> None:
        """Set an impersonated sensor's charge and energy counters to zero."""
        self._sensor.restart_counters()

    def present_again(self) -> None:
        """Send the last set-points, if there are any."""
        if self.set_points is not None:
            self.present(self.set_points)

    def presented(self) -> Presented:
        """What the BMS was really given: the read-back, or the set-point where there is none."""
        assert self.set_points is not None
        current_a, cells_v, mean_c, set_c = self.set_points
        cells_v, channels = cells_v.copy(), self._rig.temperature_channels
        channels_c = np.full(channels, mean_c, float) if set_c is None else set_c.copy()
        for name, read_back in reversed(self.read_backs.items()):
            role = self._rig.roles[name]
            value = read_back.value(self._clock.now_s(), self._clock.tick_s)
            if role.kind == "cell_emulator":
                cells_v[role.cells] = value
            elif role.kind == "current_source":
                current_a = float(value)
            else:
                # Where only its first channel is read back, the others are taken to be off alike.
                own_c = channels_c[role.temperature_channels.start : role.temperature_channels.stop]
                own_c += value - own_c[: role.temperatures_read_back]
        if channels:
            mean_c = float(channels_c[channel_of_each_cell(channels, len(cells_v))].mean())
        return Presented(current_a, cells_v, mean_c, None if set_c is None else channels_c)

    @property
    def reads_a_current(self) -> bool:
        """Whether a source's latest read-back is further from zero than its accuracy."""
        read_backs = (self.read_backs[name] for name in self._sources_read_back)
        return any(
            each.latest and abs(float(each.latest.value)) > each.accuracy for each in read_backs
        )

    def check_current(self) -> None:
        """Raise if a source does not follow. One on the link of a silent BMS may be silent too."""
        for name in self._sources_read_back:
            with suppress(*[LinkError] * self._links.of(name).is_restarting):
                self.poll(name)
                self.read_backs[name].value(self._clock.now_s(), self._clock.tick_s)

    def poll_all(self) -> None:
        """Take each read-back, and check the bus of each device that has none."""
        for name in self.read_backs:
            self.poll(name)
        for name in self._without_read_back:
            self.check_bus(name)

    def poll(self, name: str) -> None:
        """Take one device's read-back."""
        quantity = PRESENTED_BY[self._rig.roles[name].kind]
        for sample in self._links.devices[name].read():
            if sample.quantity == quantity:
                self.read_backs[name].note_read(sample)

    def check_bus(self, name: str) -> None:
        """Raise on a bus error, which without a read-back is the only sign of a lost set-point."""
        link = self._links.of(name)
        if cause := link.take_bus_error():
            self.links_with_bus_errors.add(link.name)
            raise link.fault(
                f"{cause}, and {name} has no read-back to show that its set-points arrive. "
                "Check its cable, its power and the bus's termination"
            )

    def _read_back_of(self, name: str) -> ReadBack:
        rig, role = self._rig, self._rig.roles[name]
        quantity = PRESENTED_BY[role.kind]
        accuracy = rig.accuracy(quantity)
        device = f"{name} on link {role.link!r}"
        return ReadBack(device, quantity, role.cells.start, accuracy, rig.file.accuracy.lag_s)

    def _check_envelope(self, quantity: str, value: float | Floats) -> None:
        least, greatest = getattr(self._rig.file.envelope, quantity)
        extremes = (value.min(), value.max()) if isinstance(value, np.ndarray) else (value,)
        for extreme in extremes:
            # Written so that NaN is refused too.
            if not least <= extreme <= greatest:
                raise RigError(
                    f"{quantity} would be {extreme:.4g}, outside the envelope "
                    f"[{least:g}, {greatest:g}] of {self._rig.path.name}; it was not sent"
                )


def _temperature_for(role: Role, values: Presented) -> float | Floats:
    """One for each of the device's channels, or the mean for a sensor that only reports one."""
    own, channels_c = role.temperature_channels, values.channel_temperature_c
    if not own:
        return values.temperature_c
    if channels_c is None:
        return np.full(len(own), values.temperature_c)
    return channels_c[own.start : own.stop]
