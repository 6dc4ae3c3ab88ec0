"""The bench itself: emulators that put out what they are told, and a BMS wired to them."""

from __future__ import annotations

import time
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np

from hil.links.can.frames import Frame
from hil.links.kinds import LINK_KINDS, LinkConfig
from hil.virtual.firmware import build_firmware
from hil.virtual.mirror import Server
from hil.virtual.network import Network
from hil.virtual.spec import BenchSpec, kind_of

# Standard deviations of the emulators' outputs.
CELL_NOISE_V = 0.0003
CURRENT_NOISE_OF_RATED = 0.0002
TEMPERATURE_NOISE_C = 0.02

# Keeps the emulators' random numbers apart from the firmware's.
_NOISE_STREAM = 0xE301


class Bench:
    """The emulators and the BMS, stepped together."""

    def __init__(self, spec: BenchSpec, network: Network) -> None:
        self._spec, self._devices = spec, spec.devices
        self.servers = {name: self._serve(network, link) for name, link in spec.links.items()}
        self._mirrors = {
            role: self.servers[device.link].mirror(
                device.map, device.counts, partial(self._on_event, role)
            )
            for role, device in spec.devices.items()
        }
        self._on = {role: not mirror.has_writes("start") for role, mirror in self._mirrors.items()}
        self.distortions: dict[str, tuple[float, float]] = {}
        """An offset and a greatest value, by quantity."""
        self.now_ns = 0
        self._firmware = build_firmware(spec.datasheet, spec.series, spec.defect, spec.build)
        self.rewind()

    def rewind(self) -> None:
        """Reseed the noise and restart the reports. Emulators keep their set-points and state."""
        self._random = np.random.default_rng([_NOISE_STREAM, self._spec.seed % 2**64])
        self._draw_noise()
        self._firmware.reseed(self._spec.seed)
        for mirror in self._mirrors.values():
            mirror.restart()

    def is_on(self, role: str) -> bool:
        return self._on.get(role, False)

    def outputs(self) -> dict[str, Any]:
        spec = self._spec
        cells_v = np.full(spec.series, spec.idle_cell_v)
        outputs = {"cell_voltage_v": cells_v, "current_a": 0.0, "temperature_c": spec.temperature_c}
        for role, mirror in self._mirrors.items():
            if role == "bms" or not self._on[role]:
                continue
            for quantity, value in mirror.setpoints.items():
                if quantity == "temperature_c" and kind_of(role) == "current_source":
                    continue
                if quantity in self.distortions:
                    offset, most = self.distortions[quantity]
                    value = np.minimum(value + offset, most)
                if quantity == "cell_voltage_v":
                    cells = self._devices[role].cells
                    cells_v[cells] = value + self._cell_noise_v[cells]
                else:
                    outputs[quantity] = float(value) + self._noise.get(quantity, 0.0)
        return outputs

    def step(self, dt_ns: int) -> dict[str, int]:
        """Let time pass under the present set-points. Returns the frames emitted on each link."""
        self.now_ns += dt_ns
        self._draw_noise()
        outputs = self.outputs()
        cells_v = outputs["cell_voltage_v"]
        self._firmware.link_voltage_v = outputs.get("link_voltage_v")
        reported = self._firmware.step(
            dt_ns / 1e9, cells_v, outputs["current_a"], outputs["temperature_c"]
        )
        due: dict[str, list[Frame]] = {name: [] for name in self.servers}
        read_back = {**outputs, "voltage_v": float(cells_v.sum())}
        for role, mirror in self._mirrors.items():
            link, _, cells = self._devices[role]
            read_back["cell_voltage_v"] = cells_v[cells]
            due[link] += mirror.report(reported if role == "bms" else read_back, self.now_ns)
        for name, server in self.servers.items():
            server.emit(due[name], self.now_ns)
        return {name: len(frames) for name, frames in due.items()}

    def _draw_noise(self) -> None:
        # All are drawn whatever is on, so that one emulator's state never shifts another's noise.
        normal = self._random.standard_normal(self._spec.series + 2)
        self._noise = {
            "current_a": float(normal[0]) * CURRENT_NOISE_OF_RATED * self._spec.rated_current_a,
            "temperature_c": float(normal[1]) * TEMPERATURE_NOISE_C,
        }
        self._cell_noise_v = normal[2:] * CELL_NOISE_V

    def _serve(self, network: Network, link: LinkConfig) -> Server:
        serve = resolve_name(str(LINK_KINDS[link.kind].virtual_server))
        spec = self._spec
        server: Server = serve(
            network, link.settings, real_time=spec.real_time, own_port=spec.own_ports
        )
        return server

    def _on_event(self, role: str, event: str) -> None:
        if event in ("start", "shutdown"):
            self._on[role] = event == "start"
        elif event != "periodic" or role == "bms":
            # In lockstep every frame comes once a tick, so only the wall clock can time one.
            self._firmware.hear(event, time.perf_counter() if self._spec.real_time else None)
            if event == "reset" and "bms" in self._mirrors:
                self._mirrors["bms"].restart()
