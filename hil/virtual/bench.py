"""The bench itself: emulators that put out what they are told, and a BMS wired to them."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.firmware.protocol import CanFrame
from hil.links.can.frames import Frame
from hil.links.kinds import LinkConfig
from hil.virtual.board import SWITCHES, Board
from hil.virtual.can.controller import CanController, for_the_link
from hil.virtual.can.server import CanServer
from hil.virtual.mirror import Server
from hil.virtual.spec import CHANNELS, WIRE_FAULT, BenchSpec

# Standard deviations of the emulators' outputs.
CELL_NOISE_V = 0.0003
CURRENT_NOISE_OF_RATED = 0.0002
TEMPERATURE_NOISE_C = 0.02

# Keeps the emulators' random numbers apart from the firmware's.
_NOISE_STREAM = 0xE301
_STEPS_DRAWN_AT_ONCE = 128


class Bench:
    """The emulators and the BMS, stepped together."""

    def __init__(
        self, spec: BenchSpec, serve: Callable[[LinkConfig], Server], on_wait: Callable[[str], None]
    ) -> None:
        self._spec, self._devices = spec, spec.devices
        self.servers = {name: serve(link) for name, link in spec.links.items()}
        self._mirrors = {
            role: self.servers[device.link].mirror(
                device.map, device.counts, partial(self._on_event, role)
            )
            for role, device in spec.devices.items()
        }
        self._on = {role: not mirror.has_writes("start") for role, mirror in self._mirrors.items()}
        self._channels = max(1, *(each.temperature_channels.stop for each in spec.devices.values()))
        self._temperatures_read = {
            role: len(device.map.places(setpoints=False).get("temperature_c", ()))
            for role, device in spec.devices.items()
        }
        self._inputs = [
            role
            for role, device in spec.devices.items()
            if role.startswith("auxiliary") and not device.map.signals.keys().isdisjoint(SWITCHES)
        ]
        """The devices that sense the BMS's switches."""
        self.distortions: dict[str, tuple[float, float]] = {}
        """An offset and a greatest value, by quantity."""
        self.now_ns = 0
        self._controller = self._wire_controller() if spec.takes_frames else None
        self.board = Board(spec, on_wait)
        self._started_ns = time.perf_counter_ns()
        self.rewind()

    def rewind(self) -> None:
        """Reseed the noise and restart the reports. Emulators keep their set-points and state."""
        self._random = np.random.default_rng([_NOISE_STREAM, self._spec.seed % 2**64])
        self._noises: Iterator[Floats] = iter(())
        self._draw_noise()
        self.board.reseed()
        for mirror in self._mirrors.values():
            mirror.restart()

    @property
    def wall_ns(self) -> int:
        """The time that the bench must keep up with, when it runs in real time."""
        return time.perf_counter_ns() - self._started_ns

    def is_on(self, role: str) -> bool:
        return self._on.get(role, False)

    def outputs(self) -> dict[str, Any]:
        spec = self._spec
        cells_v = np.full(spec.series, spec.idle_cell_v)
        channels_c = np.full(self._channels, spec.temperature_c, float)
        outputs: dict[str, Any] = {
            "cell_voltage_v": cells_v,
            "current_a": 0.0,
            CHANNELS: channels_c,
        }
        for role, mirror in self._mirrors.items():
            for quantity, value in mirror.setpoints.items():
                # A relay stays as it is when the outputs go off.
                if role == "bms" or not (self._on[role] or quantity == WIRE_FAULT):
                    continue
                if quantity in self.distortions:
                    offset, most = self.distortions[quantity]
                    value = np.minimum(value + offset, most)
                if quantity == "cell_voltage_v":
                    cells = self._devices[role].cells
                    cells_v[cells] = value + self._cell_noise_v[cells]
                elif quantity == WIRE_FAULT:
                    device = self._devices[role]
                    faulty = np.flatnonzero(value != device.whole_wire) + device.cells.start
                    outputs[quantity] = [*outputs.get(quantity, ()), *faulty.tolist()]
                elif quantity == "temperature_c":
                    if own := self._devices[role].temperature_channels:
                        channels_c[own.start : own.stop] = value + self._noise[quantity]
                else:
                    outputs[quantity] = float(value) + self._noise.get(quantity, 0.0)
        outputs["temperature_c"] = float(channels_c.sum()) / self._channels
        return outputs

    def step(self, dt_ns: int) -> dict[str, int]:
        """Let time pass under the present set-points. Returns the frames emitted on each link."""
        began_ns, self.now_ns = self.now_ns, self.now_ns + dt_ns
        self._draw_noise()
        outputs = self.outputs()
        cells_v, controller, bms = (
            outputs["cell_voltage_v"],
            self._controller,
            self._devices.get("bms"),
        )
        due: dict[str, list[Frame]] = {name: [] for name in self.servers}
        read_back = {**outputs, "voltage_v": float(cells_v.sum())}
        for role, mirror in self._mirrors.items():
            if role != "bms" and role not in self._inputs:
                link, _, cells, own, _ = self._devices[role]
                read_back["cell_voltage_v"] = cells_v[cells]
                read_c = outputs[CHANNELS][own.start :][: self._temperatures_read[role]]
                one_c = outputs[CHANNELS][own.start] if own else outputs["temperature_c"]
                read_back["temperature_c"] = read_c if own and len(read_c) > 1 else one_c
                due[link] += (frames := mirror.report(read_back, self.now_ns))
                if controller and bms and link == bms.link:
                    controller.hear_emulator(frames, began_ns, dt_ns)
        came = controller.take(began_ns, self.now_ns) if controller else []
        if faulty := outputs.get(WIRE_FAULT):
            # The relays lie after the read-back.
            outputs["cell_voltage_v"] = cells_v.copy()
            outputs["cell_voltage_v"][faulty] = 0.0
        result = self.board.step(self.now_ns, outputs, came)
        for role in self._inputs:
            sensed = read_back | self.board.switches
            due[self._devices[role].link] += self._mirrors[role].report(sensed, self.now_ns)
        emitted = dict.fromkeys(self.servers, 0)
        if result and bms and controller:
            emitted[bms.link] = self._emit_own(self.servers[bms.link], result.frames)
        elif result and bms:
            due[bms.link] += self._mirrors["bms"].report(result.values, self.now_ns)
        for name, server in self.servers.items():
            server.emit(due[name], self.now_ns)
            emitted[name] += len(due[name])
        return emitted

    def _emit_own(self, server: Server, frames: list[CanFrame]) -> int:
        """Send a firmware's own frames, each with the time of the step that sent it."""
        for time_s, together in groupby(frames, lambda frame: frame.time_s):
            server.emit(list(map(for_the_link, together)), round(time_s * 1e6) * 1000)
        return len(frames)

    def _wire_controller(self) -> CanController:
        link = self._devices["bms"].link
        on_its_bus = [device for device in self._devices.values() if device.link == link]
        controller = CanController(on_its_bus, repeats=not self._spec.real_time)
        server = self.servers[link]
        assert isinstance(server, CanServer)
        server.on_frame = lambda key, payload: controller.hear_rig(key, payload, self._heard_ns())
        return controller

    def _heard_ns(self) -> int:
        return self.wall_ns if self._spec.real_time else self.now_ns

    def _draw_noise(self) -> None:
        # All are drawn whatever is on, so that one emulator's state never shifts another's noise.
        if (noise := next(self._noises, None)) is None:
            spec = self._spec
            current_a = CURRENT_NOISE_OF_RATED * spec.rated_current_a
            deviations = np.array([current_a, TEMPERATURE_NOISE_C, *[CELL_NOISE_V] * spec.series])
            normal = self._random.standard_normal((_STEPS_DRAWN_AT_ONCE, len(deviations)))
            self._noises = iter(normal * deviations * spec.has_noise)
            noise = next(self._noises)
        self._noise = {"current_a": noise.item(0), "temperature_c": noise.item(1)}
        self._cell_noise_v = noise[2:]

    def _on_event(self, role: str, event: str) -> None:
        if event in ("start", "shutdown"):
            self._on[role] = event == "start"
        elif event in ("reset", "forget"):
            self.board.power_cycle(keeps_memory=event == "reset")
            if self._controller:
                self._controller.clear()
            if "bms" in self._mirrors:
                self._mirrors["bms"].restart()
        elif event == "soc_pct":
            self.board.write_soc(float(self._mirrors[role].setpoints.pop(event)))
        elif event != WIRE_FAULT and (event != "periodic" or role == "bms"):
            self.board.hear(event, self._heard_ns() / 1e9)
