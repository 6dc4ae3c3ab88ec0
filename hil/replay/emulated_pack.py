"""The pack as it is presented, one tick at a time, in a test and between tests."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hil.battery.pack import Pack, PackState
from hil.core.switches import says_closed
from hil.firmware.protocol import CONTACTORS
from hil.links import Sample
from hil.profiles.injector import Injected
from hil.rig.connection import Connection
from hil.rig.emulators import Presented
from hil.temperature_channels import cell_of_each_channel

_SWITCHES = ("charge_switch", "discharge_switch")


class EmulatedPack:
    """The pack model and its state, which each tick sends to the emulators."""

    def __init__(self, connection: Connection, pack: Pack, soc_pct: float) -> None:
        self.connection, self.rig = connection, connection.rig
        self.set(pack, pack.rested(soc_pct, self.rig.file.pack.temperature_c))
        mapped = self.rig.bms_map.signals
        self._switches = [name for name in _SWITCHES if name in mapped]
        self._flags = (
            ["connected"] if "connected" in mapped else [] if self._switches else ["fault"]
        )
        if CONTACTORS in self.rig.true_switches or (connection.probe and CONTACTORS not in mapped):
            self._flags.append(CONTACTORS)
        # Compiles the model's kernels, which must not happen under the clock.
        pack.current_for_power(self.state, 1.0, self.rig.tick_s)
        pack.current_for_cell_voltage(self.state, 3.7, self.rig.tick_s)

    def set(self, pack: Pack, state: PackState, *, relaxes: bool = True) -> None:
        """Change the pack. Unless it `relaxes`, as a measured cell cannot, its voltage is held."""
        self.pack, self.state, self._relaxes = pack, state, relaxes

    def level(self, imbalance_pct: float) -> None:
        """Undo what a test did to single cells, and go back to the rig's own temperature."""
        if imbalance_pct:
            self.pack = self.pack.imbalanced(-imbalance_pct)
            self.state = self.pack.rested(self.state.soc_pct, self.state.temperature_c)
        self.state = replace(
            self.state, temperature_c=self.rig.file.pack.temperature_c, warmer_k=None
        )

    def switch_on(self) -> None:
        self.connection.start(self._presenting(self.state, 0.0, clip=True))

    def present(self, state: PackState | None = None, injected: Injected | None = None) -> None:
        """Send the pack at rest, in this state or its last, without letting a tick pass."""
        self.state = state or self.state
        self._send(self._presenting(self.state, 0.0, clip=True), injected)

    def idle(self) -> list[Sample]:
        """Play one tick with no load, so that the BMS never loses its inputs."""
        if self._relaxes:
            self.state = self.pack.step(self.state, 0.0, self.connection.clock.tick_s)
        return self.play(self.state, 0.0, clip=True)

    def play(
        self, state: PackState, current_a: float, *, clip: bool, injected: Injected | None = None
    ) -> list[Sample]:
        """Play one tick. With `clip`, a cell outside the envelope is presented at its edge."""
        self._send(self._presenting(state, current_a, clip), injected)
        self.state = state
        if distorter := self.connection.bms.distorter:
            distorter.state.update(
                soc_pct=min(max(state.soc_pct, 0.0), 100.0),
                c_rate=state.current_a / self.pack.rated_capacity_ah,
                temperature_c=float(state.cell_temperature_c.min()),
            )
        return self.connection.tick()

    @property
    def is_connected(self) -> bool:
        """Whether load may flow. A BMS whose map has neither flag is taken to be."""
        latest = self.connection.bms.latest
        is_optional = CONTACTORS not in latest and CONTACTORS not in self.rig.true_switches
        flags = [flag for flag in self._flags if not (flag == CONTACTORS and is_optional)]
        if self._switches and not any(latest.get(name) == 1 for name in self._switches):
            return False
        return all(says_closed(flag, latest.get(flag, math.nan)) for flag in flags)

    def contactor_states(self, samples: list[Sample]) -> list[tuple[float, bool]]:
        """Each time that the BMS said whether it is connected, and what it said."""
        return [(t, says_closed(q, v)) for t, q, v in samples if q in self._flags]

    def _send(self, truth: Presented, injected: Injected | None) -> None:
        injections, emulators = self.connection.injections, self.connection.emulators
        if injected is None:
            injections.put((), None)
            emulators.present(truth)
            injections.note_truth_is_presented()
            return
        values = with_injected(truth, injected)
        # Before any fault is switched, so that a refused tick changes nothing.
        emulators.check_envelope(values)
        injections.put((each.injection for each in injected.running), truth)
        emulators.present(values)

    def _presenting(self, state: PackState, current_a: float, clip: bool) -> Presented:
        cells_v = state.cell_voltage_v
        if clip:
            cells_v = np.clip(cells_v, *self.rig.file.envelope.cell_voltage_v)
        if state.warmer_k is None:
            return Presented(current_a, cells_v, state.temperature_c)
        shown = cell_of_each_channel(self.rig.temperature_channels, len(cells_v))
        return Presented(current_a, cells_v, state.temperature_c, state.cell_temperature_c[shown])


def with_injected(truth: Presented, injected: Injected) -> Presented:
    given = truth._replace(current_a=injected.current_a, cell_voltage_v=injected.cell_voltage_v)
    if (channels_c := injected.channel_temperature_c) is None:
        return given
    return given._replace(temperature_c=float(channels_c.mean()), channel_temperature_c=channels_c)
